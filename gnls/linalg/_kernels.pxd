from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport cbrt, fabs, fmax, hypot, sqrt


cdef inline double growth_bound(double diagonal, double off_diagonal, double n) noexcept nogil:
    """β², from the largest magnitudes on and off the diagonal. A zero matrix gets ε."""
    cdef double bound = fmax(diagonal, off_diagonal / fmax(1, sqrt(n * n - 1)))
    return bound if bound > 0 else DBL_EPSILON


cdef inline double least_pivot(double diagonal, double bound) noexcept nogil:
    """δ, relative to the column's own diagonal entry where it has one."""
    return fmax(DBL_EPSILON * (fabs(diagonal) if diagonal != 0 else bound), DBL_MIN)


cdef inline double modified_pivot(
    double pivot, double largest_below, double diagonal, double bound
) noexcept nogil:
    """dⱼ = max(|cⱼⱼ|, θⱼ²/β², δ)."""
    return fmax(fmax(fabs(pivot), largest_below * (largest_below / bound)),
                least_pivot(diagonal, bound))


cdef inline double least_share() noexcept nogil:
    """Schnabel and Eskow's τ."""
    return cbrt(DBL_EPSILON)


cdef inline double addition_for_pair(double a, double b, double c, double gamma) noexcept nogil:
    """Return what they add to the last block, [[a, b], [b, c]], to make its condition 1/τ."""
    cdef double gap = hypot(a - c, 2 * b), tau = least_share()
    return (gap - a - c) / 2 + tau * fmax(gap / (1 - tau), gamma)


cdef struct Front:
    # A dense symmetric matrix, of which the first `ready` rows may be pivots.
    int size, ready
    int done  # the rows eliminated, whose columns now hold L below the diagonal
    int* rows  # the variable that each row stands for
    double* entries  # the lower triangle, by columns


cdef inline double* entry(Front* front, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return front.entries + column * front.size + row


cdef int eliminate(Front* front, double threshold, double* diagonal, double* below) except -1 nogil
