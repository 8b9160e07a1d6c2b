# How to choose one variable's difference step, from its effect on f alone.
#
# A step h gives a first difference ‖f′‖h and a second difference ‖f″‖h². Their ratio measures the
# *reach* L = ‖f′‖/‖f″‖, the distance over which f is near linear. With rounding of size ν in f, a
# three-point quotient errs by ν/(‖f′‖h) + (h/L)² and a forward one by ν/(‖f′‖h) + h/L. The steps
# balance those terms, so they follow a variable's units and ignore its offset.


cdef inline double shortest(double x) noexcept nogil:
    return fmax(8 * DBL_EPSILON * fabs(x), 1e-290)


cdef inline void guess_step(StepSearch* column, double x, double precision) noexcept nogil:
    column.step = fmax(cbrt(precision) * (fabs(x) if x != 0 else 1), shortest(x))
    column.forward = column.slope = 0
    column.reach = INFINITY


cdef inline void begin_search(StepSearch* column) noexcept nogil:
    column.low, column.high, column.side, column.rounds = 0, INFINITY, 0, 0
    column.second_at_high, column.fallback = INFINITY, 0


cdef inline double short_of_bounds(double x, double h, double side, double lower,
                                   double upper) noexcept nogil:
    """Step to this side if there is room, or else to the roomier. A model may refuse a bound."""
    if side == 0 or not lower < x + side * h < upper:
        side = 1 if upper - x > x - lower else -1
    return x + side * fmin(h, 0.9 * (upper - x if side > 0 else x - lower))


cdef inline double forward_target(StepSearch* column, double x, double lower,
                                  double upper) noexcept nogil:
    """Step away from zero, or toward it if a bound is in the way."""
    cdef double h = copysign(fmax(column.forward, shortest(x)), x)
    return x + h if lower < x + h < upper else short_of_bounds(x, fabs(h), 0, lower, upper)


cdef inline void three_point_targets(StepSearch* column, double x, double lower, double upper,
                                     double* near, double* far) noexcept nogil:
    """Place two points, on opposite sides of x where that is allowed and else on one.

    They are not quite symmetric, so that the bend of an odd function shows too.
    """
    cdef double h = fmax(column.step, shortest(x))
    cdef double side = column.side
    if side == 0 and 0 < fabs(x) < 2 * h:  # a model may not allow a change of sign
        side = copysign(1, x)
    if side == 0 and lower < x - h and x + h < upper:
        far[0], near[0] = x + h, x - 0.8 * h
    else:
        far[0] = short_of_bounds(x, h, side, lower, upper)
        near[0] = x + (far[0] - x) / 2
    column.step = fabs(far[0] - x)


cdef inline Verdict search_on(StepSearch* column, double target, Verdict otherwise) noexcept nogil:
    """Move to `target`, or to the middle of the bracket, unless the search has run its course."""
    if not 2 * column.low < target < column.high / 2:
        target = sqrt(column.low) * sqrt(column.high)
    column.rounds += 1
    if column.rounds > 12 or column.high < 16 * column.low or not 0 < target < INFINITY:
        if column.fallback <= 0 or column.fallback == column.step:
            return otherwise
        target, column.fallback = column.fallback, -1
    column.step = target
    return AGAIN


cdef inline Verdict after_undefined(StepSearch* column, double x,
                                    double good_offset) noexcept nogil:
    """f was not finite at one of the points or, if `good_offset` is zero, at both."""
    cdef Verdict otherwise = DISCARD if column.low > 0 else KEEP
    if column.side == 0 and good_offset != 0:
        column.side = 1 if good_offset > 0 else -1
        return AGAIN
    if column.step <= 2 * shortest(x):
        return otherwise
    column.high, column.second_at_high, column.side = column.step, INFINITY, 0
    return search_on(column, fmax(1e-3 * column.step, shortest(x)), otherwise)


