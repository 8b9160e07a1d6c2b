"""Solve Bratu's boundary value problem, −∇²u = 6eᵘ on the unit square with u = 0 on its edge.

`jac` returns a sparse array, so the pattern of JᵀJ is analysed once and each step factors it.
"""

import numpy as np
from scipy.sparse import diags_array, kronsum

import gnls

SIDE = 99  # inner grid points each way
LOAD = 6 / (SIDE + 1) ** 2
LINE = diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
LAPLACIAN = kronsum(LINE, LINE, format="csr")


def residuals(u):
    return LAPLACIAN @ u - LOAD * np.exp(u)


def jacobian(u):
    return LAPLACIAN - diags_array(LOAD * np.exp(u))


if __name__ == "__main__":
    result = gnls.least_squares(residuals, np.zeros(SIDE**2), jacobian)
    print(result.message)
    print(f"{SIDE**2:,} unknowns, {result.nit} steps, {result.nfactor} factorizations")
    print(f"u at the centre: {result.x.reshape(SIDE, SIDE)[SIDE // 2, SIDE // 2]:.4f}")
