cimport cython


cdef extern from "trace/kernels/machine.h" nogil:
    ctypedef void (*Loop)(char**, const Py_ssize_t*, const Py_ssize_t*, void*) noexcept nogil

    ctypedef struct Operand:
        double* at
        int step, moves

    ctypedef struct Piece:
        const Py_ssize_t* rows
        Py_ssize_t first

    ctypedef struct Instruction:
        int code, count
        Operand a, b, c
        double* out
        Loop loop
        void* data
        Piece piece
        Py_ssize_t column

    ctypedef struct Target:
        int code
        double* out
        const double* y
        const double* weights


cdef void find_deviances(Py_ssize_t m, const double* means, const double* counts,
                         const double* weights, double floor, double* out,
                         double* slopes) noexcept nogil


cdef struct Input:
    Py_ssize_t length
    const Py_ssize_t* places
    double* out


cdef struct Pass:
    Py_ssize_t length
    Instruction* starts[4]  # of each section, and the end of the last


@cython.final
cdef class Program:
    cdef const int[:, ::1] instructions, passes, constants
    cdef const double[::1] numbers
    cdef list ufuncs, domains
    cdef bint has_gaps[3]
    cdef public bint has_kinks
    cdef Py_ssize_t registers, n


@cython.final
cdef class Tape:
    cdef readonly Py_ssize_t m, n, inputs
    cdef Program program
    cdef object held
    cdef void* memory
    cdef Pass* passes
    cdef Input* gathers
    cdef Py_ssize_t gather_count
    cdef const double* source  # of the inputs
    cdef double* numbers  # a place for each node that is one, beginning with the parameters
    cdef const double* y
    cdef const double* weights
    cdef double* factors  # for counts: the slopes of their deviances, and room for twice as many
    cdef double floor
    cdef bint has_factors  # for the parameters among the numbers
    cdef Py_ssize_t block
    cdef int done
    cdef bint is_one_block

    cdef void compare_with(self, const double* y, const double* weights) noexcept nogil
    cdef void take_inputs(self, const double* x) noexcept nogil
    cdef const double* own_row(self, const double[:, ::1] x, Py_ssize_t k) noexcept nogil
    cdef int check_rows(self, const double[:, ::1] points, const double[:, ::1] x) except -1
    cdef list make_room(self, list constants, inputs)
    cdef void find_values(self, const double* x, double* out) noexcept nogil
    cdef int find_slopes(self, const double* x, double* out) except -1 nogil
    cdef int find_both(self, const double* x, double* values, double* slopes) except -1 nogil
    cdef int mend_slopes(self, const double* x, double* out) except -1 nogil
    cdef int linearize(self, const double* x, const double* f, double* slopes, double* reaches,
                       double* space) except -1 nogil
    cdef bint is_faint(self, const double* x, const double* f, const double* slopes, Py_ssize_t j,
                       double reach) noexcept nogil
    cdef bint are_counts(self) noexcept nogil
    cdef void run(self, int section, const double* x, double* out) noexcept nogil
    cdef void run_section(self, int section, const double* x, double* out, const double* y,
                          const double* weights) noexcept nogil
    cdef int mend(self, const double* x, Py_ssize_t j, double* column) except -1 nogil
    cdef int link(self, list constants, list lengths, list pieces, double* registers) except -1
