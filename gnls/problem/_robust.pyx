"""The weights that a robust loss gives the rows of J.

The curvature of a row is kept above a share of ρ′, which is called the *firmness*.
"""

import numpy as np

from libc.math cimport fabs, sqrt

from gnls.linalg._inline cimport fmax, fmin
from gnls.linalg._inline cimport require_length

cdef double LEAST_FIRMNESS = 1e-4


cpdef double next_firmness(double firmness, double predicted, double actual) noexcept nogil:
    """Return the firmness after a step with this predicted and this actual decrease."""
    if actual > predicted:
        return fmax(firmness / 4, LEAST_FIRMNESS)
    return fmin(firmness * 4, 1) if actual < predicted / 2 else firmness


def row_weights(const double[::1] slope, const double[::1] curvature, double firmness):
    """Return the root of each row's curvature."""
    require_length(curvature.shape[0], slope.shape[0])
    weights = np.empty(slope.shape[0])
    cdef double[::1] out = weights
    weigh_rows(out.shape[0], &slope[0], &curvature[0], firmness, &out[0])
    return weights


cdef void weigh_rows(Py_ssize_t m, const double* slope, const double* curvature, double firmness,
                     double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] = sqrt(fmax(curvature[i], firmness * fabs(slope[i])))
