from libc.math cimport sqrt

from gnls.linalg._vectors cimport is_safe_square, strided_length

# The path is from the modules that use it, which lie in other subpackages.
cdef extern from "../linalg/_sums.h" nogil:
    double long_inner(Py_ssize_t m, const double* a, const double* b)
    double absolute_sum(Py_ssize_t m, const double* a)
    double difference_of_squares(Py_ssize_t m, const double* a, const double* b)
    void scaled_difference(Py_ssize_t m, const double* a, const double* b, double factor,
                           double* out)
    void add_magnitudes(Py_ssize_t m, const double* base, const double* a, double factor,
                        double* out)
    void keep_where(Py_ssize_t m, const double* a, const double* marks, double* out)


cdef inline double long_length(Py_ssize_t m, const double* a) noexcept nogil:
    cdef double square = long_inner(m, a, a)
    return sqrt(square) if is_safe_square(square) else strided_length(m, a, 1)
