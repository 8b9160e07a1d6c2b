cimport cython


cdef class Misfit:
    cdef object model, x, y, weights
    cdef const double[::1] data, factors
    cdef bint plain
    cdef long long harmless  # the calls that have left x as it was, or −1 if it is always copied

    cdef predict(self, parameters)
    cdef bint subtract(self, values, double* out) except -1


@cython.final
cdef class Sampler:
    cdef object fun, convert
    cdef Misfit misfit
    cdef Py_ssize_t m
    cdef bint plain

    cdef int call(self, point, double* out) except -1


cdef struct StepSearch:
    double step, forward       # for the next three-point and the next forward quotient
    double reach, slope        # L, and the ‖f′‖ at which it was measured
    double low, high           # the steps found too short and too long at this point
    double second_at_high
    double fallback            # a step that served, if not well; negative once it is taken again
    int side                   # ±1 once f has proved undefined on the other side
    int rounds


cdef struct Effect:
    # Norms over the column. `noise` is that of the rows that changed, `all_noise` that of all.
    double first, second, noise, all_noise, precision


cdef enum Verdict:
    KEEP, DISCARD, AGAIN, NOISY


cdef struct Queue:
    # Columns that wait to be taken, in an array with room for them all.
    Py_ssize_t* columns
    Py_ssize_t count


@cython.final
cdef class Quotients:
    cdef readonly Py_ssize_t noisy, best_column
    cdef readonly double noisy_step, gain, best_target
    cdef public bint stretched
    cdef StepSearch* columns
    cdef Py_ssize_t m, n
    cdef Queue waiting, again
    # Pointers, since a batch holds many of these objects and a memoryview fills three cache lines.
    cdef object arrays
    cdef const Py_ssize_t *starts
    cdef const Py_ssize_t *rows
    cdef const double *lower
    cdef const double *upper
    cdef const double *baseline
    cdef const double *given
    cdef double *nears
    cdef double *fars
    cdef double *relative_errors
    cdef double *known_reaches
    cdef double *firsts
    cdef double *seconds
    cdef double *sizes    # with room for a vector over the residuals
    cdef double *scratch  # and for two
    cdef const double *x
    cdef const double *f
    cdef double *entries
    cdef double *near_values
    cdef object held  # what those four point into, when the caller is Python
    cdef bint full, has_given, central, by_three
    cdef double precision, all_sizes

    cpdef void forget(self) noexcept nogil
    cdef void plan(self, const double* x, const double* f, double* entries, double* near_values,
                   double precision, bint central) noexcept nogil
    cdef Py_ssize_t probes(self) noexcept nogil
    cdef double target(self, Py_ssize_t k, Py_ssize_t* column) noexcept nogil
    cdef double* place(self, Py_ssize_t k) noexcept nogil
    cpdef void advance(self) noexcept nogil

    cdef void next_round(self) noexcept nogil
    cdef void divide(self) noexcept nogil
    cdef void interpolate(self) noexcept nogil
    cdef void compare(self, Py_ssize_t j, double target, const double* values) noexcept nogil
    cdef Verdict judge(self, Py_ssize_t j, double wanted) noexcept nogil
    cdef bint settle(self, Py_ssize_t j, Verdict verdict) noexcept nogil
    cdef bint fit_parabola(self, Py_ssize_t j, const double* near) noexcept nogil
    cdef void find_terms(self) noexcept nogil
    cdef void add_terms(self, bint wary) noexcept nogil
    cdef Effect effect(self, Py_ssize_t j) noexcept nogil
    cdef void note_error(self, Py_ssize_t j, Effect effect, double truncation) noexcept nogil
    cdef void aim(self, Py_ssize_t j) noexcept nogil
    cdef bint is_given(self, Py_ssize_t j) noexcept nogil
    cdef Py_ssize_t height(self, Py_ssize_t j) noexcept nogil
    cdef const double* gathered(self, Py_ssize_t j, const double* by_row,
                                double* space) noexcept nogil
