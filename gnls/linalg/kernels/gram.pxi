"""The passes over a dense Jacobian."""

import numpy as np

from libc.limits cimport INT_MAX
from libc.math cimport fabs

from gnls.linalg._inline cimport add_magnitudes, inner_products, require_length, strided_length

cdef extern from "linalg/kernels/narrow.h" nogil:
    bint multiply_narrow(Py_ssize_t m, Py_ssize_t n, const double* J, double* gram)

# Up to this many products, a call of NumPy costs more than it saves. Why it is NumPy's BLAS and
# not SciPy's is said in `triangular.pxi`.
cdef double FEW_PRODUCTS = 1e5


def absolute_image(array, const double[::1] vector):
    """Return |J||v|."""
    cdef MatrixView J = view_of(array)
    require_length(vector.shape[0], J.n)
    image = np.zeros(J.m)
    cdef double[::1] out = image
    with nogil:
        add_absolute_image(J, &vector[0], &out[0])
    return image


cdef MatrixView view_of(array) except *:
    """Describe a float64 array, which the caller must go on holding."""
    cdef const double[:, :] entries = array
    if not array.flags.forc:
        raise ValueError("The Jacobian must be contiguous.")
    if not (0 < entries.shape[0] < INT_MAX and 0 < entries.shape[1] < INT_MAX):
        raise ValueError(f"A dense Jacobian cannot have shape {array.shape}.")
    return MatrixView(&entries[0, 0], entries.shape[0], entries.shape[1],
                      not array.flags.f_contiguous)


cdef int multiply_columns(MatrixView J, double* gram) except -1 nogil:
    """Fill `gram` with JᵀJ."""
    cdef Py_ssize_t i, j, m = J.m, n = J.n
    cdef double* entries = <double*> J.entries
    if not J.by_row and <double> m * n * n <= FEW_PRODUCTS:
        for i in range(n):
            inner_products(m, i + 1, entries, entries + i * m, gram + i * n)
            for j in range(i):
                gram[j * n + i] = gram[i * n + j]
    elif J.by_row or not multiply_narrow(m, n, entries, gram):
        multiply_by_numpy(J, gram)
    return 0


cdef int multiply_by_numpy(MatrixView J, double* gram) except -1 with gil:
    """This is apart, since a function with Python variables takes the GIL on every return."""
    cdef Py_ssize_t m = J.m, n = J.n
    cdef double* entries = <double*> J.entries
    array = (np.asarray(<double[:m, :n]> entries) if J.by_row else
             np.asarray(<double[:n, :m]> entries).T)
    with np.errstate(all="ignore"):
        np.matmul(array.T, array, out=np.asarray(<double[:n, :n]> gram))
    return 0


cdef double column_length(MatrixView J, Py_ssize_t j) noexcept nogil:
    """Return the norm of a column, even where its square would overflow or underflow."""
    if J.by_row:
        return strided_length(J.m, J.entries + j, J.n)
    return strided_length(J.m, J.entries + j * J.m, 1)


cdef void copy_column(MatrixView J, Py_ssize_t j, double divisor, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(J.m):
        out[i] = J.entries[i * J.n + j if J.by_row else j * J.m + i] / divisor


cdef bint is_within(MatrixView J, MatrixView other, const double* weights,
                    double limit) noexcept nogil:
    """Whether the difference, with each column times its weight, has a norm within the limit."""
    cdef Py_ssize_t k, size = J.n if J.by_row else J.m
    cdef double total = 0
    if J.m != other.m or J.n != other.n or J.by_row != other.by_row:
        return False
    for k in range(J.m if J.by_row else J.n):
        total += squared_distance(size, J.entries + k * size, other.entries + k * size,
                                  weights if J.by_row else weights + k, J.by_row)
        if not total <= limit * limit:
            return False
    return True


cdef inline double squared_distance(Py_ssize_t size, const double* a, const double* b,
                                    const double* weights, Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t i
    cdef double gap, total = 0
    for i in range(size):
        gap = (a[i] - b[i]) * weights[i * stride]
        total += gap * gap
    return total


cdef void add_absolute_image(MatrixView J, const double* vector, double* out) noexcept nogil:
    """Add |J||v| to `out`."""
    cdef Py_ssize_t i, j
    cdef double total
    if J.by_row:
        for i in range(J.m):
            total = out[i]
            for j in range(J.n):
                total += fabs(J.entries[i * J.n + j] * vector[j])
            out[i] = total
    else:
        for j in range(J.n):
            add_magnitudes(J.m, out, J.entries + j * J.m, vector[j], out)
