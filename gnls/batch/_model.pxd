cimport cython

from gnls.batch._workspace cimport Workspace
from gnls.linalg._small cimport SmallSymmetric


cdef struct Point:
    double cost
    double* x
    double* values
    double* shares  # under a robust loss: the three rows of `Shares`


@cython.final
cdef class SmallModel:
    cdef Workspace work
    cdef Py_ssize_t m, n
    cdef Point point
    cdef double size, noise_bound, newton_decrease
    cdef double blur  # the relative error that those of J leave in a solve
    cdef double length, baseline_length, terms_length, firmness
    cdef double cholesky_limit, rank_margin
    cdef bint learns, secant_in_use, has_moved, has_newton, has_dead, is_plain
    cdef char* free
    cdef const double* errors
    # Over the residuals.
    cdef double* entries
    cdef double* baseline
    cdef double* pull
    cdef double* weights
    # Over the variables.
    cdef double* gradient
    cdef double* full_gradient
    cdef double* norms
    cdef double* plain_norms
    cdef double* newton_step
    cdef double* gram
    cdef double* root
    # The secant term, and what it needs of the last point.
    cdef double* term
    cdef double* old_x
    cdef double* old_gradient
    cdef double* old_norms
    cdef double* old_errors
    cdef double* old_image

    cdef void begin(self, const double* y, const double* weights) noexcept nogil
    cdef double decrease(self, Point* trial) noexcept nogil
    cdef void move_to(self, Point* trial, double decrease) noexcept nogil
    cdef bint expand(self) noexcept nogil
    cdef void hessian(self, const double* scale, const char* free, SmallSymmetric B) noexcept nogil
    cdef void newton(self) noexcept nogil
    cdef double noise(self, const double* step) noexcept nogil
    cdef bint is_zero(self) noexcept nogil
    cdef void defect(self, Point* trial, double* out) noexcept nogil
    cdef bint reconsider(self, const double* step, double predicted, double actual) noexcept nogil
    cdef bint invert(self, double* diagonal) noexcept nogil

    cdef void find_pull(self) noexcept nogil
    cdef void learn_secant(self, double pull) noexcept nogil
    cdef const double* weighted(self) noexcept nogil
    cdef bint factor(self, const double* columns) noexcept nogil
    cdef const double* terms(self) noexcept nogil
    cdef void add_absolute_image(self, const double* vector, double* out) noexcept nogil
