cdef void add_term(Py_ssize_t n, const double* S, const double* weights, double* B) noexcept nogil
cdef bint is_better(Py_ssize_t n, const double* S, const double* s, bint in_use, double predicted,
                    double actual, double cost) noexcept nogil
cdef bint is_above_error(Py_ssize_t n, const double* target, const double* errors,
                         const double* norms, double pull) noexcept nogil
cdef void learn(Py_ssize_t n, double* S, const double* old_x, const double* x,
                const double* old_gradient, const double* gradient, const double* target,
                double* space) noexcept nogil
