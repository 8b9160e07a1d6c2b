@cython.final
cdef class History:
    """Where each variable began and how large it has been, which give it a size in any units."""

    cdef Workspace work
    cdef Py_ssize_t n
    cdef double* start
    cdef double* largest

    def __init__(self, Workspace work not None):
        self.work, self.n = work, work.n
        self.start, self.largest = work.take(work.n), work.take(work.n)

    @property
    def origin(self):
        """The start."""
        return copied(self.start, self.n)

    @property
    def peaks(self):
        """The largest magnitude that each variable has had."""
        return copied(self.largest, self.n)

    cdef void begin(self, const double* x) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.start[j], self.largest[j] = x[j], fabs(x[j])

    cdef void visit(self, const double* x) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.largest[j] = fmax(self.largest[j], fabs(x[j]))

    cdef double largest_change(self, const double* x, const double* step) noexcept nogil:
        """Return the largest change beyond rounding that a step makes to a variable, over its size.

        The size is the distance travelled if that is less than |x|, which may be a mere offset.
        """
        cdef Py_ssize_t j
        cdef double worst = 0
        for j in range(self.n):
            worst = fmax(worst, self.change(j, x[j], step[j]))
        return worst

    cdef bint zero_vanishing(self, LocalModel model, const double* step, double depth,
                             double* target) noexcept nogil:
        """Zero the variables that seem bound for it, if all others have settled. Return if any do.

        Each has fallen below `depth` times its peak, and still moves by a good share of itself.
        """
        cdef Py_ssize_t j
        cdef const double* x = model.point.x
        cdef bint found = False
        for j in range(self.n):
            if not self.change(j, x[j], step[j]) <= depth and (
                    fabs(x[j] + step[j]) > depth * self.largest[j]
                    or fabs(step[j]) < 0.02 * fabs(x[j])):
                return False
        for j in range(self.n):
            if not self.change(j, x[j], step[j]) <= depth:
                target[j], found = clip(0, self.work.lower[j], self.work.upper[j]), True
        return found

    cdef double change(self, Py_ssize_t j, double x, double step) noexcept nogil:
        cdef double excess = fabs(step) - 2 * DBL_EPSILON * fabs(x)
        if excess <= 0:
            return 0
        return excess / fmin(fabs(x), fabs(x - self.start[j])) if isfinite(step) else INFINITY
