# So many requests are answered from a tape before Python may see a Ctrl-C.
cdef Py_ssize_t UNINTERRUPTED = 200


@cython.final
cdef class Server:
    """Answers the requests of one minimizer from its `Residuals` and their `Derivatives`.

    It starts at x0, where the residuals were first taken. `quotients` are those of `derivatives`,
    if the model is small and their probes can be taken one by one. The same goes for a `tape`.
    """

    cdef Minimizer minimizer
    cdef LocalModel model
    cdef Sampler sampler
    cdef Quotients quotients
    cdef Tape tape
    cdef object residuals, derivatives
    cdef long long calls

    def __init__(self, Minimizer minimizer not None, residuals, derivatives, Quotients quotients,
                 Tape tape, x0):
        cdef Py_ssize_t n = minimizer.model.n
        self.minimizer, self.model, self.sampler = minimizer, minimizer.model, residuals.sampler()
        self.residuals, self.derivatives, self.quotients = residuals, derivatives, quotients
        require_length(self.sampler.m, self.model.m)
        if quotients is not None:
            connect(quotients, self.model)
        if tape is not None:
            self.tape = connected(tape, self.model)
        minimizer.begin(entries(x0, &n))
        self.model.load(&minimizer.candidate, x0, residuals.first)
        minimizer.resume()

    def serve(self):
        """Go on until there is progress to report, an end to verify or nothing. Return which."""
        cdef Minimizer minimizer = self.minimizer
        if minimizer.request == PROGRESS:
            minimizer.resume()
        try:
            while minimizer.request <= JACOBIAN:
                self.answer()
        finally:
            self.residuals.calls += self.calls
            self.calls = 0
        return <int> minimizer.request

    def replace(self, derivatives):
        """Give up the tape, for the residuals' own function and these derivatives."""
        self.tape, self.sampler, self.derivatives = None, self.residuals.sampler(), derivatives

    cdef int answer(self) except -1:
        cdef Iterate* candidate = &self.minimizer.candidate
        cdef long long before = self.minimizer.evaluations
        if self.tape is not None and (self.minimizer.request == JACOBIAN
                                      or not self.model.work.robust):
            with nogil:
                follow_tape(self.tape, self.minimizer)
            self.calls += self.minimizer.evaluations - before
            PyErr_CheckSignals()
            return 0
        if self.minimizer.request != JACOBIAN:
            self.call(copied(candidate.x, self.model.n), candidate.values)
            self.model.apply_loss(candidate)
        elif self.quotients is not None:
            self.take_quotients()
        else:
            x, _, values, _ = self.model.position()
            self.derivatives.supply(self.model, x, values, self.minimizer.is_thorough())
        return self.minimizer.resume()

    cdef int take_quotients(self) except -1:
        cdef Py_ssize_t j, k, n = self.model.n
        cdef double target
        plan_quotients(self.quotients, self.minimizer)
        while self.quotients.probes():
            for k in range(self.quotients.probes()):
                point, target = copied(self.model.point.x, n), self.quotients.target(k, &j)
                (<double*> entries(point, &n))[j] = target
                self.call(point, self.quotients.place(k))
            self.quotients.advance()
            if self.quotients.noisy >= 0 and self.derivatives.finds_noise_in(self.model):
                plan_quotients(self.quotients, self.minimizer)
        report_quotients(self.quotients, <CompiledGaussNewton> self.model)
        return 0

    cdef int call(self, point, double* out) except -1:
        self.calls += 1
        try:
            self.sampler.call(point, out)
        except REFUSALS:
            if not self.minimizer.is_supervised:  # else there is a finished fit to lose
                raise
            store(np.full(self.model.m, np.nan), self.model.m, out)
        return 0


cdef int connect(Quotients quotients, CompiledGaussNewton model) except -1:
    """Let the quotients of a whole dense J be taken in the model's own arrays."""
    require_length(quotients.starts[quotients.n], model.m * model.n)
    require_length(quotients.n, model.n)
    model.keep_small()
    model.reaches, quotients.baseline = quotients.known_reaches, model.baseline
    quotients.sizes, quotients.scratch = model.work.rows, model.work.rows + model.m
    model.work.blocks.append(quotients.arrays[len(quotients.arrays) - 1])  # which holds the reaches
    quotients.arrays += (model.work,)
    return 0


cdef inline void plan_quotients(Quotients quotients, Minimizer minimizer) noexcept nogil:
    quotients.plan(minimizer.model.point.x, minimizer.model.point.values,
                   (<CompiledGaussNewton> minimizer.model).entries, minimizer.model.work.table,
                   minimizer.model.precision, minimizer.central)


cdef inline void report_quotients(Quotients quotients, CompiledGaussNewton model) noexcept nogil:
    model.note_errors(quotients.relative_errors)
    model.note_probe(quotients.gain, quotients.best_column, quotients.best_target)


cdef Tape connected(Tape tape, CompiledGaussNewton model):
    """Let a tape write J and the reaches into the model's own arrays."""
    require_length(tape.m, model.m)
    require_length(tape.n, model.n)
    model.keep_small()
    model.need_reaches()
    return tape


cdef int follow_tape(Tape tape, Minimizer minimizer) except -1 nogil:
    """Answer requests for a while, or until one takes Python, as a loss does."""
    cdef Py_ssize_t _
    for _ in range(UNINTERRUPTED):
        if minimizer.request == JACOBIAN:
            take_slopes(tape, <CompiledGaussNewton> minimizer.model, minimizer.is_thorough())
        elif minimizer.request < JACOBIAN and not minimizer.model.work.robust:
            tape.find_values(minimizer.candidate.x, minimizer.candidate.values)
        else:
            break
        minimizer.resume()
    return 0


cdef inline int take_slopes(Tape tape, CompiledGaussNewton model, bint measures) except -1 nogil:
    model.note_errors(NULL)
    return tape.linearize(model.point.x, model.point.values, model.entries, <double*> model.reaches,
                          model.work.table if measures else NULL)
