# Sums over the residuals. Each keeps eight partial sums, which a compiler can hold in vector
# registers without reordering any addition. So the result does not depend on where the data lie.

from libc.math cimport fabs, sqrt

from gnls.linalg._vectors cimport is_safe_square, strided_length

cdef enum:
    LANES = 8


cdef inline double total(const double* sums) noexcept nogil:
    return ((sums[0] + sums[2]) + (sums[4] + sums[6])) + ((sums[1] + sums[3]) + (sums[5] + sums[7]))


cdef inline double long_inner(Py_ssize_t m, const double* a, const double* b) noexcept nogil:
    cdef double[LANES] sums
    cdef double rest = 0
    cdef size_t i, k
    for k in range(LANES):
        sums[k] = 0
    for i in range(<size_t> m // LANES):
        for k in range(LANES):
            sums[k] += a[k] * b[k]
        a, b = a + LANES, b + LANES
    for k in range(<size_t> m % LANES):
        rest += a[k] * b[k]
    return total(sums) + rest


cdef inline double long_length(Py_ssize_t m, const double* a) noexcept nogil:
    cdef double square = long_inner(m, a, a)
    return sqrt(square) if is_safe_square(square) else strided_length(m, a, 1)


cdef inline double absolute_sum(Py_ssize_t m, const double* a) noexcept nogil:
    cdef double[LANES] sums
    cdef double rest = 0
    cdef size_t i, k
    for k in range(LANES):
        sums[k] = 0
    for i in range(<size_t> m // LANES):
        for k in range(LANES):
            sums[k] += fabs(a[k])
        a += LANES
    for k in range(<size_t> m % LANES):
        rest += fabs(a[k])
    return total(sums) + rest
