# Gathers what many minimizers need of one model into a single request, and hands each its answer.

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
    cdef bint is_attended, was_refused
    cdef Py_ssize_t m, n, row
    cdef const double* y
    cdef const double* weights

    def __init__(self, Minimizer minimizer not None, Quotients quotients, Tape tape):
        self.minimizer, self.model, self.quotients = minimizer, minimizer.model, quotients
        self.m, self.n = self.model.m, self.model.n
        if tape is not None:
            self.tape = connected(tape, self.model)
        elif quotients is None:
            self.model.keep_small()
        else:
            connect(quotients, self.model)

    cdef void begin(self, const double* y, const double* weights, const double* x,
                    double precision) noexcept nogil:
        """Start on a curve. Its data must stay where they are, and `weights` may be NULL."""
        self.y, self.weights, self.model.precision, self.is_attended = y, weights, precision, False
        self.calls, self.was_refused = 0, False
        self.model.describe_data(y, weights)
        self.minimizer.begin(x)
        if self.quotients is not None:
            self.quotients.forget()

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
        scaled_difference(self.m, values, self.y, 1, out)
        self.weigh(out)

    cdef void weigh(self, double* values) noexcept nogil:
        """A point without weight does not count, even where the model is undefined."""
        cdef Py_ssize_t i
        if self.weights != NULL:
            keep_where(self.m, values, self.weights, values)
            for i in range(self.m):
                values[i] *= self.weights[i]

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
        self.tape.compare_with(self.y, self.weights)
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


cdef struct Gathered:
    double* points  # a row of `room` numbers for each variable
    Py_ssize_t room, count, last_count


