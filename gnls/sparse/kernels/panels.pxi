"""Factoring, solving and inverting on the panels of a sparse root R, with RRᵀ = A."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, fmax, sqrt
from scipy.linalg.cython_blas cimport dgemm, dgemv, dsymv

from gnls.linalg._kernels cimport addition_for_pair, growth_bound, least_share, modified_pivot
from gnls.linalg._inline cimport allow_interrupt, inner, prefetch, require_length

cdef int ONE = 1
cdef double PLUS = 1, MINUS = -1, ZERO = 0
# Below this many multiplications, a plain loop beats a call of BLAS.
cdef Py_ssize_t FEW = 128
# Reading three columns side by side hides the way that a solve goes through memory. So it asks for
# the values this many places ahead.
cdef enum:
    AHEAD = 512


cdef struct Panel:
    # A block of columns, in Fortran order. Its first `width` rows are those same columns.
    int height, width
    Py_ssize_t first
    const int* rows
    double* values


cdef struct Modification:
    # How pivots are changed: by Gill and Murray if their β² is positive, or by Schnabel and Eskow
    # if their γ is. Those look ahead at the diagonal that is left.
    double bound, gamma
    double* left
    double added
    bint is_phase_two
    Py_ssize_t size


@cython.final
cdef class PanelCholesky:
    """The arrays of a `Panels`, with the values that go in them."""

    cdef const Py_ssize_t[::1] order, first, owner, row_start, value_start
    cdef const int[::1] rows
    cdef double[::1] values
    cdef Py_ssize_t size, count

    def __cinit__(self, panels, double[::1] values not None):
        self.order, self.first, self.owner, self.row_start, self.rows, self.value_start = panels
        self.values, self.size, self.count = values, self.order.shape[0], self.first.shape[0] - 1
        require_length(values.shape[0], self.value_start[self.count])

    cdef inline Panel panel(self, Py_ssize_t s) noexcept nogil:
        cdef Py_ssize_t top = self.row_start[s]
        return Panel(self.row_start[s + 1] - top, self.first[s + 1] - self.first[s], self.first[s],
                     &self.rows[top], &self.values[self.value_start[s]])

    def factor(self, const double[::1] diagonal, off_diagonal, bint schnabel_eskow=False):
        """Turn the matrix into its root, and return the pivots and what was added to them.

        The `diagonal` takes the place of the matrix's own. Given the largest magnitude off it, this
        is Gill and Murray's factorization, or on request Schnabel and Eskow's. Given None it is
        Cholesky's, and returns None for a matrix that is not positive definite.
        """
        cdef Py_ssize_t s, j, spent = 0
        cdef Panel panel
        cdef double[::1] left = np.array(diagonal) if schnabel_eskow else np.empty(1)
        cdef Modification rule = Modification(0, 0, &left[0], 0, False, self.size)
        cdef bint definite = True
        require_length(diagonal.shape[0], self.size)
        if schnabel_eskow:
            rule.gamma = np.abs(diagonal).max() or off_diagonal or 1
            rule.is_phase_two = np.min(diagonal) < least_share() * rule.gamma
        elif off_diagonal is not None:
            rule.bound = growth_bound(np.abs(diagonal).max(), off_diagonal, self.size)
        cdef double[::1] pivots = np.empty(self.size), added = np.empty(self.size)
        cdef Updates updates = Updates(self)
        with nogil:
            for s in range(self.count):
                panel = self.panel(s)
                for j in range(panel.width):
                    panel.values[j * (panel.height + 1)] = diagonal[panel.first + j]
                updates.give_to(s, &spent)
                definite = factor_panel(panel, &rule, &diagonal[0], &pivots[0], &added[0], &spent)
                if not definite:
                    break
                updates.enlist(s, panel.width)
        return (np.asarray(pivots), np.asarray(added)) if definite else None

    def solve(self, const double[:] right):
        """Solve with A, in the variables' own order."""
        cdef Py_ssize_t s, j
        require_length(right.shape[0], self.size)
        cdef double[::1] x = np.empty(self.size), solution = np.empty(self.size)
        with nogil:
            for j in range(self.size):
                x[j] = right[self.order[j]]
            for s in range(self.count):
                forward(self.panel(s), &x[0])
            for s in range(self.count - 1, -1, -1):
                backward(self.panel(s), &x[0])
            for j in range(self.size):
                solution[self.order[j]] = x[j]
        return np.asarray(solution)

    def invert(self):
        """Replace the root by the entries of A⁻¹ in the same places, and return A⁻¹'s diagonal.

        This is Takahashi's recurrence. With l the part of a column of the unit factor that is below
        its pivot d, and Z the inverse there, the column of the inverse is 1/d + lᵀZl above −Zl.
        """
        cdef Py_ssize_t s, i, j, spent = 0, tallest = np.diff(self.row_start).max()
        cdef int below
        cdef Panel panel
        cdef double* column
        cdef double* out
        cdef double[::1] front = np.empty(tallest * tallest), diagonal = np.empty(self.size)
        cdef Py_ssize_t[::1] position = np.empty(tallest, np.intp)
        with nogil:
            for s in range(self.count - 1, -1, -1):
                panel = self.panel(s)
                self.gather(panel, &front[0], &position[0])
                for j in range(panel.width - 1, -1, -1):
                    column, below = panel.values + j * (panel.height + 1), panel.height - j - 1
                    out = &front[j * (panel.height + 1)]
                    allow_interrupt(&spent, <Py_ssize_t> below * below)
                    for i in range(1, below + 1):
                        column[i] /= column[0]
                    if below:
                        dsymv("L", &below, &MINUS, out + panel.height + 1, &panel.height,
                              column + 1, &ONE, &ZERO, out + 1, &ONE)
                    out[0] = 1 / (column[0] * column[0]) - inner(below, column + 1, out + 1)
                    diagonal[self.order[panel.first + j]] = out[0]
                    for i in range(below + 1):
                        column[i] = out[i]
        return np.asarray(diagonal)

    cdef void gather(self, Panel panel, double* front, Py_ssize_t* position) noexcept nogil:
        """Copy what later panels hold in this one's rows, into the lower triangle of `front`."""
        cdef Py_ssize_t i, j, at, held = -1
        cdef Panel later
        cdef double* column
        for j in range(panel.width, panel.height):
            later = self.panel(self.owner[panel.rows[j]])
            if later.first != held:
                held, at = later.first, 0
                for i in range(j, panel.height):
                    while later.rows[at] != panel.rows[i]:
                        at += 1
                    position[i] = at
            column = later.values + (panel.rows[j] - later.first) * later.height
            for i in range(j, panel.height):
                front[j * panel.height + i] = column[position[i]]


