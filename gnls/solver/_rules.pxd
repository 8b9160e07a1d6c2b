cimport cython


@cython.final
cdef class RadiusRule:
    cdef public double radius
    cdef double shrink_ratio, grow_ratio, least, most, least_growth, most_growth, largest
    cdef bint follow_step, opening

    cpdef void open(self, double radius) noexcept nogil
    cpdef bint resize(self, double length, double predicted, double slope, double decrease,
                      bint accepted, bint bent) noexcept nogil
    cpdef void nudge(self, double length) noexcept nogil
    cpdef double resized(self, double radius, double length, double ratio, double decrease,
                         double slope, bint accepted, bint opening) noexcept nogil


@cython.final
cdef class Path:
    cdef readonly object origin, peaks
    cdef Py_ssize_t n
    cdef double[::1] start, largest

    cdef void begin_at(self, const double* x) noexcept nogil
    cdef void pass_through(self, const double* x) noexcept nogil
    cdef double largest_change(self, const double* x, const double* step) noexcept nogil
    cdef bint is_vanishing(self, const double* x, const double* step, double depth) noexcept nogil
    cdef double relative(self, Py_ssize_t j, double x, double step) noexcept nogil


cdef struct Landing:
    bint moved, inside


cpdef double first_radius(double start, double gradient, double curvature,
                          double room) noexcept nogil
cpdef bint wants_correction(double decrease, double before, double predicted) noexcept nogil
cdef Landing displace(Py_ssize_t n, const double* x, const double* scaled_step, const double* scale,
                      const double* lower, const double* upper, double* target,
                      double* step) noexcept nogil
