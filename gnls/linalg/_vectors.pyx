# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Sums over vectors.

NumPy's own would wake a second pool of BLAS threads to compete with SciPy's, and on short vectors
they cost several times as much.
"""

import numpy as np

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer

cdef object FLOAT = np.dtype(np.float64)


cdef const double* entries(vector, Py_ssize_t* n) except? NULL:
    """Return the data of a float64 vector, in a fraction of the time that a memoryview takes.

    They last as long as the caller holds the array. If n is not negative, it is the length wanted.
    """
    cdef Py_buffer view
    if vector.dtype is not FLOAT and vector.dtype != FLOAT:
        raise ValueError(f"Expected a vector of float64, but got one of {vector.dtype}.")
    PyObject_GetBuffer(vector, &view, PyBUF_C_CONTIGUOUS)
    cdef const double* data = <const double*> view.buf
    cdef Py_ssize_t found = view.len // <Py_ssize_t> sizeof(double)
    PyBuffer_Release(&view)
    if n[0] >= 0:
        require_length(found, n[0])
    n[0] = found
    return data


def dot(a, b):
    """Return aᵀb."""
    cdef Py_ssize_t n = -1
    cdef const double* left = entries(a, &n)
    cdef const double* right = entries(b, &n)
    return inner(n, left, right)


def norm(a):
    """Return ‖a‖, even where its square would overflow or underflow."""
    cdef Py_ssize_t n = -1
    cdef const double* data = entries(a, &n)
    return length(n, data)


def half_difference_of_squares(a, b):
    """Return (‖a‖² − ‖b‖²) / 2, free of the rounding of the two sums."""
    cdef Py_ssize_t i, n = -1
    cdef const double* left = entries(a, &n)
    cdef const double* right = entries(b, &n)
    cdef double total = 0
    for i in range(n):
        total += (left[i] - right[i]) * (left[i] + right[i])
    return total / 2


def absolute_dot(a, b):
    """Return |a|ᵀ|b|."""
    cdef Py_ssize_t i, n = -1
    cdef const double* left = entries(a, &n)
    cdef const double* right = entries(b, &n)
    cdef double total = 0
    for i in range(n):
        total += fabs(left[i] * right[i])
    return total
