# The size of a variable is at least this share of its peak, so that it can cross zero.
cdef double REMEMBERED = 0.1


@cython.final
cdef class History:
    """Where each variable began and how large it has been, which give it a size in any units.

    Attributes
    ----------
    rank : int
        The highest that J has had, if that is known.
    """

    cdef Workspace work
    cdef Py_ssize_t n
    cdef readonly int rank
    cdef double* start
    cdef double* largest
    cdef double* first_size

    def __init__(self, Workspace work not None):
        self.work, self.n = work, work.n
        self.start, self.largest = work.take(work.n), work.take(work.n)
        self.first_size = work.take(work.n)

    def state(self):
        """Return the start of this attempt, and the peaks of |x| in it."""
        return copied(self.start, self.n), copied(self.largest, self.n)

    def restore(self, start, peaks):
        """Go back to an earlier `state`."""
        store(start, self.n, self.start)
        store(peaks, self.n, self.largest)

    def first_sizes(self):
        """Return the first value of each |x| other than zero."""
        return copied(self.first_size, self.n)

    cdef void forget(self) noexcept nogil:
        self.rank = 0
        memset(self.first_size, 0, self.n * sizeof(double))

    cdef void begin(self, const double* x) noexcept nogil:
        """Start an attempt. Growth and the loss of rank are still measured from the first."""
        memcpy(self.start, x, self.n * sizeof(double))
        memset(self.largest, 0, self.n * sizeof(double))

    cdef int visit(self, LocalModel model) except -1 nogil:
        cdef Py_ssize_t j
        self.rank = max(self.rank, model.rank())
        for j in range(self.n):
            self.largest[j] = fmax(self.largest[j], fabs(model.point.x[j]))
            self.first_size[j] = self.first_size[j] or self.largest[j]
        return 0

    cdef double size(self, Py_ssize_t j, double x) noexcept nogil:
        return fmax(fabs(x), REMEMBERED * self.largest[j])

    cdef double largest_change(self, const double* x, const double* step) noexcept nogil:
        """Return the largest change beyond rounding that a step makes to a variable, over its size.

        The size is the distance travelled if that is less than |x|, which may be a mere offset.
        """
        cdef Py_ssize_t j
        cdef double worst = 0
        for j in range(self.n):
            worst = fmax(worst, self.change(j, x[j], step[j]))
        return worst

    cdef bint zero_vanishing(self, const double* x, const double* step, double depth,
                             double* target) noexcept nogil:
        """Zero the variables that seem bound for it, if all others have settled. Return if any do.

        Each has fallen below `depth` times its peak, and still moves by a good share of itself.
        """
        cdef Py_ssize_t j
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
