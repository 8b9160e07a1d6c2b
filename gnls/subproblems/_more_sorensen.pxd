from gnls.linalg._operator cimport Symmetric


cdef struct Best:
    # The best feasible step so far. During the search its ball has radius one.
    double* vector
    double value, multiplier
    bint on_boundary


cdef int find_step(Symmetric B, const double* gradient, double radius, double tolerance,
                   double* space, Best* best) except -1 nogil
cdef int keep_cauchy_decrease(Symmetric B, const double* gradient, double radius, double* space,
                              Best* best) except -1 nogil
