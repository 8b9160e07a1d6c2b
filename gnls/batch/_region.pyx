"""The trust region of one curve, as in `solver.region`, with the default scale and step."""

import numpy as np

cimport cython
from libc.math cimport isfinite, sqrt

from gnls.batch._model cimport SmallModel
from gnls.batch._workspace cimport Workspace
from gnls.linalg._dense cimport DenseSymmetric
from gnls.linalg._inline cimport clip
from gnls.linalg._inline cimport inner, length
from gnls.solver._feasible cimport Approach, Quadratic
from gnls.solver._rules cimport Landing, Path, RadiusRule, displace, first_radius
from gnls.solver._scaling cimport rescale
from gnls.subproblems._more_sorensen cimport Best, find_step

from gnls.solver.region import MOST_CORRECTION
from gnls.solver.scaling import RESTRAINT
from gnls.subproblems.automatic import SMALL_TOLERANCE


@cython.final
cdef class SmallRegion(Quadratic):
    """The ball about the point of a model. Its owner may point `reaches` at the measured ones."""

    def __cinit__(self, Workspace work not None, SmallModel model not None, Path path not None):
        cdef Py_ssize_t n = work.n
        self.work, self.model, self.path, self.n = work, model, path, n
        self.rule, self.approach = RadiusRule(work.plan.options), Approach(work.lower, work.upper)
        self.hessian = DenseSymmetric(np.empty((n, n)), True, work.counts)
        self.face = DenseSymmetric(np.empty((n, n)), True, work.counts) if work.bounded else None
        self.tolerance, self.restraint = SMALL_TOLERANCE, RESTRAINT
        self.most_correction = MOST_CORRECTION
        self.effects, self.scales, self.vector = work.take(n), work.take(n), work.take(n)
        self.scaled_gradient, self.proposal.x = work.take(n), work.take(n)
        self.proposal.step = work.take(n)
        self.gradient, self.scale = model.gradient, self.scales

    cdef void start_afresh(self) noexcept nogil:
        self.rule.radius = self.multiplier = 0

    cdef int centre_on_model(self) except -1 nogil:
        cdef Py_ssize_t j
        cdef bint afresh = self.rule.radius == 0
        self.centre = self.model.point.x
        rescale(self.n, self.effects, self.model.norms, 0 if afresh else 1, self.centre,
                &self.path.largest[0], self.reaches, sqrt(2 * self.model.size), self.restraint,
                self.scales)
        for j in range(self.n):
            self.scaled_gradient[j] = self.gradient[j] / self.scale[j]
        self.prepare()
        if afresh:
            self.rule.open(self.opening_radius())
        return 0

    cdef int prepare(self) except -1 nogil:
        """Take up the model's present B."""
        return self.model.hessian(self.scale, NULL, self.hessian)

    cdef int propose(self) except -1 nogil:
        """Fill `proposal` for the present radius."""
        cdef Py_ssize_t j, n = self.n
        cdef Proposal* proposal = &self.proposal
        cdef Best best = Best(self.vector, 0, self.multiplier, False)
        find_step(self.hessian, self.scaled_gradient, self.rule.radius, self.tolerance,
                  self.work.small, &best)
        self.multiplier, proposal.predicted = best.multiplier, -best.value
        proposal.length = length(n, self.vector)
        for j in range(n):
            self.vector[j] = self.vector[j] if self.model.free[j] else 0
        cdef Landing landing = displace(
            n, self.centre, self.vector, self.scale, &self.work.lower[0], &self.work.upper[0],
            proposal.x, proposal.step)
        proposal.moves = landing.moved
        proposal.bent = self.work.bounded and not landing.inside and isfinite(length(n, proposal.step))
        if proposal.bent:
            self.bend()
        else:
            self.approach.relax()
        proposal.slope = inner(n, self.gradient, proposal.step)
        return 0

    cdef int correct(self, double* defect, double* x) except -1 nogil:
        """Move the trial point by −(B + λI)⁻¹·defect, and return whether that move is small."""
        cdef Py_ssize_t j
        if not self.hessian.factor_at(self.multiplier):
            return False
        for j in range(self.n):
            defect[j] /= self.scale[j]
        self.hessian.solve_in_place(defect, self.multiplier)
        for j in range(self.n):
            x[j] = clip(self.proposal.x[j] - defect[j] / self.scale[j], self.work.lower[j],
                        self.work.upper[j])
        cdef double size = length(self.n, defect)
        return size <= self.most_correction * self.scaled_length(self.proposal.step)

    cdef void resize(self, double decrease, bint accepted) noexcept nogil:
        """Answer to the outcome of a trial."""
        if self.rule.resize(self.proposal.length, self.proposal.predicted, self.proposal.slope,
                            decrease, accepted, self.proposal.bent):
            self.multiplier = 0

    cdef double opening_radius(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double size = length(self.n, self.scaled_gradient)
        for j in range(self.n):
            self.vector[j] = self.scaled_gradient[j] / size
        cdef double curvature = self.hessian.form(self.vector)
        return first_radius(self.scaled_length(self.centre), size, curvature, self.model.point.cost)

    cdef int bend(self) except -1 nogil:
        """Replace a proposal that leaves the box."""
        cdef Py_ssize_t j
        cdef Proposal* proposal = &self.proposal
        proposal.predicted = -self.approach.bend(
            self, proposal.step, self.rule.radius, self.model.noise_bound, proposal.x)
        for j in range(self.n):
            proposal.step[j] = proposal.x[j] - self.centre[j]
        proposal.length = self.scaled_length(proposal.step)
        proposal.moves = length(self.n, proposal.step) > 0
        return 0

    cdef double scaled_length(self, const double* vector) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.vector[j] = vector[j] * self.scale[j]
        return length(self.n, self.vector)

    cdef int multiply(self, double* vector, double* out) except -1 nogil:
        self.hessian.multiply(vector, out)
        return 0

    cdef double curvature(self, double* vector) except? -1 nogil:
        return self.hessian.form(vector)

    cdef int step_on_face(self, char* free, double* gradient, double share,
                          double* out) except -1 nogil:
        cdef Py_ssize_t j
        cdef Best best = Best(out, 0, self.multiplier, False)
        for j in range(self.n):
            free[j] &= self.model.free[j]
            self.vector[j] = gradient[j] / self.scale[j] if free[j] else 0
        self.model.hessian(self.scale, free, self.face)
        find_step(self.face, self.vector, share * self.rule.radius, self.tolerance, self.work.small,
                  &best)
        for j in range(self.n):
            out[j] = out[j] / self.scale[j] if free[j] else 0
        return 0
