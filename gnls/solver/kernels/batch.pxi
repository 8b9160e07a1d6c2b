# Gathers what many minimizers need of one model into a single request, and hands each its answer.


cdef struct Gathered:
    double* points  # a row of `room` numbers for each variable
    Py_ssize_t* owners
    Py_ssize_t room, count, last_count


@cython.final
cdef class Batch:
    """Fits the curves of a `Stack`, one in each lane at a time, into the arrays of `outcome`.

    The caller alternates `ask` and `tell`. `attend` is given a lane whose curve needs Python, and
    returns an object that `finds_noise`, can `verify` a doubtful end, and can `amend` its record.
    If it is None, every doubtful end is a failure.
    """

    cdef Py_ssize_t m, n
    cdef list lanes
    cdef PyObject** slots
    cdef Py_ssize_t size, admitted, active
    cdef const double[:, ::1] y, weights, starts, limits, inputs
    cdef const Py_ssize_t[::1] order
    cdef Py_ssize_t[::1] rank
    cdef double[:, ::1] x, inverse, residuals
    cdef double[::1] cost
    cdef signed char[::1] reasons, refused, content
    cdef object points, owners, attend
    cdef Gathered values, slopes
    cdef double precision, floor
    cdef bint weighted, robust, has_limits, has_inputs, is_complex, are_counts

    def __init__(self, list lanes not None, stack, starts, outcome, attend):
        cdef Lane lane = lanes[0] if lanes else None
        if lane is None:
            raise ValueError("A batch needs at least one lane.")
        self.lanes, self.size, self.attend = list(lanes), len(lanes), attend
        self.m, self.n, self.precision = lane.m, lane.n, lane.model.precision
        self.robust, self.starts, self.order = lane.model.work.robust, starts, stack.order
        self.y, self.weights, self.weighted = stack.y, stack.weights, stack.weights is not None
        self.limits, self.has_limits = stack.limits, stack.limits is not None
        self.inputs, self.has_inputs = stack.x, stack.x is not None
        self.rank, self.content, self.is_complex = outcome.rank, outcome.content, stack.is_complex
        self.x, self.inverse, self.cost = outcome.x, outcome.inverse, outcome.cost
        self.reasons, self.residuals = outcome.reasons, outcome.residuals
        self.refused = outcome.refused.view(np.int8)
        self.are_counts, self.floor = stack.floor is not None, stack.floor or 0.0
        self.check_shapes()
        self.slots = <PyObject**> lane.model.work.take(self.size)
        for k, lane in enumerate(self.lanes):
            if (lane.m, lane.n, lane.model.work.robust) != (self.m, self.n, self.robust):
                raise ValueError("The lanes of a batch must be alike.")
            self.slots[k] = <PyObject*> lane
        self.points = np.empty((2, self.n, 2 * self.n * self.size))
        cdef double[:, :, ::1] points = self.points
        self.owners = np.empty((2, points.shape[2]), np.intp)
        cdef Py_ssize_t[:, ::1] owners = self.owners
        self.values = Gathered(&points[0, 0, 0], &owners[0, 0], points.shape[2], 0, 0)
        self.slopes = Gathered(&points[1, 0, 0], &owners[1, 0], points.shape[2], 0, 0)
        with nogil:
            self.prepare_round()

    def ask(self):
        """Return the points at which values are needed, and those at which derivatives are.

        Each has a row for each variable, and comes with the curve of each column. Both are empty
        once every curve has ended.
        """
        return [(self.points[k, :, :count], self.owners[k, :count])
                for k, count in enumerate((self.values.count, self.slopes.count))]

    def residuals_for_loss(self, const double[:, ::1] values):
        """Return, as one vector, the residuals whose `LossDerivatives` the next `tell` needs."""
        cdef Py_ssize_t k, filled = 0
        self.check_values(values)
        residuals = np.empty(self.active * self.m)
        cdef double[::1] out = residuals
        with nogil:
            for k in range(self.active):
                if (<Lane> self.slots[k]).needs_point():
                    (<Lane> self.slots[k]).subtract(&values[(<Lane> self.slots[k]).row, 0],
                                                    &out[filled])
                    filled += self.m
        return residuals[:filled]

    def tell(self, const double[:, ::1] values, const double[:, :, ::1] slopes,
             const double[:, ::1] loss):
        """Take every curve as far as these answers allow. `slopes` has a table a variable."""
        cdef Py_ssize_t k, row, kept = 0, used = 0, m = self.m
        self.check_values(values)
        self.check_answers(slopes, loss)
        with nogil:
            for k in range(self.active):
                row = (<Lane> self.slots[k]).row
                if (<Lane> self.slots[k]).needs_slopes():
                    (<Lane> self.slots[k]).take_slopes(&slopes[0, row, 0], slopes.shape[1] * m)
                elif (<Lane> self.slots[k]).needs_point():
                    (<Lane> self.slots[k]).take_point(
                        &values[row, 0], &loss[0, used] if self.robust else <double*> NULL,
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
        if lane.quotients.noisy >= 0 and self.attend is not None and self.finds_noise(lane):
            return lane.prepare()
        return lane.end_round()

    cdef int goes_on(self, Lane lane) except -1 nogil:
        """Have a doubtful end verified, and record any end."""
        while lane.minimizer.request >= VERIFICATION and self.reviews(lane):
            lane.prepare()
        return lane.minimizer.request < VERIFICATION or self.record(lane)

    cdef int reviews(self, Lane lane) except -1 nogil:
        """Return whether the minimizer has been answered, or sent on."""
        lane.content = content_of(lane.curve, lane.model)
        if lane.minimizer.request == DONE:
            return self.attend is not None and lane.looks_again()
        if not lane.minimizer.is_supervised and lane.judges_alone(self.attend is None):
            return True
        return self.verify(lane)

    cdef int record(self, Lane lane) except -1 nogil:
        cdef Py_ssize_t i = lane.index, n = self.n
        self.reasons[i], self.refused[i] = lane.minimizer.criteria.reason, lane.was_refused
        if lane.has_strayed() and not lane.minimizer.is_supervised:
            self.reasons[i], self.cost[i] = CREEPS, lane.least_cost
            self.content[i] = lane.least_content
            memcpy(&self.x[i, 0], lane.least_x, n * sizeof(double))
            return 0
        if self.reasons[i] == BAD_START:
            return 0
        self.cost[i], self.content[i] = lane.model.point.cost, lane.content
        memcpy(&self.x[i, 0], lane.model.point.x, n * sizeof(double))
        if self.robust:
            memcpy(&self.residuals[i, 0], lane.model.point.values, self.m * sizeof(double))
        if self.reasons[i] in (RUNNING_AWAY, CREEPS) and not lane.minimizer.is_supervised:
            return 0
        self.rank[i] = lane.model.invert(&self.inverse[i, 0])
        if lane.is_attended:
            self.amend(lane)
        if self.content[i] == NOISE and not is_lost_in_noise(lane.model, &self.inverse[i, 0]):
            self.content[i] = SIGNAL
        return 0

    cdef int finds_noise(self, Lane lane) except -1 with gil:
        return self.attendant(lane).finds_noise()

    cdef int verify(self, Lane lane) except -1 with gil:
        """Return whether the run has been sent on."""
        self.attendant(lane).verify()
        return lane.minimizer.request != VERIFICATION

    cdef int amend(self, Lane lane) except -1 with gil:
        self.attendant(lane).amend()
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
        while self.active < self.size and self.admitted < self.y.shape[0]:
            self.begin(<Lane> self.slots[self.active], self.admitted)
            (<Lane> self.slots[self.active]).prepare()
            self.active += self.goes_on(<Lane> self.slots[self.active])
            self.admitted += 1
        return 0

    cdef void begin(self, Lane lane, Py_ssize_t i) noexcept nogil:
        cdef Curve curve = Curve(&self.y[i, 0], NULL, &self.order[0], self.is_complex,
                                 self.are_counts, self.floor)
        if self.weighted:
            curve.weights = &self.weights[i if self.weights.shape[0] > 1 else 0, 0]
        if self.has_limits:
            lane.model.work.set_bounds(&self.limits[i, 0], &self.limits[i, self.n])
            memset(lane.model.entries, 0, self.m * self.n * sizeof(double))  # for fixed columns
        lane.index = i
        if self.has_inputs and lane.tape is not None:
            lane.inputs = &self.inputs[i, 0]
        lane.begin(curve, &self.starts[i, 0], self.precision)

    cdef void gather(self, Lane lane) noexcept nogil:
        """Add a curve's points to a request, unless they repeat the last, as starts often do."""
        cdef Gathered* request = &self.slopes if lane.needs_slopes() else &self.values
        cdef double* points = request.points + request.count
        cdef Py_ssize_t j, count = lane.ask(points, request.room)
        cdef bint repeated = (lane.minimizer.evaluations <= 1 and count == request.last_count
                              and not (self.has_inputs or self.are_counts))
        for j in range(count):
            request.owners[request.count + j] = lane.index
        for j in range(self.n):
            repeated = repeated and not memcmp(points, points - count, count * sizeof(double))
            points += request.room
        request.count += 0 if repeated else count
        lane.row, request.last_count = request.count - count, count

    cdef check_shapes(self):
        cdef Py_ssize_t count = self.y.shape[0], m = self.m, n = self.n
        require_length(self.y.shape[1], m)
        for found in (self.starts.shape[0], self.x.shape[0], self.inverse.shape[0],
                      self.cost.shape[0], self.reasons.shape[0], self.refused.shape[0],
                      self.rank.shape[0], self.content.shape[0]):
            require_length(found, count)
        for found in (self.starts.shape[1], self.x.shape[1], self.inverse.shape[1]):
            require_length(found, n)
        require_length(self.order.shape[0], m)
        if not 0 <= np.min(self.order) <= np.max(self.order) < m:
            raise ValueError("The order of the points names one that there is not.")
        if self.has_limits:
            require_length(self.limits.shape[0], count)
            require_length(self.limits.shape[1], 2 * n)
        if self.has_inputs:
            require_length(self.inputs.shape[0], count)
            if (tape := self.lanes[0].tape) is not None:
                require_length(self.inputs.shape[1], tape.inputs)
        if self.weighted:
            require_length(self.weights.shape[0], 1 if self.weights.shape[0] == 1 else count)
            require_length(self.weights.shape[1], m)
        if self.robust:
            require_length(self.residuals.shape[0], count)
            require_length(self.residuals.shape[1], m)

    cdef check_values(self, const double[:, ::1] values):
        require_length(values.shape[0], self.values.count)
        require_length(values.shape[1], self.m)

    cdef check_answers(self, const double[:, :, ::1] slopes, const double[:, ::1] loss):
        cdef Py_ssize_t k, points = 0
        for k in range(self.active if self.robust else 0):
            points += (<Lane> self.slots[k]).needs_point()
        require_length(loss.shape[0], 3)
        require_length(loss.shape[1], points * self.m)
        require_length(slopes.shape[0], self.n)
        require_length(slopes.shape[1], self.slopes.count)
        require_length(slopes.shape[2], self.m)
