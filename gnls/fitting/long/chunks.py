"""The data of a chunked fit, which stay where they are: in memory, on a disk or on a cluster.

A *chunk* is one task, for a thread or for Dask. It is read in *segments*, each of which is checked
as the data of `fit` are and handed to a job. Only what the jobs return comes back.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from math import ceil, prod
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from ...api.curve_data import CurveData, NoPointsError
from ...intake.columns import is_labelled
from ...intake.labels import require_same_coordinates
from ...intake.times import in_seconds
from ..data import checked_data
from ..optional import extra, is_lazy
from ..running import on_threads, progress_bar

# The most points in a segment, and the fewest chunks that data in memory are cut into, if each can
# have the third number of points.
SEGMENT, FEWEST_CHUNKS, SHORTEST_CHUNK = 2**19, 16, 2**16
# Whether x is one variable, or several along its first axis or its last.
Layout: TypeAlias = Literal["one", "rows", "columns"]


class Segment(NamedTuple):
    """Consecutive points from the `first` on, as vectors. Several variables are the rows of x."""

    first: int
    x: Any
    y: Any
    sigma: Any
    shape: tuple[int, ...]  # of the caller's y
    nan_policy: str

    def checked(self) -> CurveData | None:
        """Return just the points that count, or None if none does."""
        try:
            data = checked_data(self.x, self.y, self.sigma, self.nan_policy)
        except NoPointsError:
            return None
        except ValueError as error:
            raise ValueError(re.sub(r"(\d+)\](?= is)", self._own_index, str(error))) from None
        x = data.x if data.kept is None else data.x[..., data.kept]
        return CurveData.of_points(x, data.y, data.weights)

    def abscissa(self) -> Any:
        """Return x as numbers, at every point."""
        x = in_seconds(self.x)
        return np.ma.filled(x.astype(np.result_type(x, float)), np.nan)

    def _own_index(self, found: re.Match[str]) -> str:
        return ", ".join(map(str, np.unravel_index(self.first + int(found[1]), self.shape))) + "]"


def laid_out(data: CurveData, layout: Layout) -> CurveData:
    """Return the points of a segment, with x as the model takes it."""
    return data._replace(x=data.x.T) if layout == "columns" else data


Job: TypeAlias = Callable[[Segment], Any]
Merge: TypeAlias = Callable[[list[Any]], Any]


class Reader(NamedTuple):
    """What runs a job on the segments of a chunk, and merges the outcomes that are not None."""

    job: Job
    merge: Merge
    shape: tuple[int, ...]
    layout: Layout
    nan_policy: str

    def __call__(self, first: int, y: Any, sigma: Any, *variables: Any) -> Any:
        with np.errstate(all="ignore"):
            segments = self._segments(first, y, sigma, variables)
            return merged(self.merge, map(self.job, segments))

    def _segments(self, first: int, y: Any, sigma: Any, variables: Any) -> Iterator[Segment]:
        y, *variables = (np.asanyarray(each).reshape(-1) for each in (y, *variables))
        sigma = np.asanyarray(sigma).reshape(-1) if np.ndim(sigma) else sigma
        stack = np.ma.stack if any(map(np.ma.isMaskedArray, variables)) else np.stack
        size = ceil(len(y) / ceil(len(y) / SEGMENT)) if len(y) else 1
        for start in range(0, len(y), size):
            span = slice(start, start + size)
            x = variables[0][span] if self.layout == "one" else stack([v[span] for v in variables])
            own = sigma[span] if np.ndim(sigma) else sigma
            yield Segment(first + start, x, y[span], own, self.shape, self.nan_policy)


def merged(merge: Merge, outcomes: Any) -> Any:
    """Merge the outcomes that are not None, or return None if there are none."""
    some = [each for each in outcomes if each is not None]
    return merge(some) if some else None


class Chunks:
    """The caller's arrays, cut along the first axis of y.

    Attributes
    ----------
    sizes : list of int
        The number of points in each chunk.
    """

    def __init__(self, x: Any, y: Any, sigma: Any, nan_policy: str, threads: int) -> None:
        require_same_coordinates(x, "x", y)
        require_same_coordinates(sigma, "sigma", y)
        like, y = y, _array(y, "y", y)
        if not prod(y.shape) or not y.shape:
            raise ValueError(f"`y` must be an array of points, but has shape {y.shape}.")
        self.layout, variables = _variables(x, y.shape, like)
        sigma = _checked_sigma(sigma, y.shape, like)
        self.shape, self._nan_policy, self._threads = tuple(y.shape), nan_policy, threads
        self._advance: Callable[[float], Any] = lambda _: None
        arrays, row = [y, sigma, *variables], prod(y.shape[1:])
        self.is_lazy = any(map(is_lazy, arrays))
        if self.is_lazy:
            lengths, self._tasks = _delayed_blocks(arrays, self.shape)
        else:
            points = min(max(ceil(prod(y.shape) / FEWEST_CHUNKS), SHORTEST_CHUNK), SEGMENT)
            step, self._arrays = max(points // row, 1), arrays
            lengths = [min(step, y.shape[0] - first) for first in range(0, y.shape[0], step)]
        self._edges = np.cumsum([0, *lengths]).tolist()
        self.sizes, self._row = [length * row for length in lengths], row

    def __deepcopy__(self, memo: Any) -> "Chunks":
        return self

    @contextmanager
    def watched(self, progress: bool | None) -> Iterator[None]:
        """Count the passes on a progress bar, as `fit` says."""
        unwatched = self._advance
        try:
            with progress_bar(progress, unit=" passes", unit_scale=True) as self._advance:
                yield
        finally:
            self._advance = unwatched

    def outcomes(self, job: Job, merge: Merge) -> list[Any]:
        """Make one pass, and return the merged outcome of each chunk, or None."""
        reader = self._reader(job, merge)
        if self.is_lazy:
            found = list(_dask().compute(*self._delayed(reader)))
            self._advance(1.0)
            return found

        def work(k: int) -> Any:
            span = slice(*self._edges[k : k + 2])
            own = (each[span] if getattr(each, "shape", ()) else each for each in self._arrays)
            outcome = reader(span.start * self._row, *own)
            self._advance(1 / len(self.sizes))
            return outcome

        return on_threads(work, range(len(self.sizes)), self._threads)

    def collected(self, job: Job, counts: Sequence[int], like: Any) -> Any:
        """Join a job's arrays, of so many rows `like` these a chunk, lazily if the data are."""
        if not self.is_lazy:
            return merged(np.concatenate, self.outcomes(job, np.concatenate))
        da, tasks = _dask("dask.array"), self._delayed(self._reader(job, np.concatenate))
        pairs = ((task, count) for task, count in zip(tasks, counts, strict=True) if count)
        return da.concatenate(
            [da.from_delayed(task, (count, *like.shape[1:]), like.dtype) for task, count in pairs]
        )

    def _reader(self, job: Job, merge: Merge) -> Reader:
        return Reader(job, merge, self.shape, self.layout, self._nan_policy)

    def _delayed(self, reader: Reader) -> list[Any]:
        call = _dask().delayed(partial(reader.__call__), name="fit")
        pairs = zip(self._edges, self._tasks, strict=False)
        return [call(edge * self._row, *blocks) for edge, blocks in pairs]


