# One curve of a batch at a time, with its own minimizer.

cdef double LEAST_NORM = LEAST, GREATEST_NORM = GREATEST
# A NaN that arithmetic never makes, for the values at a point where the model has raised an error.
REFUSED = np.uint64(0x7FF8_0000_0000_0BAD).view(float)
cdef double REFUSAL = REFUSED


@cython.final
cdef class Lane:
    """A place in a batch, which serves one curve after another.

    Attributes
    ----------
    quotients : Quotients or None
        The differences, unless the model has its own derivatives.
    tape : Tape or None
        That of a traced model, from which the lane serves itself. Lanes may share one.
    calls : int
        The points at which this curve has needed the model's values.
    """

    cdef readonly Minimizer minimizer
    cdef readonly Quotients quotients
    cdef readonly Tape tape
    cdef readonly Py_ssize_t index
    cdef public long long calls
    cdef CompiledGaussNewton model
    cdef object attendant
    cdef bint is_attended, was_refused, has_looked
    cdef Py_ssize_t m, n, row
    cdef Curve curve
    cdef const double* inputs  # its own x, for the tape
    cdef Content content, least_content  # at the last end, and at the lowest
    cdef int descents
    cdef double least_cost  # of those descents
    cdef double* least_x
    cdef double* scratch  # an entry for each point

    def __init__(self, Minimizer minimizer not None, Quotients quotients, Tape tape):
        self.minimizer, self.model, self.quotients = minimizer, minimizer.model, quotients
        self.m, self.n = self.model.m, self.model.n
        self.least_x, self.scratch = self.model.work.take(self.n), self.model.work.take(self.m)
        if tape is not None:
            self.tape, minimizer.checks = connected(tape, self.model), tape.has_kinks
        elif quotients is None:
            self.model.keep_small()
        else:
            connect(quotients, self.model)

    cdef void begin(self, Curve curve, const double* x, double precision) noexcept nogil:
        """Start on a curve, whose data must stay where they are."""
        self.curve, self.model.precision, self.is_attended = curve, precision, False
        self.calls, self.was_refused, self.descents, self.least_cost = 0, False, 0, INFINITY
        self.has_looked = False
        self.model.describe_data(self.sizes_of_data(), curve.weights)
        self.minimizer.criteria.dark_cost = dark_cost_of(curve, self.model)
        self.descend_from(x)

    cdef const double* sizes_of_data(self) noexcept nogil:
        """The rounding of a count is in its residual as that of its root would be."""
        cdef Py_ssize_t i
        if not self.curve.are_counts:
            return self.curve.y
        for i in range(self.m):
            self.scratch[i] = sqrt(self.curve.y[i])
        return self.scratch

    cdef void descend_from(self, const double* x) noexcept nogil:
        self.minimizer.begin(x)
        self.minimizer.criteria.watches_pace = True
        if self.quotients is not None:
            self.quotients.forget()

    cdef int judges_alone(self, bint always) except -1 nogil:
        """Answer a request for verification, unless that takes probes, and say which."""
        cdef Reason reason = self.minimizer.criteria.reason
        cdef Content content = self.content
        cdef bint stalled = reason in (STALLED, ROUGH) or self.minimizer.doubts_derivatives and (
            self.tape is None or not self.minimizer.criteria.is_in_doubt())
        if content == UNEXPLAINED and reason == CREEPS and not always:
            self.minimizer.go_on()
        elif reason in (RUNNING_AWAY, CREEPS) and content != UNEXPLAINED:
            self.minimizer.finish(reason)
        elif content == NOISE and stalled or always:
            self.minimizer.finish(CREEPS)
        elif content == UNEXPLAINED or stalled or self.model.is_drowned():
            self.minimizer.criteria.watches_pace = False
            return False
        else:
            self.descend_again()
        return True

    cdef int looks_again(self) except -1 nogil:
        """Have the reaches measured where a fit has found nothing. Return whether that is new."""
        if (self.content != NOISE or self.has_looked or self.descents
                or self.minimizer.is_supervised
                or not ZERO < self.minimizer.criteria.reason <= GTOL):
            return False
        self.has_looked = True
        self.minimizer.refine()
        return True

    cdef int descend_again(self) except -1 nogil:
        """Confirm an end at which J lacks rank, by coming back to its cost from nearby."""
        cdef double cost = self.model.point.cost, margin = SAME_COST * cost
        cdef long long spent = self.minimizer.evaluations
        if fabs(cost - self.least_cost) <= margin and self.model.lowest >= cost - margin:
            return self.minimizer.finish(self.minimizer.criteria.reason)
        if self.descents == MOST_DESCENTS:
            return self.minimizer.finish(CREEPS)
        self.keep_if_least()
        self.descents += 1
        nudge(self.model, self.descents, self.model.work.small)
        self.descend_from(self.model.work.small)
        self.minimizer.evaluations = spent
        return 0

    cdef void keep_if_least(self) noexcept nogil:
        if self.minimizer.criteria.reason != BAD_START and self.model.point.cost < self.least_cost:
            self.least_cost, self.least_content = self.model.point.cost, self.content
            memcpy(self.least_x, self.model.point.x, self.n * sizeof(double))

    cdef bint has_strayed(self) noexcept nogil:
        """Whether a later descent has ended above an earlier one, which then stands unconfirmed."""
        return self.descents > 0 and (self.minimizer.criteria.reason == BAD_START
                                      or self.model.point.cost > (1 + SAME_COST) * self.least_cost)

    cdef bint needs_point(self) noexcept nogil:
        return self.minimizer.request < JACOBIAN

    cdef bint needs_slopes(self) noexcept nogil:
        return self.minimizer.request == JACOBIAN and self.quotients is None

    cdef Py_ssize_t ask(self, double* points, Py_ssize_t stride) noexcept nogil:
        """Write up to 2n points, with the variables `stride` apart, and return their number."""
        cdef bint probing = not (self.needs_point() or self.needs_slopes())
        cdef Py_ssize_t j, k, count = self.quotients.probes() if probing else 1
        cdef const double* x = (self.minimizer.candidate.x if self.needs_point() else
                                self.model.point.x)
        cdef double target
        for j in range(self.n):
            for k in range(count):
                points[j * stride + k] = x[j]
        for k in range(count if probing else 0):
            target = self.quotients.target(k, &j)
            points[j * stride + k] = target
        self.calls += 0 if self.needs_slopes() else count
        return count

    cdef void subtract(self, const double* values, double* out) noexcept nogil:
        """Turn the model's values into residuals."""
        if self.curve.are_counts:
            find_deviances(self.m, values, self.curve.y, NULL, self.curve.floor, out,
                           self.scratch)
        else:
            scaled_difference(self.m, values, self.curve.y, 1, out)
        self.weigh(out)

    cdef void weigh(self, double* values) noexcept nogil:
        """A point without weight does not count, even where the model is undefined."""
        cdef Py_ssize_t i
        if self.curve.weights != NULL:
            keep_where(self.m, values, self.curve.weights, values)
            for i in range(self.m):
                values[i] *= self.curve.weights[i]

    cdef int take_point(self, const double* values, const double* loss,
                        Py_ssize_t stride) except -1 nogil:
        """Take the values at one point and, under a loss, its three rows `stride` apart."""
        cdef Py_ssize_t k
        cdef Iterate* candidate = &self.minimizer.candidate
        self.was_refused |= not memcmp(values, &REFUSAL, sizeof(double))
        self.subtract(values, candidate.values)
        for k in range(3 if self.model.work.robust else 0):
            memcpy(candidate.loss + k * self.m, loss + k * stride, self.m * sizeof(double))
        return self.resume_if_usable()

    cdef int resume_if_usable(self) except -1 nogil:
        cdef double size = long_length(self.m, self.minimizer.candidate.values) if (
            self.minimizer.request == START) else 0
        if not (size == 0 or LEAST_NORM <= size <= GREATEST_NORM):
            return self.minimizer.finish(BAD_START)
        return self.resume()

    cdef int take_slopes(self, const double* columns, Py_ssize_t stride) except -1 nogil:
        cdef Py_ssize_t j, m = self.m
        for j in range(self.n):
            memcpy(self.model.entries + j * m, columns + j * stride, m * sizeof(double))
            self.weigh(self.model.entries + j * m)
        self.model.note_errors(NULL)
        return self.resume()

    cdef void take_probes(self, const double* values) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.quotients.probes()):
            self.subtract(values + k * self.m, self.quotients.place(k))
        self.quotients.advance()

    cdef int resume(self) except -1 nogil:
        self.minimizer.resume()
        return self.prepare()

    cdef int prepare(self) except -1 nogil:
        """Do what can be done without the caller."""
        if self.tape is not None:
            return self.follow_tape()
        if self.minimizer.request != JACOBIAN or self.quotients is None:
            return 0
        plan_quotients(self.quotients, self.minimizer)
        return self.end_round()

    cdef int follow_tape(self) except -1 nogil:
        cdef long long before = self.minimizer.evaluations
        cdef bint robust = self.model.work.robust
        self.tape.compare_with(self.curve.y, self.curve.weights)
        self.tape.take_inputs(self.inputs)
        if self.minimizer.request == START and not robust:
            self.tape.find_values(self.minimizer.candidate.x, self.minimizer.candidate.values)
            return self.resume_if_usable()
        while self.minimizer.request == JACOBIAN or self.needs_point() and not robust:
            follow_tape(self.tape, self.minimizer)
        self.calls += self.minimizer.evaluations - before
        return 0

    cdef int end_round(self) except -1 nogil:
        if self.quotients.probes():
            return 0
        report_quotients(self.quotients, self.model)
        return self.resume()
