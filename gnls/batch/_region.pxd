cimport cython

from gnls.batch._model cimport SmallModel
from gnls.batch._workspace cimport Workspace
from gnls.linalg._dense cimport DenseSymmetric
from gnls.solver._feasible cimport Approach, Quadratic
from gnls.solver._rules cimport Path, RadiusRule


cdef struct Proposal:
    double* x
    double* step
    double predicted, slope, length
    bint moves, bent


@cython.final
cdef class SmallRegion(Quadratic):
    cdef Workspace work
    cdef SmallModel model
    cdef Path path
    cdef RadiusRule rule
    cdef Approach approach
    cdef DenseSymmetric hessian, face
    cdef Py_ssize_t n
    cdef Proposal proposal
    cdef double multiplier, tolerance, restraint, most_correction
    cdef const double* reaches
    cdef double* effects
    cdef double* scales
    cdef double* scaled_gradient
    cdef double* vector

    cdef void start_afresh(self) noexcept nogil
    cdef int centre_on_model(self) except -1 nogil
    cdef int prepare(self) except -1 nogil
    cdef int propose(self) except -1 nogil
    cdef int correct(self, double* defect, double* x) except -1 nogil
    cdef void resize(self, double decrease, bint accepted) noexcept nogil
    cdef double opening_radius(self) noexcept nogil
    cdef int bend(self) except -1 nogil
    cdef double scaled_length(self, const double* vector) noexcept nogil
