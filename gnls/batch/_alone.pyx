"""Runs one `Curve` for a single fit, and calls the function wherever it asks."""

import numpy as np

cimport cython
from libc.string cimport memcpy

from gnls.batch._curve cimport CORRECTION, IRREGULAR, JACOBIAN, NOTHING, SPENT, Curve
from gnls.batch._model cimport Point
from gnls.batch._workspace cimport Workspace
from gnls.linalg._inline cimport require_length
from gnls.problem._calls cimport Sampler, store

from gnls.linalg.conversion import full_array
from gnls.problem import objective
from gnls.problem.losses import Shares
from gnls.solver import endings
from gnls.solver.endings import Status
from gnls.solver.loop import Headway
from gnls.solver.progress import State


@cython.final
cdef class Alone:
    """A fit of `Residuals` from a `Start`. An exact plan needs J there, and a function for it."""

    cdef Workspace work
    cdef Curve curve
    cdef Sampler sampler
    cdef object residuals, jacobian, first, point
    cdef double[::1] coordinates
    cdef double* asked

    def __cinit__(self, plan, residuals, jacobian, start):
        cdef const double[::1] x0 = start.x, baseline = residuals.baseline
        self.work, self.residuals, self.jacobian = Workspace(plan, 1), residuals, jacobian
        cdef Py_ssize_t m = self.work.m, n = self.work.n
        require_length(x0.shape[0], n)
        require_length(baseline.shape[0], m)
        self.curve, self.sampler = Curve(self.work), residuals.sampler()
        self.point, self.asked = np.empty(n), self.work.take(2 * n * n)
        self.coordinates = self.point
        self.curve.begin(&baseline[0], NULL, &x0[0])
        store(start.values, m, self.curve.place(0))
        self.answer()
        self.first = start.derivatives

    def advance(self):
        """Go on until there is a model at a new point, and return whether that came about."""
        cdef long long reached = self.curve.points
        while self.curve.need != NOTHING and self.curve.points == reached:
            if self.curve.need == JACOBIAN:
                self.differentiate()
            else:
                self.evaluate()
                self.answer()
        return self.curve.points > reached

    def ending(self):
        """Return how the fit ended, or None if the general loop must go on with it."""
        cdef Curve curve = self.curve
        if curve.status == SPENT:
            return endings.out_of_evaluations(curve.most_evaluations)
        if curve.status == IRREGULAR or not curve.is_final():
            return None
        if curve.status == Status.STEP:
            return endings.negligible_step(curve.found, curve.limit)
        if curve.status == Status.COST:
            return endings.lost_in_rounding(Status.COST, curve.found, curve.limit)
        return endings.ZERO

    def state(self):
        """Return the `State` at the last point that had a model, or else at the start."""
        cdef Curve curve = self.curve
        cdef Py_ssize_t m = self.work.m, n = self.work.n
        cdef Point* best = &curve.trial if curve.model.has_moved else &curve.model.point
        shares = Shares(*copied(best.shares, 3 * m).reshape(3, m)) if self.work.robust else None
        point = objective.Point(copied(best.x, n), best.cost, copied(best.values, m), shares)
        return State(point, copied(curve.model.gradient, n), max(curve.points - 1, 0),
                     curve.evaluations, curve.expansions)

    def derivatives(self):
        """Return J at that point and the errors of its columns, or None if J is not complete."""
        cdef Py_ssize_t m = self.work.m, n = self.work.n
        if not self.curve.has_model:
            return None
        errors = None if self.work.exact else copied(self.curve.model.errors, n)
        return copied(self.curve.model.entries, n * m).reshape(n, m).T, errors

    def full_gradient(self):
        """Return the gradient there in all the variables."""
        return copied(self.curve.model.full_gradient, self.work.n)

    def headway(self):
        """Return what the general loop needs to go on."""
        cdef Curve curve = self.curve
        return Headway(curve.path, curve.region.rule.radius, max(curve.points - 1, 0))

    @property
    def sharp(self):
        """Whether the last differences were of the most accurate kind."""
        return self.curve.was_sharp

    @property
    def counts(self):
        return self.work.counts

    cdef evaluate(self):
        cdef Py_ssize_t k, count = self.curve.ask(self.asked, 2 * self.work.n)
        if self.sampler is not None:
            self.residuals.calls += count
            for k in range(count):
                self.sampler.call(self.point_at(k), self.curve.place(k))
        elif self.curve.need <= CORRECTION:
            store(self.residuals(self.point_at(0)), self.work.m, self.curve.place(0))
        else:
            found = list(self.residuals.at_each([self.point_at(k) for k in range(count)]))
            require_length(len(found), count)
            for k in range(count):
                store(found[k], self.work.m, self.curve.place(k))

    cdef answer(self):
        """Let the curve go on from the residuals that it has been given."""
        cdef const double[:, ::1] shares
        if not (self.work.robust and self.curve.need <= CORRECTION):
            self.curve.go_on(NULL, 0)
            return
        values = copied(self.curve.place(0), self.work.m)
        shares = self.work.plan.loss.table(values)
        require_length(shares.shape[1], self.work.m)
        self.curve.go_on(&shares[0, 0], self.work.m)

    cdef differentiate(self):
        self.curve.ask(self.asked, 2 * self.work.n)
        given = self.jacobian(self.point_at(0)) if self.curve.points else self.first[0]
        cdef const double[::1, :] matrix = np.asfortranarray(full_array(given))
        require_length(matrix.shape[0], self.work.m)
        require_length(matrix.shape[1], self.work.n)
        self.curve.take_jacobian(&matrix[0, 0], self.work.m)

    cdef point_at(self, Py_ssize_t k):
        """Return a copy of one of the points that were asked for."""
        cdef Py_ssize_t j
        for j in range(self.work.n):
            self.coordinates[j] = self.asked[2 * self.work.n * j + k]
        return self.point.copy()


cdef copied(const double* entries, Py_ssize_t count):
    vector = np.empty(count)
    cdef double[::1] out = vector
    memcpy(&out[0], entries, count * sizeof(double))
    return vector
