cdef void rescale(Py_ssize_t n, double* effects, const double* norms, double fading,
                  const double* x, const double* peaks, const double* reaches, double residual,
                  double restraint, double* out) noexcept nogil
