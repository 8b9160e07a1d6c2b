"""A compiled program with its data, which runs without Python and without the GIL.

Functions such as `exp` are computed by the inner loop of their own ufunc, so they have the values
that NumPy and SciPy give.
"""

import numpy as np

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcmp, memcpy, memset

from gnls.linalg._inline cimport absolute_sum, long_length, require_length
from gnls.linalg._operator cimport entries


cdef extern from "trace/kernels/machine.h" nogil:
    cpdef enum Code:
        ADD, SUBTRACT, MULTIPLY, DIVIDE, TIMES, LESS, LESS_EQUAL, EQUAL, NOT_EQUAL, NEGATE, WHERE,
        SUM, UFUNC, IMAGINARY, STORE

    void run_block(const Instruction* step, const Instruction* end, const Target* target,
                   Py_ssize_t first, Py_ssize_t count)


cdef extern from "trace/kernels/deviance.h" nogil:
    const double LEAST_FLOOR
    void wide_deviances "find_deviances"(Py_ssize_t, const double*, const double*, const double*,
                                         double, double*, double*)


cdef extern from *:
    """
    #define NPY_NO_DEPRECATED_API NPY_1_7_API_VERSION
    #define NO_IMPORT
    #define PY_ARRAY_UNIQUE_SYMBOL gnls_unused_arrays
    #define PY_UFUNC_UNIQUE_SYMBOL gnls_unused_ufuncs
    #include "numpy/ndarraytypes.h"
    #include "numpy/ufuncobject.h"
    """
    ctypedef struct PyUFuncObject:
        int nin, nout, nargs, ntypes
        void** functions
        void** data
        const char* types

    enum: NPY_DOUBLE, NPY_CDOUBLE


cdef enum:
    VALUES, SLOPES, BENDS

# Where an operand is.
cdef enum:
    NUMBER, REGISTER, DATA

SECTIONS, PLACES = (SLOPES, BENDS), (NUMBER, REGISTER, DATA)

# The registers hold at most this many numbers, so that they stay in the cache, unless blocks would
# then be shorter than the second. They begin at multiples of the third.
cdef Py_ssize_t CACHED = 16384, SHORTEST_BLOCK = 128, LINE = 8
EMPTY_FLOOR = LEAST_FLOOR


cdef void find_deviances(Py_ssize_t m, const double* means, const double* counts,
                         const double* weights, double floor, double* out,
                         double* slopes) noexcept nogil:
    """See `deviance.h`. No two of the arrays may overlap."""
    wide_deviances(m, means, counts, weights, floor, out, slopes)


def deviances(means, counts, double floor):
    """Return the deviance residuals of some means, and their derivatives in them."""
    means, counts = np.broadcast_arrays(means, counts)
    residuals, slopes = np.empty(means.shape), np.empty(means.shape)
    cdef const double[::1] mean = np.asarray(means, float).ravel()
    cdef const double[::1] count = np.asarray(counts, float).ravel()
    cdef double[::1] out = residuals.reshape(-1), factors = slopes.reshape(-1)
    if mean.shape[0]:
        with nogil:
            find_deviances(mean.shape[0], &mean[0], &count[0], NULL, floor, &out[0], &factors[0])
    return residuals, slopes


def has_loop(ufunc, bint is_complex):
    """Whether a ufunc has an inner loop from real or complex doubles to one such number."""
    cdef Instruction instruction
    return find_loop(ufunc, is_complex, &instruction)


cdef bint find_loop(ufunc, bint is_complex, Instruction* instruction) except -1:
    cdef PyUFuncObject* found = <PyUFuncObject*> <void*> ufunc
    cdef int k, j, kind = NPY_CDOUBLE if is_complex else NPY_DOUBLE
    if type(ufunc) is not np.ufunc or found.nout != 1 or found.nin > 3 or found.functions == NULL:
        return False
    for k in range(found.ntypes):
        for j in range(found.nargs):
            if found.types[k * found.nargs + j] != kind:
                break
        else:
            instruction.loop, instruction.count = <Loop> found.functions[k], found.nin
            instruction.data = NULL if found.data == NULL else found.data[k]
            return instruction.loop != NULL
    return False


