# The Gauss–Newton model of F = ½‖f‖², with g = Jᵀf and B = JᵀJ.
#
# Under a robust loss the *influence* ψ = ρ′f takes the place of f in g, and each row of J is
# weighted by the root of the loss's curvature. That curvature is kept above a share of ρ′, its
# *floor*.
#
# Rounding is estimated row by row. Residual i is a sum of terms of size tᵢ = |fᵢ| + (|J||x|)ᵢ, plus
# any data known to have been subtracted, and it is uncertain by the precision times tᵢ.

# How many roundings of its terms a residual may be, and still count as zero.
cdef double ROUNDINGS = 2
# Residuals start far above this, and below it their squares are lost.
cdef double UNDERFLOW = 1e-150
# F is drowned if its rounding may be this share of it.
cdef double DROWNED = 0.01
cdef double LEAST_FLOOR = 1e-4
# A check of J changes f by the first share of its norm, or that many roundings if those are more.
# So the bend and the rounding are both far below the share of that change which J may miss.
cdef double CHECK_CHANGE = 1e-5, CHECK_MISS = 1e-3


cdef class CompiledGaussNewton(LocalModel):
    """The model of a sum of squares.

    Parameters
    ----------
    storage : JacobianStorage
        What wraps each J, unless `keep_small` is called.

    Attributes
    ----------
    length, influence_length, baseline_length, rounding : float
        ‖f‖, ‖ψ‖, the norm of any data that were subtracted, and the uncertainty of f.
    """

    def __init__(self, Workspace work not None, double precision, options, storage):
        LocalModel.__init__(self, work, precision)
        self.wants_secant, self.truncates = options.secant, options.truncate_rank
        self.storage, self.least_cost, self.baseline = storage, 0, work.take_row(work.m)
        if work.robust:
            self.influence, self.weights = work.take(work.m), work.take(work.m)

    @property
    def is_new(self):
        """Whether it has yet to be settled where J is kept."""
        return self.J is None

    def set_baseline(self, sizes):
        """Take in the size of a constant term in each residual."""
        cdef Py_ssize_t m = self.m
        self.describe_data(entries(sizes, &m), NULL)

    cpdef int keep_small(self) except -1:
        """Hold J in the model's own dense array, so that the GIL is not needed."""
        cdef SmallLinearization J = SmallLinearization(self)
        self.entries, self.is_small = J.entries, True
        return self.adopt(J)

    def take_jacobian(self, matrix, errors):
        """Take J at the point, and the relative errors of its columns or None."""
        cdef Py_ssize_t n = self.n
        if self.J is None:
            self.J = Linearization(self.work, self.storage)
        self.J.take(matrix, errors)
        if errors is None:
            self.note_errors(NULL)
        else:
            self.note_errors(entries(errors, &n))
        self.adopt(self.J)

    def take_values(self, values, double blur):
        """Take other residuals for the point, of the same cost, which is uncertain by a `blur`."""
        self.blur = blur
        store(values, self.m, self.point.values)
        self.price(&self.point)

    def take_findings(self, reaches, double gain, Py_ssize_t j, double target):
        """Take in what else has been found: the reaches, and the lowest probe of differences."""
        self.note_probe(gain, j, target)
        self.need_reaches()
        store(reaches, self.n, <double*> self.reaches)

    def jacobian(self):
        """Return J as the caller would know it, and the errors of its columns or None."""
        return self.J.matrix(), None if self.J.is_exact else copied(self.J.errors, self.n)

    def jacobians(self):
        """Return the `Jacobian` of J, and that of the weighted J in the free variables."""
        if not self.is_small:
            return self.J.plain, self.J.weighted
        plain, free = self.storage.wrap(*self.jacobian()), copied_mask(self.free, self.n)
        weights = copied(self.weights, self.m) if self.work.robust else None
        return plain, plain if weights is free else plain.reweighted(weights, free)

    def hessians(self, movable):
        """Return what gives JᵀJ for any scale, in some variables that need not be free."""
        plain = self.storage.wrap(*self.jacobian()) if self.is_small else self.J.plain
        weights = copied(self.weights, self.m) if self.work.robust else None
        if weights is not None or not movable.all():
            plain = plain.reweighted(weights, movable)
        truncates = self.truncates and not plain.dense  # which lets dense rows be left out
        return lambda scale: plain.normal(scale, truncates)

    def terms(self):
        """Return the size of the terms that make up each residual."""
        cdef double* terms = self.find_terms(self.point.x)
        add_magnitudes(self.m, terms, self.point.values, 1, terms)
        return copied(terms, self.m)

    cdef int need_reaches(self) except -1:
        if self.reaches == NULL:
            self.reaches = self.work.take(self.n)
        return 0

    cdef int adopt(self, Linearization J) except -1:
        self.J = J
        if not J.is_dense:
            self.secant = None
        elif self.wants_secant:
            self.secant = Secant(self.work)
        self.wants_secant = False
        return 0

    cdef void describe_data(self, const double* y, const double* weights) noexcept nogil:
        """Take in the data that were subtracted, and their weights or NULL."""
        cdef Py_ssize_t i
        for i in range(self.m):
            self.baseline[i] = fabs(y[i]) if weights == NULL else fabs(y[i]) * weights[i]
        self.baseline_length, self.counted = long_length(self.m, self.baseline), weights

    cdef void note_errors(self, const double* errors) noexcept nogil:
        cdef Py_ssize_t j
        self.J.is_exact = errors == NULL
        for j in range(self.n):
            self.J.errors[j] = 0 if errors == NULL else errors[j]

    cdef void note_probe(self, double gain, Py_ssize_t j, double target) noexcept nogil:
        """Take note that ½‖f‖² is lower by `gain` with one variable at a target."""
        if gain > 0 and not self.work.robust and self.point.cost - gain < self.lowest:
            self.pass_over(self.point.x, self.point.cost - gain)
            self.lowest_x[j % self.n] = target

    cdef void reset(self) noexcept nogil:
        LocalModel.reset(self)
        self.curvature_floor, self.has_moved, self.solve_error = 1, False, INFINITY
        if self.secant is not None:
            self.secant.reset()

    cdef void distrust(self) noexcept nogil:
        if self.secant is not None:
            self.secant.in_use = self.is_learnt = False

    cdef void price(self, Iterate* trial) noexcept nogil:
        cdef Py_ssize_t i
        cdef double cost = 0.5 * long_inner(self.m, trial.values, trial.values)
        if self.work.robust and isfinite(cost):
            cost = 0
            for i in range(self.m):
                cost += trial.loss[i] if self.counted == NULL or self.counted[i] != 0 else 0
        trial.cost = cost if isfinite(cost) else INFINITY

    cdef double decrease(self, Iterate* trial) noexcept nogil:
        """Sum the changes row by row, which is free of the rounding of the two costs."""
        cdef Py_ssize_t i
        cdef double total = 0
        if trial.cost == INFINITY:
            return -INFINITY
        if not self.work.robust:
            return difference_of_squares(self.m, self.point.values, trial.values) / 2
        for i in range(self.m):
            total += self.point.loss[i] - trial.loss[i]
        return total

    cdef int move_to(self, Iterate* trial, double decrease) except -1 nogil:
        cdef Py_ssize_t j
        if self.work.robust:
            self.adapt_floor(trial, decrease)
        self.trade_places(trial)
        if self.secant is None or not self.secant.is_learning:
            return 0
        for j in range(self.n):
            self.secant.old_x[j], self.secant.old_gradient[j] = trial.x[j], self.full_gradient[j]
            self.secant.old_errors[j] = self.J.errors[j] * self.J.norms[j]
        self.find_influence()
        self.has_moved = True
        return self.J.transposed(self.influence, self.secant.old_image)

    cdef int adapt_floor(self, Iterate* trial, double decrease) except -1 nogil:
        """Move between reweighted least squares, which is safe, and the loss's own curvature.

        With all of ρ′ as its curvature the model of the loss lies above it, so that steps are
        sure but short. Steps that gain more than was predicted show that less will do.
        """
        cdef Py_ssize_t i
        cdef double* fall = self.work.rows
        cdef double predicted = 0
        for i in range(self.n):
            self.work.small[i] = self.point.x[i] - trial.x[i]
        memset(fall, 0, self.m * sizeof(double))
        self.J.add_image(self.work.small, fall)
        for i in range(self.m):
            predicted += fall[i] * (self.influence[i] - 0.5 * fall[i] * self.weights[i] ** 2)
        if decrease > predicted:
            self.curvature_floor = fmax(self.curvature_floor / 4, LEAST_FLOOR)
        elif decrease < predicted / 2:
            self.curvature_floor = fmin(self.curvature_floor * 4, 1)
        return 0

    cdef int build(self) except -1 nogil:
        cdef Py_ssize_t i, j, m = self.m
        cdef const double* loss = self.point.loss
        cdef bint moved = self.has_moved
        self.has_moved = False
        self.find_influence()
        self.J.transposed(self.influence, self.full_gradient)
        for j in range(self.n):
            if not isfinite(self.full_gradient[j]):
                return False
        self.find_free()
        for i in range(m if self.work.robust else 0):
            self.weights[i] = sqrt(fmax(loss[2 * m + i], self.curvature_floor * fabs(loss[m + i])))
        if not self.J.weigh(self.weights, self):
            return False
        self.length = long_length(m, self.point.values)
        self.influence_length = long_length(m, self.influence) if self.work.robust else self.length
        cdef double terms = self.length + self.baseline_length
        for j in range(self.n):
            terms += self.J.norms[j] * fabs(self.point.x[j])
        self.rounding = ROUNDINGS * self.precision * terms
        self.noise_bound = (self.influence_length * self.rounding + self.precision * self.size
                            + self.blur)
        if moved and self.secant is not None:
            self.secant.update(self.point.x, self.full_gradient, self.influence_length,
                               self.work.small)
        return True

    cdef int hessian(self, const double* scale, const char* face) except -1 nogil:
        cdef Py_ssize_t j
        cdef double* weights = self.work.small
        self.J.normal(scale, face, self.truncates, self)
        if self.secant is not None and self.secant.in_use:
            for j in range(self.n):
                weights[j] = (self.free[j] if face == NULL else face[j]) / scale[j]
            if face == NULL:
                add_secant(self.secant, weights, <DenseSymmetric> self.B)
            else:
                add_secant(self.secant, weights, <DenseSymmetric> self.face)
        return 0

    cdef int solve(self) except -1 nogil:
        cdef Py_ssize_t j
        self.J.solve(self.gradient, self.full_step)
        for j in range(self.n):
            self.full_step[j] = self.full_step[j] if self.free[j] else 0
        self.full_decrease = 0.5 * fabs(inner(self.n, self.gradient, self.full_step))
        return 0

    cdef double noise(self, const double* step) except? -1 nogil:
        cdef Py_ssize_t i, m = self.m
        cdef const double* terms = self.find_terms(self.point.x)
        cdef double* touched = self.work.rows + m
        memset(touched, 0, m * sizeof(double))
        self.J.add_absolute_image(step, touched)
        # A large residual that the step cannot touch adds nothing to the noise in a difference.
        for i in range(m):
            touched[i] = (self.influence[i] * (terms[i] + fabs(self.point.values[i]))
                          * (touched[i] > 0))
        # Under a loss, a change is a sum of differences of costs, each with its own rounding.
        return self.blur + self.precision * (
            ROUNDINGS * long_length(m, touched) + self.size * self.work.robust)

    cdef int is_zero(self) except -1 nogil:
        """Noise that was measured makes no residual zero, however large it is."""
        cdef Py_ssize_t i
        if self.length <= UNDERFLOW or not self.length <= self.rounding:
            return self.length <= UNDERFLOW
        cdef const double* terms = self.find_terms(self.point.x)
        for i in range(self.m):
            if not fabs(self.point.values[i]) <= ROUNDINGS * self.nominal_precision * terms[i]:
                return False
        return True

    cdef int is_drowned(self) except -1 nogil:
        """Residuals that have truly vanished are small beside the data, or beside Jx."""
        if not self.noise_bound > DROWNED * self.size > 0:
            return False
        memset(self.work.rows, 0, self.m * sizeof(double))
        self.J.add_image(self.point.x, self.work.rows)
        return self.length > sqrt(self.precision) * (
            self.baseline_length + long_length(self.m, self.work.rows))

    cdef int is_singular(self) except -1 nogil:
        return self.J.is_singular(self)

    cdef int rank(self) except -1 nogil:
        return self.J.rank()

    cdef double miss(self, Iterate* trial, double* rows) except -1 nogil:
        cdef const double* miss = self.nonlinear_part(trial)
        cdef double size = long_length(self.m, miss)
        rows[0] = (absolute_sum(self.m, miss) / size) ** 2
        return size

    cdef int is_ill_conditioned(self) except -1 nogil:
        return self.J.is_ill_conditioned()

    cdef int has_diverged(self) except -1 nogil:
        return False

    cdef int bends_down(self, const double* step, double curvature) except -1 nogil:
        return False

    cdef int explains(self, Iterate* trial) except -1 nogil:
        """Whether every residual that changed on the way to the trial has become zero there."""
        cdef Py_ssize_t i
        cdef const double* terms = self.find_terms(trial.x)
        for i in range(self.m):
            if not (fabs(trial.values[i]) <= sqrt(self.precision) * terms[i]
                    or trial.values[i] == self.point.values[i]):
                return False
        return True

    cdef int second_order_residual(self, Iterate* trial, double* out) except -1 nogil:
        cdef Py_ssize_t i
        cdef double* miss = self.nonlinear_part(trial)
        for i in range(self.m if self.work.robust else 0):
            miss[i] *= self.weights[i] * self.weights[i]
        self.J.transposed(miss, out)
        for i in range(self.n):
            out[i] = out[i] if self.free[i] else 0
        return True

    cdef bint reconsider(self, const double* step, double predicted, double actual) noexcept nogil:
        if self.secant is None:
            return False
        cdef bint changed = self.secant.choose(step, predicted, actual, self.size)
        self.is_learnt = self.secant.in_use
        return changed

    cdef void aim_check(self, double* x) noexcept nogil:
        """Move every variable so that its column changes f as much as any other's."""
        cdef Py_ssize_t j
        cdef double effect = self.check_effect(), move, above, below
        for j in range(self.n):
            x[j] = self.point.x[j]
            above, below = self.work.upper[j] - x[j], x[j] - self.work.lower[j]
            # Unequal moves, so that two wrong columns do not cancel.
            move = effect * (1 + 0.37 * (j % 3)) / self.J.norms[j] if self.J.norms[j] else 0
            move = fmin(move, CHECK_MISS * fmax(fabs(x[j]), 1))  # a weak variable soon bends
            x[j] += fmin(move, above / 2) if above >= below else -fmin(move, below / 2)

    cdef int passes_check(self, Iterate* probe) except -1 nogil:
        """The bends of many variables add up, so among them only a common fault shows."""
        cdef double allowed = CHECK_MISS * self.check_effect() * fmax(1, sqrt(self.n / 10.0))
        return long_length(self.m, self.nonlinear_part(probe)) <= allowed

    cdef double check_effect(self) noexcept nogil:
        return fmax(CHECK_CHANGE * self.length / sqrt(self.n), self.rounding / CHECK_CHANGE)

    cdef int invert(self, double* diagonal) except -1 nogil:
        """Find the diagonal of (JᵀJ)⁻¹ for the plain J, which is small, and return its rank.

        This spoils the model.
        """
        return (<SmallLinearization> self.J).invert(self.work.robust or self.free_count < self.n,
                                                    (<DenseSymmetric> self.B).entries, diagonal)

    cdef void find_influence(self) noexcept nogil:
        cdef Py_ssize_t i
        if not self.work.robust:
            self.influence = self.point.values
        for i in range(self.m if self.work.robust else 0):
            self.influence[i] = self.point.loss[self.m + i] * self.point.values[i]

    cdef double* find_terms(self, const double* x) except NULL nogil:
        """Return |J||x| plus the baseline, in scratch."""
        memcpy(self.work.rows, self.baseline, self.m * sizeof(double))
        self.J.add_absolute_image(x, self.work.rows)
        return self.work.rows

    cdef double* nonlinear_part(self, Iterate* trial) except NULL nogil:
        """Return f(x + d) − f − Jd, in scratch."""
        cdef Py_ssize_t i
        cdef double* back = self.work.small + self.n
        scaled_difference(self.m, trial.values, self.point.values, 1, self.work.rows)
        for i in range(self.n):
            back[i] = self.point.x[i] - trial.x[i]
        self.J.add_image(back, self.work.rows)
        return self.work.rows


cdef inline void add_secant(Secant secant, const double* weights, DenseSymmetric B) noexcept nogil:
    secant.add_to(weights, B.entries)
    B.renew(False, False, False)
