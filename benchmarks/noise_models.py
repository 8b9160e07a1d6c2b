"""Poisson noise against a loop over SciPy's `curve_fit`, and errors in x against ODRPACK."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import odrpack
from dim_stacks import loop
from harness import print_table, timed
from problems import workloads
from problems.many import peak

import gnls


def counts() -> Iterator[list[Any]]:
    """The bias is that of the fitted total, which a fit should take from the true curve."""
    model = workloads.two_decays
    for first, seed in (30, 0), (30, 1), (300, 0):
        t, y, start, truth = workloads.photons(first=first, seed=seed)
        true = model(t, *truth.T[..., None]).sum(axis=1)
        fits = {
            "Poisson": {"noise": "poisson"},
            "weights of √y": {"sigma": np.sqrt(np.maximum(y, 1))},
        }
        for label, keywords in fits.items():
            runs = [
                (
                    timed(loop, model, t, y, start),
                    timed(gnls.fit_many, model, t, y, start, **keywords),
                )
                for _ in range(5)
            ]
            slow, fast = np.min([[each[0] for each in pair] for pair in runs], axis=0)
            results = runs[0][1][1]
            found = np.array([*results.params.values()])
            biases = model(t, *found[..., None]).sum(axis=1) / true, found[3] / truth[:, 3]
            cells = (f"{np.median(each[results.success]) - 1:+.1%}" for each in biases)
            yield [first, seed, label, f"{slow / fast:.1f}×", *cells]


def decay(t, amplitude, rate, floor):
    return amplitude * np.exp(-rate * t) + floor


def orthogonal() -> Iterator[list[Any]]:
    for model, truth, sx in (decay, (5, 0.7, 1), 0.05), (peak, (5, 4, 0.8, 1), 0.1):
        for m in 100, 1000, 10_000, 100_000:
            rng, t, start = np.random.default_rng(0), np.linspace(0, 10, m), 1.05 * np.array(truth)
            x, y = rng.normal(t, sx), rng.normal(model(t, *truth), 0.05)
            weights = {"weight_x": sx**-2, "weight_y": 0.05**-2, "maxit": 500}
            runs = [
                (
                    timed(odrpack.odr_fit, lambda t, b, f=model: f(t, *b), x, y, start, **weights),
                    timed(gnls.fit, model, x, y, start, sigma=0.05, sigma_x=sx),
                )
                for _ in range(3)
            ]
            slow, fast = np.min([[each[0] for each in pair] for pair in runs], axis=0)
            (_, peer), (_, own) = runs[0]
            errors = np.abs([*own.stderr.values()] / peer.sd_beta - 1).max()
            figures = (
                f"{fast * 1e3:.1f}",
                f"{slow / fast:.2g}×",
                f"{own.chi_square / peer.sum_square:.6f}",
            )
            yield [model.__name__, m, *figures, f"{errors:.0e}"]


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        headings = ["counts in the first bin", "seed", "noise", "against the loop"]
        print_table("Counts", [*headings, "bias of the total", "of the long lifetime"], counts())
        headings = ["model", "points", "ms", "against ODRPACK", "χ² over ODRPACK's"]
        print_table("Errors in x", [*headings, "errors differ by"], orthogonal())
