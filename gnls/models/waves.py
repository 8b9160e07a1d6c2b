"""Waves. A frequency is guessed from the periodogram of the residual, and tried at every phase."""

from typing import Any

import numpy as np

from ..linalg.arrays import Matrix, Vector
from .guess import GuessData, cartesian_product, geometric_grid
from .model import FromOrigin

TURN = 2 * np.pi
# A periodogram cannot be trusted for so few cycles in the range, so all of these are guessed.
FEW_CYCLES = np.arange(0.25, 2.6, 0.25)
PHASES = np.linspace(0, TURN, 12, endpoint=False)
# The periodogram: the peaks taken from it, the frequencies across each, and its most points.
LINES, OVERSAMPLING, LONGEST_TRANSFORM = 10, 8, 2**22


class Sine(FromOrigin):
    """``amplitude * sin(2 * pi * frequency * x + phase)``.

    The frequency is in cycles for each unit of x, and the phase in radians.

    Parameters
    ----------
    prefix : str
        Put before the name of each parameter.
    origin : float, optional
        The x at which the phase is taken.
    """

    bare_names: tuple[str, ...] = ("amplitude", "frequency", "phase")
    linear, positive = ("amplitude",), ("frequency",)
    at_origin: tuple[str, ...] = ("phase",)
    _reach = 1e4

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        amplitude, frequency, phase = values
        return amplitude * np.sin(TURN * frequency * self._shifted(x) + phase)

    def guesses(self, data: GuessData) -> list[Matrix]:
        slow = FEW_CYCLES / data.span
        lines = strongest_frequencies(data, data.lower[1], data.upper[1])
        frequencies = np.concatenate([slow[slow <= 0.5 / data.spacing], lines])
        phases = within_pi(PHASES)
        if data.lower[2] == data.upper[2]:  # then only the frequency can shift the wave
            distance = max(abs(self._shifted(data.x.mean())), data.span)
            frequencies, phases = np.add.outer(frequencies, phases / TURN / distance), 0.0
        return [cartesian_product(1.0, frequencies, phases)]

    def grid(self, data: GuessData) -> Matrix:
        step = 0.25 / data.span
        frequencies = max(data.lower[1], 0) + np.arange(step, 0.5 / data.resolution, step)
        return cartesian_product(1.0, frequencies, PHASES - np.pi)

    def canonical(self, values: Vector) -> Vector:
        amplitude, frequency, phase, *rest = values
        phase = within_pi(phase + np.pi * (amplitude < 0))
        return np.array([abs(amplitude), frequency, phase, *rest])


class DampedSine(Sine):
    """``amplitude * exp(-rate * x) * sin(2 * pi * frequency * x + phase)``.

    Parameters
    ----------
    prefix : str
        Put before the name of each parameter.
    origin : float, optional
        The x at which the amplitude and the phase are taken.
    """

    bare_names = ("amplitude", "frequency", "phase", "rate")
    at_origin, _reach, _pinned_reach = ("amplitude", "phase"), 5.0, 1e3  # as for `Exponential`

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        *wave, rate = values
        return np.exp(-rate * self._shifted(x)) * super().evaluate(x, *wave)

    def guesses(self, data: GuessData) -> list[Matrix]:
        """For each rate the periodogram is taken under its envelope, to shut out later noise."""
        tables = []
        for rate in _dampings(data):
            envelope = np.exp(-rate * (data.x - data.x.min()))
            (waves,) = super().guesses(data._replace(weights=data.weights * envelope))
            tables.append(_with_rate(waves, rate))
        return [np.concatenate(tables)]

    def grid(self, data: GuessData) -> Matrix:
        waves, tables = super().grid(data).reshape(-1, len(PHASES), 3), []
        for rate in _dampings(data):  # a faster decay has a wider line
            tables.append(
                _with_rate(waves[:: max(int(rate * data.span / 4), 1), ::2].reshape(-1, 3), rate)
            )
        return np.concatenate(tables)


def _dampings(data: GuessData) -> Vector:
    return geometric_grid(0.5 / data.span, max(0.1 / data.resolution, 4 / data.span), 4.0, 6)


def _with_rate(waves: Matrix, rate: float) -> Matrix:
    return np.column_stack([waves, np.full(len(waves), rate)])


def within_pi(phase: Any) -> Any:
    """Return the same angle between -π and π."""
    return (phase + np.pi) % TURN - np.pi


def strongest_frequencies(data: GuessData, lowest: float, highest: float) -> Vector:
    """Return the frequencies of the highest peaks of the periodogram, within the bounds.

    It runs up to the Nyquist frequency of the close points, or as far above the lower bound. The
    points are moved to a fine grid, so that one FFT serves however they are spaced.
    """
    x = data.x - data.x.min()
    step = max(data.spacing / 4, OVERSAMPLING * data.span / LONGEST_TRANSFORM)
    size = 2 ** int(np.ceil(np.log2(OVERSAMPLING * data.span / step)))
    signal = data.weights * data.residual * np.exp(-1j * TURN * lowest * x)
    grid = np.zeros(size, complex)
    np.add.at(grid, np.rint(x / step).astype(np.intp), signal)
    power = np.abs(np.fft.fft(grid)[: size // 8 + 1])
    frequencies = lowest + np.arange(len(power)) / (size * step)
    power = np.pad(power[frequencies <= highest], 1)
    (peaks,) = np.nonzero((power[1:-1] >= power[:-2]) & (power[1:-1] >= power[2:]))
    return np.take(frequencies, peaks[np.argsort(-power[peaks + 1])[:LINES]])
