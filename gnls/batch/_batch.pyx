"""Gathers what many curves need of the model into one request, and hands each its answer."""

import numpy as np

cimport cython
from cpython.ref cimport PyObject
from libc.string cimport memcmp, memcpy

from gnls.batch._curve cimport CORRECTION, JACOBIAN, NOTHING, Curve
from gnls.batch._workspace cimport Workspace
from gnls.linalg._inline cimport require_length


cdef struct Request:
    double* points  # a row of `room` numbers for each variable
    Py_ssize_t room, count, last_count


@cython.final
cdef class Batch:
    """Fits the rows of `y`, so many at a time, and writes into the arrays of `outcome`.

    The caller alternates `ask` and `tell`. `weights` has one row for all the curves or one for
    each, or is None.
    """

    cdef Workspace work
    cdef list curves
    cdef PyObject** slots
    cdef Py_ssize_t size, admitted, active
    cdef const double[:, ::1] y, weights, starts
    cdef double[:, ::1] x, inverse, residuals
    cdef double[::1] cost
    cdef signed char[::1] status
    cdef object points
    cdef Request values, slopes
    cdef bint weighted, keeps_residuals

    def __cinit__(self, plan, Py_ssize_t size, y, weights, starts, outcome):
        self.work, self.size = Workspace(plan, size), size
        self.y, self.weights, self.starts, self.weighted = y, weights, starts, weights is not None
        self.x, self.inverse, self.cost, self.status, self.residuals = outcome
        self.keeps_residuals = outcome.residuals is not None
        self.check_shapes()
        self.curves = [Curve(self.work) for _ in range(size)]
        self.slots = <PyObject**> self.work.take(size)
        for k in range(size):
            self.slots[k] = <PyObject*> self.curves[k]
        self.points = np.empty((2, self.work.n, 2 * self.work.n * size))
        cdef double[:, :, ::1] points = self.points
        self.values = Request(&points[0, 0, 0], points.shape[2], 0, 0)
        self.slopes = Request(&points[1, 0, 0], points.shape[2], 0, 0)
        self.prepare_round()

    def ask(self):
        """Return the points at which values are needed, and those at which derivatives are.

        Each has a row for each variable. Both are empty once every curve has ended.
        """
        return self.points[0, :, :self.values.count], self.points[1, :, :self.slopes.count]

    def residuals_for_loss(self, const double[:, ::1] values):
        """Return, as one vector, the residuals whose `Shares` the next `tell` needs."""
        cdef Py_ssize_t k, filled = 0
        self.check_values(values)
        residuals = np.empty(self.active * self.work.m)
        cdef double[::1] out = residuals
        with nogil:
            for k in range(self.active):
                if (<Curve> self.slots[k]).need <= CORRECTION:
                    (<Curve> self.slots[k]).subtract(&values[(<Curve> self.slots[k]).row, 0],
                                                     &out[filled])
                    filled += self.work.m
        return residuals[:filled]

    def tell(self, const double[:, ::1] values, const double[:, :, ::1] slopes,
             const double[:, ::1] shares):
        """Take every curve as far as these answers allow. `slopes` has a table a variable."""
        cdef Py_ssize_t k, kept = 0, used = 0, m = self.work.m
        cdef bint robust
        self.check_values(values)
        self.check_answers(slopes, shares)
        with nogil:
            for k in range(self.active):
                if (<Curve> self.slots[k]).need == JACOBIAN:
                    (<Curve> self.slots[k]).take_jacobian(
                        &slopes[0, (<Curve> self.slots[k]).row, 0], slopes.shape[1] * m)
                else:
                    (<Curve> self.slots[k]).take_values(&values[(<Curve> self.slots[k]).row, 0])
                    robust = self.work.robust and (<Curve> self.slots[k]).need <= CORRECTION
                    (<Curve> self.slots[k]).go_on(&shares[0, used] if robust else <double*> NULL,
                                                  shares.shape[1])
                    used += m * robust
                if (<Curve> self.slots[k]).need == NOTHING:
                    self.record(<Curve> self.slots[k])
                else:
                    self.slots[kept], self.slots[k] = self.slots[k], self.slots[kept]
                    kept += 1
            self.active = kept
            self.prepare_round()

    cdef void prepare_round(self) noexcept nogil:
        cdef Py_ssize_t k
        self.values.count = self.values.last_count = self.slopes.count = self.slopes.last_count = 0
        self.admit()
        for k in range(self.active):
            self.gather(<Curve> self.slots[k])

    cdef void admit(self) noexcept nogil:
        """Give the places of finished curves to new ones."""
        cdef const double* weights = NULL
        cdef Py_ssize_t i
        while self.active < self.size and self.admitted < self.y.shape[0]:
            i = (<Curve> self.slots[self.active]).index = self.admitted
            if self.weighted:
                weights = &self.weights[i if self.weights.shape[0] > 1 else 0, 0]
            (<Curve> self.slots[self.active]).begin(&self.y[i, 0], weights, &self.starts[i, 0])
            self.active, self.admitted = self.active + 1, self.admitted + 1

    cdef void gather(self, Curve curve) noexcept nogil:
        """Add a curve's points to a request, unless they repeat the last, as starts often do."""
        cdef Request* request = &self.slopes if curve.need == JACOBIAN else &self.values
        cdef double* points = request.points + request.count
        cdef Py_ssize_t j, count = curve.ask(points, request.room)
        cdef bint repeated = curve.evaluations <= 1 and count == request.last_count
        for j in range(self.work.n):
            repeated = repeated and not memcmp(points, points - count, count * sizeof(double))
            points += request.room
        request.count += 0 if repeated else count
        curve.row, request.last_count = request.count - count, count

    cdef int record(self, Curve curve) except -1 nogil:
        cdef Py_ssize_t i = curve.index
        if curve.status > 0 and curve.model.invert(&self.inverse[i, 0]):
            self.status[i], self.cost[i] = curve.status, curve.model.point.cost
            memcpy(&self.x[i, 0], curve.model.point.x, self.work.n * sizeof(double))
            if self.keeps_residuals:
                memcpy(&self.residuals[i, 0], curve.model.point.values,
                       self.work.m * sizeof(double))
        return 0

    cdef check_shapes(self):
        cdef Py_ssize_t count = self.y.shape[0], m = self.work.m, n = self.work.n
        if self.size < 1:
            raise ValueError(f"A batch cannot have size {self.size}.")
        require_length(self.y.shape[1], m)
        for found in (self.starts.shape[0], self.x.shape[0], self.inverse.shape[0],
                      self.cost.shape[0], self.status.shape[0]):
            require_length(found, count)
        for found in (self.starts.shape[1], self.x.shape[1], self.inverse.shape[1]):
            require_length(found, n)
        if self.weighted:
            require_length(self.weights.shape[0], 1 if self.weights.shape[0] == 1 else count)
            require_length(self.weights.shape[1], m)
        if self.keeps_residuals:
            require_length(self.residuals.shape[0], count)
            require_length(self.residuals.shape[1], m)

    cdef check_values(self, const double[:, ::1] values):
        require_length(values.shape[0], self.values.count)
        require_length(values.shape[1], self.work.m)

    cdef check_answers(self, const double[:, :, ::1] slopes, const double[:, ::1] shares):
        cdef Py_ssize_t k, points = 0
        for k in range(self.active if self.work.robust else 0):
            points += (<Curve> self.slots[k]).need <= CORRECTION
        require_length(shares.shape[0], 3)
        require_length(shares.shape[1], points * self.work.m)
        require_length(slopes.shape[0], self.work.n)
        require_length(slopes.shape[1], self.slopes.count)
        require_length(slopes.shape[2], self.work.m)
