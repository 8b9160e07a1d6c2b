"""Moré and Sorensen's iteration on the multiplier. It asks only that B + λI factor and solve."""

import numpy as np

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, copysign, fabs, sin, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from gnls.linalg._inline cimport fmax, fmin, inner, length, require_length
from gnls.linalg._operator cimport Symmetric

cdef int MOST_TRIALS = 100
# The error that a factorization leaves in a curvature, over √n and the diagonal entries behind it.
cdef double ROUNDING = 4 * DBL_EPSILON
cdef double ALL_BUT_ROUNDING = 1 - 1e-9


def optimal_step(Symmetric hessian not None, const double[::1] gradient, double radius,
                 double multiplier, double tolerance, bint guarded=False):
    """Return the fields of the optimal `Step`, searching from a guess at its multiplier."""
    cdef int n = hessian.size
    require_length(gradient.shape[0], n)
    vector = np.zeros(n)
    cdef double[::1] out = vector
    cdef Best best = Best(&out[0], 0, multiplier, False)
    cdef double* space = <double*> malloc(4 * n * sizeof(double))
    if space == NULL:
        raise MemoryError
    try:
        with nogil:
            find_step(hessian, &gradient[0], radius, tolerance, space, &best)
            if guarded:
                keep_cauchy_decrease(hessian, &gradient[0], radius, space, &best)
    finally:
        free(space)
    return vector, best.value, best.multiplier, best.on_boundary, length(n, &out[0])


cdef int find_step(Symmetric B, const double* gradient, double radius, double tolerance,
                   double* space, Best* best) except -1 nogil:
    """Fill in `best`, which holds a guess at the multiplier. `space` has room for four vectors."""
    cdef int i, n = B.size
    cdef double guess = best.multiplier
    best.value, best.multiplier, best.on_boundary = 0, 0, False
    for i in range(n):
        space[i], best.vector[i] = gradient[i] / radius, 0
    search(B, space, guess, tolerance, space + n, best)
    for i in range(n):
        best.vector[i] *= radius
    best.value = best.value * radius * radius
    return 0


cdef int keep_cauchy_decrease(Symmetric B, const double* gradient, double radius, double* space,
                              Best* best) except -1 nogil:
    """Fall back on the Cauchy point, which a step that a loose tolerance ended may not match."""
    cdef int i, n = B.size
    cdef double size = length(n, gradient)
    if size == 0:
        return 0
    for i in range(n):
        space[i] = gradient[i] / -size
    cdef double curvature = B.form(space)
    cdef double distance = fmin(size / curvature, radius) if curvature > 0 else radius
    cdef double value = distance * (distance * curvature / 2 - size)
    if not best.value <= ALL_BUT_ROUNDING * value:
        best.value, best.multiplier = value, fmax(0, size / radius - curvature)
        best.on_boundary |= distance == radius
        for i in range(n):
            best.vector[i] = distance * space[i]
    return 0


