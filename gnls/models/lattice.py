"""The sums of a convolution, for values on an even lattice.

Points between those of the lattice are interpolated.
"""

from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..linalg.arrays import Vector

# How far x may lie from an even grid, in its steps: to count as even, and to need no interpolation.
EVEN, EXACT = 0.1, 1e-9
STENCIL = np.arange(-2, 4)
# A kernel of more points is applied by the FFT, whose rounding is that of the largest value. So the
# model beyond the data must not be more than so many times as large as within them.
SHORT, LOUD = 64, 1e3


class Lattice(NamedTuple):
    """The points ``origin + k * step``, and the offsets of a kernel from the `first` k on.

    A modelled kernel has no `weights`, and reaches as far to each side.
    """

    origin: float
    step: float
    first: float
    weights: Vector | None

    @property
    def kernel_step(self) -> float:
        """The distance between the offsets of the kernel."""
        if self.weights is None:
            return self.step
        gaps = np.diff(np.flatnonzero(self.weights))
        return self.step * float(gaps.min() if len(gaps) else 1)

    def begun(self, times: Any) -> Any:
        """Return how much of its weight a point has, at these times since an onset.

        It rises over one step, so that the sum is continuous in x. A modelled kernel stands for an
        integral, and so gets half at the onset. A measured one gets all, as in `np.convolve`.
        """
        return np.clip(times / self.kernel_step + (0.5 if self.weights is None else 1.0), 0.0, 1.0)

    @property
    def last(self) -> float:
        """The k of the kernel's last offset."""
        return -self.first if self.weights is None else self.first + len(self.weights) - 1


class Window:
    """The `points` at which a model is needed for its convolution at x."""

    points: Any

    def __init__(
        self, lattice: Lattice, first: float, size: int, x: Any, onset: float | None
    ) -> None:
        self._place(lattice, first, size, x)
        self._begun = None if onset is None else lattice.begun(self.points - onset)
        self.points = self.points if onset is None else np.maximum(self.points, onset)

    def _place(self, lattice: Lattice, first: float, size: int, x: Any) -> None:
        self._shape, self._size, x = x.shape, size, np.atleast_1d(x)
        places = (x - lattice.origin) / lattice.step
        self._is_direct = not (x.size and x.size * size > np.ptp(places) + size)
        if self._is_direct:  # as for a few points that lie far apart
            every = x[..., None] - (first + np.arange(size)) * lattice.step
            self.points = every.reshape(*x.shape[:-1], -1)
            return
        if is_whole(places):
            cells, self._shares = np.rint(places)[None], [1.0]
        else:
            cells = np.add.outer(STENCIL, np.floor(places))
            self._shares = [
                prod((places - cells[j]) / (k - j) for j in range(len(STENCIL)) if j != k)
                for k in range(len(STENCIL))
            ]
        self._cells = (cells - cells.min()).astype(np.intp)
        steps = np.arange(cells.min() - size + 1, cells.max() + 1) - first
        self.points = lattice.origin + steps * lattice.step

    def summed(self, values: Any, weights: Any) -> Any:
        """Return the weighted sums at x. Both arguments may have rows."""
        values = np.broadcast_to(values, np.broadcast_shapes(np.shape(values), self.points.shape))
        values = values if self._begun is None else values * self._begun
        if self._is_direct:
            table = values.reshape(*values.shape[:-1], -1, self._size)
            sums = (table * weights[..., None, :]).sum(-1)
            return sums if self._shape else sums[..., 0]
        sums = _valid_convolution(values, weights)
        total: Any = 0.0
        for cells, share in zip(self._cells, self._shares, strict=True):
            if sums.ndim == 1 or cells.ndim == 1:
                total = total + sums[..., cells] * share
            else:
                total = total + np.take_along_axis(sums, cells, -1) * share
        return total if self._shape else total[..., 0]


def _valid_convolution(values: Any, weights: Any) -> Any:
    size, length = weights.shape[-1], values.shape[-1]
    if size > SHORT and values.dtype.kind == "f":
        sizes = np.abs(values)
        middle = size - 1 - int(np.abs(weights).reshape(-1, size).sum(0).argmax())
        within = sizes[..., middle : middle + length - size + 1].max(-1)
        if not (sizes.max(-1) > LOUD * within).any():
            padded = fft.next_fast_len(length, real=True)
            spectrum = fft.rfft(values, padded) * fft.rfft(weights, padded)
            return fft.irfft(spectrum, padded)[..., size - 1 : length]
    if values.ndim == weights.ndim == 1:
        return np.convolve(values, weights, "valid")
    return np.einsum("...ik,...k->...i", sliding_window_view(values, size, -1), weights[..., ::-1])


def is_whole(places: Any) -> bool:
    """Whether places, in steps of the lattice, need no interpolation."""
    return bool(np.abs(places - np.rint(places)).max() < EXACT)