@cython.final
cdef class Batch:
    """Fits the rows of `y`, one in each lane at a time, and writes into the arrays of `outcome`.

    The caller alternates `ask` and `tell`. `weights` has one row for all the curves or one for
    each, or is None. `attend` is given a lane whose curve needs Python, and returns an object that
    `finds_noise`, can `verify` a doubtful end, and can `record` it.
    """

    cdef Workspace work
    cdef list lanes
    cdef PyObject** slots
    cdef Py_ssize_t size, admitted, active
    cdef const double[:, ::1] y, weights, starts
    cdef double[:, ::1] x, inverse, residuals
    cdef double[::1] cost
    cdef signed char[::1] reasons, refused
    cdef object points, attend
    cdef Gathered values, slopes
    cdef double precision
    cdef bint weighted

    def __init__(self, list lanes not None, y, weights, starts, outcome, attend):
        cdef Lane lane = lanes[0] if lanes else None
        if lane is None:
            raise ValueError("A batch needs at least one lane.")
        self.lanes, self.size, self.attend = list(lanes), len(lanes), attend
        self.work, self.precision = lane.model.work, lane.model.precision
        self.y, self.weights, self.starts, self.weighted = y, weights, starts, weights is not None
        self.x, self.inverse, self.cost = outcome.x, outcome.inverse, outcome.cost
        self.reasons, self.residuals = outcome.reasons, outcome.residuals
        self.refused = outcome.refused.view(np.int8)
        self.check_shapes()
        self.slots = <PyObject**> self.work.take(self.size)
        for k, lane in enumerate(self.lanes):
            if lane.model.work is not self.work:
                raise ValueError("The lanes of a batch must share a workspace.")
            self.slots[k] = <PyObject*> lane
        self.points = np.empty((2, self.work.n, 2 * self.work.n * self.size))
        cdef double[:, :, ::1] points = self.points
        self.values = Gathered(&points[0, 0, 0], points.shape[2], 0, 0)
        self.slopes = Gathered(&points[1, 0, 0], points.shape[2], 0, 0)
        with nogil:
            self.prepare_round()

    def ask(self):
        """Return the points at which values are needed, and those at which derivatives are.

        Each has a row for each variable. Both are empty once every curve has ended.
        """
        return self.points[0, :, :self.values.count], self.points[1, :, :self.slopes.count]

    def residuals_for_loss(self, const double[:, ::1] values):
        """Return, as one vector, the residuals whose `LossDerivatives` the next `tell` needs."""
        cdef Py_ssize_t k, filled = 0
        self.check_values(values)
        residuals = np.empty(self.active * self.work.m)
        cdef double[::1] out = residuals
        with nogil:
            for k in range(self.active):
                if (<Lane> self.slots[k]).needs_point():
                    (<Lane> self.slots[k]).subtract(&values[(<Lane> self.slots[k]).row, 0],
                                                    &out[filled])
                    filled += self.work.m
        return residuals[:filled]

    def tell(self, const double[:, ::1] values, const double[:, :, ::1] slopes,
             const double[:, ::1] loss):
        """Take every curve as far as these answers allow. `slopes` has a table a variable."""
        cdef Py_ssize_t k, row, kept = 0, used = 0, m = self.work.m
        self.check_values(values)
        self.check_answers(slopes, loss)
        with nogil:
            for k in range(self.active):
                row = (<Lane> self.slots[k]).row
                if (<Lane> self.slots[k]).needs_slopes():
                    (<Lane> self.slots[k]).take_slopes(&slopes[0, row, 0], slopes.shape[1] * m)
                elif (<Lane> self.slots[k]).needs_point():
                    (<Lane> self.slots[k]).take_point(
                        &values[row, 0], &loss[0, used] if self.work.robust else <double*> NULL,
                        loss.shape[1])
                    used += m
                else:
                    self.take_probes(<Lane> self.slots[k], &values[row, 0])
                if self.goes_on(<Lane> self.slots[k]):
                    self.slots[kept], self.slots[k] = self.slots[k], self.slots[kept]
                    kept += 1
            self.active = kept
            self.prepare_round()

    cdef int take_probes(self, Lane lane, const double* values) except -1 nogil:
        lane.take_probes(values)
        if lane.quotients.noisy >= 0 and self.finds_noise(lane):
            return lane.prepare()
        return lane.end_round()

    cdef int goes_on(self, Lane lane) except -1 nogil:
        """Have a doubtful end verified, and record any end."""
        cdef Py_ssize_t i = lane.index
        while lane.minimizer.request == VERIFICATION and self.verify(lane):
            lane.prepare()
        if lane.minimizer.request < VERIFICATION:
            return True
        self.reasons[i], self.refused[i] = lane.minimizer.criteria.reason, lane.was_refused
        if self.reasons[i] == BAD_START:
            return False
        self.cost[i] = lane.model.point.cost
        memcpy(&self.x[i, 0], lane.model.point.x, self.work.n * sizeof(double))
        if self.work.robust:
            memcpy(&self.residuals[i, 0], lane.model.point.values, self.work.m * sizeof(double))
        if lane.is_attended or not lane.model.invert(&self.inverse[i, 0]):
            self.record(lane)
        return False

    cdef int finds_noise(self, Lane lane) except -1 with gil:
        return self.attendant(lane).finds_noise()

    cdef int verify(self, Lane lane) except -1 with gil:
        """Return whether the run has been sent on."""
        self.attendant(lane).verify()
        return lane.minimizer.request != VERIFICATION

    cdef int record(self, Lane lane) except -1 with gil:
        self.attendant(lane).record()
        lane.attendant = None
        return 0

    cdef object attendant(self, Lane lane):
        if not lane.is_attended:
            lane.attendant, lane.is_attended = self.attend(lane), True
        return lane.attendant

    cdef int prepare_round(self) except -1 nogil:
        cdef Py_ssize_t k
        self.values.count = self.values.last_count = self.slopes.count = self.slopes.last_count = 0
        self.admit()
        for k in range(self.active):
            self.gather(<Lane> self.slots[k])
        return 0

    cdef int admit(self) except -1 nogil:
        """Give the lanes of finished curves to new ones, which a tape may see to their ends."""
        cdef const double* weights = NULL
        cdef Py_ssize_t i
        while self.active < self.size and self.admitted < self.y.shape[0]:
            i = (<Lane> self.slots[self.active]).index = self.admitted
            if self.weighted:
                weights = &self.weights[i if self.weights.shape[0] > 1 else 0, 0]
            (<Lane> self.slots[self.active]).begin(&self.y[i, 0], weights, &self.starts[i, 0],
                                                   self.precision)
            (<Lane> self.slots[self.active]).prepare()
            self.active += self.goes_on(<Lane> self.slots[self.active])
            self.admitted += 1
        return 0

    cdef void gather(self, Lane lane) noexcept nogil:
        """Add a curve's points to a request, unless they repeat the last, as starts often do."""
        cdef Gathered* request = &self.slopes if lane.needs_slopes() else &self.values
        cdef double* points = request.points + request.count
        cdef Py_ssize_t j, count = lane.ask(points, request.room)
        cdef bint repeated = lane.minimizer.evaluations <= 1 and count == request.last_count
        for j in range(self.work.n):
            repeated = repeated and not memcmp(points, points - count, count * sizeof(double))
            points += request.room
        request.count += 0 if repeated else count
        lane.row, request.last_count = request.count - count, count

    cdef check_shapes(self):
        cdef Py_ssize_t count = self.y.shape[0], m = self.work.m, n = self.work.n
        require_length(self.y.shape[1], m)
        for found in (self.starts.shape[0], self.x.shape[0], self.inverse.shape[0],
                      self.cost.shape[0], self.reasons.shape[0], self.refused.shape[0]):
            require_length(found, count)
        for found in (self.starts.shape[1], self.x.shape[1], self.inverse.shape[1]):
            require_length(found, n)
        if self.weighted:
            require_length(self.weights.shape[0], 1 if self.weights.shape[0] == 1 else count)
            require_length(self.weights.shape[1], m)
        if self.work.robust:
            require_length(self.residuals.shape[0], count)
            require_length(self.residuals.shape[1], m)

    cdef check_values(self, const double[:, ::1] values):
        require_length(values.shape[0], self.values.count)
        require_length(values.shape[1], self.work.m)

    cdef check_answers(self, const double[:, :, ::1] slopes, const double[:, ::1] loss):
        cdef Py_ssize_t k, points = 0
        for k in range(self.active if self.work.robust else 0):
            points += (<Lane> self.slots[k]).needs_point()
        require_length(loss.shape[0], 3)
        require_length(loss.shape[1], points * self.work.m)
        require_length(slopes.shape[0], self.work.n)
        require_length(slopes.shape[1], self.slopes.count)
        require_length(slopes.shape[2], self.work.m)
