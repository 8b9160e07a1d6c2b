"""The thresholds of `stopping`. Each compares a decrease in F with the size of F."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport sqrt

from gnls.linalg._inline cimport fmax

# A step is negligible below the first share of each variable once F is STILL. While F is
# falling, more digits come at almost no cost, and so the second applies.
cdef double SETTLED_STEP = 1e-8, FALLING_STEP = 1e-13
cdef double SETTLED = 1e-6, ENDING = 1e-9, STILL = 1e-12
# The roundings of a sum of m squares add up as a random walk does, to about this share of ε√m.
cdef double DRIFT = 0.06
# Steps whose decrease is lost in rounding still improve x, so a few are tried. Each is accepted by
# chance, and one that is costs a Jacobian, so it counts as several.
cdef int QUIET_TRIALS = 8, ACCEPTED = 3
# Along a kink, a step that gains next to nothing follows each rejected one, and may for ever.
cdef int ZIGZAGS = 10


cpdef bint is_settled(double decrease, double size) noexcept nogil:
    """Whether F has all but stopped falling."""
    return decrease <= SETTLED * size


cpdef bint is_ending(double decrease, double size) noexcept nogil:
    """Whether the step after one with this decrease may well be negligible."""
    return decrease <= ENDING * size


cpdef double step_limit(double decrease, double size) noexcept nogil:
    """Return the relative change in a variable below which a step is negligible."""
    return SETTLED_STEP if decrease <= STILL * size else FALLING_STEP


cpdef bint is_below_rounding(double decrease, double size, Py_ssize_t terms) noexcept nogil:
    """Whether F itself, as a sum of so many terms, could not show the decrease."""
    return decrease <= DBL_EPSILON * size * fmax(1, DRIFT * sqrt(terms))


@cython.final
cdef class Patience:
    """Counts the trials that have led nowhere."""

    def __init__(self, most_rejections):
        self.most_rejections = -1 if most_rejections is None else min(most_rejections, 2**62)

    cpdef void count(self, bint quiet, bint accepted, bint slight) noexcept nogil:
        """Take note of a trial. It is `slight` if its decrease `is_ending`."""
        if accepted:
            self.zigzags = self.zigzags + (self.rejections > 0) if slight else 0
        if quiet:
            self.quiet += ACCEPTED if accepted else 1
        elif accepted:
            self.quiet = 0
        self.rejections = 0 if accepted else self.rejections + 1

    cpdef void renew(self) noexcept nogil:
        """Forget the trials so far."""
        self.quiet = self.rejections = self.zigzags = 0

    cpdef bint has_run_dry(self) noexcept nogil:
        """Whether there have been enough."""
        return (self.quiet >= QUIET_TRIALS or self.zigzags >= ZIGZAGS
                or self.rejections == self.most_rejections)
