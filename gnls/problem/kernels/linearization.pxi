# The two places in which the Gauss–Newton model can keep J.


cdef class Linearization:
    """J in any storage, through the `Jacobian` that `storage` wraps it in.

    `plain` is J itself. In `weighted` its rows are weighted for the loss, and the columns of the
    variables that are not free are zero.
    """

    def __init__(self, Workspace work not None, storage):
        self.work, self.storage = work, storage
        self.norms, self.errors = work.take(work.n), work.take(work.n)

    cdef int take(self, matrix, errors) except -1:
        """Take up a matrix, and the relative errors of its columns or None."""
        self.plain = self.weighted = self.storage.wrap(matrix, errors)
        self.is_dense = self.plain.dense
        return store(self.plain.norms, self.work.n, self.norms)

    cdef object matrix(self):
        return self.plain.stored

    cdef int add_image(self, const double* vector, double* out) except -1 nogil:
        """Add Jv to `out`."""
        with gil:
            total = self.work.view(out, self.work.m)
            total += self.plain.matvec(copied(vector, self.work.n))
        return 0

    cdef int add_absolute_image(self, const double* vector, double* out) except -1 nogil:
        """Add |J||v| to `out`."""
        with gil:
            total = self.work.view(out, self.work.m)
            total += self.plain.absolute_matvec(copied(vector, self.work.n))
        return 0

    cdef int transposed(self, const double* vector, double* out) except -1 nogil:
        """Find Jᵀv."""
        with gil:
            return store(self.plain.rmatvec(self.work.view(vector, self.work.m)), self.work.n, out)

    cdef int weigh(self, const double* rows, LocalModel model) except -1 nogil:
        """Weight the rows, unless NULL, and set the model's norms. Return whether J is finite."""
        with gil:
            if not np.isfinite(self.plain.norms).all():
                return False
            free = copied_mask(model.free, model.n)
            if rows != NULL or free is not None:
                weights = None if rows == NULL else copied(rows, model.m)
                self.weighted = self.plain.reweighted(weights, free)
            store(self.weighted.norms, model.n, model.norms)
        return True

    cdef int normal(self, const double* scale, const char* face, bint truncate,
                    LocalModel model) except -1 nogil:
        """See `LocalModel.hessian`."""
        with gil:
            if face == NULL:
                model.B = self.weighted.normal(copied(scale, model.n), truncate)
            else:
                fewer = self.weighted.reweighted(None, copied_mask(face, model.n))
                model.face = fewer.normal(copied(scale, model.n), truncate)
        return 0

    cdef int solve(self, const double* gradient, double* step) except -1 nogil:
        """Find −(JᵀJ)⁺g."""
        with gil:
            return store(self.weighted.newton(copied(gradient, self.work.n)), self.work.n, step)

    cdef int is_singular(self, LocalModel model) except -1 nogil:
        with gil:
            return next(model.null_space(), None) is not None

    cdef int rank(self) except -1 nogil:
        with gil:
            return self.weighted.rank() if self.is_dense else 0

    cdef int is_ill_conditioned(self) except -1 nogil:
        with gil:
            return self.weighted.has_weak_direction()


@cython.final
cdef class SmallLinearization(Linearization):
    """A small dense J, a column after another. Nothing here calls Python or needs the GIL."""

    cdef double* entries
    cdef const double* rows
    cdef TriangularFactor factor, face_factor

    def __init__(self, LocalModel model not None):
        cdef Workspace work = model.work
        Linearization.__init__(self, work, None)
        work.need_table()
        self.entries, self.is_dense = work.take_row(work.m * work.n), True
        self.factor = TriangularFactor(work.n, work.counts)
        model.B = DenseSymmetric(np.empty((work.n, work.n)), True, work.counts)
        if work.bounded:
            self.face_factor = TriangularFactor(work.n, work.counts)
            model.face = DenseSymmetric(np.empty((work.n, work.n)), True, work.counts)

    cdef int take(self, matrix, errors) except -1:
        cdef Py_ssize_t i, j, m = self.work.m
        cdef const double[:, :] given = matrix
        require_length(given.shape[0], m)
        require_length(given.shape[1], self.work.n)
        for j in range(self.work.n):
            for i in range(m):
                self.entries[j * m + i] = given[i, j]
        return 0

    cdef object matrix(self):
        return copied(self.entries, self.work.m * self.work.n).reshape(self.work.n, -1).T

    cdef int add_image(self, const double* vector, double* out) except -1 nogil:
        cdef Py_ssize_t j, m = self.work.m
        for j in range(self.work.n):
            subtract_multiple(m, self.entries + j * m, -vector[j], out)
        return 0

    cdef int add_absolute_image(self, const double* vector, double* out) except -1 nogil:
        add_absolute_image(MatrixView(self.entries, self.work.m, self.work.n, False), vector, out)
        return 0

    cdef int transposed(self, const double* vector, double* out) except -1 nogil:
        inner_products(self.work.m, self.work.n, self.entries, vector, out)
        return 0

    cdef int weigh(self, const double* rows, LocalModel model) except -1 nogil:
        cdef Py_ssize_t j, m = self.work.m
        self.rows = rows
        if not self.factor.measure(self.weighted_view(), self.errors, model.free):
            return False
        self.factor.rank()  # now, while the weighted J is still in scratch
        model.solve_error = self.factor.error / self.factor.least
        for j in range(self.work.n):
            model.norms[j] = self.factor.lengths[j] if model.free[j] else 0
            self.norms[j] = (self.factor.lengths[j] if rows == NULL else
                             long_length(m, self.entries + j * m))
        return True

    cdef int normal(self, const double* scale, const char* face, bint truncate,
                    LocalModel model) except -1 nogil:
        if face == NULL:
            return self.factor.fill(<DenseSymmetric> model.B, scale, truncate)
        self.face_factor.measure(self.weighted_view(), self.errors, face)
        return self.face_factor.fill(<DenseSymmetric> model.face, scale, truncate)

    cdef int solve(self, const double* gradient, double* step) except -1 nogil:
        return self.factor.solve(gradient, step)

    cdef int is_singular(self, LocalModel model) except -1 nogil:
        return self.factor.rank() < model.free_count

    cdef int rank(self) except -1 nogil:
        return self.factor.rank()

    cdef int is_ill_conditioned(self) except -1 nogil:
        return self.factor.is_weak()

    cdef int invert(self, bint afresh, double* space, double* diagonal) except -1 nogil:
        cdef Py_ssize_t j, n = self.work.n
        cdef char* movable = <char*> self.work.small
        for j in range(n):
            movable[j] = self.work.lower[j] < self.work.upper[j]
        if afresh:
            self.rows = NULL
            if not self.factor.measure(self.weighted_view(), self.errors, movable):
                return 0
        self.factor.invert(space)
        for j in range(n):
            diagonal[j] = space[j * n + j] if movable[j] else 0
        return self.factor.rank()

    cdef MatrixView weighted_view(self) noexcept nogil:
        """Return J with its rows weighted, which may be in scratch."""
        cdef Py_ssize_t i, j, m = self.work.m, n = self.work.n
        if self.rows == NULL:
            return MatrixView(self.entries, m, n, False)
        for j in range(n):
            for i in range(m):
                self.work.table[j * m + i] = self.entries[j * m + i] * self.rows[i]
        return MatrixView(self.work.table, m, n, False)
