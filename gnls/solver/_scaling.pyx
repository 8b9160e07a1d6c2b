"""The arithmetic of `scaling`."""

import numpy as np

from libc.math cimport INFINITY, fabs

from gnls.linalg._inline cimport fmax
from gnls.linalg._inline cimport require_length

# The size of a variable is at least this share of its peak and its reach, so it can cross zero.
cdef double REMEMBERED = 0.1


def next_scale(double[::1] effects, const double[::1] norms, double fading, const double[::1] x,
               const double[::1] peaks, const double[::1] reaches, double residual,
               double restraint):
    """Take new column norms into `effects`, and return the scale."""
    cdef Py_ssize_t j, n = x.shape[0]
    for j in (effects.shape[0], norms.shape[0], peaks.shape[0]):
        require_length(j, n)
    require_length(n if reaches is None else reaches.shape[0], n)
    scale = np.empty(n)
    cdef double[::1] out = scale
    cdef const double* known = NULL
    if reaches is not None:
        known = &reaches[0]
    rescale(n, &effects[0], &norms[0], fading, &x[0], &peaks[0], known, residual, restraint,
            &out[0])
    return scale


cdef void rescale(Py_ssize_t n, double* effects, const double* norms, double fading,
                  const double* x, const double* peaks, const double* reaches, double residual,
                  double restraint, double* out) noexcept nogil:
    cdef Py_ssize_t j
    cdef double size
    for j in range(n):
        effects[j] = fmax(fading * effects[j], norms[j])
        out[j], size = effects[j], fmax(fabs(x[j]), REMEMBERED * peaks[j])
        if reaches != NULL:
            size = fmax(size, REMEMBERED * reaches[j])
        if size > 0:
            out[j] = fmax(out[j], restraint * residual / size)
        if not 0 < out[j] < INFINITY:  # the variable has no effect yet, so any scale will do
            out[j] = effects[j] if effects[j] > 0 else residual / size if size > 0 else 1
            out[j] = out[j] if 0 < out[j] < INFINITY else 1
