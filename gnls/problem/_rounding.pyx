"""The rounding in residuals and in their cost, in the notation of `gauss_newton`."""

from libc.math cimport fabs

from gnls.linalg._inline cimport length as euclidean_length, require_length

# How many roundings of its terms a residual may be, and still count as zero.
cdef double ROUNDINGS = 2
# Residuals start far above this, and below it their squares are lost.
cdef double UNDERFLOW = 1e-150


cpdef double rounding(double precision, double terms) noexcept nogil:
    """Return the uncertainty of a sum of terms of this size."""
    return ROUNDINGS * precision * terms


cpdef double noise_bound(double precision, double pull, double terms, double size) noexcept nogil:
    """Bound the rounding in F, given the norms of its derivative by f and of the terms."""
    return pull * rounding(precision, terms) + precision * size


cpdef bint underflows(double length) noexcept nogil:
    """Whether residuals of this norm are too small to square."""
    return length <= UNDERFLOW


def cost_noise(double precision, const double[::1] pull, const double[::1] terms,
               double[::1] touched, double summed):
    """Return the rounding in the change that a step d makes to F.

    `touched` is |J||d|, and is overwritten. `summed` is F where its changes are differences of
    sums, as under a robust loss, and else zero.
    """
    require_length(terms.shape[0], pull.shape[0])
    require_length(touched.shape[0], pull.shape[0])
    return noise_over(pull.shape[0], precision, &pull[0], &terms[0], &touched[0], summed)


def all_vanish(double precision, const double[::1] values, const double[::1] terms):
    """Whether every residual is within its rounding."""
    require_length(terms.shape[0], values.shape[0])
    return vanish(values.shape[0], precision, &values[0], &terms[0])


cdef double noise_over(Py_ssize_t m, double precision, const double* pull, const double* terms,
                       double* touched, double summed) noexcept nogil:
    cdef Py_ssize_t i
    # A large residual that the step cannot touch adds nothing to the noise in a difference.
    for i in range(m):
        touched[i] = pull[i] * terms[i] * (touched[i] > 0)
    return rounding(precision, euclidean_length(m, touched)) + precision * summed


cdef bint vanish(Py_ssize_t m, double precision, const double* values,
                 const double* terms) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        if not fabs(values[i]) <= rounding(precision, terms[i]):
            return False
    return True
