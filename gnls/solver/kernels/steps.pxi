# What stands between the region and its step method.

# Five more digits a step are ample, unless the steps themselves show otherwise.
cdef double TIGHTEST = 1e-10, AMPLE = 1e-5, LOOSEST = 0.4
# A solve to this relative residual has all the digits that rounding leaves.
cdef double FULLY = 1e-14
# A model is faithful if ρ is this near one. Exact steps would then cut each decrease to this share.
cdef double FAITHFUL = 0.1
# A step that removes this share of F is progress enough, as on the way to a singular zero.
cdef double BRISK = 0.3


@cython.final
cdef class Forcing:
    """The forcing term ω: the relative residual at which an iterative step is accurate enough.

    Lukšan's ω = min(√‖g‖, 1/k, 0.4) gives superlinear convergence. But a small residual says little
    of the step when B is ill-conditioned. So the `adaptive` form, which measures ‖g‖ against its
    largest value, also tightens while steps that nothing held back do as predicted and still fail
    to converge.
    """

    cdef bint adaptive, is_goulds
    cdef double given, largest, tightening, last

    def __init__(self, options):
        self.adaptive = options.scaling and options.forcing is None
        self.is_goulds = options.forcing == "gould"
        self.given = 0 if options.forcing in (None, "luksan", "gould") else options.forcing

    cdef double at(self, double gradient, long long iteration) noexcept nogil:
        """Return ω for a point, given the norm of its gradient."""
        if self.given or self.is_goulds:
            return self.given or fmax(fmin(0.1, gradient**0.1), TIGHTEST)
        if iteration == 0:
            self.largest, self.tightening, self.last = 0, 1, INFINITY
        self.largest = fmax(self.largest, gradient)
        if self.adaptive and gradient > 0:
            gradient /= self.largest
        cdef double usual = fmax(fmin(fmin(sqrt(gradient), 1.0 / (iteration + 1)), LOOSEST), AMPLE)
        return fmax(self.tightening * usual, TIGHTEST)

    cdef void note(self, double decrease, double predicted, double size,
                   bint held_back) noexcept nogil:
        """Learn from a trial, at a point where F has this size."""
        if not (self.adaptive and fabs(decrease - predicted) < FAITHFUL * predicted):
            self.tightening, self.last = 1, INFINITY
        elif not held_back:
            if FAITHFUL * self.last < decrease < BRISK * size:
                self.tightening = fmax(self.tightening / 30, TIGHTEST)
            self.last = decrease


@cython.final
cdef class Steps:
    """A step method, prepared for one B and g.

    Moré and Sorensen's is itself compiled, so for a small model it is called without Python.
    """

    cdef LocalModel model
    cdef object source, subproblem
    cdef object name
    cdef const double* gradient
    cdef double loosest, tolerance, multiplier
    cdef bint follows_forcing, solves_fully

    def __init__(self, LocalModel model not None, source, Forcing forcing not None):
        self.model, self.source, self.name = model, source, source.name
        self.loosest, self.follows_forcing = source.optimal_tolerance
        # Among few variables that takes few products. The optimal step would pay in factors.
        self.solves_fully = (forcing.adaptive and model.n <= FEW_VARIABLES
                             and not self.follows_forcing)

    cdef bint is_direct(self) noexcept nogil:
        return self.loosest > 0 and self.model.is_small

    cdef int prepare(self, Symmetric B, const double* gradient, const double* scale,
                     const char* free, double accuracy, double multiplier) except -1 nogil:
        self.gradient, self.multiplier = gradient, multiplier
        self.tolerance = fmin(accuracy, self.loosest) if self.follows_forcing else self.loosest
        return 0 if self.is_direct() else self.prepare_method(B, scale, free, accuracy)

    cdef double step(self, Symmetric B, double radius, Best* best) except? -1 nogil:
        """Fill in `best`, and return the step's length in the method's own norm."""
        if not self.is_direct():
            return self.step_by_method(radius, best)
        best.multiplier = self.multiplier
        find_step(B, self.gradient, radius, self.tolerance, self.model.work.small, best)
        if self.follows_forcing:
            keep_cauchy_decrease(B, self.gradient, radius, self.model.work.small, best)
        self.multiplier = best.multiplier
        return length(self.model.n, best.vector)

    cdef int solve(self, Symmetric B, double* vector) except -1 nogil:
        """Solve with the B + λI of the last step if that is cheap, and return whether it was."""
        if not self.is_direct():
            return self.solve_by_method(vector)
        if not B.factor_at(self.multiplier):
            return False
        B.solve_in_place(vector, self.multiplier)
        return True

    cdef double offered_radius(self) except -1 with gil:
        """Return the first radius that the method's norm calls for, or zero."""
        return 0 if self.is_direct() else self.subproblem.first_radius() or 0

    cdef int prepare_method(self, Symmetric B, const double* scale, const char* free,
                            double accuracy) except -1 with gil:
        cdef Py_ssize_t n = self.model.n
        x = copied(self.model.point.x, n)
        method = self.source.at(x, copied(scale, n), copied_mask(free, n))
        accuracy = FULLY if self.solves_fully else accuracy
        self.subproblem = method.prepare(B, copied(self.gradient, n), accuracy, self.multiplier)
        self.name = self.subproblem.chosen or method.name
        return 0

    cdef double step_by_method(self, double radius, Best* best) except? -1 with gil:
        step = self.subproblem.step(radius)
        store(np.ascontiguousarray(step.vector, float), self.model.n, best.vector)
        best.value, best.multiplier = step.value, step.multiplier
        best.on_boundary = step.on_boundary
        return step.norm

    cdef int solve_by_method(self, double* vector) except -1 with gil:
        solution = self.subproblem.solve(copied(vector, self.model.n))
        if solution is not None:
            store(np.ascontiguousarray(solution, float), self.model.n, vector)
        return solution is not None
