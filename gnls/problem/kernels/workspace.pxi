cdef Py_ssize_t LARGEST_BLOCK = 1 << 14, LINE = 8


@cython.final
cdef class Workspace:
    """The shape of a problem with m values, and the memory of so many runs of that shape.

    Each run takes its arrays from here, and they use the scratch in turn.
    """

    def __cinit__(self, Py_ssize_t m, box, loss=None, Py_ssize_t runs=1):
        cdef Py_ssize_t n = len(box.lower)
        if m < 1 or n < 1:
            raise ValueError(f"There is no fit of {n} variables to {m} points.")
        self.m, self.n, self.box, self.loss, self.counts, self.blocks = m, n, box, loss, Work(), []
        self.robust, self.bounded = loss is not None, box.bounded
        self.block = <Py_ssize_t> fmin(runs * (m + 2.0 * n + LINE) * (2 * n + 16), LARGEST_BLOCK)
        self.small = self.take(4 * n)
        self.limits = np.ascontiguousarray(box.lower, float), np.ascontiguousarray(box.upper, float)
        self.lower = <double*> entries(self.limits[0], &n)
        self.upper = <double*> entries(self.limits[1], &n)
        self.rows = self.take_row(3 * m)

    @property
    def shape(self):
        """That of the Jacobian."""
        return self.m, self.n

    cdef void set_bounds(self, const double* lower, const double* upper) noexcept nogil:
        """Change the bounds in the arrays of the box itself, which must be this run's own."""
        memcpy(self.lower, lower, self.n * sizeof(double))
        memcpy(self.upper, upper, self.n * sizeof(double))

    cdef double* take(self, Py_ssize_t count) except NULL:
        """Return so many zeros, next to the last ones if possible, which suits the cache."""
        cdef Py_ssize_t size = max(count, self.block)
        if count > self.left:
            self.blocks.append(block := np.zeros(size))
            self.unused, self.left = <double*> entries(block, &size), size
        self.unused, self.left = self.unused + count, self.left - count
        return self.unused - count

    cdef double* take_row(self, Py_ssize_t count) except NULL:
        """Return so many zeros from the start of a cache line, for passes with wide registers."""
        cdef double* row = self.take(count + LINE - 1)
        return row + (LINE - <size_t> row // sizeof(double) % LINE) % LINE

    cdef int need_table(self) except -1:
        if self.table == NULL:
            self.table = self.take_row(self.m * self.n)
        return 0

    cdef Iterate take_iterate(self) except *:
        cdef Iterate iterate = Iterate(0, self.take(self.n), self.take_row(self.m), NULL)
        if self.robust:
            iterate.loss = self.take(3 * self.m)
        return iterate

    cdef object view(self, const double* first, Py_ssize_t count):
        """Return memory that was taken here as an array, which keeps it alive."""
        cdef Py_ssize_t size
        cdef const double* start
        for block in self.blocks:
            size = -1
            start = entries(block, &size)
            if start <= first and first + count <= start + size:
                return block[first - start:first - start + count]
        raise ValueError("The memory is not this workspace's.")
