"""Problems 1 to 30 of Moré, Garbow and Hillstrom, ACM TOMS 7 (1981), with their starts.

Lukšan's paper does not give the free row counts; those here are the usual ones.
"""

from pathlib import Path

import numpy as np
from numpy import arange, array, cos, exp, sin, sqrt

from .problem import Problem, complex_step

BARD = array(
    [0.14, 0.18, 0.22, 0.25, 0.29, 0.32, 0.35, 0.39, 0.37, 0.58, 0.73, 0.96, 1.34, 2.10, 4.39]
)
GAUSS = array(
    [
        0.0009,
        0.0044,
        0.0175,
        0.054,
        0.1295,
        0.242,
        0.3521,
        0.3989,
        0.3521,
        0.242,
        0.1295,
        0.054,
        0.0175,
        0.0044,
        0.0009,
    ]
)
MEYER = array(
    [
        34780,
        28610,
        23650,
        19630,
        16370,
        13720,
        11540,
        9744,
        8261,
        7030,
        6005,
        5147,
        4427,
        3820,
        3307,
        2872.0,
    ]
)
KOWALIK_Y = array(
    [0.1957, 0.1947, 0.1735, 0.16, 0.0844, 0.0627, 0.0456, 0.0342, 0.0323, 0.0235, 0.0246]
)
KOWALIK_U = array([4, 2, 1, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0625])
DATASETS = Path(__file__).parents[2] / "datasets"
OSBORNE1, OSBORNE2 = (
    np.loadtxt(DATASETS / f"osborne{k}.csv", delimiter=",", skiprows=1, usecols=1) for k in (1, 2)
)


def rosenbrock(x):
    return np.r_[10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]]


def freudenstein_roth(x):
    a, b = x
    return array([a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b])


def powell_badly_scaled(x):
    return array([1e4 * x[0] * x[1] - 1, exp(-x[0]) + exp(-x[1]) - 1.0001])


def brown_badly_scaled(x):
    return array([x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2])


def beale(x):
    return array([1.5, 2.25, 2.625]) - x[0] * (1 - array([x[1], x[1] ** 2, x[1] ** 3]))


def jennrich_sampson(x):
    i = arange(1, 11)
    return 2 + 2 * i - exp(i * x[0]) - exp(i * x[1])


def helical_valley(x):
    turn = np.arctan(x[1] / x[0]) / (2 * np.pi) + (0.5 if x[0].real < 0 else 0)
    return array([10 * (x[2] - 10 * turn), 10 * (sqrt(x[0] ** 2 + x[1] ** 2) - 1), x[2]])


def bard(x):
    u = arange(1, 16)
    return BARD - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])


def gaussian(x):
    return x[0] * exp(-x[1] * ((8 - arange(1, 16)) / 2 - x[2]) ** 2 / 2) - GAUSS


def meyer(x):
    return x[0] * exp(x[1] / (45 + 5 * arange(1, 17) + x[2])) - MEYER


def gulf(x):
    t = arange(1, 100) / 100
    gap = 25 + (-50 * np.log(t)) ** (2 / 3) - x[1]
    return exp(-((gap * np.sign(gap.real)) ** x[2]) / x[0]) - t


def box(x):
    t = arange(1, 11) / 10
    return exp(-t * x[0]) - exp(-t * x[1]) - x[2] * (exp(-t) - exp(-10 * t))


def powell_singular(x):
    a, b, c, d = x.reshape(-1, 4).T
    return np.r_[a + 10 * b, sqrt(5) * (c - d), (b - 2 * c) ** 2, sqrt(10) * (a - d) ** 2]


def wood(x):
    a, b, c, d = x
    return array(
        [
            10 * (b - a * a),
            1 - a,
            sqrt(90) * (d - c * c),
            1 - c,
            sqrt(10) * (b + d - 2),
            (b - d) / sqrt(10),
        ]
    )


def kowalik_osborne(x):
    u = KOWALIK_U
    return KOWALIK_Y - x[0] * (u * u + u * x[1]) / (u * u + u * x[2] + x[3])


def brown_dennis(x):
    t = arange(1, 21) / 5
    return (x[0] + t * x[1] - exp(t)) ** 2 + (x[2] + x[3] * sin(t) - cos(t)) ** 2


def osborne1(x):
    t = 10 * arange(33)
    return OSBORNE1 - x[0] - x[1] * exp(-t * x[3]) - x[2] * exp(-t * x[4])


def biggs(x):
    t = arange(1, 14) / 10
    y = exp(-t) - 5 * exp(-10 * t) + 3 * exp(-4 * t)
    return x[2] * exp(-t * x[0]) - x[3] * exp(-t * x[1]) + x[5] * exp(-t * x[4]) - y


