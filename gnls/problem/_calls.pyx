# cython: language_level=3, boundscheck=False, wraparound=False
"""The loops around a cheap callback, which in Python would cost as much as the callback does."""

import numpy as np

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from libc.string cimport memcpy

from gnls.linalg._vectors cimport require_length

cdef object ndarray = np.ndarray, FLOAT = np.dtype(np.float64)


cdef class Misfit:
    """The function ``model(x, *parameters) - y``, for a vector y.

    If it is not `plain`, or the model returns anything but a float64 vector like y, then what the
    model returned goes to the `unusual` of a subclass.
    """

    cdef object model, x, y, shape
    cdef bint plain

    def __init__(self, model, x, y, bint plain):
        self.model, self.x, self.y, self.shape, self.plain = model, x, y, y.shape, plain

    def __call__(self, parameters):
        cdef Py_ssize_t j
        cdef list arguments = [self.x]
        for j in range(len(parameters)):
            arguments.append(parameters[j])
        values = self.model(*arguments)
        if self.plain and type(values) is ndarray and values.dtype is FLOAT and (
                values.shape == self.shape):
            return values - self.y
        return self.unusual(values)


def sample_each(fun, convert, bint plain, x, targets, list columns, double[:, ::1] table):
    """Fill row j of `table` with `fun` at x, with x[j] at its target, for each of the columns.

    What `fun` returns goes through `convert`, unless it is `plain` and already fits.
    """
    cdef Py_ssize_t j, m = table.shape[1]
    cdef const double[::1] converted
    for j in columns:
        if not 0 <= j < table.shape[0]:
            raise IndexError(f"There is no column {j}.")
        point = x.copy()
        point[j] = targets[j]
        value = fun(point)
        if not (plain and copy_if_usual(value, &table[j, 0], m)):
            converted = convert(value)
            require_length(converted.shape[0], m)
            memcpy(&table[j, 0], &converted[0], m * sizeof(double))


cdef bint copy_if_usual(value, double* out, Py_ssize_t m) except -1:
    """Copy a contiguous float64 vector of length m, and return whether `value` is one."""
    cdef Py_buffer view
    if type(value) is not ndarray or value.dtype is not FLOAT:
        return False
    PyObject_GetBuffer(value, &view, PyBUF_STRIDES)
    cdef bint usual = view.ndim == 1 and view.shape[0] == m and view.strides[0] == sizeof(double)
    if usual:
        memcpy(out, view.buf, m * sizeof(double))
    PyBuffer_Release(&view)
    return usual
