"""The first pass over chunked data, which checks and counts them and brings back a sample.

The sample serves for the search for a start, the steps of differences, restarts and plots. It has
points taken at random, those that stand out most, as a thin peak does, and the ends of x.
"""

from collections.abc import Sequence
from functools import partial
from math import ceil, hypot, prod
from typing import NamedTuple

import numpy as np

from ...api.curve_data import NO_POINTS, CurveData, NoPointsError
from ...linalg._operator import norm
from ...linalg.arrays import Vector
from ..data import points_of
from ..spread import Spread, spread_of
from ..starts.thinning import BINS, PROMINENT, SAMPLED, averaged, prominence
from .chunks import Chunks, Segment, laid_out

# The most points that stand out which one segment sends back.
PROMINENT_EACH = 100
# They stand out from a line through at most one point in so many.
SPARSE = 40


class Survey(NamedTuple):
    """What some of the data are like.

    Attributes
    ----------
    length : float
        The norm of the weighted y.
    scores : ndarray
        How far each point of the sample stands out, or NaN if it was taken at random.
    means : CurveData or None
        Those of bins, if x is one variable.
    """

    points: int
    length: float
    spread: Spread
    sample: CurveData
    scores: Vector
    means: CurveData | None

    @classmethod
    def of(cls, segment: Segment) -> "Survey | None":
        """Survey a segment, unless it has no points that count."""
        if (data := segment.checked()) is None:
            return None
        m, share = len(data.y), len(segment.y) / prod(segment.shape)
        taken = min(ceil(SAMPLED * share), m)
        known = max(taken, min(m // SPARSE, SAMPLED))
        random = np.random.default_rng(segment.first).choice(m, known, replace=False)
        x = data.abscissa
        scores = prominence(data, np.arange(m) if x is None else x, random)
        scores[random[:taken]] = np.nan
        length = norm(data.whitened(data.y).view(float))
        most = max(PROMINENT_EACH, ceil(PROMINENT * share))
        means = None if x is None else averaged(data, x, ceil(BINS * share))
        return cls(m, length, spread_of(data), data, scores, means)._thinned(most)

    @classmethod
    def merged(cls, parts: Sequence["Survey"]) -> "Survey":
        """Return the survey of all their points."""
        points, lengths, spreads, samples, scores, means = zip(*parts, strict=True)
        sums = sum(points), hypot(*lengths), Spread.merged(spreads)
        whole = cls(*sums, _joined(samples), np.concatenate(scores), means[0] and _joined(means))
        return whole._thinned(PROMINENT)

    def _thinned(self, most: int) -> "Survey":
        kept, x = np.isnan(self.scores), np.atleast_2d(self.sample.x.real)
        if len(kept) <= most:
            return self
        kept[np.argpartition(np.where(kept, -1.0, self.scores), -most)[-most:]] = True
        kept[x.argmin(axis=1)] = kept[x.argmax(axis=1)] = True
        return self._replace(sample=points_of(self.sample, kept), scores=self.scores[kept])


def _joined(parts: Sequence[CurveData]) -> CurveData:
    join = partial(np.concatenate, axis=-1)
    x, y = join([each.x for each in parts]), join([each.y for each in parts])
    weights = None if parts[0].weights is None else join([each.weights for each in parts])
    return CurveData.of_points(x, y, weights)


class SurveyedChunks(NamedTuple):
    """Chunks with the survey of them all, and the number of points that count in each."""

    source: Chunks
    survey: Survey
    counts: list[int]

    @classmethod
    def of(cls, source: Chunks) -> "SurveyedChunks":
        """Make the first pass."""
        surveys = source.outcomes(Survey.of, Survey.merged)
        if not any(surveys):
            raise NoPointsError(f"`y` {NO_POINTS}")
        counts = [0 if each is None else each.points for each in surveys]
        return cls(source, Survey.merged([*filter(None, surveys)]), counts)

    @property
    def squares(self) -> float:
        """The weighted sum of the squares of y about its mean."""
        return self.survey.spread.squares

    @property
    def sample(self) -> CurveData:
        """The sample, with x laid out as the model takes it."""
        return laid_out(self.survey.sample, self.source.layout)
