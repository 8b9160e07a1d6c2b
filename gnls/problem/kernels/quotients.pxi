# Difference quotients, and the steps that they suggest for the next ones.
#
# Values of f and entries of J are flat arrays, one column after another. `starts` says where each
# column begins, and `rows` gives the row of each entry, or is None if the columns are full.

# The relative errors at which a three-point quotient is good enough: on the way, and at the end.
cdef double ON_THE_WAY = 1e-6, AT_THE_END = 1e-9
# A variable far from zero beside its reach is an offset, which is subtracted without rounding.
cdef double OFFSET = 100
# A quotient across a kink is poor but still of use, and must not pass for a loss of rank.
cdef double MOST_TRUNCATION = 1e-6
# Slopes on the two sides that differ by this factor cannot belong to one smooth piece.
cdef double CLIFF = 20


@cython.final
cdef class Quotients:
    """The steps of all the variables, kept from one Jacobian to the next.

    A Jacobian is planned, and then taken in rounds. In each, the caller puts the values of f at the
    `probes` in their places and calls `advance`, until there are none left.

    Attributes
    ----------
    gain, best_column, best_target : float, int, float
        The most that a three-point probe of the last Jacobian lowered ½‖f‖² by, and where.
    noisy : int
        A column that behaved as if f were noisier than assumed, or −1.
    noisy_step : float
        The step at which it did.
    stretched : bool
        Whether a variable in which f is linear takes steps so long that its column is nearly exact.
    """

    def __cinit__(self, Py_ssize_t m, const Py_ssize_t[::1] starts, const Py_ssize_t[::1] rows,
                  const double[::1] lower, const double[::1] upper, const double[::1] baseline,
                  const double[::1] given):
        cdef Py_ssize_t n = lower.shape[0]
        self.m, self.n, self.full, self.has_given = m, n, rows is None, given is not None
        require_length(starts.shape[0], n + 1)
        require_length(upper.shape[0], n)
        require_length(baseline.shape[0], m)
        require_length(starts[n], m * n if self.full else rows.shape[0])
        require_length(given.shape[0] if self.has_given else n, n)
        self.starts, self.baseline = &starts[0], &baseline[0]
        self.lower, self.upper = &lower[0], &upper[0]
        if not self.full:
            self.rows = &rows[0]
        if self.has_given:
            self.given = &given[0]
        space = np.zeros(8 * n + 3 * m)
        self.arrays = starts, rows, lower, upper, baseline, given, space
        cdef double[::1] view = space
        self.nears, self.fars, self.relative_errors = &view[0], &view[n], &view[2 * n]
        self.known_reaches, self.firsts, self.seconds = &view[3 * n], &view[4 * n], &view[5 * n]
        self.waiting.columns = <Py_ssize_t*> &view[6 * n]
        self.again.columns = <Py_ssize_t*> &view[7 * n]
        self.sizes, self.scratch = &view[8 * n], &view[8 * n + m]
        self.columns = <StepSearch*> calloc(self.n, sizeof(StepSearch))
        if self.columns == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.columns)

    def begin(self, x, f, entries, near_values, double precision, bint central):
        """Plan the Jacobian at x, to be written into `entries`, which are zero."""
        cdef Py_ssize_t m = self.m, n = self.n, count = self.starts[self.n]
        self.held = x, f, entries, near_values
        self.plan(entries_of(x, &n), entries_of(f, &m), <double*> entries_of(entries, &count),
                  <double*> entries_of(near_values, &count), precision, central)

    def round(self):
        """Return the columns to take next, and where each variable is to be moved to.

        The values at the first targets belong in `entries`, and at any second in `near_values`.
        """
        targets = [copied(self.fars, self.n), copied(self.nears, self.n)]
        columns = [j for j in self.waiting.columns[:self.waiting.count]]
        return columns, targets[:1 + self.by_three]

    def end(self):
        """Let go of the Jacobian, and return the relative error of each column."""
        self.held, self.waiting.count = None, 0
        return copied(self.relative_errors, self.n)

    def reaches(self):
        """Return the last reach of each variable: infinite without a bend, zero without effect."""
        return copied(self.known_reaches, self.n)

    def terms(self):
        """Return the size of the terms that make up each residual, which sets its rounding."""
        return copied(self.sizes, self.m)

    cpdef void forget(self) noexcept nogil:
        """Make ready for another problem of the same shape."""
        cdef Py_ssize_t j
        self.precision, self.stretched = 0, False
        for j in range(self.n):
            self.known_reaches[j] = 0

    cdef void plan(self, const double* x, const double* f, double* entries, double* near_values,
                   double precision, bint central) noexcept nogil:
        cdef Py_ssize_t j
        cdef StepSearch* column
        self.x, self.f, self.entries, self.near_values = x, f, entries, near_values
        self.central, self.by_three, self.noisy = central, False, -1
        self.waiting.count = self.again.count = 0
        self.gain = 0
        for j in range(self.n):
            column, self.relative_errors[j] = &self.columns[j], 0
            if precision != self.precision:
                guess_step(column, x[j], precision)
            if self.is_given(j):
                column.step = column.forward = fabs(self.given[j] * x[j])
            begin_search(column)
            if self.lower[j] == self.upper[j] or self.starts[j] == self.starts[j + 1]:
                continue
            if not central and column.forward > 0:
                self.fars[j] = forward_target(column, x[j], self.lower[j], self.upper[j])
                push(&self.waiting, j)
            else:
                self.aim(j)
                push(&self.again, j)
        self.precision = precision
        if self.waiting.count == 0:
            self.next_round()
        for j in self.again.columns[:self.again.count]:
            memset(entries + self.starts[j], 0, self.height(j) * sizeof(double))

    cdef Py_ssize_t probes(self) noexcept nogil:
        """Return the number of points that this round needs."""
        return self.waiting.count * (1 + self.by_three)

    cdef double target(self, Py_ssize_t k, Py_ssize_t* column) noexcept nogil:
        """Return the value that a probe gives to one variable, and say which that is."""
        cdef bint far = k < self.waiting.count
        column[0] = self.waiting.columns[k if far else k - self.waiting.count]
        return (self.fars if far else self.nears)[column[0]]

    cdef double* place(self, Py_ssize_t k) noexcept nogil:
        """Return where the values at a probe belong."""
        if k < self.waiting.count:
            return self.entries + self.starts[self.waiting.columns[k]]
        return self.near_values + self.starts[self.waiting.columns[k - self.waiting.count]]

    cpdef void advance(self) noexcept nogil:
        """Turn the values into quotients, and plan the next round."""
        if self.waiting.count == 0:
            return
        if self.by_three:
            self.interpolate()
        else:
            self.divide()
        self.next_round()

    cdef void next_round(self) noexcept nogil:
        self.waiting, self.again = self.again, Queue(self.waiting.columns, 0)
        self.by_three = True

    cdef void divide(self) noexcept nogil:
        cdef Queue chosen = self.waiting
        cdef Py_ssize_t j
        cdef double h
        cdef double* column
        cdef const double* f
        cdef Effect effect
        for j in chosen.columns[:chosen.count]:
            h, column = self.fars[j] - self.x[j], self.entries + self.starts[j]
            f = self.gathered(j, self.f, self.scratch)
            scaled_difference(self.height(j), column, f, 1 / h, column)
            self.firsts[j], self.seconds[j] = fabs(h) * long_length(self.height(j), column), 0
        self.find_terms()
        for j in chosen.columns[:chosen.count]:
            h, effect = fabs(self.fars[j] - self.x[j]), self.effect(j)
            if isfinite(effect.first) and (
                    self.is_given(j) or forward_holds(&self.columns[j], h, effect)):
                self.note_error(j, effect, fmin(h / self.columns[j].reach, MOST_TRUNCATION))
            else:
                self.aim(j)
                push(&self.again, j)

    cdef void interpolate(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef Queue chosen = self.waiting, defined = Queue(chosen.columns, 0)
        cdef double wanted = 0 if self.stretched else AT_THE_END if self.central else ON_THE_WAY
        self.noisy = -1
        for j in chosen.columns[:chosen.count]:
            if self.full:
                self.compare(j, self.fars[j], self.entries + self.starts[j])
                self.compare(j, self.nears[j], self.near_values + self.starts[j])
            if self.fit_parabola(j, self.near_values + self.starts[j]):
                push(&defined, j)
            elif self.settle(j, after_undefined(&self.columns[j], self.x[j], self.firsts[j])):
                push(&self.again, j)
        self.find_terms()
        for j in defined.columns[:defined.count]:
            if self.settle(j, self.judge(j, wanted)):
                push(&self.again, j)

    cdef void compare(self, Py_ssize_t j, double target, const double* values) noexcept nogil:
        cdef double gain = difference_of_squares(self.m, self.f, values) / 2
        if gain > self.gain:
            self.gain, self.best_column, self.best_target = gain, j, target

    cdef Verdict judge(self, Py_ssize_t j, double wanted) noexcept nogil:
        cdef Effect effect = self.effect(j)
        cdef double truncation = (effect.second / effect.first) ** 2
        cdef double high = self.columns[j].high
        cdef Verdict verdict = KEEP
        cdef double bend = fmax(effect.second, 4 * effect.noise)
        cdef bint linear = effect.second < bend < 1e-5 * effect.first
        self.known_reaches[j] = (INFINITY if linear else 0 if effect.first <= 4 * effect.noise else
                                 fabs(self.fars[j] - self.x[j]) * effect.first / bend)
        if self.is_given(j):
            self.note_error(j, effect, fmin(truncation / 6, 0.01))
        else:
            self.note_error(j, effect, fmin(truncation, MOST_TRUNCATION))
            verdict = after_three_points(&self.columns[j], self.x[j], effect, wanted)
        if verdict == NOISY:
            self.noisy, self.noisy_step = j, high
        return verdict

    cdef bint settle(self, Py_ssize_t j, Verdict verdict) noexcept nogil:
        """Carry out a verdict, and return whether the column is to be taken again."""
        cdef double last = self.fars[j], last_near = self.nears[j]
        if verdict == DISCARD:
            memset(self.entries + self.starts[j], 0, self.height(j) * sizeof(double))
            self.relative_errors[j] = self.columns[j].forward = 0
        elif verdict != KEEP:
            self.aim(j)
            return self.fars[j] != last or self.nears[j] != last_near  # else the bounds forbid it
        return False

    cdef bint fit_parabola(self, Py_ssize_t j, const double* near) noexcept nogil:
        """Fill a column. If f was not finite, note in `firsts` the offset at which it was."""
        cdef Py_ssize_t count = self.height(j)
        cdef double a = self.fars[j] - self.x[j], b = self.nears[j] - self.x[j]
        cdef double* column = self.entries + self.starts[j]
        cdef double* bend = self.scratch
        cdef const double* f = self.gathered(j, self.f, bend + self.m)
        cdef bint distinct = b != 0 and b != a
        cdef double share = a / (a - b) if distinct else 0
        if not distinct:
            near = column
        scaled_difference(count, near, f, 1 / (b if distinct else a), bend)
        scaled_difference(count, column, f, 1 / a, column)
        cdef double far_total = absolute_sum(count, column), near_total = absolute_sum(count, bend)
        cdef bint far_finite = isfinite(far_total), near_finite = isfinite(near_total)
        scaled_difference(count, column, bend, share, bend)
        scaled_difference(count, column, bend, 1, column)
        if a * b < 0 and far_finite and near_finite:  # a cliff on one side is an edge too
            far_finite = not far_total > CLIFF * near_total > 0
            near_finite = not near_total > CLIFF * far_total > 0
        if not (far_finite and near_finite):
            self.firsts[j] = a if far_finite else b if near_finite else 0
            return False
        self.firsts[j] = fabs(a) * long_length(count, column)
        self.seconds[j] = 2 * fabs(a) * long_length(count, bend)
        self.columns[j].reach = fabs(a) * self.firsts[j] / self.seconds[j]
        return True

    cdef void find_terms(self) noexcept nogil:
        self.add_terms(False)
        if not self.all_sizes < INFINITY:
            self.add_terms(True)

    cdef void add_terms(self, bint wary) noexcept nogil:
        """Sum the terms of each residual. To be `wary` of any that is not finite takes longer."""
        cdef Py_ssize_t i, j
        cdef double size, term
        cdef double* sizes = self.sizes
        cdef const double* column
        add_magnitudes(self.m, self.baseline, self.f, 1, sizes)
        for j in range(self.n):
            size = fmin(fabs(self.x[j]), OFFSET * self.columns[j].reach)
            column = self.entries + self.starts[j]
            if self.full and not wary:
                add_magnitudes(self.m, sizes, column, size, sizes)
                continue
            for i in range(self.height(j)):
                term = fabs(column[i]) * size
                sizes[i if self.full else self.rows[self.starts[j] + i]] += (
                    term if term < INFINITY else 0)
        self.all_sizes = long_length(self.m, sizes)

    cdef Effect effect(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t count = self.height(j)
        cdef const double* column = self.entries + self.starts[j]
        cdef const double* every = self.gathered(j, self.sizes, self.scratch)
        cdef double* changed = &self.scratch[self.m]
        cdef double size = self.all_sizes if self.full else long_length(count, every)
        keep_where(count, every, column, changed)
        # Even a residual with no terms at x is rounded at the size that the step gives it.
        cdef double own = fmax(self.firsts[j], self.seconds[j])
        return Effect(self.firsts[j], self.seconds[j],
                      self.precision * (long_length(count, changed) + own),
                      self.precision * (size + own), self.precision)

    cdef void note_error(self, Py_ssize_t j, Effect effect, double truncation) noexcept nogil:
        self.relative_errors[j] = effect.noise / effect.first + truncation if effect.first else 0

    cdef void aim(self, Py_ssize_t j) noexcept nogil:
        three_point_targets(&self.columns[j], self.x[j], self.lower[j], self.upper[j],
                            &self.nears[j], &self.fars[j])

    cdef bint is_given(self, Py_ssize_t j) noexcept nogil:
        """Whether the caller's relative step applies, as it cannot at zero."""
        return self.has_given and self.x[j] + self.given[j] * self.x[j] != self.x[j]

    cdef Py_ssize_t height(self, Py_ssize_t j) noexcept nogil:
        return self.starts[j + 1] - self.starts[j]

    cdef const double* gathered(self, Py_ssize_t j, const double* by_row,
                                double* space) noexcept nogil:
        """Return a vector's values in the rows of a column, which may be put in `space`."""
        cdef Py_ssize_t i
        if self.full:
            return by_row
        for i in range(self.height(j)):
            space[i] = by_row[self.rows[self.starts[j] + i]]
        return space


cdef inline void push(Queue* queue, Py_ssize_t j) noexcept nogil:
    queue.columns[queue.count] = j
    queue.count += 1
