# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Difference quotients, and the steps that they suggest for the next ones.

Values of f and entries of J are flat arrays, one column after another. `starts` says where each
column begins, and `rows` gives the row of each entry, or is None if the columns are full.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, fmax, fmin, isfinite
from libc.stdlib cimport calloc, free

from gnls.linalg._vectors cimport length, require_length
from gnls.problem._step_rule cimport (
    AGAIN, DISCARD, KEEP, NOISY, Column, Effect, Verdict, after_three_points, after_undefined,
    begin_search, forward_holds, forward_target, guess_step, three_point_targets,
)

# The relative errors at which a three-point quotient is good enough: on the way, and at the end.
cdef double ROUGH = 1e-6, SHARP = 1e-9
# A variable far from zero beside its reach is an offset, which is subtracted without rounding.
cdef double OFFSET = 100
# A quotient across a kink is poor but still of use, and must not pass for a loss of rank.
cdef double MOST_TRUNCATION = 1e-6
# Slopes on the two sides that differ by this factor cannot belong to one smooth piece.
cdef double CLIFF = 1e4


cdef class Quotients:
    """The steps of all the variables, kept from one Jacobian to the next.

    Attributes
    ----------
    near, far : ndarray
        Where each variable is to be moved to. A forward quotient needs only `far`.
    terms : ndarray
        The size of the terms that make up each residual, which sets its rounding.
    errors : ndarray
        The estimated relative error of each column.
    reaches : ndarray
        The reach of each variable when it was last measured: infinite if f showed no bend, and
        zero if f did not change.
    noisy : int
        A column that behaved as if f were noisier than assumed, or −1.
    noisy_step : float
        The step at which it did.
    """

    cdef readonly object near, far, terms, errors, reaches
    cdef readonly Py_ssize_t noisy
    cdef readonly double noisy_step
    cdef Column* columns
    cdef Py_ssize_t m, n
    cdef const Py_ssize_t[::1] starts, rows
    cdef const double[::1] lower, upper, x, f, baseline, given
    cdef double[::1] nears, fars, sizes, relative_errors, entries, scratch, firsts, seconds
    cdef double[::1] known_reaches
    cdef bint full, has_given
    cdef double precision

    def __cinit__(self, Py_ssize_t m, starts, rows, lower, upper, baseline, given):
        self.m, self.n, self.full, self.has_given = m, len(lower), rows is None, given is not None
        self.starts, self.rows, self.given = starts, rows, given
        self.lower, self.upper, self.baseline = lower, upper, baseline
        require_length(self.starts.shape[0], self.n + 1)
        require_length(self.upper.shape[0], self.n)
        require_length(self.baseline.shape[0], m)
        require_length(self.starts[self.n], m * self.n if self.full else self.rows.shape[0])
        require_length(self.given.shape[0] if self.has_given else self.n, self.n)
        self.near, self.far, self.errors, self.firsts, self.seconds = np.zeros((5, self.n))
        self.terms, self.scratch = np.zeros(m), np.zeros(2 * m)
        self.nears, self.fars, self.relative_errors = self.near, self.far, self.errors
        self.reaches = np.zeros(self.n)
        self.sizes, self.known_reaches = self.terms, self.reaches
        self.columns = <Column*> calloc(self.n, sizeof(Column))
        if self.columns == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.columns)

    def begin(self, x, f, entries, double precision, bint forward):
        """Start on the Jacobian at x, to be written into `entries`, which are zero.

        Return the columns to take by forward quotients, and those to take by three points.
        """
        cdef Py_ssize_t j
        cdef Column* column
        self.x, self.f, self.entries = x, f, entries
        require_length(self.x.shape[0], self.n)
        require_length(self.f.shape[0], self.m)
        require_length(self.entries.shape[0], self.starts[self.n])
        by_one, by_two = [], []
        for j in range(self.n):
            column, self.relative_errors[j] = &self.columns[j], 0
            if precision != self.precision:
                guess_step(column, self.x[j], precision)
            if self.is_given(j):
                column.step = column.forward = fabs(self.given[j] * self.x[j])
            begin_search(column)
            if self.lower[j] == self.upper[j] or self.starts[j] == self.starts[j + 1]:
                continue
            if forward and column.forward > 0:
                self.fars[j] = forward_target(column, self.x[j], self.lower[j], self.upper[j])
                by_one.append(j)
            else:
                self.aim(j)
                by_two.append(j)
        self.precision = precision
        return by_one, by_two

    def take_forward(self, list chosen):
        """Turn the values of f in `entries` into quotients. Return the columns to take again."""
        cdef Py_ssize_t j, k
        cdef double h
        cdef Effect effect
        for j in chosen:
            h = self.fars[self.checked(j)] - self.x[j]
            for k in range(self.starts[j], self.starts[j + 1]):
                self.entries[k] = (self.entries[k] - self.f[self.row(j, k)]) / h
            self.firsts[j], self.seconds[j] = fabs(h) * self.column_norm(j), 0
        self.find_terms()
        again = []
        for j in chosen:
            h, effect = fabs(self.fars[j] - self.x[j]), self.effect(j)
            if isfinite(effect.first) and (
                    self.is_given(j) or forward_holds(&self.columns[j], h, effect)):
                self.note_error(j, effect, fmin(h / self.columns[j].reach, MOST_TRUNCATION))
            else:
                self.aim(j)
                again.append(j)
        return again

    def take_three_points(self, list chosen, const double[::1] near_values, bint sharp):
        """Do the same for values at `far`, in `entries`, and at `near`."""
        cdef Py_ssize_t j
        require_length(near_values.shape[0], self.entries.shape[0])
        self.noisy = -1
        again, defined = [], []
        for j in chosen:
            if self.fit_parabola(self.checked(j), near_values):
                defined.append(j)
            elif self.settle(j, after_undefined(&self.columns[j], self.x[j], self.firsts[j])):
                again.append(j)
        self.find_terms()
        for j in defined:
            if self.settle(j, self.judge(j, SHARP if sharp else ROUGH)):
                again.append(j)
        return again

    def end(self):
        """Let go of the Jacobian."""
        self.entries = None

    cdef Verdict judge(self, Py_ssize_t j, double wanted) noexcept:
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

    cdef bint settle(self, Py_ssize_t j, Verdict verdict) noexcept:
        """Carry out a verdict, and return whether the column is to be taken again."""
        cdef double last = self.fars[j], last_near = self.nears[j]
        if verdict == DISCARD:
            self.entries[self.starts[j]:self.starts[j + 1]] = 0
            self.relative_errors[j] = self.columns[j].forward = 0
        elif verdict != KEEP:
            self.aim(j)
            return self.fars[j] != last or self.nears[j] != last_near  # else the bounds forbid it
        return False

    cdef bint fit_parabola(self, Py_ssize_t j, const double[::1] near_values) noexcept:
        """Fill a column. If f was not finite, note in `firsts` the offset at which it was."""
        cdef Py_ssize_t k, start = self.starts[j], count = self.starts[j + 1] - start
        cdef double a = self.fars[j] - self.x[j], b = self.nears[j] - self.x[j], to_far, to_near
        cdef double far_total = 0, near_total = 0
        cdef bint far_finite = True, near_finite = True, distinct = b != 0 and b != a
        for k in range(start, start + count):
            to_far = (self.entries[k] - self.f[self.row(j, k)]) / a
            to_near = (near_values[k] - self.f[self.row(j, k)]) / b if distinct else to_far
            far_finite &= isfinite(to_far) != 0
            near_finite &= isfinite(to_near) != 0
            far_total, near_total = far_total + fabs(to_far), near_total + fabs(to_near)
            self.scratch[k - start] = (to_far - to_near) * (a / (a - b)) if distinct else 0
            self.entries[k] = to_far - self.scratch[k - start]
        if a * b < 0 and far_finite and near_finite:  # a cliff on one side is an edge too
            far_finite = not far_total > CLIFF * near_total > 0
            near_finite = not near_total > CLIFF * far_total > 0
        if not (far_finite and near_finite):
            self.firsts[j] = a if far_finite else b if near_finite else 0
            return False
        self.firsts[j] = fabs(a) * self.column_norm(j)
        self.seconds[j] = 2 * fabs(a) * length(count, &self.scratch[0])
        self.columns[j].reach = fabs(a) * self.firsts[j] / self.seconds[j]
        return True

    cdef void find_terms(self) noexcept:
        cdef Py_ssize_t i, j, k
        cdef double size, term
        with nogil:
            for i in range(self.m):
                self.sizes[i] = fabs(self.f[i]) + self.baseline[i]
            for j in range(self.n):
                size = fmin(fabs(self.x[j]), OFFSET * self.columns[j].reach)
                for k in range(self.starts[j], self.starts[j + 1]):
                    term = fabs(self.entries[k]) * size
                    self.sizes[self.row(j, k)] += term if term < INFINITY else 0

    cdef Effect effect(self, Py_ssize_t j) noexcept:
        cdef Py_ssize_t k, start = self.starts[j], count = self.starts[j + 1] - start
        cdef double* every = &self.scratch[0]
        cdef double* changed = &self.scratch[self.m]
        for k in range(count):
            every[k] = self.sizes[self.row(j, start + k)]
            changed[k] = every[k] if self.entries[start + k] != 0 else 0
        # Even a residual with no terms at x is rounded at the size that the step gives it.
        cdef double own = fmax(self.firsts[j], self.seconds[j])
        return Effect(self.firsts[j], self.seconds[j],
                      self.precision * (length(count, changed) + own),
                      self.precision * (length(count, every) + own), self.precision)

    cdef void note_error(self, Py_ssize_t j, Effect effect, double truncation) noexcept:
        self.relative_errors[j] = effect.noise / effect.first + truncation if effect.first else 0

    cdef void aim(self, Py_ssize_t j) noexcept:
        three_point_targets(&self.columns[j], self.x[j], self.lower[j], self.upper[j],
                            &self.nears[j], &self.fars[j])

    cdef inline bint is_given(self, Py_ssize_t j) noexcept:
        """Whether the caller's relative step applies, as it cannot at zero."""
        return self.has_given and self.x[j] + self.given[j] * self.x[j] != self.x[j]

    cdef inline double column_norm(self, Py_ssize_t j) noexcept:
        return length(self.starts[j + 1] - self.starts[j], &self.entries[self.starts[j]])

    cdef inline Py_ssize_t row(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        return k - j * self.m if self.full else self.rows[k]

    cdef inline Py_ssize_t checked(self, Py_ssize_t j) except -1:
        if not 0 <= j < self.n:
            raise IndexError(f"There is no column {j}.")
        return j
