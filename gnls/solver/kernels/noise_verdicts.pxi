# The verdicts that a batch passes by itself, on curves whose residuals look like noise.
#
# Dim data often leave a parameter undetermined, and the fit then creeps along a valley. Probes and
# restarts would take a thousand times as long as a fit, and could only fit the noise better. So
# such a curve ends as a failure, unless a second descent from nearby confirms where it stopped.

# Residuals have structure if neighbours correlate by this many standard errors, or by this much.
# Few points could show neither, so among them the last share of √m is enough.
cdef double STRUCTURED = 2.5, CORRELATED = 0.5, AMONG_FEW = 0.1
STRUCTURE = STRUCTURED
# A second descent starts this share of each variable away, and confirms a cost within this share.
cdef double NUDGE = 0.03, SAME_COST = 1e-7
cdef int MOST_DESCENTS = 3


cpdef enum Content:
    SIGNAL,     # the fit explains something, and leaves noise
    NOISE,      # it explains nothing that a constant would not
    UNEXPLAINED  # it leaves structure


cdef struct Curve:
    const double* y
    const double* weights     # or NULL
    const Py_ssize_t* order   # of the points along x
    bint is_complex, are_counts
    double floor              # of the deviance of counts


cdef Content content_of(Curve curve, CompiledGaussNewton model) noexcept nogil:
    """Look at the residuals with the weights that any loss now gives the points."""
    cdef Py_ssize_t i, k, count = 0, m = model.m
    cdef double weight, unit = 1 / (long_length(m, model.point.values) or 1)
    cdef double* residuals = model.work.rows
    cdef double* y = residuals + m
    cdef double* weights = y + m
    cdef bint varies = False
    for k in range(m):
        i = curve.order[k]
        weight = unit * (sqrt(fabs(model.point.loss[m + i])) if model.work.robust else 1)
        residuals[count], y[count] = weight * model.point.values[i], curve.y[i]
        weights[count] = weight if curve.weights == NULL else weight * curve.weights[i]
        varies |= weights[count] != 0 and y[count] != y[0]
        count += weights[count] != 0
    if count > model.n and not varies:  # as in a pixel that is dead or saturated
        return NOISE
    cdef double left = long_inner(count, residuals, residuals)
    # The noise of counts is known, so residuals that are no larger than it need no explaining.
    cdef bint is_poisson = curve.are_counts and (
        left / unit / unit <= count - model.n + STRUCTURED * sqrt(2 * count))
    # Points two apart are the neighbours among the parts of complex values.
    if not is_poisson and (is_correlated(residuals, count, 1, left) or (
            curve.is_complex and is_correlated(residuals, count, 2, left))):
        return UNEXPLAINED
    # What noise alone gains is about χ², and rarely beyond this.
    cdef double freedom = model.n - 1, chance = freedom + 3 * sqrt(2 * freedom) + 3
    cdef double gain = squares_about_mean(curve, y, weights, count) - left
    return NOISE if count > model.n and gain * (count - model.n) <= chance * left else SIGNAL


cdef double dark_cost_of(Curve curve, CompiledGaussNewton model) noexcept nogil:
    """Return the cost of a fit that gains over a constant one deviation more than noise does."""
    cdef Py_ssize_t i, count = 0, m = model.m
    cdef double freedom = model.n - 1
    cdef double* y = model.work.rows
    cdef double* weights = y + m
    for i in range(m):
        y[count], weights[count] = curve.y[i], 1 if curve.weights == NULL else curve.weights[i]
        count += weights[count] != 0
    if model.work.robust or count <= model.n:
        return INFINITY
    return 0.5 * squares_about_mean(curve, y, weights, count) / (
        1 + (freedom + sqrt(2 * freedom)) / (count - model.n))


cdef bint is_correlated(const double* f, Py_ssize_t m, Py_ssize_t lag, double total) noexcept nogil:
    """The standard error is the larger of that for even noise, and that which the products show."""
    cdef Py_ssize_t i
    cdef double agreement = long_inner(m - lag, f, f + lag) if m > lag else 0, variance = 0
    if agreement > total * fmin(CORRELATED, AMONG_FEW * sqrt(m)):
        return True
    if not agreement * sqrt(m) > STRUCTURED * total:
        return False
    for i in range(m - lag):
        variance += (f[i] * f[i + lag]) ** 2
    return agreement > STRUCTURED * sqrt(variance)


cdef double squares_about_mean(Curve curve, double* y, double* weights,
                               Py_ssize_t m) noexcept nogil:
    """Return the least weighted sum of squares that a constant leaves. This spoils y."""
    cdef Py_ssize_t i
    cdef double size = long_length(m, weights), along
    cdef double total = 0
    cdef double[64] means, residuals, slopes
    if curve.are_counts:  # whose weights are all alike
        along = absolute_sum(m, y) / m
        for i in range(64):
            means[i] = along
        for i in range(0, m, 64):
            find_deviances(min(64, m - i), means, y + i, NULL, 0, residuals, slopes)
            total += long_inner(min(64, m - i), residuals, residuals)
        return size * size / m * total
    for i in range(m):
        y[i], weights[i] = y[i] * weights[i], weights[i] / size
    along = long_inner(m, y, weights)
    for i in range(m):
        y[i] -= along * weights[i]
    return long_inner(m, y, y)


cdef bint is_lost_in_noise(CompiledGaussNewton model, const double* inverse) noexcept nogil:
    """Whether a variable's error, from the diagonal of (JᵀJ)⁻¹, is too large to mean anything."""
    cdef Py_ssize_t j
    cdef double variance = fmax(2 * model.point.cost / max(model.m - model.n, 1), model.rounding**2)
    for j in range(model.n):
        if inverse[j] == INFINITY or (
                model.reaches != NULL and WITHIN * sqrt(variance * inverse[j]) > model.reaches[j]):
            return True
    return False


cdef void nudge(LocalModel model, int descent, double* x) noexcept nogil:
    """Move each variable a little, and no two alike, so that no symmetry is left."""
    cdef Py_ssize_t j
    cdef double size, target
    for j in range(model.n):
        size = fabs(model.point.x[j]) or 1
        if model.reaches != NULL and model.reaches[j] > 0:
            size = fmin(size, 10 * model.reaches[j])
        size *= NUDGE * (1 + 0.61 * j % 1) * (1 if (j + descent) % 3 else -1)
        target = model.point.x[j] + size
        if not model.work.lower[j] < target < model.work.upper[j]:
            target = model.point.x[j] - size
        x[j] = target if model.work.lower[j] < target < model.work.upper[j] else model.point.x[j]
