cdef struct Front:
    # A dense symmetric matrix, of which the first `ready` rows may be pivots.
    int size, ready
    int done  # the rows eliminated, whose columns now hold L below the diagonal
    int* rows  # the variable that each row stands for
    double* entries  # the lower triangle, by columns


cdef inline double* entry(Front* front, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return front.entries + column * front.size + row


cdef int eliminate(Front* front, double threshold, double* diagonal, double* below) except -1 nogil
