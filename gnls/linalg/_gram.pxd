cdef struct Table:
    # An m×n matrix that lies in one piece, by rows or by columns.
    const double* entries
    Py_ssize_t m, n
    bint by_row


cdef Table table_of(array) except *
cdef int multiply_columns(Table J, double* gram) except -1 nogil
cdef double column_length(Table J, Py_ssize_t j) noexcept nogil
cdef void copy_column(Table J, Py_ssize_t j, double divisor, double* out) noexcept nogil
cdef bint is_within(Table J, Table other, const double* weights, double limit) noexcept nogil
cdef void add_absolute_image(Table J, const double* vector, double* out) noexcept nogil