@cython.final
cdef class Updates:
    """What the finished panels owe to later ones. Each waits in the list of the next it owes."""

    cdef PanelCholesky root
    cdef int[::1] waiting, behind  # the first panel in each list, and the next after each panel
    cdef int[::1] used  # how many rows of each panel have been dealt with
    cdef int[::1] position  # of each row in the panel at hand
    cdef double[::1] space

    def __cinit__(self, PanelCholesky root):
        self.root, self.waiting = root, np.full(root.count, -1, np.intc)
        self.behind, self.used = np.empty((2, root.count), np.intc)
        self.position = np.empty(root.size, np.intc)
        self.space = np.empty(np.diff(root.value_start).max())

    cdef inline void enlist(self, Py_ssize_t s, int used) noexcept nogil:
        """Put a panel in the list of the one that owns its first row after those `used`."""
        cdef Py_ssize_t target, row = self.root.row_start[s] + used
        if row < self.root.row_start[s + 1]:
            target = self.root.owner[self.root.rows[row]]
            self.used[s], self.behind[s], self.waiting[target] = used, self.waiting[target], s

    cdef int give_to(self, Py_ssize_t s, Py_ssize_t* spent) except -1 nogil:
        """Subtract all that is owed to a panel."""
        cdef Panel source, target = self.root.panel(s)
        cdef int i, columns, following, earlier = self.waiting[s]
        for i in range(target.height):
            self.position[target.rows[i]] = i
        while earlier >= 0:
            source, following = self.root.panel(earlier), self.behind[earlier]
            columns = update(target, source, self.used[earlier], &self.position[0], &self.space[0])
            allow_interrupt(spent, <Py_ssize_t> columns * source.height * source.width)
            self.enlist(earlier, self.used[earlier] + columns)
            earlier = following
        return 0


cdef inline void forward(Panel panel, double* x) noexcept nogil:
    """Substitute with a panel of R. Three columns at a time share each look-up of a row."""
    cdef Py_ssize_t i, j = 0, height = panel.height
    cdef double* own = x + panel.first
    cdef const double* a = panel.values
    cdef const double* b
    cdef const double* c
    cdef double xa, xb, xc
    while j + 3 <= panel.width:
        b, c = a + height, a + 2 * height
        xa = own[j] = own[j] / a[j]
        xb = own[j + 1] = (own[j + 1] - a[j + 1] * xa) / b[j + 1]
        xc = own[j + 2] = (own[j + 2] - a[j + 2] * xa - b[j + 2] * xb) / c[j + 2]
        for i in range(j + 3, height):
            prefetch(a + 3 * i + AHEAD)
            x[panel.rows[i]] -= a[i] * xa + b[i] * xb + c[i] * xc
        j, a = j + 3, c + height
    while j < panel.width:
        xa = own[j] = own[j] / a[j]
        for i in range(j + 1, height):
            x[panel.rows[i]] -= a[i] * xa
        j, a = j + 1, a + height


