# The code around a cheap callback, which in Python would cost as much as the callback does.

cdef object ndarray = np.ndarray, FLOAT = np.dtype(np.float64)
# The entries of x for each point, above which it is wide.
cdef Py_ssize_t WIDE = 4


cdef class Misfit:
    """The function ``(model(x, *parameters) - y) * weights``, where `weights` may be None.

    If it is not `plain`, or the model returns anything but a float64 vector like y, then what the
    model returned goes to the `unusual` of a subclass.

    A model may change x, as ``x -= centre`` does, so it gets copies. Those of a wide matrix could
    cost more than the model, and stop if it has left them alone while every parameter has moved.
    """

    def __init__(self, model, x, y, weights, bint plain):
        self.model, self.x, self.y, self.weights, self.plain = model, x, y, weights, plain
        size = getattr(x, "size", None)
        self.harmless = -1 if isinstance(size, int) and size <= WIDE * len(y) else 0
        if plain:
            self.data, self.factors = y, y if weights is None else weights
            require_length(self.factors.shape[0], self.data.shape[0])

    def __call__(self, parameters):
        values = self.predict(parameters)
        if not (self.plain and usual_entries(values, self.data.shape[0]) != NULL):
            return self.unusual(values)
        return values - self.y if self.weights is None else (values - self.y) * self.weights

    cdef predict(self, parameters):
        cdef Py_ssize_t j, n = len(parameters)
        cdef tuple arguments = PyTuple_New(n + 1)
        x = self.x
        if self.harmless <= n + 1:
            x = x.copy("K") if type(x) is ndarray else expendable(x)
        for j in range(n + 1):
            argument = parameters[j - 1] if j else x
            Py_INCREF(argument)
            PyTuple_SetItem(arguments, j, argument)
        values = self.model(*arguments)
        if x is self.x:
            self.harmless += 1
        elif self.harmless >= 0:
            same = np.asarray(x).tobytes() == np.asarray(self.x).tobytes()
            self.harmless = self.harmless + 1 if same else -1
        return values

    cdef bint subtract(self, values, double* out) except -1:
        """Write the residuals for the model's values, and return whether those were usual."""
        cdef Py_ssize_t i, m = self.data.shape[0]
        cdef const double* found = usual_entries(values, m)
        if found == NULL:
            return False
        for i in range(m):
            out[i] = found[i] - self.data[i]
        for i in range(0 if self.weights is None else m):
            out[i] *= self.factors[i]
        return True


@cython.final
cdef class Sampler:
    """Calls `fun`, and writes its m values straight to where they are needed.

    They go through `convert`, unless the function is `plain` and they are a float64 vector.
    """

    def __init__(self, fun, convert, bint plain, Py_ssize_t m):
        self.fun, self.convert, self.plain, self.m = fun, convert, plain, m
        if plain and isinstance(fun, Misfit) and (<Misfit> fun).plain:
            self.misfit = fun
            require_length(self.misfit.data.shape[0], m)

    cdef int call(self, point, double* out) except -1:
        if self.misfit is None:
            values = self.fun(point)
        else:
            values = self.misfit.predict(point)
            if self.misfit.subtract(values, out):
                return 0
            values = (<object> self.misfit).unusual(values)
        if not self.plain or usual_entries(values, self.m) == NULL:
            values = self.convert(values)
        return store(values, self.m, out)


cdef const double* usual_entries(values, Py_ssize_t m) except? NULL:
    """Return the data of a contiguous float64 vector of length m, or NULL for anything else."""
    cdef Py_buffer view
    if type(values) is not ndarray or values.dtype is not FLOAT:
        return NULL
    PyObject_GetBuffer(values, &view, PyBUF_STRIDES)
    cdef const double* found = <const double*> view.buf
    if not (view.ndim == 1 and view.shape[0] == m and view.strides[0] == sizeof(double)):
        found = NULL
    PyBuffer_Release(&view)
    return found
