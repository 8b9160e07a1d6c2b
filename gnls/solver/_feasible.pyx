"""Steps that keep to the bounds, after Lin and Moré's TRON (1999).

A step that leaves the box is projected onto it. The variables that then press on a bound are held,
and the step method is asked again for the others. The result does at least as well as a projected
step down the gradient, which is what convergence needs.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, isfinite
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from gnls.linalg._inline cimport clip, fmin
from gnls.linalg._inline cimport inner, length, require_length

cdef int MOST_FACES = 8
# The share of the way to a bound that is left untravelled at the first approach.
cdef double CAUTION = 0.1


cdef class Quadratic:
    """The model about `centre`, in the caller's variables. Its B is in the scaled ones."""

    cdef int multiply(self, double* vector, double* out) except -1 nogil:
        """Find Bv."""
        with gil:
            raise NotImplementedError

    cdef double curvature(self, double* vector) except? -1 nogil:
        """Return vᵀBv."""
        with gil:
            raise NotImplementedError

    cdef int step_on_face(self, char* free, double* gradient, double share,
                          double* out) except -1 nogil:
        """Find a step in the `free` variables alone, within this share of the radius."""
        with gil:
            raise NotImplementedError


cdef class Delegated(Quadratic):
    """A model whose B is any `Symmetric`, and whose steps come from a Python function."""

    cdef readonly Py_ssize_t n
    cdef object vectors, hessian, face

    def __init__(self, const double[::1] centre, const double[::1] gradient,
                 const double[::1] scale, hessian, step_on_face):
        self.n, self.hessian, self.face = centre.shape[0], hessian, step_on_face
        require_length(gradient.shape[0], self.n)
        require_length(scale.shape[0], self.n)
        self.vectors = centre, gradient, scale
        self.centre, self.gradient, self.scale = &centre[0], &gradient[0], &scale[0]

    cdef int multiply(self, double* vector, double* out) except -1 nogil:
        with gil:
            return self.store(self.hessian.matvec(self.array(vector)), out)

    cdef double curvature(self, double* vector) except? -1 nogil:
        with gil:
            return self.hessian.curvature(self.array(vector))

    cdef int step_on_face(self, char* free, double* gradient, double share,
                          double* out) except -1 nogil:
        with gil:
            return self.store(self.face(self.mask(free), self.array(gradient), share), out)

    cdef array(self, double* vector):
        return np.array(<double[:self.n]> vector)

    cdef mask(self, char* marks):
        return np.array(<unsigned char[:self.n]> <unsigned char*> marks, bool)

    cdef int store(self, const double[::1] vector, double* out) except -1:
        require_length(vector.shape[0], self.n)
        memcpy(out, &vector[0], self.n * sizeof(double))
        return 0