def _dask(module: str = "dask") -> Any:
    return extra(module, "A Dask array", "gnls[dask]")


def _delayed_blocks(arrays: list[Any], shape: tuple[int, ...]) -> tuple[Sequence[int], list[Any]]:
    """Cut every array as the first lazy one is. Return the lengths, and each chunk's blocks."""
    da, leader = _dask("dask.array"), next(filter(is_lazy, arrays))
    if any(count > 1 for count in leader.numblocks[1:]):
        leader = leader.rechunk(("auto", *shape[1:]))

    def blocks(array: Any) -> Any:
        if not getattr(array, "shape", ()):
            return [array] * leader.numblocks[0]
        cut = array.rechunk if is_lazy(array) else partial(da.from_array, array, name=False)
        return cut(leader.chunks).to_delayed(optimize_graph=False).ravel()

    return leader.chunks[0], list(zip(*map(blocks, arrays), strict=True))


def _array(value: Any, name: str, like: Any) -> Any:
    """Return what can be sliced as an array, without reading one that lies elsewhere."""
    if is_labelled(value):
        aligned = is_labelled(like) and set(value.dims) <= set(like.dims)
        value = (value.broadcast_like(like).transpose(*like.dims) if aligned else value).data
    if hasattr(value, "to_numpy") or not (hasattr(value, "shape") and hasattr(value, "dtype")):
        value = np.asarray(value)
    if value.dtype.kind not in "fciubmM":
        raise ValueError(
            f"With `chunked=True`, `{name}` must be an array of numbers, but holds {value.dtype}."
        )
    if np.isnan(value.shape).any():
        raise ValueError(f"`{name}` has chunks of unknown size. Call its `compute_chunk_sizes`.")
    return value


def _variables(x: Any, shape: tuple[int, ...], like: Any) -> tuple[Layout, list[Any]]:
    if hasattr(x, "keys") and getattr(x, "ndim", 2) > 1:
        raise ValueError("With `chunked=True`, `x` cannot be a table. Pass a tuple of its columns.")
    several = isinstance(x, tuple | list) and len(x) and np.ndim(x[0])
    parts = [_array(each, "x", like) for each in (x if several else [x])]
    layout: Layout = "rows" if several else "one"
    if not several and parts[0].shape[1:] == shape:
        layout, parts = "rows", [parts[0][k] for k in range(parts[0].shape[0])]
    elif not several and parts[0].shape[:-1] == shape:
        layout, parts = "columns", [parts[0][..., k] for k in range(parts[0].shape[-1])]
    try:
        return layout, [_broadcast(each, shape) for each in parts]
    except ValueError:
        raise ValueError(
            f"With `chunked=True`, each variable in `x` must have the shape of `y`, {shape}, but "
            f"`x` holds shape {', '.join(str(each.shape) for each in parts)}."
        ) from None


def _checked_sigma(sigma: Any, shape: tuple[int, ...], like: Any) -> Any:
    if sigma is None:
        return None
    array = _array(sigma, "sigma", like)
    try:
        return _broadcast(array, shape) if array.shape else np.asarray(array)[()]
    except ValueError:
        raise ValueError(
            f"With `chunked=True`, `sigma` must be a number or have the shape of `y`, {shape}, "
            f"but has shape {array.shape}."
        ) from None


def _broadcast(array: Any, shape: tuple[int, ...]) -> Any:
    if array.shape != shape and np.ma.is_masked(array):
        raise ValueError  # its mask would be lost
    return array if array.shape == shape else np.broadcast_to(array, shape)