cdef int search(Symmetric B, const double* g, double shift, double tolerance, double* space,
                Best* best) except -1 nogil:
    """Solve the subproblem in the unit ball, keeping the optimal λ between `low` and `high`.

    Rounding gives a singular B curvatures of either sign, and a step would follow them to the
    boundary. Once one is met, a shift of `floor` outweighs them and stands for zero.
    """
    cdef int i, trial, n = B.size
    cdef double* d = space
    cdef double* w = space + n
    cdef double* z = space + 2 * n
    cdef double least_diagonal, norm, low, high, size, slope, newton, dual, noise, curvature
    cdef double pull = length(n, g), floor = 0, share = 1e-3
    cdef bint floor_tried = False, has_z = False
    B.bound_spectrum(&least_diagonal, &norm)
    if pull == 0 and (B.semidefinite or norm == 0):
        return 0
    low = fmax(0, fmax(-least_diagonal, pull - norm))
    high = (pull if B.semidefinite else pull + norm) * (1 + 1e-8)
    shift = fmin(fmax(shift, low), high)
    noise = ROUNDING * sqrt(n) * norm

    for trial in range(MOST_TRIALS):
        floor_tried |= shift <= floor
        if not B.factor_at(shift):
            low = shift
            if B.semidefinite:
                floor = shift = fmax(10 * shift, fmax(4 * DBL_EPSILON * norm, DBL_MIN))
                high = fmax(high, shift)
                continue
            if high - low <= DBL_EPSILON * norm:
                if best.value < 0:
                    break
                high = low + 4 * DBL_EPSILON * norm
            share = fmin(0.5, 10 * share)
            shift = fmax(sqrt(low) * sqrt(high), low + share * (high - low))
            continue

        for i in range(n):
            d[i] = -g[i]
        B.solve_in_place(d, shift)
        size, slope = length(n, d), inner(n, g, d)
        if size <= 1 and shift <= floor:
            best.value = INFINITY
            offer_multiple(n, d, size, slope, shift, best)
            best.multiplier, best.on_boundary = 0, False
            break
        if fabs(size - 1) <= tolerance:
            best.value = INFINITY
            offer_multiple(n, d, size, slope, shift, best)
            break
        offer_multiple(n, d, size, slope, shift, best)

        # Newton's method on 1/‖d(λ)‖ = 1. From either side it lands at or left of the root.
        newton = -1
        if size > 0:
            for i in range(n):
                w[i] = d[i] / size
            B.solve_in_place(w, shift)
            newton = shift + (size - 1) * size / inner(n, d, w)
        dual = (slope - shift) / 2  # no feasible step has a lower value
        if size < 1:
            high = shift
            if not B.semidefinite:
                curvature = offer_hard_case(B, d, size, dual, shift, z, w, has_z, best)
                low, has_z = fmax(low, -curvature), True
                if floor == 0 and fabs(curvature) <= noise:
                    floor = floor_for(B, z, curvature)
                    floor_tried &= floor == 0
        else:
            low = shift
            if floor == 0 and newton <= noise and not B.semidefinite:
                floor = floor_for(B, w, newton)
                floor_tried &= floor == 0

        if newton <= floor and low <= floor and not floor_tried:
            shift = floor
        elif low < newton < high and fabs(newton - shift) > DBL_EPSILON * shift:
            shift = newton
        elif high - low <= 2 * DBL_EPSILON * high:
            break
        elif best.value - dual <= -tolerance * dual and (B.semidefinite or low > noise):
            break
        elif not B.semidefinite and high <= DBL_EPSILON * norm:
            if length(n, best.vector) < 1 - tolerance:  # B is singular, with no rounding at all
                best.multiplier, best.on_boundary = 0, False
            break
        else:
            shift = fmax(low + share * (high - low), low * (1 + 2 * DBL_EPSILON))
    return 0


cdef void offer_multiple(int n, const double* d, double size, double slope, double shift,
                         Best* best) noexcept nogil:
    """Keep d, shortened to the ball if need be, if it is the best so far."""
    cdef double t = 1 / size if size > 1 else 1
    cdef double value = t * slope * (1 - t / 2) - shift * (t * size) * (t * size) / 2
    cdef int i
    if value < best.value:
        best.value, best.multiplier, best.on_boundary = value, shift, True
        for i in range(n):
            best.vector[i] = t * d[i]


cdef double offer_hard_case(Symmetric B, const double* d, double size, double dual, double shift,
                            double* z, double* w, bint has_z, Best* best) except? -1 nogil:
    """Try d + τz on the boundary, with z near B's leftmost eigenvector. Return zᵀBz."""
    cdef int i, sweep, n = B.size
    cdef double growth, curvature = 0, along, room, tau, value
    if not has_z:
        for i in range(n):
            z[i] = sin(1.0 + 2.4 * (i + 1.0) * (i + 1.0))  # no pattern that a matrix could share
    for sweep in range(3):
        memcpy(w, z, n * sizeof(double))
        B.solve_in_place(z, shift)
        growth = length(n, z)
        for i in range(n):
            z[i] /= growth
        curvature = inner(n, z, w) / growth  # zᵀ(B + λI)z
    along, room = inner(n, d, z), (1 - size) * (1 + size)
    tau = room / (along + copysign(sqrt(along * along + room), along))
    # The two terms can cancel, and a step must not win by their rounding.
    value = dual * (1 - ROUNDING) + tau * tau * curvature / 2
    if value < best.value:
        best.value, best.multiplier, best.on_boundary = value, shift, True
        for i in range(n):
            best.vector[i] = d[i] + tau * z[i]
    return curvature - shift


cdef double floor_for(Symmetric B, const double* z, double curvature) except -1 with gil:
    """Return a shift that outweighs the rounding along z, or zero if `curvature` is more than that.

    That rounding is far below ε‖B‖ where z keeps to small entries of a badly scaled B.
    """
    cdef const double[:] diagonal = B.diagonal()
    cdef double size = length(B.size, z), error = 0
    cdef int i
    require_length(diagonal.shape[0], B.size)
    for i in range(B.size):
        error += fabs(diagonal[i]) * (z[i] / size) * (z[i] / size)
    error *= ROUNDING * sqrt(B.size)
    return 2 * error if fabs(curvature) <= error else 0
