"""Curves in a Dask array: each chunk becomes one task, wherever the scheduler runs it.

The chunks are first joined along the points, and the other arrays are cut to match them.
"""

from functools import partial
from typing import Any

import numpy as np

from ..optional import extra
from .data import Curves, FitTemplate
from .independent import BatchSetup, fit_each, plan_batch
from .table import ResultTable
from .traced import tape_holds


def fit_lazily(
    template: FitTemplate, batch: BatchSetup | None, curves: Curves, workers: int
) -> Any:
    """Return the array of a `ResultTable`, of which nothing has been computed yet."""
    da = extra("dask.array", "A Dask array", "gnls[dask]")
    y = curves.y.rechunk({-1: -1})
    leading, n = y.chunks[:-1], curves.starts.shape[-1]
    axes = tuple(f"axis {k}" for k in range(y.ndim - 1))
    arguments = [y, (*axes, "point")]
    for array, last, missing in (
        (curves.sigma, "point", np.inf),  # an infinite `sigma` leaves a point out too
        (curves.starts, "parameter", np.nan),
        (curves.x, "point", np.nan),
        (curves.limits, "bound", np.nan),
    ):
        if array is None:
            arguments += [None, None]
        else:
            arguments += [_chunked(da, array, (*leading, array.shape[-1:]), missing), (*axes, last)]
    for axis, chunks in zip(axes, leading, strict=True):
        arguments += [da.arange(sum(chunks), chunks=(chunks,)), (axis,)]
    return da.blockwise(
        partial(fit_chunk, template, batch, workers),
        ("field", *axes),
        *arguments,
        new_axes={"field": len(ResultTable.unfitted(n, 0))},
        concatenate=True,
        token="fit_many",
        meta=np.empty((0,) * y.ndim),
    )


def fit_chunk(
    template: FitTemplate,
    batch: BatchSetup | None,
    workers: int,
    y: Any,
    sigma: Any,
    starts: Any,
    x: Any,
    limits: Any,
    *indices: Any,
) -> Any:
    """Fit one chunk, given also its indices along each axis of the whole array."""
    corner = tuple(int(along[0]) if len(along) else 0 for along in indices)
    curves = Curves(y, sigma, starts, corner, x, limits)
    array = fit_each(template, batch, curves, workers)
    if batch is None or not curves.total or tape_holds(batch.model, array):
        return array
    template = template.without_tracing()
    return fit_each(template, plan_batch(template, curves), curves, workers)


def _chunked(da: Any, array: Any, chunks: Any, missing: float) -> Any:
    """Cut an array into chunks, without ever writing out an axis along which it only repeats."""
    if isinstance(array, da.Array):
        return array.rechunk(chunks)
    if np.ma.is_masked(array):
        array = array.astype(float).filled(missing)
    core = np.asarray(array)[tuple(slice(None if stride else 1) for stride in array.strides)]
    own = tuple(c if size == sum(c) else (1,) for c, size in zip(chunks, core.shape, strict=True))
    return da.broadcast_to(da.from_array(core, own), array.shape, chunks)
