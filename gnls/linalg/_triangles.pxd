cdef double* zeros(size_t count) except NULL nogil
cdef int cholesky(int n, const double* A, double shift, double* L) except -1 nogil
cdef bint is_nonsingular(int n, const double* L) noexcept nogil
cdef int triangularize(int m, int n, double* columns, double* L) except -1 nogil
cdef int shift_root(int n, double* L, double shift) except -1 nogil
cdef void solve(int n, const double* L, double* v) noexcept nogil
cdef void invert(int n, const double* L, double* out) noexcept nogil
cdef double least_singular_estimate(int n, const double* L, double* space) noexcept nogil