@cython.final
cdef class Program:
    """What `program.py` makes of a graph. It serves any data, on any number of threads.

    Parameters
    ----------
    instructions : ndarray
        Rows of a code, a ufunc or a piece, and the place of the result and of three operands. A
        place is a kind and an index. That of an output is its column.
    passes : ndarray
        Rows of a domain, the first instruction, and the end of each section.
    constants : ndarray
        The node and the domain of each constant of the data.
    numbers : ndarray
        An entry for each node, which holds any constant that differentiation has added.
    domains, has_gaps : list
        The domain of each piece, and whether the slopes and the bends have unfilled entries.
    """

    def __init__(self, instructions, passes, constants, numbers, ufuncs, domains, has_gaps,
                 Py_ssize_t registers, Py_ssize_t n):
        self.instructions, self.passes, self.constants = instructions, passes, constants
        self.numbers, self.ufuncs, self.domains = numbers, ufuncs, domains
        self.has_gaps[SLOPES], self.has_gaps[BENDS] = has_gaps
        self.registers, self.n = registers, n


@cython.final
cdef class Tape:
    """A model of n parameters with m values. It serves one thread at a time.

    Parameters
    ----------
    constants, lengths : list
        Those of the graph.
    pieces : list
        The rows that each piece fills, or the first of them if they are consecutive.
    y, weights : ndarray, optional
        With them, the values are ``(model - y) * weights``, and zero where a weight is.
    inputs : set of int
        Those of the graph.

    Attributes
    ----------
    inputs : int
        The length of the x that each curve must bring, or zero.
    """

    def __cinit__(self, Program program not None, list constants, list lengths, list pieces,
                  Py_ssize_t m, y=None, weights=None, inputs=()):
        cdef Py_ssize_t longest = max(lengths), count = program.numbers.shape[0]
        self.program, self.m, self.n = program, m, program.n
        self.held = [constants, pieces, y, weights]
        self.compare_with(NULL if y is None else entries(y, &m),
                          NULL if weights is None else entries(weights, &m))
        self.block = min(max(CACHED // max(program.registers, 1), SHORTEST_BLOCK), longest)
        self.block += -self.block & (LINE - 1)
        self.is_one_block = longest <= self.block
        self.memory = malloc(program.passes.shape[0] * sizeof(Pass)
                             + program.instructions.shape[0] * sizeof(Instruction)
                             + (count + LINE + program.registers * (self.block + LINE))
                             * sizeof(double))
        if self.memory == NULL:
            raise MemoryError
        self.passes = <Pass*> self.memory
        self.numbers = <double*> (<Instruction*> (self.passes + program.passes.shape[0])
                                  + program.instructions.shape[0])
        memcpy(self.numbers, &program.numbers[0], count * sizeof(double))
        count += -(<size_t> (self.numbers + count) // sizeof(double)) & (LINE - 1)
        constants = self.make_room(constants, inputs) if inputs else constants
        self.link(constants, lengths, pieces, self.numbers + count)

    @property
    def has_kinks(self):
        """Whether the model may have corners or jumps."""
        return self.program.has_kinks

    def __dealloc__(self):
        free(self.memory)
        free(self.gathers)
        free(self.factors)

    def for_counts(self, floor):
        """Give deviance residuals above a floor from now on, unless it is None. Return the tape."""
        if floor is not None and self.factors == NULL:
            self.factors = <double*> malloc(3 * self.m * sizeof(double))
            if self.factors == NULL:
                raise MemoryError
        self.floor, self.has_factors = floor or 0.0, False
        return self

    def __call__(self, x):
        """Return the values at a point."""
        cdef Py_ssize_t m = self.m, n = self.n
        values = np.empty(m)
        cdef const double* point = entries(x, &n)
        cdef double* out = <double*> entries(values, &m)
        with nogil:
            self.find_values(point, out)
        return values

    def values(self, const double[:, ::1] points, const double[:, ::1] x=None):
        """Return a row of values for each row of parameters, and of any `inputs`."""
        cdef Py_ssize_t k
        self.check_rows(points, x)
        table = np.empty((points.shape[0], self.m))
        cdef double[:, ::1] out = table
        with nogil:
            for k in range(points.shape[0]):
                self.take_inputs(self.own_row(x, k))
                self.find_values(&points[k, 0], &out[k, 0])
        return table

    def slopes(self, const double[:, ::1] points, const double[:, ::1] x=None):
        """Return the transpose of the Jacobian for each row of parameters."""
        cdef Py_ssize_t k
        self.check_rows(points, x)
        table = np.empty((points.shape[0], self.n, self.m))
        cdef double[:, :, ::1] out = table
        with nogil:
            for k in range(points.shape[0]):
                self.take_inputs(self.own_row(x, k))
                self.find_slopes(&points[k, 0], &out[k, 0, 0])
        return table

    def linearization(self, x, values, reaches, bint measures):
        """Return the transpose of the Jacobian, as `linearize` finds it."""
        cdef Py_ssize_t m = self.m, n = self.n, count = m * n
        slopes, space = np.empty((n, m)), np.empty(count if measures else 1)
        cdef double[:, ::1] out = slopes
        cdef double[::1] scratch = space, known = reaches
        cdef const double* point = entries(x, &n)
        cdef const double* f = entries(values, &m)
        require_length(known.shape[0], n)
        with nogil:
            self.linearize(point, f, &out[0, 0], &known[0], &scratch[0] if measures else NULL)
        return slopes

    def fill(self, x, double[:, ::1] table):
        """Put the values in the last row of a table, and the columns of J in any rows above."""
        cdef Py_ssize_t n = self.n
        cdef const double* point = entries(x, &n)
        require_length(table.shape[1], self.m)
        if table.shape[0] != 1:
            require_length(table.shape[0], n + 1)
        with nogil:
            if table.shape[0] == 1:
                self.find_values(point, &table[0, 0])
            else:
                self.find_both(point, &table[n, 0], &table[0, 0])

    cdef void compare_with(self, const double* y, const double* weights) noexcept nogil:
        """Take other data, which must outlast their use. Either may be NULL."""
        self.has_factors &= y == self.y
        self.y, self.weights = y, weights

    cdef void take_inputs(self, const double* x) noexcept nogil:
        """Take a curve's own x, unless it is the one that was taken last."""
        cdef Py_ssize_t i, k
        if x == self.source:
            return
        self.source, self.done, self.has_factors = x, 0, False
        for k in range(self.gather_count):
            for i in range(self.gathers[k].length):
                self.gathers[k].out[i] = x[self.gathers[k].places[i]]

    cdef const double* own_row(self, const double[:, ::1] x, Py_ssize_t k) noexcept nogil:
        if self.inputs:
            return &x[k, 0]
        return NULL

    cdef int check_rows(self, const double[:, ::1] points, const double[:, ::1] x) except -1:
        require_length(points.shape[1], self.n)
        self.source = NULL
        if self.inputs:
            require_length(0 if x is None else x.shape[1], self.inputs)
            require_length(x.shape[0], points.shape[0])
        return 0

    cdef list make_room(self, list constants, inputs):
        """Return the constants, with room for the values of each input in the place of its own."""
        cdef const Py_ssize_t[::1] places
        cdef Py_ssize_t length
        self.gathers = <Input*> malloc(len(inputs) * sizeof(Input))
        if self.gathers == NULL:
            raise MemoryError
        constants = list(constants)
        self.held.append(constants)
        for k in inputs:
            places, length = constants[k], len(constants[k])
            self.inputs, constants[k] = max(self.inputs, constants[k].max() + 1), np.zeros(length)
            self.gathers[self.gather_count] = Input(length, &places[0], <double*> (
                entries(constants[k], &length) if length > 1 else
                self.numbers + <int> self.program.constants[k, 0]))
            self.gather_count += 1
            constants[k] = constants[k] if length > 1 else 0.0
        return constants

    cdef void find_values(self, const double* x, double* out) noexcept nogil:
        self.run(VALUES, x, out)

    cdef int find_slopes(self, const double* x, double* out) except -1 nogil:
        """Fill J, a column after another."""
        self.run(SLOPES, x, out)
        return self.mend_slopes(x, out)

    cdef int find_both(self, const double* x, double* values, double* slopes) except -1 nogil:
        """Take the slopes of each block while its values are still in the registers."""
        cdef Py_ssize_t k, first, count
        cdef Target of_values = Target(<int> STORE + VALUES, values, self.y, self.weights)
        cdef Target of_slopes = Target(<int> STORE + SLOPES, slopes, NULL, self.weights)
        cdef Pass* each
        if self.are_counts():
            self.find_values(x, values)
            return self.find_slopes(x, slopes)
        memcpy(self.numbers, x, self.n * sizeof(double))
        if self.program.has_gaps[SLOPES]:
            memset(slopes, 0, self.m * self.n * sizeof(double))
        for k in range(self.program.passes.shape[0]):
            each, first = &self.passes[k], 0
            while first < each.length:
                count = min(self.block, each.length - first)
                run_block(each.starts[VALUES], each.starts[SLOPES], &of_values, first, count)
                run_block(each.starts[SLOPES], each.starts[BENDS], &of_slopes, first, count)
                first += self.block
        self.done = 0
        return self.mend_slopes(x, slopes)

    cdef int mend_slopes(self, const double* x, double* out) except -1 nogil:
        cdef Py_ssize_t j
        if not isfinite(absolute_sum(self.m * self.n, out)):
            for j in range(self.n):
                if not isfinite(absolute_sum(self.m, out + j * self.m)):
                    self.mend(x, j, out + j * self.m)
        return 0

    cdef int linearize(self, const double* x, const double* f, double* slopes, double* reaches,
                       double* space) except -1 nogil:
        """Fill J at a point with values f and, if there is `space` for another J, the reaches.

        The reach of a parameter is ‖f′‖/‖f″‖, or zero if that is unknown. A column that changes no
        value beyond its rounding within that distance is zero, as differences would find too.
        """
        cdef Py_ssize_t j, m = self.m
        self.find_slopes(x, slopes)
        if space != NULL:
            self.run(BENDS, x, space)
        for j in range(self.n):
            if space != NULL:
                reaches[j] = long_length(m, slopes + j * m) / long_length(m, space + j * m)
                reaches[j] = reaches[j] if reaches[j] > 0 else 0
            if 0 < reaches[j] < INFINITY and self.is_faint(x, f, slopes, j, reaches[j]):
                memset(slopes + j * m, 0, m * sizeof(double))
        return 0

    cdef bint is_faint(self, const double* x, const double* f, const double* slopes, Py_ssize_t j,
                       double reach) noexcept nogil:
        cdef Py_ssize_t i, k, m = self.m, count = m
        cdef double terms
        cdef const double* weights = self.factors if self.are_counts() else self.weights
        i = m // 2  # peaks are faint at the ends
        while count:
            terms = 0 if self.y == NULL else fabs(self.y[i])
            terms = fabs(f[i]) + (terms if weights == NULL else terms * weights[i])
            for k in range(self.n):
                terms += fabs(slopes[k * m + i] * x[k])
            if not fabs(slopes[j * m + i]) * reach <= DBL_EPSILON * terms:
                return False
            i, count = i + 1 if i + 1 < m else 0, count - 1
        return True

    cdef bint are_counts(self) noexcept nogil:
        return self.factors != NULL and self.y != NULL

    cdef void run(self, int section, const double* x, double* out) noexcept nogil:
        """Run a section. For counts, the slopes of the deviance serve as weights."""
        if not self.are_counts():
            self.run_section(section, x, out, NULL if section else self.y, self.weights)
        elif section == VALUES:
            self.run_section(VALUES, x, self.factors + self.m, NULL, NULL)
            find_deviances(self.m, self.factors + self.m, self.y, self.weights, self.floor, out,
                           self.factors)
            self.has_factors = True
        else:
            if not self.has_factors or memcmp(x, self.numbers, self.n * sizeof(double)):
                self.run(VALUES, x, self.factors + 2 * self.m)
            self.run_section(section, x, out, NULL, self.factors)

    cdef void run_section(self, int section, const double* x, double* out, const double* y,
                          const double* weights) noexcept nogil:
        """Run a section, and those before it unless their results for x are still in place."""
        cdef Py_ssize_t k, first, size = self.n * sizeof(double)
        cdef Target target = Target(<int> STORE + section, out, y, weights)
        cdef bint resumes = self.done == section and not memcmp(x, self.numbers, size)
        cdef Pass* each
        memcpy(self.numbers, x, size)
        if self.program.has_gaps[section]:
            memset(out, 0, self.m * size)
        for k in range(self.program.passes.shape[0]):
            each, first = &self.passes[k], 0
            while first < each.length:
                run_block(each.starts[section * resumes], each.starts[section + 1], &target, first,
                          min(self.block, each.length - first))
                first += self.block
        self.done = section + 1 if self.is_one_block else 0

    cdef int mend(self, const double* x, Py_ssize_t j, double* column) except -1 nogil:
        """Replace the slopes that are not finite, as that of √a at zero is, by differences.

        A change that does not grow with the step is a jump, which has no slope.
        """
        cdef Py_ssize_t i, side, m = self.m
        cdef double step
        cdef double* here = <double*> malloc((3 * m + self.n) * sizeof(double))
        if here == NULL:
            with gil:
                raise MemoryError
        cdef double* near = here + m
        cdef double* far = near + m
        cdef double* point = far + m
        memcpy(point, x, self.n * sizeof(double))
        self.run(VALUES, x, here)
        for side in range(2):
            step = (1 - 2 * side) * sqrt(DBL_EPSILON) * (fabs(x[j]) or 1)
            point[j] = x[j] + 16 * step
            self.run(VALUES, point, far)
            point[j] = x[j] + step
            self.run(VALUES, point, near)
            for i in range(m):
                if not isfinite(column[i]):
                    column[i] = (0 if fabs(far[i] - near[i]) < 0.01 * fabs(near[i] - here[i]) else
                                 (near[i] - here[i]) / (point[j] - x[j]))
        free(here)
        return 0

    cdef int link(self, list constants, list lengths, list pieces, double* registers) except -1:
        """Turn the places of the program into addresses."""
        cdef Program program = self.program
        cdef Instruction* instructions = <Instruction*> (self.passes + program.passes.shape[0])
        cdef Instruction* step
        cdef Operand* operand
        cdef const int* row
        cdef Py_ssize_t j, k, length
        require_length(len(constants), program.constants.shape[0])
        for k in range(program.constants.shape[0]):
            if program.constants[k, 1] == 0:
                self.numbers[program.constants[k, 0]] = constants[k]
        for k in range(program.passes.shape[0]):
            self.passes[k].length = lengths[program.passes[k, 0]]
            for j in range(4):
                self.passes[k].starts[j] = instructions + program.passes[k, j + 1]
        for k in range(program.instructions.shape[0]):
            step, row = &instructions[k], &program.instructions[k, 0]
            step.code = row[0]
            for j in range(3):
                operand = &step.a if j == 0 else &step.b if j == 1 else &step.c
                operand.step, operand.moves = row[4 + 2 * j] != NUMBER, row[4 + 2 * j] == DATA
                if operand.moves:
                    length = lengths[program.constants[row[5 + 2 * j], 1]]
                    operand.at = <double*> entries(constants[row[5 + 2 * j]], &length)
                else:
                    operand.at = address(row + 4 + 2 * j, self.numbers, registers, self.block)
            if step.code >= STORE:
                step.out, step.column = NULL, row[3] * self.m
                step.piece = piece_of(pieces[row[1]], lengths[program.domains[row[1]]], self.m)
            else:
                step.out = address(row + 2, self.numbers, registers, self.block)
            if step.code in (UFUNC, IMAGINARY):
                find_loop(program.ufuncs[row[1]], step.code == IMAGINARY, step)
        return 0


cdef inline double* address(const int* place, double* numbers, double* registers,
                            Py_ssize_t block) noexcept:
    """Registers lie a line apart, since NumPy 1.26 drops its vector code for arrays that touch."""
    return numbers + place[1] if place[0] == NUMBER else registers + place[1] * (block + LINE)


cdef Piece piece_of(rows, Py_ssize_t length, Py_ssize_t m) except *:
    cdef const Py_ssize_t[::1] listed
    if isinstance(rows, int):
        if not 0 <= rows <= m - length:
            raise ValueError(f"{length} rows from row {rows} on are not among {m}.")
        return Piece(NULL, rows)
    listed = rows
    require_length(listed.shape[0], length)
    return Piece(&listed[0], 0)
