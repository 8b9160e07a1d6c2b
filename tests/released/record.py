"""What a release leaves behind for later versions to be tested against.

With the release installed, and from the directory `tests`:

    python -m released.record COMMIT

``COMMIT.json`` holds its interface, ``COMMIT.pickle`` the commonest results, and
``COMMIT-kinds.pickle`` one object of every other kind. ``saved-N`` holds results in version N of
the JSON format. A file that exists is left as it is.
"""

import inspect
import json
import pickle
import sys
from importlib.metadata import version
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from saved_cases import CASES
from scipy.sparse import csr_array

import gnls
from gnls import models, subproblems
from gnls.fitting.saved.document import VERSION

HERE = Path(__file__).parent
X = np.linspace(-5, 5, 50)
Y = 3 * np.exp(-0.5 * (X - 1) ** 2) + 0.5 + 0.1 * np.cos(37.0 * np.arange(50) ** 2)
PEAK = models.Gaussian() + models.Constant()


def peak(x, height=2.0, centre=0.5, floor=0.0):
    return height * np.exp(-0.5 * (x - centre) ** 2) + floor


def interface():
    """Return each public name with its arguments: name, kind, and whether it is required."""
    found = {}
    for module in gnls, models, subproblems:
        for name in module.__all__:
            try:
                arguments = inspect.signature(getattr(module, name)).parameters.values()
            except (TypeError, ValueError):
                arguments = []
            found[f"{module.__name__}.{name}"] = [
                [a.name, a.kind.name, a.default is a.empty] for a in arguments
            ]
    return found


def common_results():
    return {
        "fit": gnls.fit(PEAK, X, Y),
        "lambda": gnls.fit(lambda x, a, b: a * x + b, X, Y),
        "least_squares": gnls.least_squares(lambda p: p[0] * X + p[1] - Y, [1, 1]),
        "fit_many": gnls.fit_many(PEAK, X, np.array([Y, 2 * Y])),
        "options": gnls.Options.luksan(),
    }


def kinds():
    """Return a function that makes each kind of object, under a name that begins with its group."""
    from released.record import peak  # so that no pickle names `__main__`

    x, y = X[::3], Y[::3]
    rows = np.array([y, 2 * y, y + 1])
    gappy = np.where([[False], [True], [False]] | (x == x[2]), np.nan, rows)
    labelled = xr.DataArray(rows, {"run": [10, 20, 30], "x": x}, ("run", "x"))
    covariance = 0.01 * 0.5 ** np.abs(np.subtract.outer(x, x))
    banded = np.eye(4) * 3 + np.eye(4, k=1) + np.eye(4, k=-1)
    limits = {"bounds": {"height": (0, 2.9)}, "fixed": {"offset": 0.5}}
    shapes = [models.Lorentzian, models.Voigt, models.PowerLaw, models.Logistic, models.Linear]

    def sparse(p):
        return np.r_[banded @ p - 1, p]

    return {
        "model, every shape": lambda: sum(shape(f"{shape.__name__}_") for shape in shapes),
        "model, product": lambda: models.Exponential("e_", origin=1) * models.Sine() + peak,
        "fit, bounded": lambda: gnls.fit(PEAK, x, y, **limits),
        "fit, robust": lambda: gnls.fit(PEAK, x, y, loss="soft_l1", f_scale=0.1),
        "fit, covariance": lambda: gnls.fit(peak, x, y, sigma=covariance, absolute_sigma=True),
        "fit, gaps": lambda: gnls.fit(peak, x, gappy[0], sigma=np.linspace(1, 2, len(x))),
        "fit, moved origin": lambda: gnls.fit(models.Polynomial(2), x + 1e6, y),
        "fit, read": lambda: _read(gnls.fit(PEAK, x, y)),
        "fit, one of many": lambda: _read(gnls.fit_many(peak, x, rows)[1]),
        "fit, one of a global fit": lambda: gnls.fit_many(peak, x, rows, shared="centre")[1],
        "many, gaps": lambda: gnls.fit_many(PEAK, x, gappy, loss="huber", **limits),
        "many, one by one": lambda: gnls.fit_many(peak, x, rows, sigma=covariance),
        "many, shared": lambda: gnls.fit_many(peak, x, rows, shared="centre", loss="soft_l1"),
        "many, labelled": lambda: gnls.fit_many(PEAK, labelled.x, labelled),
        "many, lazy": lambda: gnls.fit_many(PEAK, x, da.from_array(rows, (2, -1)), **limits),
        "detached, shared": lambda: gnls.fit_many(
            lambda x, a=1, b=1: a * x + b, x, rows, shared="a"
        ),
        "solver, robust": lambda: gnls.least_squares(
            lambda p: peak(x, *p) - y, [2, 0.5, 0], bounds=(0, 2.9), loss="cauchy"
        ),
        "solver, sparse": lambda: gnls.least_squares(
            sparse, np.ones(4), jac_sparsity=csr_array(np.r_[banded, np.eye(4)])
        ),
        "factor, dense": lambda: gnls.gill_murray(banded),
        "factor, sparse": lambda: gnls.gill_murray(csr_array(banded)),
        "check": lambda: gnls.check_jacobian(sparse, lambda p: np.ones((8, 4)), np.ones(4)),
    }


def _read(result):
    """Fill what a result caches."""
    repr(result), result.residuals
    return result


def record(commit):
    # Each kind is a pickle of its own, so that one which cannot be opened spoils no other.
    versions = {package: version(package) for package in ("dask", "xarray")}
    pickles = {name: pickle.dumps(make()) for name, make in kinds().items()}
    for name, content in {
        f"{commit}.json": f"{json.dumps(interface())}\n".encode(),
        f"{commit}.pickle": pickle.dumps(common_results()),
        f"{commit}-kinds.pickle": pickle.dumps({"versions": versions, "pickles": pickles}),
    }.items():
        if not (HERE / name).exists():
            (HERE / name).write_bytes(content)
    (folder := HERE / f"saved-{VERSION}").mkdir(exist_ok=True)
    for case in CASES:
        if not (path := folder / f"{case.__name__}.json").exists():
            case().save(path)


if __name__ == "__main__":
    record(sys.argv[1])
