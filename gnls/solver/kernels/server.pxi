@cython.final
cdef class Server:
    """Answers the requests of one minimizer from its `Residuals` and their `Derivatives`.

    It starts at x0, where the residuals were first taken. `quotients` are those of `derivatives`,
    if the model is small and their probes can be taken one by one.
    """

    cdef Minimizer minimizer
    cdef LocalModel model
    cdef Sampler sampler
    cdef Quotients quotients
    cdef object residuals, derivatives
    cdef long long calls

    def __init__(self, Minimizer minimizer not None, residuals, derivatives, Quotients quotients,
                 x0):
        cdef Py_ssize_t n = minimizer.model.n
        self.minimizer, self.model, self.sampler = minimizer, minimizer.model, residuals.sampler()
        self.residuals, self.derivatives, self.quotients = residuals, derivatives, quotients
        require_length(self.sampler.m, self.model.m)
        if quotients is not None:
            connect(quotients, self.model)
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
                minimizer.resume()
        finally:
            self.residuals.calls += self.calls
            self.calls = 0
        return <int> minimizer.request

    cdef int answer(self) except -1:
        cdef Iterate* candidate = &self.minimizer.candidate
        if self.minimizer.request != JACOBIAN:
            self.call(copied(candidate.x, self.model.n), candidate.values)
            return self.model.apply_loss(candidate)
        if self.quotients is not None:
            return self.take_quotients()
        x, _, values, _ = self.model.position()
        self.derivatives.supply(self.model, x, values, self.minimizer.central)
        return 0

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