def osborne2(x):
    t = arange(65) / 10
    peaks = sum(x[k] * exp(-((t - x[k + 7]) ** 2) * x[k + 4]) for k in (1, 2, 3))
    return OSBORNE2 - x[0] * exp(-t * x[4]) - peaks


def watson(x):
    powers = np.vander(arange(1, 30) / 29, len(x), increasing=True)
    slope = powers[:, :-1] @ (arange(1, len(x)) * x[1:])
    return np.r_[slope - (powers @ x) ** 2 - 1, x[0], x[1] - x[0] ** 2 - 1]


def penalty1(x):
    return np.r_[sqrt(1e-5) * (x - 1), x @ x - 0.25]


def penalty2(x):
    n, e = len(x), exp(x / 10)
    y = exp(arange(2, n + 1) / 10) + exp(arange(1, n) / 10)
    return np.r_[
        x[0] - 0.2,
        sqrt(1e-5) * (e[1:] + e[:-1] - y),
        sqrt(1e-5) * (e[1:] - exp(-0.1)),
        arange(n, 0, -1) @ x**2 - 1,
    ]


def variably_dimensioned(x):
    total = arange(1, len(x) + 1) @ (x - 1)
    return np.r_[x - 1, total, total**2]


def trigonometric(x):
    return len(x) - cos(x).sum() + arange(1, len(x) + 1) * (1 - cos(x)) - sin(x)


def brown_almost_linear(x):
    return np.r_[x[:-1] + x.sum() - len(x) - 1, x.prod() - 1]


def _grid(n):
    return arange(1, n + 1) / (n + 1)


def boundary_value(x):
    t, padded = _grid(len(x)), np.r_[0, x, 0]
    return 2 * x - padded[:-2] - padded[2:] + t[0] ** 2 * (x + t + 1) ** 3 / 2


def integral_equation(x):
    t = _grid(len(x))
    kernel = np.minimum.outer(t, t) * (1 - np.maximum.outer(t, t))
    return x + t[0] / 2 * (kernel @ (x + t + 1) ** 3)


def broyden_tridiagonal(x):
    padded = np.r_[0, x, 0]
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


def problems(n: int = 12) -> list[Problem]:
    """All 30, the last eleven with `n` variables. Minima of those are for n = 12."""
    j, t = arange(1, n + 1), _grid(n)
    rows = [
        (rosenbrock, [-1.2, 1], 0),
        (freudenstein_roth, [0.5, -2], 0, 48.9842),
        (powell_badly_scaled, [0, 1], 0),
        (brown_badly_scaled, [1, 1], 0),
        (beale, [1, 1], 0),
        (jennrich_sampson, [0.3, 0.4], 124.362),
        (helical_valley, [-1, 0, 0], 0),
        (bard, [1, 1, 1], 8.21487e-3),
        (gaussian, [0.4, 1, 0], 1.12793e-8),
        (meyer, [0.02, 4000, 250], 87.9458),
        (gulf, [5, 2.5, 0.15], 0),
        (box, [0, 10, 20], 0),
        (powell_singular, [3, -1, 0, 1], 0),
        (wood, [-3, -1, -3, -1], 0),
        (kowalik_osborne, [0.25, 0.39, 0.415, 0.39], 3.07505e-4),
        (brown_dennis, [25, 5, -5, -1], 85822.2),
        (osborne1, [0.5, 1.5, -1, 0.01, 0.02], 5.46489e-5),
        (biggs, [1, 2, 1, 1, 1, 1], 0, 5.65565e-3),
        (osborne2, [1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5], 4.01377e-2),
        (watson, 0 * j, 4.72238e-10),
        (rosenbrock, np.resize([-1.2, 1], n), 0),
        (powell_singular, np.resize([3, -1, 0, 1], n), 0),
        (penalty1, j, 8.78581e-5),
        (penalty2, 0 * j + 0.5, 6.16198e-4),
        (variably_dimensioned, 1 - j / n, 0),
        (trigonometric, 0 * j + 1 / n, 0, 2.75231e-7, 3.02705e-5),
        (brown_almost_linear, 0 * j + 0.5, 0, 1),
        (boundary_value, t * (t - 1), 0),
        (integral_equation, t * (t - 1), 0),
        (broyden_tridiagonal, 0 * j - 1, 0),
    ]
    return [
        Problem(f"{k} {fun.__name__}", fun, array(x0, float), complex_step(fun), tuple(minima))
        for k, (fun, x0, *minima) in enumerate(rows, 1)
    ]