cdef inline Verdict after_silence(StepSearch* column, double x) noexcept nogil:
    """f did not change by more than its rounding."""
    # A start near zero says nothing of a variable's size, so the search goes on past |x|.
    cdef double h = column.step, longest = fmax(0.1 * fabs(x), 0.01)
    cdef double target = 1e3 * h if h < 0.05 * fabs(x) else fmax(1e3 * h, 1e-8)
    column.low, column.forward, column.slope = h, 0, 0
    if h >= longest / 2:
        return DISCARD
    return search_on(column, fmin(target, longest), DISCARD)


cdef inline double relevant_noise(Effect effect, double variation) noexcept nogil:
    """Rows that did not change may yet respond to a longer step, if the reach allows one."""
    return fmin(effect.all_noise, fmax(effect.noise, 1e-9 * variation))


cdef inline void plan_forward(StepSearch* column, double slope, Effect effect) noexcept nogil:
    cdef double blur = relevant_noise(effect, slope * column.reach) / slope
    column.forward = fmin(2 * sqrt(blur) * sqrt(column.reach), 1e8 * blur)


cdef inline Verdict after_three_points(StepSearch* column, double x, Effect effect,
                                       double wanted) noexcept nogil:
    """Judge a step whose quotient should err by `wanted` at most, and choose the next.

    With zero for `wanted`, the step grows for as long as f shows no bend and that is of any use.
    """
    cdef double h = column.step, first = effect.first, second = effect.second
    cdef double expected = column.second_at_high * (h / column.high) ** 2
    cdef bint silent = fmax(first, second) <= 4 * effect.noise
    # A true bend shrinks with the square of the step. One that does not may be noise.
    cdef bint noisy = column.second_at_high < INFINITY and (
        silent or second > 30 * expected + 8 * effect.noise)
    cdef Verdict verdict = after_silence(column, x) if silent else after_change(
        column, x, effect, wanted)
    return NOISY if noisy and verdict == AGAIN else verdict


cdef inline Verdict after_change(StepSearch* column, double x, Effect effect,
                                 double wanted) noexcept nogil:
    cdef double h = column.step, first = fmax(effect.first, effect.noise)
    cdef double bend = fmax(effect.second, 4 * effect.noise)
    cdef double noise = relevant_noise(effect, first * (first / bend))
    # The usual error of a quotient, or the least possible.
    cdef double finest = cbrt(effect.precision ** 2) if wanted else 16 * effect.precision
    cdef double ample = h * (noise / first) * (4 / finest)
    cdef double best = fmin(h * cbrt(noise / bend * (first / bend)), ample)
    cdef Verdict verdict = KEEP if effect.first > 2 * effect.noise else DISCARD
    if effect.second > 4 * effect.noise:  # near a turning point of f, keep the bend in sight
        best = fmax(best, h * sqrt(100 * effect.noise / effect.second))
    best = fmin(fmax(best, shortest(x)), 1e3 * h)
    column.slope, column.reach = first / h, h * (first / bend)
    plan_forward(column, column.slope, effect)
    if column.fallback < 0:
        return verdict
    if effect.second > fmax(first / 2, 1e3 * effect.noise) and (
            column.low > 0 or effect.second > column.second_at_high / 2 or h < 4 * shortest(x)):
        verdict = DISCARD  # a jump, or the rim of a plateau, is no slope
    if effect.second > 1e-4 * first and best < h / 4:
        column.high, column.second_at_high = h, effect.second
        return search_on(column, best, verdict)
    # Without a bend in sight, nothing says that a much longer step would be too long.
    cdef double longer = best if effect.second > 4 * effect.noise else fmin(ample, 1e3 * h)
    if noise > fmax(wanted, 30 * finest) * first and longer > 4 * h:
        column.low = column.fallback = h
        return search_on(column, longer, verdict)
    column.step = best
    return verdict


cdef inline bint forward_holds(StepSearch* column, double h, Effect effect) noexcept nogil:
    """Whether a forward step still suits f, as far as that can be told without its bend."""
    cdef double slope = effect.first / h
    if not (effect.first > 4 * effect.noise and 1e-3 < slope / column.slope < 1e3):
        return False
    plan_forward(column, slope, effect)
    return 0.01 < column.forward / h < 100 or column.forward < h <= 2 * column.step
