"""JᵀJ and a triangular factor of it, for a dense J.

The factor comes from Cholesky while the condition of J allows. Past that it comes from a QR of J,
which does not square the condition. Only when J may have lost rank is an SVD taken, to find the
null directions. Each stage is reached only when something needs it.

Every square here is over the *live* columns, those that are free and not zero, and each of them is
divided by its norm. So it is free of units.
"""

import numpy as np

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, isfinite, sqrt
from libc.stdlib cimport free as release
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dgesvd

from gnls.linalg._inline cimport fmax, fmin, is_safe_square, require_length
from gnls.linalg._operator cimport Work

from gnls.linalg import jacobian

# Below these singular values, a formed JᵀJ leaves fewer than about five right digits in a step,
# and ten in a covariance.
cdef double STEP_LIMIT = 1e-5, INVERSE_LIMIT = 1e-3
# Below this one, a direction is lost in the errors of forward differences.
cdef double WEAK = 1e-6
# Above this one, a lower bound serves as well as an estimate.
cdef double WELL_CONDITIONED = 0.1
cdef double RANK_MARGIN = jacobian.RANK_MARGIN
# The cheap estimate of the least singular value may be too high by about this factor.
cdef double ESTIMATE_MARGIN = 10
# A factor serves for another J within this share of its least singular value, in Frobenius's norm.
# That J has full rank too, and its steps would differ by at most twice the share.
cdef double NEARBY = 0.01
# That can cost a step. So it is done only where JᵀJ takes more products than this, and has enough
# columns to be slower than comparing the two.
cdef double DEAR = 1e7, MANY_COLUMNS = 60


def factor_of(array, const double[::1] errors, Work work not None):
    """Return the `TriangularFactor` of an array. Its columns have these relative errors, if any."""
    cdef MatrixView J = view_of(array)
    cdef TriangularFactor found = TriangularFactor(J.n, work)
    cdef const double* known = NULL
    if errors is not None:
        require_length(errors.shape[0], J.n)
        known = &errors[0]
    found.held += (array, errors)
    with nogil:
        found.measure(J, known, NULL)
    return found