@cython.final
cdef class Approach:
    """Lets a variable land on a bound only if two steps in a row make for it.

    A bound is often where a model degenerates, as an amplitude or a width does at zero. One wild
    step should not end there, in a corner from which the other variables have no say. So each step
    has limits of its own, `low` and `high`, and `pressed` says which the last one reached.
    """

    def __cinit__(self, lower, upper):
        self.lower, self.upper, self.n = lower, upper, len(lower)
        require_length(self.upper.shape[0], self.n)

    def __dealloc__(self):
        free(self.low)

    cpdef void relax(self) noexcept nogil:
        """Remember that a step met no bound."""
        self.pressing = False

    def best_within(self, Delegated model not None, const double[::1] move, double radius,
                    double noise):
        """Return a point of the box and the ball and its value, given a step that leaves the box.

        `noise` bounds the rounding in F.
        """
        require_length(model.n, self.n)
        require_length(move.shape[0], self.n)
        x = np.empty(self.n)
        cdef double[::1] out = x
        return x, self.bend(model, &move[0], radius, noise, &out[0])

    cdef double bend(self, Quadratic model, const double* move, double radius, double noise,
                     double* x) except? -1 nogil:
        cdef Py_ssize_t j, face, n = self.n
        cdef double room, value = 0, fallback
        self.allocate()
        self.set_limits(model, noise)
        memcpy(x, model.centre, n * sizeof(double))
        memcpy(self.move, move, n * sizeof(double))
        memset(self.free, True, n)
        for face in range(MOST_FACES):
            value = self.search_path(model, x)
            for j in range(n):
                self.step[j] = (x[j] - model.centre[j]) * model.scale[j]
            room = 1 - length(n, self.step) / radius
            if not (self.hold_pressing(x) and room > 0.1):
                break
            model.multiply(self.step, self.image)
            for j in range(n):
                self.image[j] = model.gradient[j] + self.image[j] * model.scale[j]
            model.step_on_face(self.free, self.image, room, self.move)
        fallback = self.cauchy_point(model, radius, self.other)
        if fallback < value:
            value = fallback
            memcpy(x, self.other, n * sizeof(double))
        for j in range(n):
            self.pressed[j] = self.side(j, x[j])
        self.pressing = True
        return value

    cdef int allocate(self) except -1 nogil:
        """Find room at the first need, which most runs never have."""
        cdef Py_ssize_t n = self.n
        if self.low != NULL:
            return 0
        self.low = <double*> calloc(7 * n, sizeof(double))
        if self.low == NULL:
            with gil:
                raise MemoryError
        self.high, self.move, self.other = self.low + n, self.low + 2 * n, self.low + 3 * n
        self.step, self.image = self.low + 4 * n, self.low + 5 * n
        self.free = <char*> (self.low + 6 * n)
        self.pressed = <signed char*> self.free + n
        return 0

    cdef void set_limits(self, Quadratic model, double noise) noexcept nogil:
        cdef Py_ssize_t j
        cdef int pressed
        cdef double x, slope
        for j in range(self.n):
            x, slope = model.centre[j], model.gradient[j]
            pressed = self.pressed[j] if self.pressing else 0
            self.low[j] = limit(self.lower[j], x, slope, noise, pressed < 0)
            self.high[j] = limit(self.upper[j], x, slope, noise, pressed > 0)

    cdef bint hold_pressing(self, const double* x) noexcept nogil:
        """Hold the variables that press on a limit. Return whether some do, and some are left."""
        cdef Py_ssize_t j
        cdef bint found = False, left = False
        for j in range(self.n):
            if self.side(j, x[j]) * self.move[j] > 0 or (
                    self.low[j] == self.high[j] and self.move[j] != 0):
                self.free[j], found = False, True
            left |= self.free[j]
        return found and left

    cdef double search_path(self, Quadratic model, double* x) except? -1 nogil:
        """Go to the best of a few points on the projected path, among them its first corner."""
        cdef Py_ssize_t j, n = self.n
        cdef double value, least = INFINITY, corner = INFINITY, share = 1
        cdef double* best = self.image
        for j in range(n):
            corner = fmin(corner, self.share_to_limit(j, x[j]))
        while True:
            for j in range(n):
                self.other[j] = clip(x[j] + share * self.move[j], self.low[j], self.high[j])
                if share == corner == self.share_to_limit(j, x[j]):
                    self.other[j] = self.high[j] if self.move[j] > 0 else self.low[j]
            value = self.value(model, self.other)
            if share == 1 or value < least:
                least = value
                memcpy(best, self.other, n * sizeof(double))
            if share <= corner:
                break
            share = share / 2 if share > 0.25 and share / 2 > corner else corner
        memcpy(x, best, n * sizeof(double))
        return least

    cdef double cauchy_point(self, Quadratic model, double radius, double* x) except? -1 nogil:
        """Backtrack along the projected gradient until the decrease is sufficient."""
        cdef Py_ssize_t j, trial, n = self.n
        cdef double* downhill = self.move
        cdef double size, curvature, distance, slope, value
        for j in range(n):
            downhill[j] = -model.gradient[j] / model.scale[j]
        size = length(n, downhill)
        if size > 0:
            for j in range(n):
                downhill[j] /= size
            curvature = model.curvature(downhill)
            distance = fmin(radius, size / curvature) if curvature > 0 else radius
            for trial in range(30):
                for j in range(n):
                    x[j] = clip(model.centre[j] + distance * downhill[j] / model.scale[j],
                                self.low[j], self.high[j])
                    self.image[j] = x[j] - model.centre[j]
                value, slope = self.value(model, x), inner(n, model.gradient, self.image)
                if value <= 0.1 * slope:
                    return value
                distance /= 3
        memcpy(x, model.centre, n * sizeof(double))
        return 0

    cdef double value(self, Quadratic model, const double* x) except? -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.step[j] = x[j] - model.centre[j]
        cdef double slope = inner(self.n, model.gradient, self.step)
        for j in range(self.n):
            self.step[j] *= model.scale[j]
        return slope + 0.5 * model.curvature(self.step)

    cdef double share_to_limit(self, Py_ssize_t j, double x) noexcept nogil:
        if self.move[j] == 0:
            return INFINITY
        return ((self.high[j] if self.move[j] > 0 else self.low[j]) - x) / self.move[j]

    cdef int side(self, Py_ssize_t j, double x) noexcept nogil:
        return -1 if x == self.low[j] else x == self.high[j]


cdef inline double limit(double bound, double x, double slope, double noise,
                         bint pressed) noexcept nogil:
    """Return how near to a bound this step may go."""
    cdef double gap = x - bound if isfinite(bound) else 0
    cdef bint trifling = fabs(gap * slope) <= 1e6 * noise
    return bound if trifling or pressed else bound + CAUTION * gap
