cdef class Work:
    cdef public long long factorizations, products


cdef class Symmetric:
    cdef readonly int size
    cdef readonly bint semidefinite
    cdef readonly Work work

    # What compiled step methods call. Here they hand over to a Python subclass.
    cdef int factor_at(self, double shift) except -1 nogil
    cdef int solve_in_place(self, double* vector, double shift) except -1 nogil
    cdef int bound_spectrum(self, double* least_diagonal, double* norm) except -1 nogil
