# cython: cdivision=True
from libc.float cimport DBL_MAX
from libc.math cimport fabs, fmax, sqrt


cdef inline int require_length(Py_ssize_t found, Py_ssize_t wanted) except -1:
    if found != wanted:
        raise ValueError(f"Expected a vector of length {wanted}, but got one of length {found}.")
    return 0


cdef inline double inner(Py_ssize_t n, const double* a, const double* b) noexcept nogil:
    cdef double even = 0, odd = 0  # two sums, so that one addition need not wait for the last
    cdef Py_ssize_t i
    for i in range(0, n - 1, 2):
        even += a[i] * b[i]
        odd += a[i + 1] * b[i + 1]
    if n % 2:
        even += a[n - 1] * b[n - 1]
    return even + odd


cdef inline double strided_length(Py_ssize_t n, const double* a, Py_ssize_t stride) noexcept nogil:
    """The Euclidean norm, safe from overflow and underflow of the squares."""
    cdef double largest = 0, total = 0
    cdef Py_ssize_t i
    for i in range(n):
        if a[i * stride] != a[i * stride]:
            return a[i * stride]
        largest = fmax(largest, fabs(a[i * stride]))
    if largest == 0 or largest > DBL_MAX:
        return largest
    for i in range(n):
        total += (a[i * stride] / largest) * (a[i * stride] / largest)
    return largest * sqrt(total)


cdef inline bint is_safe_square(double square) noexcept nogil:
    return 1e-280 < square < 1e280


cdef inline double length(Py_ssize_t n, const double* a) noexcept nogil:
    cdef double square = inner(n, a, a)
    return sqrt(square) if is_safe_square(square) else strided_length(n, a, 1)
