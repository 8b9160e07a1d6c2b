cimport cython

from gnls.linalg._operator cimport Work


@cython.final
cdef class Workspace:
    cdef Py_ssize_t m, n
    cdef object plan
    cdef Work counts
    cdef const double[::1] lower, upper
    cdef double precision
    cdef bint robust, exact, bounded
    cdef double* rows   # scratch with room for three vectors over the residuals
    cdef double* table  # for a Jacobian
    cdef double* small  # and for four vectors over the variables
    cdef list blocks
    cdef double* unused
    cdef Py_ssize_t block, left

    cdef double* take_row(self, Py_ssize_t count) except NULL
    cdef double* take(self, Py_ssize_t count) except NULL
