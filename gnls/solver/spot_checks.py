"""A closer look at derivatives that the caller gave, when one probe has not confirmed them."""

import numpy as np

from ..linalg._operator import norm
from ..linalg.arrays import Vector
from .lines import NEAR, Profile, Shape, having, probe_line
from .probes import Site, mixed_signs

# J is at fault if it misses this share of a change in f, and this many times what else could.
MISMATCH, CLEAR = 0.01, 10.0


def spot_checks(site: Site) -> list[Profile]:
    """Return what refutes the derivatives, on a line through the free variables and one inward.

    Wrong derivatives have stationary points of their own, and steps can lead to one.
    """
    box, sizes = site.box, site.sizes_within(10.0)
    lines = _across(site), -box.active(site.x) * box.movable
    seen = [probe_line(site, line * sizes, sizes, NEAR[:2]) for line in lines if line.any()]
    if site.is_general and site.gradient.any():  # B is taken on trust as well
        seen.append(probe_line(site, site.gradient * site.sizes**2))
    return [each._replace(variable=None) for each in having(seen, Shape.LOWER, Shape.CONTRARY)]


def belies_jacobian(site: Site) -> bool:
    """Whether the residuals run straight along a line, but not as J says.

    A column that is off by a factor leaves the minimum where it is, so F cannot show it. A
    staircase can look straight by chance, but hardly so at two distances.
    """
    if site.is_general:
        return False
    direction = _across(site) * site.sizes_within(10.0)
    for distance in (NEAR[0], 3.7 * NEAR[0]):
        ahead, behind = (site.at(site.x + way * direction) for way in (distance, -distance))
        change = ahead.values - behind.values
        miss = norm(change - site.model.jacobians()[0].matvec(ahead.x - behind.x))
        bend = norm(ahead.values + behind.values - 2 * site.values)  # or a kink, or noise
        if not miss > max(MISMATCH * norm(change), CLEAR * (bend + site.model.rounding)):
            return False
    return True


def _across(site: Site) -> Vector:
    """Return a move of all the variables that are not on a bound."""
    mixed = mixed_signs(len(site.x)) * np.linspace(1.0, 0.6, len(site.x))
    across: Vector = mixed * (site.box.active(site.x) == 0)
    return across
