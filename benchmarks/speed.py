"""Time and peak memory at the defaults, beside SciPy's and Ceres's, in one run.

    python benchmarks/speed.py [--data FOLDER] [--chart FILE]

Each large solve runs in a process of its own, so that its peak memory can be read. Ceres needs
g++ and Debian's libceres-dev, and is left out without them.
"""

import argparse
import importlib.util
import os
import resource
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
from harness import has_data, in_own_process, print_table, timed
from problems import large, nist

import gnls

REPEATS = 5


class Run(NamedTuple):
    seconds: float
    cost: float | None = None
    megabytes: float | None = None


class Contest(NamedTuple):
    problem: str
    peer: str
    ours: Run
    theirs: Run

    def cells(self) -> list[str]:
        def both(field: str, form: str) -> str:
            values = getattr(self.ours, field), getattr(self.theirs, field)
            return " / ".join("–" if value is None else format(value, form) for value in values)

        figures = both("seconds", ".3g"), both("cost", ".8g"), both("megabytes", ".0f")
        return [self.problem, self.peer, f"{self.ratio():.2f}×", *figures]

    def ratio(self) -> float:
        return self.theirs.seconds / self.ours.seconds


def nist_seconds(fits: dict[str, Callable[..., Any]]) -> dict[str, Run]:
    """Sum each fit's best time. The solvers take turns, so that all meet the same machine.

    A turn is several fits, so that none depends on which solver has left its code in the cache.
    """
    totals = dict.fromkeys(fits, 0.0)

    def attempt(fit: Callable[..., Any], *args: Any) -> None:
        with suppress(RuntimeError):
            fit(*args)

    def turn(fit: Callable[..., Any], args: Any) -> float:
        return min(timed(attempt, fit, *args)[0] for _ in range(3))

    for data in nist.datasets():
        for start in data.starts:
            args = data.model, data.x, data.y, start
            times = [[turn(fit, args) for fit in fits.values()] for _ in range(3)]
            for name, best in zip(fits, np.min(times, axis=0), strict=True):
                totals[name] += best
    return {name: Run(seconds) for name, seconds in totals.items()}


def small_fits() -> Iterator[Contest]:
    peer, wide = scipy.optimize.curve_fit, (-1e30, 1e30)
    with warnings.catch_warnings(action="ignore"):
        runs = nist_seconds(
            {
                "ours": gnls.curve_fit,
                "bounded": partial(gnls.curve_fit, bounds=wide),
                "lm": peer,
                "trf": partial(peer, method="trf"),
            }
        )
    yield Contest("54 NIST fits", "SciPy `lm`", runs["ours"], runs["lm"])
    yield Contest("54 NIST fits", "SciPy `trf`", runs["ours"], runs["trf"])
    yield Contest("the same within idle bounds", "gnls without", runs["bounded"], runs["ours"])


def solve(make: str, size: tuple[Any, ...], solver: str, cholmod: bool, kwargs: Any) -> Run:
    """Solve a large problem. For bundle adjustment, time only what is outside the callbacks."""
    if not cholmod:
        sys.modules["sksparse"] = None  # type: ignore[assignment]
    problem, inside = getattr(large, make)(*size), [0.0]

    def clocked(callback: Callable[..., Any], x: Any) -> Any:
        seconds, value = timed(callback, x)
        inside[0] += seconds * (make == "bundle")
        return value

    least_squares = (gnls if solver == "gnls" else scipy.optimize).least_squares
    fun, jac = partial(clocked, problem.fun), partial(clocked, problem.jac)
    seconds, result = timed(least_squares, fun, problem.x0, jac, **kwargs)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return Run(seconds - inside[0], result.cost, peak)


def apart(make: str, *size: Any, solver: str = "gnls", cholmod: bool = True, **kwargs: Any) -> Run:
    return in_own_process(solve, make, size, solver, cholmod, kwargs)


