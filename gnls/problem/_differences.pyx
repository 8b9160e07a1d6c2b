"""Calling the function cheaply, and the difference quotients of its values."""

import numpy as np

cimport cython
from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.ref cimport Py_INCREF
from cpython.tuple cimport PyTuple_New, PyTuple_SetItem
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, cbrt, copysign, fabs, isfinite, sqrt
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from gnls.linalg._inline cimport (
    absolute_sum, add_magnitudes, allow_interrupt, difference_of_squares, fmax, fmin, keep_where,
    long_length, require_length, scaled_difference,
)
from gnls.linalg._operator cimport copied, entries as entries_of, store

from gnls.linalg.arrays import expendable

include "kernels/calls.pxi"
include "kernels/step_rule.pxi"
include "kernels/quotients.pxi"
include "kernels/colouring.pxi"
