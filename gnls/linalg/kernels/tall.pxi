# The triangular factor of a tall matrix that comes a block of rows at a time.
#
# Householder reflections fold each strip of rows into the triangle. LAPACK's `dtpqrt` does the
# same, but its BLAS starts threads of its own, beside those that share out the blocks.

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport copysign, fabs, hypot

from gnls.linalg._inline cimport long_inner, long_length, rescale, subtract_multiple

# A strip has about this many entries, so that it stays in the first cache, but no fewer rows.
cdef Py_ssize_t STRIP_ENTRIES = 3072, SHORTEST_STRIP = 256


def upper_triangle(double[:, ::1] columns):
    """Return R of the QR of a matrix, whose columns are the rows of an array that this spoils."""
    cdef Py_ssize_t first = 0, n = columns.shape[0], m = columns.shape[1]
    cdef Py_ssize_t rows = max(STRIP_ENTRIES // max(n, 1) // 8 * 8, SHORTEST_STRIP)
    triangle = np.zeros((n, n))
    cdef double[:, ::1] R = triangle
    with nogil:
        while n and first < m:
            fold_strip(n, &R[0, 0], min(rows, m - first), &columns[0, first], m)
            first += rows
    return triangle


cdef void fold_strip(Py_ssize_t n, double* R, Py_ssize_t rows, double* strip,
                     Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t j, k
    cdef double size, pivot, shift, along
    cdef double* column
    for j in range(n):
        column, pivot = strip + j * stride, R[j * n + j]
        size = long_length(rows, column)
        if size <= DBL_EPSILON * DBL_EPSILON * fabs(pivot) + DBL_MIN / DBL_EPSILON:
            continue  # as in the far tail of a peak
        R[j * n + j] = -copysign(hypot(pivot, size), pivot)
        shift = pivot - R[j * n + j]
        if j + 1 < n:
            rescale(rows, column, 1 / shift)
        for k in range(j + 1, n):
            along = -shift / R[j * n + j] * (
                R[j * n + k] + long_inner(rows, column, strip + k * stride))
            R[j * n + k] -= along
            subtract_multiple(rows, column, along, strip + k * stride)
