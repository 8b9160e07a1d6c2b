"""Measure `gnls.fit`: finding starts, the coverage of its intervals, and lmfit beside it.

    python benchmarks/fitting.py [starts] [harder] [coverage] [profiles] [speed] [--trials N]

The last two need lmfit, and the NIST sets in `--data FOLDER`.
"""

import argparse
import time
import timeit
import warnings
from functools import partial

import numpy as np
from harness import has_data
from problems import nist

import gnls
from gnls import models


def signed(rng, low=0.5, high=2.0):
    return rng.choice([-1, 1]) * rng.uniform(low, high)


def peak(rng):
    return [signed(rng), rng.uniform(0.05, 0.95), rng.uniform(0.02, 0.2)]


def peaks(rng, count, apart):
    """Peaks of one sign, whose centers are at least `apart` times their sigmas' sum apart."""
    while True:
        centers, sigmas = np.sort(rng.uniform(0.08, 0.92, count)), rng.uniform(0.015, 0.05, count)
        if (np.diff(centers) > apart * (sigmas[1:] + sigmas[:-1])).all():
            heights = rng.choice([-1, 1]) * rng.uniform(0.5, 2, count)
            return list(np.column_stack([heights, centers, sigmas]).ravel())


def wave(rng, most=15):
    return [signed(rng), rng.uniform(0.7, most), rng.uniform(-3, 3)]


def bump(x, size, place, width):
    return size / np.cosh((x - place) / width)


def gaussians(count):
    return sum(models.Gaussian(f"g{k}_") for k in range(count))


# A model, and random true values for x between 0 and 1.
SHAPES = {
    "Linear": (models.Linear(), lambda rng: [signed(rng), signed(rng)]),
    "Polynomial": (models.Polynomial(3), lambda rng: rng.normal(size=4)),
    "Gaussian": (models.Gaussian(), peak),
    "Lorentzian": (models.Lorentzian(), peak),
    "Voigt": (models.Voigt(), lambda rng: [*peak(rng), rng.uniform(0.01, 0.1)]),
    "Exponential": (models.Exponential(), lambda rng: [signed(rng), signed(rng, 0.5, 12)]),
    "PowerLaw": (models.PowerLaw(), lambda rng: [signed(rng), signed(rng, 0.3, 3)]),
    "Logistic": (models.Logistic(), lambda rng: [*peak(rng)[:2], signed(rng, 5, 80)]),
    "Sine": (models.Sine(), wave),
}
THREE_PEAKS = gaussians(3) + models.Linear(), lambda rng: [*peaks(rng, 3, 2), *rng.normal(size=2)]
MIXTURES = {
    "three overlapping Gaussians": (gaussians(3), lambda rng: peaks(rng, 3, 1)),
    "five Gaussians": (gaussians(5), lambda rng: peaks(rng, 5, 1.5)),
    "Gaussian + Exponential": (
        models.Gaussian() + models.Exponential(),
        lambda rng: [*peak(rng), signed(rng), rng.uniform(1, 8)],
    ),
    "two Exponentials": (
        models.Exponential("a_") + models.Exponential("b_"),
        lambda rng: [signed(rng), rng.uniform(1, 4), signed(rng), rng.uniform(10, 40)],
    ),
    "two Sines": (models.Sine("a_") + models.Sine("b_"), lambda rng: wave(rng) + wave(rng)),
    "Sine, up to 70 cycles": (models.Sine(), partial(wave, most=70)),
    "Exponential * Sine": (
        models.Exponential("e_") * models.Sine(),
        lambda rng: [1, rng.uniform(1, 6), *wave(rng)],
    ),
    "Gaussian * Sine": (
        models.Gaussian() * models.Sine(),
        lambda rng: [1, rng.uniform(0.3, 0.7), rng.uniform(0.08, 0.2), *wave(rng)],
    ),
    "own function": (models.Function(bump), peak),
}


def finds_start(model, truth, rng, points=150, offset=0.0, weighted=False):
    """Whether a fit in random units, with no start, is at least as good as the true values."""
    u = rng.uniform(0.01, 1, points)
    exact = model(u, *truth)
    sigma = 0.05 * np.ptp(exact) * (10 ** rng.uniform(-0.5, 0.5, points) if weighted else 1.0)
    noise = rng.standard_normal(points)
    x_unit, y_unit = 10 ** rng.uniform(-9, 9, 2)
    x, y = (u + offset) * x_unit, (exact + sigma * noise) * y_unit
    result = gnls.fit(model, x, y, sigma=sigma * y_unit if weighted else None)
    chi_square = result.chi_square / (1 if weighted else (sigma * y_unit) ** 2)
    return chi_square <= noise @ noise * (1 + 1e-9), result.success


def report_starts(label, model, draw, trials, **conditions):
    rng, began = np.random.default_rng(0), time.perf_counter()
    good, converged = np.mean(
        [finds_start(model, draw(rng), rng, **conditions) for _ in range(trials)], axis=0
    )
    each = 1e3 * (time.perf_counter() - began) / trials
    print(f"  {label:44} {good:7.1%} as good {converged:7.1%} converged {each:5.0f} ms")


