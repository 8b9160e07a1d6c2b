# Greedy colouring of the columns of a pattern, so that no row has two columns of one colour.

cdef enum:
    LEVELS = 64  # a column tells this many neighbouring colours apart


@cython.final
cdef class Rings:
    """The columns still to colour, in one ring for each number of colours among their neighbours.

    The ring for level k passes through the extra node n + k.
    """

    cdef Py_ssize_t[::1] ahead, behind
    cdef uint64_t[::1] seen
    cdef unsigned char[::1] level
    cdef Py_ssize_t size, top

    def __cinit__(self, const Py_ssize_t[::1] colours):
        cdef Py_ssize_t j
        self.size = colours.shape[0]
        self.ahead, self.behind = np.tile(np.arange(self.size + LEVELS + 1, dtype=np.intp), (2, 1))
        self.seen, self.level = np.zeros(self.size, np.uint64), np.zeros(self.size, np.uint8)
        for j in range(self.size):
            if colours[j] < 0:
                self.append(j)

    cdef inline void append(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t ring = self.size + self.level[j]
        self.ahead[j], self.behind[j] = ring, self.behind[ring]
        self.ahead[self.behind[ring]] = j
        self.behind[ring] = j
        self.top = max(self.top, self.level[j])

    cdef inline void remove(self, Py_ssize_t j) noexcept nogil:
        self.ahead[self.behind[j]] = self.ahead[j]
        self.behind[self.ahead[j]] = self.behind[j]

    cdef inline void meet(self, Py_ssize_t j, Py_ssize_t colour) noexcept nogil:
        """Note that a neighbour of column j has this colour."""
        cdef uint64_t bit = (<uint64_t> 1) << (colour % LEVELS)
        if not self.seen[j] & bit:
            self.seen[j] |= bit
            self.remove(j)
            self.level[j] += 1
            self.append(j)

    cdef Py_ssize_t pop(self) noexcept nogil:
        """Take the column that has waited longest at the top level, or return -1."""
        cdef Py_ssize_t j = self.ahead[self.size + self.top]
        while j >= self.size:
            if self.top == 0:
                return -1
            self.top -= 1
            j = self.ahead[self.size + self.top]
        self.remove(j)
        return j


def complete(by_column, by_row, Py_ssize_t[::1] colours, bint hardest_first):
    """Give each column whose colour is -1 the lowest one that is free.

    Columns are taken in their own order, or with `hardest_first` by Brélaz's rule: next comes the
    one whose neighbours already have the most colours.
    """
    cdef const int[::1] column_start = by_column.indptr, rows = by_column.indices
    cdef const int[::1] row_start = by_row.indptr, columns = by_row.indices
    cdef Py_ssize_t[::1] taken = np.full(colours.shape[0] + 1, -1, np.intp)
    cdef Rings rings = Rings(colours)
    cdef Py_ssize_t j, p, q, colour, spent = 0
    with nogil:
        while (j := rings.pop()) >= 0:
            for p in range(column_start[j], column_start[j + 1]):
                allow_interrupt(&spent, row_start[rows[p] + 1] - row_start[rows[p]])
                for q in range(row_start[rows[p]], row_start[rows[p] + 1]):
                    taken[colours[columns[q]] + 1] = j
            colour = 0
            while taken[colour + 1] == j:
                colour += 1
            colours[j] = colour
            if hardest_first:
                for p in range(column_start[j], column_start[j + 1]):
                    for q in range(row_start[rows[p]], row_start[rows[p] + 1]):
                        if colours[columns[q]] < 0:
                            rings.meet(columns[q], colour)
