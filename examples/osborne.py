"""Osborne's two sets, which are classic hard fits, from ready-made models and with no start."""

from pathlib import Path

import numpy as np

import gnls
from gnls.models import Constant, Exponential, Gaussian

folder = Path(__file__).parents[1] / "datasets"
models = {
    "osborne1": Constant() + Exponential("slow_") + Exponential("fast_"),
    "osborne2": Exponential() + Gaussian("a_") + Gaussian("b_") + Gaussian("c_"),
}

for name, model in models.items():
    t, y = np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1, unpack=True)
    result = gnls.fit(model, t, y)
    print(result, end="\n\n")
    top, bottom = result.plot(xlabel="t")
    top.figure.savefig(f"{name}.png")
