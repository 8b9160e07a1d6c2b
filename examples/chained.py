"""Solve Broyden's tridiagonal system in 100,000 variables, without writing its Jacobian.

Each residual depends on three neighbours. Told so by `jac_sparsity`, gnls moves every third
variable at once, and so a Jacobian costs a few calls in place of 100,000.
"""

import numpy as np
from scipy.sparse import diags_array

import gnls

N = 100_000


def residuals(x):
    padded = np.pad(x, 1)
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


if __name__ == "__main__":
    band = diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(N, N))
    for label, pattern in (("given", band), ("detected", "detect")):
        result = gnls.least_squares(residuals, -np.ones(N), jac_sparsity=pattern)
        print(f"pattern {label}: cost {result.cost:.1e}, {result.nit} steps, {result.ncalls} calls")
    print(result.message)
