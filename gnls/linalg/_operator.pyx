# cython: auto_pickle=True
"""The symmetric operator B that step methods work on, whatever its storage, and sums over vectors.

NumPy's own sums would wake a second pool of BLAS threads to compete with SciPy's, and on short
vectors they cost several times as much.
"""

import numpy as np
from libc.math cimport fabs
from libc.string cimport memchr, memcpy
from gnls.linalg._inline cimport inner, length, long_inner, long_length, require_length
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer


cdef class Work:
    """Counts the factorizations and products of all the operators of one run."""


cdef class Symmetric:
    """A symmetric matrix B that multiplies and, where it can, factors B + λI.

    Attributes
    ----------
    size : int
        The number of rows.
    semidefinite : bool
        Whether B is known to have no negative eigenvalue, as JᵀJ is.
    """

    def __init__(self, int size, bint semidefinite, Work work not None):
        self.size, self.semidefinite, self.work = size, semidefinite, work

    def matvec(self, vector):
        """Return B times `vector`."""
        raise NotImplementedError

    def curvature(self, vector):
        """Return vᵀBv."""
        raise NotImplementedError

    def diagonal(self):
        """Return the diagonal of B."""
        raise NotImplementedError

    def norm_bound(self):
        """Return an upper bound on the magnitude of every eigenvalue."""
        raise NotImplementedError

    def to_matrix(self):
        """Return B as an array or a sparse array, not to be changed, or None if it is implicit."""
        return None

    def can_factor(self):
        """Whether B has entries, and a factor of it would be affordable."""
        return False

    def factor(self, shift):
        """Factor B + shift·I, and return whether it is positive definite."""
        raise NotImplementedError

    def solve(self, vector, shift):
        """Solve with B + shift·I, which must be definite. The last factorization is reused."""
        raise NotImplementedError

    def gill_murray(self):
        """Return the Gill–Murray factorization of B, which has a `solve` method."""
        raise NotImplementedError

    cdef int multiply(self, const double* vector, double* out) except -1 nogil:
        with gil:
            return store(self.matvec(copied(vector, self.size)), self.size, out)

    cdef double form(self, const double* vector) except? -1 nogil:
        with gil:
            return self.curvature(copied(vector, self.size))

    cdef int factor_at(self, double shift) except -1 nogil:
        with gil:
            return bool(self.factor(shift))

    cdef int solve_in_place(self, double* vector, double shift) except -1 nogil:
        with gil:
            return store(self.solve(copied(vector, self.size), shift), self.size, vector)

    cdef int bound_spectrum(self, double* least_diagonal, double* norm) except -1 nogil:
        with gil:
            least_diagonal[0], norm[0] = self.diagonal().min(), self.norm_bound()
        return 0


cdef object FLOAT = np.dtype(np.float64), empty = np.empty
# Longer vectors are summed in wide registers.
cdef Py_ssize_t LONG = 256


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


cdef object copied(const double* source, Py_ssize_t n):
    """Return n numbers as a new array."""
    vector = empty(n)
    memcpy(<double*> entries(vector, &n), source, n * sizeof(double))
    return vector


cdef object copied_mask(const char* marks, Py_ssize_t n):
    """Return n marks as a new array, or None if they are all set."""
    return None if memchr(marks, 0, n) == NULL else np.frombuffer(marks[:n], bool).copy()


cdef int store(vector, Py_ssize_t n, double* out) except -1:
    """Copy a float64 vector, which must have length n."""
    memcpy(out, entries(vector, &n), n * sizeof(double))
    return 0


def dot(a, b):
    """Return aᵀb."""
    cdef Py_ssize_t n = -1
    cdef const double* left = entries(a, &n)
    cdef const double* right = entries(b, &n)
    return long_inner(n, left, right) if n > LONG else inner(n, left, right)


def norm(a):
    """Return ‖a‖, even where its square would overflow or underflow."""
    cdef Py_ssize_t n = -1
    cdef const double* data = entries(a, &n)
    return long_length(n, data) if n > LONG else length(n, data)


def largest(a):
    """Return the largest magnitude in a float64 array that is contiguous, or NaN if it has one."""
    cdef Py_ssize_t i, n = -1
    cdef const double* data = entries(a, &n)
    cdef double most = 0
    for i in range(n):
        if not fabs(data[i]) <= most:
            most = fabs(data[i])
            if most != most:
                break
    return most


def absolute_dot(a, b):
    """Return |a|ᵀ|b|."""
    cdef Py_ssize_t i, n = -1
    cdef const double* left = entries(a, &n)
    cdef const double* right = entries(b, &n)
    cdef double total = 0
    for i in range(n):
        total += fabs(left[i] * right[i])
    return total