cdef inline void backward(Panel panel, double* x) noexcept nogil:
    """Substitute with a panel of Rᵀ, in the same way."""
    cdef Py_ssize_t i, j = panel.width, height = panel.height
    cdef double* own = x + panel.first
    cdef const double* a = panel.values + j * height
    cdef const double* b
    cdef const double* c
    cdef double xa, xb, xc, known
    while j >= 3:
        j, a = j - 3, a - 3 * height
        b, c, xa, xb, xc = a + height, a + 2 * height, own[j], own[j + 1], own[j + 2]
        for i in range(height - 1, j + 2, -1):
            prefetch(a + 3 * i - AHEAD)
            known = x[panel.rows[i]]
            xa, xb, xc = xa - a[i] * known, xb - b[i] * known, xc - c[i] * known
        xc = own[j + 2] = xc / c[j + 2]
        xb = own[j + 1] = (xb - b[j + 2] * xc) / b[j + 1]
        own[j] = (xa - a[j + 2] * xc - a[j + 1] * xb) / a[j]
    while j > 0:
        j, a = j - 1, a - height
        xa = own[j]
        for i in range(j + 1, height):
            xa -= a[i] * x[panel.rows[i]]
        own[j] = xa / a[j]


cdef int update(Panel target, Panel source, int used, const int* position,
                double* space) noexcept nogil:
    """Subtract what `source` gives to `target`, and return in how many columns it does."""
    cdef int height = source.height - used, width = 1
    cdef Py_ssize_t i, j, k
    cdef const int* rows = source.rows + used
    cdef double* block = source.values + used
    cdef double* column
    cdef double* part
    while width < height and rows[width] < target.first + target.width:
        width += 1
    cdef bint small = <Py_ssize_t> height * width * source.width < FEW
    if not small:
        dgemm("N", "T", &height, &width, &source.width, &PLUS, block, &source.height, block,
              &source.height, &ZERO, space, &height)
    for j in range(width):
        column = target.values + (rows[j] - target.first) * target.height
        if small:
            for k in range(source.width):
                part = block + k * source.height
                for i in range(j, height):
                    column[position[rows[i]]] -= part[i] * part[j]
        else:
            for i in range(j, height):
                column[position[rows[i]]] -= space[j * height + i]
    return width


cdef double raised_pivot(Modification* rule, const double* column, const int* rows,
                         int below) noexcept nogil:
    """Return Schnabel and Eskow's pivot for a column, whose first row is its diagonal."""
    cdef Py_ssize_t i, later = rule.size - 1 - rows[0]
    cdef double pivot, size = 0, least = least_share() * rule.gamma
    for i in range(1, below):
        size += fabs(column[i])
        rule.is_phase_two |= not rule.left[rows[i]] - column[i] * (column[i] / column[0]) >= least
    if rule.is_phase_two and later == 1:
        rule.added = fmax(rule.added,
                          addition_for_pair(column[0], size, rule.left[rule.size - 1], rule.gamma))
    elif rule.is_phase_two and (later or not rule.added):
        rule.added = fmax(rule.added, fmax(size, least) - column[0])
    pivot = fmax(column[0] + rule.added, least)
    for i in range(1, below):
        rule.left[rows[i]] -= column[i] * (column[i] / pivot)
    return pivot


cdef bint factor_panel(Panel panel, Modification* rule, const double* diagonal, double* pivots,
                       double* added, Py_ssize_t* spent) except -1 nogil:
    """Factor a panel that has had all its updates."""
    cdef int j, below
    cdef Py_ssize_t i
    cdef double pivot, largest, shrink
    cdef double* column
    for j in range(panel.width):
        column, below = panel.values + <Py_ssize_t> j * (panel.height + 1), panel.height - j
        allow_interrupt(spent, <Py_ssize_t> below * j)
        if j:
            dgemv("N", &below, &j, &MINUS, panel.values + j, &panel.height, panel.values + j,
                  &panel.height, &PLUS, column, &ONE)
        pivot = column[0]
        if rule.gamma > 0:
            pivot = raised_pivot(rule, column, panel.rows + j, below)
        elif rule.bound > 0:
            largest = 0
            for i in range(1, below):
                largest = fmax(largest, fabs(column[i]))
            pivot = modified_pivot(pivot, largest, diagonal[panel.first + j], rule.bound)
        elif not 0 < pivot < INFINITY:
            return False
        pivots[panel.first + j], added[panel.first + j] = pivot, pivot - column[0]
        column[0] = sqrt(pivot)
        shrink = 1 / column[0]
        for i in range(1, below):
            column[i] *= shrink
    return True
