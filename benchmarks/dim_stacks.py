"""`fit_many` on stacks that are half dark or dim, against a loop over SciPy's `curve_fit`."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from harness import print_table, timed
from problems import many, workloads
from scipy.optimize import curve_fit

import gnls
from gnls import models


def loop(model: Any, x: Any, y: Any, start: dict[str, Any]) -> Any:
    """Return the cost that SciPy reaches on each curve."""
    starts, costs = np.stack(np.broadcast_arrays(*start.values(), y[:, 0])[:-1], 1), []
    for row, p0 in zip(y, starts, strict=True):
        try:
            residuals = curve_fit(model, x, row, p0, full_output=True)[2]["fvec"]
            costs.append(residuals @ residuals / 2)
        except RuntimeError:
            costs.append(np.inf)
    return np.array(costs)


def rows() -> Iterator[list[Any]]:
    decay = models.Exponential() + models.Constant()
    for label, stack, model, own in [
        ("`dark_peaks`", workloads.dark_peaks(), many.peak, None),
        ("`photons`", workloads.photons(), workloads.two_decays, None),
        ("`dim_spots`", workloads.dim_spots(), workloads.spot, None),
        ("`dark_decays`", workloads.dark_decays(), many.decay, None),
        ("the same as `Exponential() + Constant()`", workloads.dark_decays(), many.decay, decay),
    ]:
        x, y, start, truth = stack
        ours = (model, x, y, start) if own is None else (own, x, y)
        runs = [(timed(loop, model, x, y, start), timed(gnls.fit_many, *ours)) for _ in range(5)]
        slow, fast = np.min([[each[0] for each in pair] for pair in runs], axis=0)
        (_, costs), (_, results), lit = *runs[0], truth[:, 0] > 0
        as_low = (results.cost <= costs * (1 + 1e-6))[lit].mean()
        dark = "" if lit.all() else f"{results.only_noise[~lit].mean():.1%}"
        speed = f"{fast / len(y) * 1e6:.1f}", f"{slow / fast:.1f}×"
        yield [label, *speed, f"{as_low:.1%}", f"{results.only_noise[lit].mean():.1%}", dark]


if __name__ == "__main__":
    headings = ["stack", "µs a curve", "against the loop", "signal: cost as low as SciPy's"]
    headings += ["signal: marked as noise", "dark: marked as noise"]
    with warnings.catch_warnings(action="ignore"):
        print_table("Dim stacks", headings, rows())
