cimport cython

from gnls.batch._model cimport Point, SmallModel
from gnls.batch._region cimport SmallRegion
from gnls.batch._workspace cimport Workspace
from gnls.problem._quotients cimport Queue, Quotients
from gnls.solver._evidence cimport Patience
from gnls.solver._rules cimport Path


cdef enum Need:
    # What a curve waits for. The first three are values at one point, which a loss applies to.
    START, TRIAL, CORRECTION, FORWARD, THREE_POINTS, JACOBIAN, NOTHING


cdef enum:
    # How a curve can end, other than with the status of a success.
    IRREGULAR = 0, SPENT = -1


@cython.final
cdef class Curve:
    cdef Need need
    cdef int status
    cdef double found, limit  # the evidence for that status
    cdef Py_ssize_t index, row  # the batch's notes of which curve this is, and where its values are

    cdef Workspace work
    cdef SmallModel model
    cdef SmallRegion region
    cdef Quotients quotients
    cdef Path path
    cdef Patience patience
    cdef Py_ssize_t m, n
    cdef const double* y
    cdef const double* weights
    cdef Point trial, candidate
    cdef Queue waiting, again
    cdef double decrease, accept_ratio, ftol
    cdef long long evaluations, most_evaluations, expansions, points  # points that had a model
    cdef int corrections, most_corrections
    cdef bint has_model, quiet, last, always_sharp, sharp, near_end, was_sharp

    cdef void begin(self, const double* y, const double* weights, const double* x) noexcept nogil
    cdef Py_ssize_t ask(self, double* points, Py_ssize_t stride) noexcept nogil
    cdef double* place(self, Py_ssize_t k) noexcept nogil
    cdef void subtract(self, const double* values, double* out) noexcept nogil
    cdef void take_values(self, const double* values) noexcept nogil
    cdef int go_on(self, const double* shares, Py_ssize_t stride) except -1 nogil
    cdef int take_jacobian(self, const double* columns, Py_ssize_t stride) except -1 nogil
    cdef int is_final(self) except -1 nogil

    cdef Py_ssize_t count(self) noexcept nogil
    cdef int after_point(self, const double* shares, Py_ssize_t stride) except -1 nogil
    cdef int after_probes(self) except -1 nogil
    cdef void measure(self, Point* point, const double* shares, Py_ssize_t stride) noexcept nogil
    cdef int differentiate(self) except -1 nogil
    cdef int probe_again(self) except -1 nogil
    cdef int arrive(self) except -1 nogil
    cdef int propose(self) except -1 nogil
    cdef int weigh_trial(self) except -1 nogil
    cdef int answer_trial(self) except -1 nogil
    cdef int evidence(self) except -1 nogil
    cdef int is_last_step(self) except -1 nogil
    cdef bint can_end_early(self) noexcept nogil
    cdef bint is_negligible(self, const double* step, double decrease) noexcept nogil
    cdef int claim(self, int status) except -1 nogil
    cdef int end(self, int status) noexcept nogil