@cython.final
cdef class TriangularFactor:
    """Serves one J of n columns after another.

    Attributes
    ----------
    norms : ndarray
        The norm of each column.
    """

    def __cinit__(self, Py_ssize_t n, Work work not None):
        self.n, self.work, self.norms, space = n, work, np.empty(n), np.empty(2 * n * n + 2 * n)
        cdef double[::1] lengths = self.norms, view = space
        self.held, self.lengths = (space,), &lengths[0]
        self.space, self.live = &view[0], <Py_ssize_t*> &view[n]
        self.plain = Square(&view[2 * n], &view[2 * n + n * n])

    def __dealloc__(self):
        release(self.values)

    @property
    def is_dear(self):
        """Whether this took long enough to be worth offering to another J."""
        return self.n > MANY_COLUMNS and <double> self.J.m * self.n * self.n > DEAR

    def serves(self, array):
        """Whether to use this for another J, as near the answer or on a linear problem."""
        cdef MatrixView other = view_of(array)
        cdef Py_ssize_t j, n = self.n
        cdef bint near
        if self.stage != FACTORED or self.size < n:
            return False
        with nogil:
            for j in range(n):
                self.space[j] = 1 / self.lengths[j]
            near = is_within(self.J, other, self.space, NEARBY * self.least)
        return near

    def normal(self, const double[::1] scale, bint truncate):
        """See `Jacobian.normal`."""
        require_length(scale.shape[0], self.n)
        cdef DenseSymmetric B = DenseSymmetric(np.empty((self.n, self.n)), True, self.work)
        with nogil:
            self.fill(B, &scale[0], truncate)
        return B

    def newton(self, const double[::1] gradient):
        """Return −(JᵀJ)⁺g."""
        require_length(gradient.shape[0], self.n)
        step = np.empty(self.n)
        cdef double[::1] out = step
        with nogil:
            self.solve(&gradient[0], &out[0])
        return step

    def inverse(self):
        """Return (JᵀJ)⁻¹, as `invert` finds it."""
        inverse = np.empty((self.n, self.n))
        cdef double[:, ::1] out = inverse
        with nogil:
            self.invert(&out[0, 0])
        return inverse

    def spectrum(self):
        """Return the singular values of the live columns, their limits, and their vectors as rows.

        A value counts as zero if it is not above its limit.
        """
        cdef Py_ssize_t k
        self.factor()
        self.take_svd()
        k = self.size
        if k == 0:
            return np.empty(0), np.empty(0), np.empty((0, 0))
        return (np.array(<double[:k]> self.values), np.array(<double[:k]> self.limits),
                np.array(<double[:k, :k]> self.vectors))

    cpdef int rank(self) except -1 nogil:
        """Return the number of live columns that are independent."""
        self.factor()
        if self.least < ESTIMATE_MARGIN * RANK_MARGIN * (self.rounding + self.error):
            self.take_svd()
        return self.size - self.nullity

    cpdef int is_weak(self) except -1 nogil:
        """Whether the live columns are very nearly dependent."""
        self.factor()
        return self.least < WEAK

    cdef int measure(self, MatrixView J, const double* errors, const char* free) except -1 nogil:
        """Take up a J, which must outlast its use here, and return whether it is finite.

        `errors` and `free` may be NULL.
        """
        cdef Py_ssize_t i, j, k = 0, n = self.n
        cdef double* gram = self.plain.gram
        cdef double* unit
        cdef bint safe = True, finite = True
        self.J, self.errors, self.stage, self.nullity = J, errors, MEASURED, 0
        self.rounding, self.error = DBL_EPSILON * sqrt(J.m + n), 0
        multiply_columns(J, gram)
        for j in range(n):
            if is_safe_square(gram[j * n + j]):
                self.lengths[j] = sqrt(gram[j * n + j])
            else:
                self.lengths[j] = column_length(J, j)
                safe &= self.lengths[j] == 0
                finite &= isfinite(self.lengths[j]) != 0
            if self.lengths[j] != 0 and (free == NULL or free[j]):
                self.live[k], self.space[k], k = j, 1 / self.lengths[j], k + 1
                self.error = fmax(self.error, errors[j] if errors != NULL else 0)
        self.size = k if finite else 0
        if safe:
            for i in range(k):
                for j in range(k):
                    gram[i * k + j] = (gram[self.live[i] * n + self.live[j]]
                                       * (self.space[i] * self.space[j]))
        elif self.size:
            unit = self.unit_columns()
            multiply_columns(MatrixView(unit, J.m, k, False), gram)
            release(unit)
        return finite

    cdef int fill(self, DenseSymmetric B, const double* scale, bint truncate) except -1 nogil:
        """Make B into JᵀJ in the variables scale·x. See `Jacobian.normal` for `truncate`."""
        cdef Py_ssize_t i, j, row, k = self.size, n = self.n
        cdef bint firm = truncate and self.rank() < k
        cdef Square square = self.firm if firm else self.plain
        cdef double* weights = self.space
        self.factor()
        if k < n:
            memset(B.entries, 0, n * n * sizeof(double))
            memset(B.lower, 0, n * n * sizeof(double))
            for j in range(n):
                B.entries[j * n + j] = B.lower[j * n + j] = truncate
        for i in range(k):
            weights[i] = self.lengths[self.live[i]] / scale[self.live[i]]
        for i in range(k):
            row = self.live[i] * n
            for j in range(k):
                B.entries[row + self.live[j]] = square.gram[i * k + j] * (weights[i] * weights[j])
            for j in range(i + 1):
                B.lower[row + self.live[j]] = square.lower[i * k + j] * weights[i]
        B.renew(True, truncate or (k == n and self.least >= RANK_MARGIN * self.rounding),
                firm or self.from_qr)
        return 0

    cdef int solve(self, const double* gradient, double* step) except -1 nogil:
        """Find −(JᵀJ)⁺g."""
        cdef Py_ssize_t i, k = self.size
        cdef const double* lower = self.plain.lower if self.rank() == k else self.firm.lower
        for i in range(k):
            self.space[i] = gradient[self.live[i]] / self.lengths[self.live[i]]
        solve_factored(k, lower, self.space)
        memset(step, 0, self.n * sizeof(double))
        for i in range(k):
            step[self.live[i]] = -self.space[i] / self.lengths[self.live[i]]
        return 0

    cdef int invert(self, double* out) except -1 nogil:
        """Find (JᵀJ)⁻¹. It is infinite for each variable that J does not determine."""
        cdef Py_ssize_t i, j, n = self.n
        if self.rank() < n:
            return self.invert_partly(out)
        if self.least < INVERSE_LIMIT:
            self.take_qr()
        invert_factored(n, self.plain.lower, out)
        for i in range(n):
            for j in range(i + 1):
                out[i * n + j] = out[j * n + i] = out[i * n + j] / self.lengths[i] / self.lengths[j]
        return 0

    cdef int invert_partly(self, double* out) except -1 nogil:
        """Find the pseudoinverse among the variables that no null direction moves."""
        cdef Py_ssize_t i, j, s, k = self.size, n = self.n
        cdef double error = 0, gap = 1, total
        cdef double* moved = self.space
        self.take_svd()
        memset(moved, 0, k * sizeof(double))
        for s in range(k):
            if self.values[s] > self.limits[s]:
                gap = fmin(gap, self.values[s])
                continue
            error = fmax(error, self.limits[s])
            for j in range(k):
                moved[j] += self.vectors[s * k + j] ** 2
        # An error in J turns a null vector by up to that error over the gap in the spectrum.
        cdef double tolerance = fmin(error / gap, 0.1 / sqrt(n))
        for i in range(n * n):
            out[i] = INFINITY
        for i in range(k):
            for j in range(i + 1 if sqrt(moved[i]) <= tolerance else 0):
                total = 0 if sqrt(moved[j]) <= tolerance else INFINITY
                for s in range(k):
                    if self.values[s] > self.limits[s]:
                        total += (self.vectors[s * k + i] / self.values[s]) * (
                            self.vectors[s * k + j] / self.values[s])
                total = total / self.lengths[self.live[i]] / self.lengths[self.live[j]]
                out[self.live[i] * n + self.live[j]] = out[self.live[j] * n + self.live[i]] = total
        return 0

    cdef int factor(self) except -1 nogil:
        """Find the plain factor, and `least`, which stands for its least singular value."""
        cdef Py_ssize_t j, k = self.size
        if self.stage >= FACTORED:
            return 0
        self.stage, self.from_qr, self.least = FACTORED, False, 0
        self.work.factorizations += 1
        if cholesky(k, self.plain.gram, 0, self.plain.lower):
            # With a unit diagonal, the other singular values have a product below √e.
            self.least = 0.6
            for j in range(k):
                self.least *= self.plain.lower[j * k + j]
            if self.least < WELL_CONDITIONED:
                self.least = least_singular_estimate(k, self.plain.lower, self.space)
        return self.take_qr() if self.least < STEP_LIMIT else 0

    cdef int take_qr(self) except -1 nogil:
        if self.from_qr or self.size == 0:
            return 0
        cdef double* unit = self.unit_columns()
        try:
            triangularize(self.J.m, self.size, unit, self.plain.lower)
        finally:
            release(unit)
        self.work.factorizations += 1
        self.from_qr = True
        self.least = least_singular_estimate(self.size, self.plain.lower, self.space)
        return 0

    cdef int take_svd(self) except -1 nogil:
        """Find the spectrum and `nullity`, and then the firm square if there is any."""
        cdef int k = self.size, room = 70 * k, info
        cdef Py_ssize_t i, j, n = self.n
        cdef double spread
        if self.stage == RANKED or k == 0:
            return 0
        self.take_qr()
        if self.values == NULL:
            self.values = zeros(3 * n * n + 2 * n)
            self.limits, self.vectors = self.values + n, self.values + 2 * n
            self.firm = Square(self.vectors + n * n, self.vectors + 2 * n * n)
        # LAPACK is given L, whose left vectors are the right ones of J, and overwrites it by them.
        for i in range(k):
            for j in range(k):
                self.vectors[j * k + i] = self.plain.lower[i * k + j] if j <= i else 0
        cdef double* space = zeros(room)
        dgesvd("O", "N", &k, &k, self.vectors, &k, self.values, NULL, &k, NULL, &k, space, &room,
               &info)
        release(space)
        if info:
            with gil:
                raise np.linalg.LinAlgError("The SVD of the Jacobian did not converge.")
        self.work.factorizations += 1
        for i in range(k):
            spread = 0
            for j in range(k if self.errors != NULL else 0):
                spread += (self.vectors[i * k + j] * self.errors[self.live[j]]) ** 2
            self.limits[i] = RANK_MARGIN * (self.rounding * self.values[0] + sqrt(spread))
            self.nullity += self.values[i] <= self.limits[i]
        self.stage = RANKED
        return self.stiffen() if self.nullity else 0

    cdef int stiffen(self) except -1 nogil:
        """Find the firm square, in which the null directions have a curvature of one."""
        cdef Py_ssize_t i, j, k = self.size
        cdef double* columns = zeros(k * k)
        for i in range(k):
            for j in range(k):
                columns[j * k + i] = self.vectors[i * k + j] * (
                    self.values[i] if self.values[i] > self.limits[i] else 1)
        try:
            multiply_columns(MatrixView(columns, k, k, False), self.firm.gram)
            triangularize(k, k, columns, self.firm.lower)
        finally:
            release(columns)
        return 0

    cdef double* unit_columns(self) except NULL nogil:
        """Return the live columns at unit length, in memory that the caller frees."""
        cdef Py_ssize_t i
        cdef double* unit = zeros(self.J.m * self.size)
        for i in range(self.size):
            copy_column(self.J, self.live[i], self.lengths[self.live[i]], unit + i * self.J.m)
        return unit
