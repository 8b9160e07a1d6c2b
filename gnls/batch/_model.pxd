cimport cython

from gnls.batch._workspace cimport Workspace
from gnls.linalg._dense cimport DenseSymmetric
from gnls.linalg._dense cimport MatrixView
from gnls.linalg._dense cimport TriangularFactor


cdef struct Point:
    double cost
    double* x
    double* values
    double* shares  # under a robust loss: the three rows of `Shares`


@cython.final
cdef class SmallModel:
    cdef Workspace work
    cdef TriangularFactor root, face
    cdef Py_ssize_t m, n, free_count
    cdef Point point
    cdef double size, noise_bound, newton_decrease
    cdef double blur  # the relative error that those of J leave in a solve
    cdef double length, baseline_length, terms_length, firmness
    cdef bint learns, secant_in_use, has_moved, has_newton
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
    cdef int expand(self) except -1 nogil
    cdef int hessian(self, const double* scale, const char* free, DenseSymmetric B) except -1 nogil
    cdef int newton(self) except -1 nogil
    cdef double noise(self, const double* step) noexcept nogil
    cdef bint is_zero(self) noexcept nogil
    cdef int has_flats(self) except -1 nogil
    cdef void defect(self, Point* trial, double* out) noexcept nogil
    cdef bint reconsider(self, const double* step, double predicted, double actual) noexcept nogil
    cdef int invert(self, double* diagonal) except -1 nogil

    cdef void find_pull(self) noexcept nogil
    cdef void learn_secant(self, double pull) noexcept nogil
    cdef MatrixView plain(self) noexcept nogil
    cdef MatrixView weighted(self) noexcept nogil
    cdef const double* terms(self) noexcept nogil
    cdef void subtract_image(self, const double* x, double* out) noexcept nogil
