cimport cython

from gnls.problem._step_rule cimport Column, Effect, Verdict


cdef struct Queue:
    # Columns that wait to be taken, in an array with room for them all.
    Py_ssize_t* columns
    Py_ssize_t count


@cython.final
cdef class Quotients:
    cdef readonly object near, far, terms, errors, reaches
    cdef readonly Py_ssize_t noisy
    cdef readonly double noisy_step
    cdef public bint stretched
    cdef Column* columns
    cdef Py_ssize_t m, n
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
    cdef Py_ssize_t *listed
    cdef const double *x
    cdef const double *f
    cdef double *entries
    cdef object held  # what those three point into, when the caller is Python
    cdef bint full, has_given
    cdef double precision, all_sizes

    # What `begin`, `take_forward` and `take_three_points` do, for a compiled caller.
    cdef void plan(self, const double* x, const double* f, double* entries, double precision,
                   bint forward, Queue* by_one, Queue* by_two) noexcept nogil
    cdef void divide(self, Queue chosen, Queue* again) noexcept nogil
    cdef void interpolate(self, Queue chosen, const double* near_values, bint sharp,
                          Queue* again) noexcept nogil
    cdef void forget(self) noexcept nogil

    cdef Queue queued(self, list chosen) except *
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