def in_turns(*entrants: Callable[[], Run]) -> list[Run]:
    """Return the best run of each. They take turns, so that all meet the same machine."""
    rounds = [[entrant() for entrant in entrants] for _ in range(REPEATS)]
    return [min(runs) for runs in zip(*rounds, strict=True)]


def built_ceres(folder: str) -> str | None:
    source, program = Path(__file__).with_name("ceres_bundle.cc"), f"{folder}/ceres_bundle"
    build = f"g++ -O2 -I/usr/include/eigen3 {source} -o {program} -lceres -lglog -pthread"
    try:
        subprocess.run(build.split(), check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return program


def ceres(program: str, name: str) -> Run:
    data = large.bundle_text(name)
    limits = os.environ | {"OMP_THREAD_LIMIT": "1", "OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.check_output([program, "DENSE_SCHUR"], input=data, env=limits)
    cost, _, _, outside = map(float, output.split())
    return Run(outside, cost)


def dense_problems() -> Iterator[Contest]:
    for make, shape, method in [("tall", "200,000 × 30", "lm"), ("square", "2,000 × 1,000", "trf")]:
        runs = in_turns(partial(apart, make), partial(apart, make, solver="scipy", method=method))
        yield Contest(f"{make}, {shape}", f"SciPy `{method}`", *runs)


def with_each_backend(
    problem: str, ours: Callable[..., Run], peer: str, theirs: Callable[[], Run]
) -> Iterator[Contest]:
    backends = {"without CHOLMOD": False}
    if importlib.util.find_spec("sksparse"):
        backends = {"CHOLMOD": True} | backends
    rival, *runs = in_turns(theirs, *(partial(ours, cholmod=each) for each in backends.values()))
    for label, run in zip(backends, runs, strict=True):
        yield Contest(f"{problem}, {label}", peer, run, rival)


def sparse_problems() -> Iterator[Contest]:
    bratu = partial(apart, "bratu", 100)
    peer = partial(bratu, solver="scipy")
    yield from with_each_backend("Bratu 100 × 100", bratu, "SciPy `trf`", peer)
    with tempfile.TemporaryDirectory() as folder:
        if has_data("bal") and (program := built_ceres(folder)):
            bundle = partial(apart, "bundle", "49-7776", ftol=1e-6)
            peer = partial(ceres, program, "49-7776")
            yield from with_each_backend("bundle 49-7776", bundle, "Ceres", peer)


def draw(contests: list[Contest], path: str) -> None:
    import matplotlib.pyplot as plt

    shown = [each for each in contests if not each.peer.startswith("gnls")][::-1]
    ratios = np.array([each.ratio() for each in shown])
    labels = [f"{each.problem}  vs {each.peer.replace('`', '')}" for each in shown]
    _, axes = plt.subplots(figsize=(8, 0.42 * len(shown) + 0.9), layout="constrained")
    bars = axes.barh(labels, ratios - 1, left=1, color=np.where(ratios >= 1, "C0", "C3"))
    axes.bar_label(
        bars, [f"{ratio:.1f}×" if ratio < 10 else f"{ratio:.0f}×" for ratio in ratios], padding=3
    )
    axes.axvline(1, color="black", linewidth=0.8)
    limits = min(ratios.min() / 2, 0.5), 2 * ratios.max()
    axes.set(xscale="log", xlim=limits, xlabel="the peer's time over that of gnls")
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.spines[["top", "right"]].set_visible(False)
    plt.savefig(path, dpi=110)


def main(chart: str | None = None) -> None:
    contests = [*(small_fits() if has_data("nist") else ()), *dense_problems(), *sparse_problems()]
    headings = ["problem", "peer", "speed-up", "seconds", "final cost", "peak MB"]
    print_table("Speed (gnls / peer)", headings, (each.cells() for each in contests))
    if chart:
        draw(contests, chart)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--chart", help="where to save a chart of the speed-ups")
    main(parser.parse_args().chart)
