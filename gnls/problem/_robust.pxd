cpdef double next_firmness(double firmness, double predicted, double actual) noexcept nogil
cdef void weigh_rows(Py_ssize_t m, const double* slope, const double* curvature, double firmness,
                     double* out) noexcept nogil
