"""`fit_many` against a loop over SciPy's `curve_fit`, its growth, shared parameters, and Dask."""

import tracemalloc
from collections.abc import Iterator
from typing import Any

import numpy as np
from harness import print_table, timed
from problems import many
from scipy.optimize import curve_fit

import gnls
from gnls import models


def stacked(arrays: dict[str, Any]) -> Any:
    return np.stack(list(arrays.values()), axis=-1)


def best_time(*args: Any, **kwargs: Any) -> tuple[float, Any]:
    runs = (timed(gnls.fit_many, *args, progress=False, **kwargs) for _ in range(3))
    return min(runs, key=lambda run: run[0])


def speed() -> Iterator[list[Any]]:
    x, y, p0 = many.peaks(100_000)
    loop, peer = timed(lambda: np.array([curve_fit(many.peak, x, r, [*p0.values()])[0] for r in y]))
    peer[:, 2] = np.abs(peer[:, 2])
    yield ["a loop over `scipy.optimize.curve_fit`", f"{loop / len(y) * 1e6:.1f}", 1, "", ""]
    for label, model, start, keywords in [
        ("`fit_many`", many.peak, p0, {}),
        ("`workers=1`", many.peak, p0, {"workers": 1}),
        ("`ftol=None`", many.peak, p0, {"ftol": None}),
        ("`Gaussian() + Constant()`, no start", models.Gaussian() + models.Constant(), None, {}),
    ]:
        seconds, results = best_time(model, x, y, start, **keywords)
        found = stacked(results.params)
        found[:, 2] = np.abs(found[:, 2])
        same = (np.abs(found - peer) <= 1e-4).all(axis=1)
        figures = f"{seconds / len(y) * 1e6:.1f}", f"{loop / seconds:.1f}"
        yield [label, *figures, f"{same.mean():.3%}", f"{results.success.mean():.3%}"]


def growth() -> Iterator[list[Any]]:
    for count in (10_000, 100_000, 1_000_000):
        x, y, p0 = many.peaks(count)
        seconds, _ = timed(gnls.fit_many, many.peak, x, y, p0, progress=False)
        tracemalloc.start()
        results = gnls.fit_many(many.peak, x, y, p0, progress=False)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        sizes = f"{kept / 1e6:.0f}", f"{(peak - kept) / 1e6:.0f}"
        yield [f"{len(results):,}", f"{seconds:.2f}", f"{seconds / count * 1e6:.1f}", *sizes]


def shared() -> Iterator[list[Any]]:
    t, y, p0 = many.decays(5000)
    rows = []

    def decay(t: Any, amplitude: Any, lifetime: Any, floor: Any) -> Any:
        rows.append(np.size(amplitude))
        return many.decay(t, amplitude, lifetime, floor)

    seconds, results = timed(gnls.fit_many, decay, t, y, p0, shared=["lifetime"], progress=False)
    value, error = results.params["lifetime"][0], results.stderr["lifetime"][0]
    yield ["unknowns", f"{len(results.solution.x):,}"]
    yield ["seconds, with every error", f"{seconds:.2f}"]
    yield ["lifetime", f"{value:.5f} ± {error:.5f}"]
    yield ["standard errors from 1.7", f"{abs(value - 1.7) / error:.1f}"]
    calls = sum(rows) / len(y) / results.solution.njev
    yield ["evaluations of the whole array for each Jacobian, trials included", f"{calls:.1f}"]

    def all_curves(t: Any, lifetime: float, *own: float) -> Any:
        amplitude, floor = np.reshape(own, (2, -1, 1))
        return many.decay(t, amplitude, lifetime, floor).ravel()

    start = np.repeat([p0["lifetime"], p0["amplitude"], p0["floor"]], [1, 20, 20])
    dense, covariance = curve_fit(all_curves, t, y[:20].ravel(), start, ftol=1e-14, xtol=1e-14)
    few = gnls.fit_many(many.decay, t, y[:20], p0, shared=["lifetime"])
    for label, ours, theirs in [
        ("values", few.params, dense),
        ("errors", few.stderr, np.sqrt(covariance.diagonal())),
    ]:
        flat = np.concatenate([ours["lifetime"][:1], ours["amplitude"], ours["floor"]])
        gap = np.abs(flat / theirs - 1).max()
        yield [f"20 curves: largest relative gap to a dense fit's {label}", f"{gap:.0e}"]


def sameness() -> Iterator[list[Any]]:
    import dask.array as da
    from distributed import Client, LocalCluster

    x, y, p0 = many.peaks(100_000)
    _, alone = timed(gnls.fit_many, many.peak, x, y, p0, workers=1, progress=False)

    def row(label: str, data: Any, **keywords: Any) -> list[Any]:
        seconds, results = timed(
            lambda: gnls.fit_many(many.peak, x, data, p0, progress=False, **keywords).compute()
        )
        same = all(
            np.array_equal(stacked(getattr(results, field)), stacked(getattr(alone, field)))
            for field in ("params", "stderr")
        )
        return [label, f"{seconds:.2f}", "yes" if same else "NO"]

    for workers in (2, 5):
        yield row(f"`workers={workers}`", y, workers=workers)
    for size in (997, 25_000):
        yield row(f"Dask's threads, chunks of {size:,}", da.from_array(y, (size, -1)))
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    settings |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        pieces = client.scatter(np.split(y, 8))
        chunks = [da.from_delayed(piece, y[::8].shape, y.dtype) for piece in pieces]
        yield row("a cluster of two processes", da.concatenate(chunks))


if __name__ == "__main__":
    headings = ["run", "µs a curve", "times faster", "within 1e-4 of SciPy", "converged"]
    print_table("100,000 peaks of 64 points", headings, speed())
    headings = ["curves", "seconds", "µs a curve", "results, MB", "beyond input and results, MB"]
    print_table("Growth", headings, growth())
    print_table("5,000 decays with one lifetime", ["measure", "value"], shared())
    headings = ["run", "seconds", "every bit as in one thread"]
    print_table("Threads and chunks", headings, sameness())
