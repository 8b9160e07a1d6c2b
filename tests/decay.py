"""A small decay problem that many tests share, and its answer from dense algebra alone."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from gnls.subproblems import METHODS

T = np.linspace(0, 6, 25)
START = [2.0, 0.3]
NEED_A_MATRIX = ["mdtr", "dogleg", "subspace", "ostr", "absolute", "spectral"]
STORAGES = {"dense": np.asarray, "sparse": sp.csr_array, "operator": aslinearoperator}
# Every method, with every storage that it takes.
PAIRINGS = [
    (method, storage)
    for method in METHODS
    for storage in STORAGES
    if not (storage == "operator" and method in NEED_A_MATRIX)
    and not (storage == "sparse" and method == "spectral")
]


def model(t, amplitude, rate):
    return amplitude * np.exp(-rate * t)


def model_jacobian(t, amplitude, rate):
    return np.c_[model(t, 1, rate), -t * model(t, amplitude, rate)]


EXACT = model(T, 4, 0.7)
Y = EXACT + 0.02 * np.random.default_rng(0).standard_normal(len(T))


def fun(p):
    return model(T, *p) - Y


def jac(p):
    return model_jacobian(T, *p)


def _gauss_newton(p):
    for _ in range(30):
        p = p - np.linalg.lstsq(jac(p), fun(p), rcond=None)[0]
    return p


ANSWER = _gauss_newton(np.array([4, 0.7]))
COVARIANCE = np.linalg.inv(jac(ANSWER).T @ jac(ANSWER)) * (fun(ANSWER) @ fun(ANSWER)) / (len(T) - 2)


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def rosenbrock_jacobian(x):
    return np.array([[-20 * x[0], 10], [-1, 0]])


class Recorded:
    """A function that remembers where it was called."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.function(x)
