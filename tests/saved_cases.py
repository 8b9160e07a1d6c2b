"""Results that between them use every part of the saved format, on generated data."""

import numpy as np

import gnls
from gnls import models

X = np.linspace(0, 10, 40)
NOISE = 0.05 * np.cos(37.0 * np.arange(40) ** 2)
PEAKS = models.Gaussian("a_") + models.Gaussian("b_") + models.Linear()
Y = PEAKS(X, 3, 4, 0.6, 2, 6.5, 0.6, 0.1, 1) + NOISE


def polynomial(x, c):
    return np.polyval(c, x)


def tabled(table, a, b):
    return a * table["u"] + b * (table["kind"] == "odd")


def ready_made():
    return gnls.fit(
        PEAKS,
        X,
        np.where(X == 0, np.nan, Y),
        sigma=0.05 + X / 100,
        tied={"b_sigma": "a_sigma"},
        bounds={"slope": (0, None)},
        starts=3,
    )


def counts():
    model = models.Convolved(models.TailedGaussian(side="right"), [1, 3, 1]) + models.Constant()
    return gnls.fit(model, X, np.rint(model(X, 60, 3, 0.5, 1, 1) + 20 * NOISE), noise="poisson")


def own_function():
    return gnls.fit(
        polynomial, X, Y, {"c": np.ones(3)}, sigma_x=0.1, fixed={"c[2]": 1}, loss="huber"
    )


def undetermined():
    return gnls.fit(
        models.Constant("<b>") * models.Exponential(), X + 1e9, Y, sigma=np.eye(40) + 0.1
    )


def failed():
    return gnls.fit(PEAKS, X, Y, np.ones(8), max_nfev=2, options=gnls.Options.luksan())


def chunked():
    return gnls.fit(PEAKS, X, Y, chunked=True)


def table():
    return gnls.fit(tabled, {"u": X, "kind": np.array(["odd", "even"] * 20)}, Y + 1j * NOISE)


def dated():
    stamps = np.datetime64("2024-05-01", "ns") + np.arange(40) * np.timedelta64(100, "ns")
    return gnls.fit(
        models.Convolved(models.Lorentzian(), models.Gaussian()) + models.Polynomial(1), stamps, Y
    )


CASES = [ready_made, counts, own_function, undetermined, failed, chunked, table, dated]
FUNCTIONS = {own_function: polynomial, table: tabled}
