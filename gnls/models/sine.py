"""A sine wave, whose frequency is found from a periodogram."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..linalg.arrays import Matrix, Vector
from .clues import Clues, combinations
from .origin import FromOrigin

TURN = 2 * np.pi
# A periodogram cannot be trusted for so few cycles in the range, so all of these are proposed.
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

    bare_names = ("amplitude", "frequency", "phase")
    linear, positive = ("amplitude",), ("frequency",)
    at_origin, _reach = ("phase",), 1e4

    def evaluate(self, x: Any, /, *values: Any) -> Any:
        amplitude, frequency, phase = values
        return amplitude * np.sin(TURN * frequency * self._shifted(x) + phase)

    def derivatives(self, x: Any, /, *values: Any) -> Sequence[Any]:
        amplitude, frequency, phase = values
        shifted = self._shifted(x)
        angle = TURN * frequency * shifted + phase
        by_phase = amplitude * np.cos(angle)
        return np.sin(angle), TURN * shifted * by_phase, by_phase

    def candidates(self, clues: Clues) -> list[Matrix]:
        slow = FEW_CYCLES / clues.span
        frequencies = np.concatenate([slow[slow <= 0.5 / clues.gap], _strongest(clues)])
        phases = _wrapped(PHASES)
        if clues.lower[2] == clues.upper[2]:  # then only the frequency can shift the wave
            distance = max(abs(self._shifted(clues.x.mean())), clues.span)
            return [combinations(1.0, np.add.outer(frequencies, phases / TURN / distance), 0.0)]
        return [combinations(1.0, frequencies, phases)]

    def conventional(self, values: Vector) -> Vector:
        amplitude, frequency, phase = values
        return np.array([abs(amplitude), frequency, _wrapped(phase + np.pi * (amplitude < 0))])


def _wrapped(phase: Any) -> Any:
    return (phase + np.pi) % TURN - np.pi


def _strongest(clues: Clues) -> Vector:
    """Return the frequencies of the highest peaks of the periodogram, within the bounds.

    It runs up to the Nyquist frequency of the close points, or as far above the lower bound. The
    points are moved to a fine grid, so that one FFT serves however they are spaced.
    """
    lowest, x = clues.lower[1], clues.x - clues.x.min()
    step = max(clues.gap / 4, OVERSAMPLING * clues.span / LONGEST_TRANSFORM)
    size = 2 ** int(np.ceil(np.log2(OVERSAMPLING * clues.span / step)))
    signal = clues.weights * clues.residual * np.exp(-1j * TURN * lowest * x)
    grid = np.zeros(size, complex)
    np.add.at(grid, np.rint(x / step).astype(np.intp), signal)
    power = np.abs(np.fft.fft(grid)[: size // 8 + 1])
    frequencies = lowest + np.arange(len(power)) / (size * step)
    power = np.pad(power[frequencies <= clues.upper[1]], 1)
    (peaks,) = np.nonzero((power[1:-1] >= power[:-2]) & (power[1:-1] >= power[2:]))
    return np.take(frequencies, peaks[np.argsort(-power[peaks + 1])[:LINES]])