def on_constant(model, draw):
    return model + models.Constant(), lambda rng: [*draw(rng), signed(rng, 0, 3)]


def starts(trials):
    print(f"Fits with no start that are as good as the truth, of {trials}")
    for name, case in SHAPES.items():
        report_starts(f"{name} + Constant", *on_constant(*case), trials)
    report_starts("three Gaussians + Linear", *THREE_PEAKS, trials)


def harder(trials):
    print(f"Harder cases, each plus Constant, of {trials}")
    for name, case in MIXTURES.items():
        report_starts(name, *on_constant(*case), trials)
    for label, conditions in {
        "x a million ranges from 0": {"offset": 1e6},
        "15 points": {"points": 15},
        "weighted": {"weighted": True},
    }.items():
        for name in ("Gaussian", "Exponential", "Logistic", "Sine"):
            report_starts(f"{name}, {label}", *on_constant(*SHAPES[name]), trials, **conditions)


def coverage(trials):
    trials *= 10
    print(f"Coverage of 95% intervals and bands, in {trials} simulations")
    model, truth = models.Exponential() + models.Constant(), np.array([3.0, 0.8, 0.5])
    x, new = np.linspace(0, 6, 30), np.array([0.1, 2.5, 5.9])

    def uneven(x):
        return 0.03 + 0.02 * x

    for label, spread, options in [
        ("equal errors", lambda x: 0.1, {}),
        ("relative sigma", uneven, {"sigma": 7 * uneven(x)}),
        ("absolute sigma", uneven, {"sigma": uneven(x), "absolute_sigma": True}),
        ("outliers, soft_l1", lambda x: 0.1, {"loss": "soft_l1", "f_scale": 0.1}),
    ]:
        rng, hits = np.random.default_rng(0), []
        for _ in range(trials):
            wild = 10 ** (rng.random(len(x)) < 0.05) if "loss" in options else 1
            y = model(x, *truth) + wild * spread(x) * rng.standard_normal(len(x))
            result, curve = gnls.fit(model, x, y, truth, **options), model(new, *truth)
            cases = [
                (np.transpose([*result.intervals().values()]), truth),
                (result.intervals(method="profile", names="rate")["rate"], truth[1]),
                (result.band(new), curve),
                (result.band(new, kind="prediction"), curve + spread(new) * rng.normal(size=3)),
            ]
            hits.append([np.mean((low <= true) & (true <= high)) for (low, high), true in cases])
        form = "  {:18} linear {:.1%}, profile {:.1%}, confidence {:.1%}, prediction {:.1%}"
        print(form.format(label, *np.mean(hits, axis=0)))


def nist_sets():
    """Yield each set with lmfit's model of it, and its starts by name."""
    import lmfit

    for data in nist.datasets():
        peer = lmfit.Model(data.model)
        yield data, peer, [dict(zip(peer.param_names, p, strict=True)) for p in data.starts]


def profiles(trials):
    print("Profile intervals: the largest difference from lmfit's, as a share of the width")
    for data, peer, (_, start) in nist_sets():
        if data.name in ("BoxBOD", "Misra1a", "Rat42"):
            ours = gnls.fit(data.model, data.x, data.y, start).intervals(0.95, "profile")
            theirs = peer.fit(data.y, x=data.x, **start).conf_interval(sigmas=[0.95])
            worst = max(
                max(abs(low - theirs[name][0][1]), abs(high - theirs[name][-1][1])) / (high - low)
                for name, (low, high) in ours.items()
            )
            print(f"  {data.name:10} {worst:.4%}")


def with_errors(run):
    return run().stderr


def speed(trials):
    times = []
    for data, peer, both in nist_sets():
        for start in both:
            ours = partial(gnls.fit, data.model, data.x, data.y, start)
            theirs = partial(peer.fit, data.y, peer.make_params(**start), x=data.x)
            try:
                with warnings.catch_warnings(action="ignore"):
                    runs = theirs, ours, partial(with_errors, ours)
                    times.append([min(timeit.repeat(run, number=1)) for run in runs])
            except ValueError:
                print(f"lmfit gives up on {data.name}, which is left out")
    theirs, *both = np.transpose(times)
    print(f"Time on {len(times)} NIST fits, as a share of lmfit's {theirs.sum():.3f} s")
    for label, ours in zip(("fit", "fit and stderr"), both, strict=True):
        shares = ours.sum() / theirs.sum(), np.median(ours / theirs), np.max(ours / theirs)
        print("  {:15} in all {:.2f}, median {:.2f}, worst {:.2f}".format(label, *shares))


if __name__ == "__main__":
    sections = {run.__name__: run for run in (starts, harder, coverage, profiles, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--trials", type=int, default=200)
    arguments = parser.parse_args()
    for section in arguments.sections:
        if section not in ("profiles", "speed") or has_data("nist"):
            sections[section](arguments.trials)
