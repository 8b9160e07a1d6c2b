# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Sums over vectors.

NumPy's own would wake a second pool of BLAS threads to compete with SciPy's, and on short vectors
they cost several times as much.
"""


def dot(const double[::1] a, const double[::1] b):
    """Return aᵀb."""
    require_length(b.shape[0], a.shape[0])
    return inner(a.shape[0], &a[0], &b[0]) if a.shape[0] else 0.0


def norm(const double[::1] a):
    """Return ‖a‖, even where its square would overflow or underflow."""
    return length(a.shape[0], &a[0]) if a.shape[0] else 0.0


def half_difference_of_squares(const double[::1] a, const double[::1] b):
    """Return (‖a‖² − ‖b‖²) / 2, free of the rounding of the two sums."""
    cdef double total = 0
    cdef Py_ssize_t i
    require_length(b.shape[0], a.shape[0])
    for i in range(a.shape[0]):
        total += (a[i] - b[i]) * (a[i] + b[i])
    return total / 2


def absolute_dot(const double[::1] a, const double[::1] b):
    """Return |a|ᵀ|b|."""
    cdef double total = 0
    cdef Py_ssize_t i
    require_length(b.shape[0], a.shape[0])
    for i in range(a.shape[0]):
        total += fabs(a[i] * b[i])
    return total
