cdef class Work:
    cdef public long long factorizations, products


cdef class Symmetric:
    cdef readonly int size
    cdef readonly bint semidefinite
    cdef readonly Work work

    # What compiled code calls. Here they hand over to a Python subclass.
    cdef int multiply(self, const double* vector, double* out) except -1 nogil
    cdef double form(self, const double* vector) except? -1 nogil
    cdef int factor_at(self, double shift) except -1 nogil
    cdef int solve_in_place(self, double* vector, double shift) except -1 nogil
    cdef int bound_spectrum(self, double* least_diagonal, double* norm) except -1 nogil


cdef const double* entries(vector, Py_ssize_t* n) except? NULL
cdef object copied(const double* source, Py_ssize_t n)
cdef object copied_mask(const char* marks, Py_ssize_t n)
cdef int store(vector, Py_ssize_t n, double* out) except -1
