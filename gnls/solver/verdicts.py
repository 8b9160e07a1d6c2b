"""What follows at a point with nothing lower nearby: a success, unless a variable is astray."""

from typing import NamedTuple

import numpy as np

from ..linalg.arrays import Mask
from . import termination
from .lines import Profile, Shape, having, variables_of
from .probes import Probe, Prober, Site
from .termination import Termination

IDLE = (Shape.LEVEL, Shape.PLATEAU, Shape.TREAD)
# A variable that has grown or shrunk by this factor has left its start behind.
GROWN = 1e4
# Terms that are this many times their sum leave too few digits to tell the rank of J by.
CANCELLED = 1e6
# Residuals below this share of what is being fitted are as good as none, whatever their structure.
IMPERFECT = 1e-6
# No minimum can be told from a function with fewer digits than this, and noise of that share of F.
COARSE, BLURRED = 1e-3, 0.01


class Verdict(NamedTuple):
    """How an attempt ends. If a restart may help, `suspects` marks the variables astray."""

    termination: Termination
    suspects: Mask | None = None


def failure(end: Termination, prober: Prober) -> Verdict:
    """Return a failure that blames no variable. It is worth a restart if the fit is poor."""
    return Verdict(end, np.zeros(len(prober.box.lower), bool) if prober.finds_structure() else None)


def diverged(site: Site, grown: Mask) -> Verdict:
    """Return the failure for variables that grow and cancel. What they drag along is suspect."""
    j = int(np.where(grown, np.abs(site.x) / site.first_sizes, 0.0).argmax())
    dragged = site.in_null_space() | (np.abs(site.step) > np.abs(site.x))
    return Verdict(termination.runaway(f"x[{j}]"), grown | dragged)


def unless_astray(site: Site, found: list[Profile], success: Termination) -> Verdict:
    """Return a success, unless the point is on a staircase, a plateau or a valley to infinity.

    `found` begins with the profiles along the null directions.
    """
    if site.model.precision > COARSE and site.noise > BLURRED * site.size:
        return failure(termination.NOT_SMOOTH, site.prober)
    idle = variables_of(having(found, *IDLE))
    suspects = np.isin(np.arange(len(site.x)), idle)
    if having(found, Shape.TREAD) and site.is_numb():
        return Verdict(termination.NOT_SMOOTH, suspects)
    # In a poor fit, a variable that has lost its effect is astray and not merely free.
    poor = site.is_poor() and not site.box.active(site.x).any()
    has_shrunk = site.model.known_rank() < site.highest_rank
    lost = idle if poor and has_shrunk else variables_of(having(found, Shape.PLATEAU))
    if lost and (poor or site.is_numb()):
        return Verdict(termination.flat(f"x[{lost[0]}]"), suspects)
    # Variables that J could never tell apart are truly free. Those that it once could have merged.
    merged = site.in_null_space() & has_shrunk
    imperfect = site.is_poor(IMPERFECT) and not site.box.active(site.x).any()
    if imperfect and (astray := merged | site.far_from_rest()).any():
        # Growth alone may be a matter of units, so it must be greater unless terms cancel.
        factor = GROWN**0.5 if site.model.cancellation() > GROWN**0.5 else GROWN
        if (grown := astray & (np.abs(site.x) > factor * site.first_sizes)).any():
            return diverged(site, grown)
    if len(site.values) > len(site.x):
        suspects |= site.in_null_space() | site.far_from_rest() if imperfect else merged
    if having(found, Shape.KINK):  # as at a width that has collapsed to zero
        suspects |= np.abs(site.x) < site.peaks / GROWN
    is_level = all(each.shape is Shape.LEVEL for each in found[: len(site.null_space)])
    success = termination.undetermined(success, idle)._replace(is_level=is_level)
    return Verdict(success, suspects if suspects.any() else None)


def hides_rank(site: Site) -> bool:
    """Whether J may owe its loss of rank to terms that cancel."""
    return bool(site.null_space) and not site.is_general and site.model.cancellation() > CANCELLED


def by_cancellation(site: Site, is_level: bool) -> Verdict | Probe | None:
    """Judge a point at which terms cancel so far that rounding hides F, or some of J's rank.

    `is_level` says that the directions in which J vanishes have proved truly free. Where F is
    blurred, any direction looks level, so that is no proof.
    """
    model = site.model
    unproved = not is_level or (bool(site.null_space) and site.noise > BLURRED * site.size)
    doubtful = unproved or site.prober.finds_structure()
    if not (model.drowned or (doubtful and hides_rank(site))):
        return None
    bare = site.at(np.zeros(len(site.x)))  # which shows the size of any data
    if 0 < bare.cost < site.here.cost:
        return bare
    if not (0 < model.precision * bare.cost < site.size and (doubtful or site.noise > site.size)):
        return None
    grown = (np.abs(site.x) > GROWN * site.first_sizes) & (np.abs(site.x) > site.peaks / 2)
    return diverged(site, grown) if grown.any() else Verdict(termination.DROWNED, grown)
