"""Whole series in bounded memory: a function of each, lazily if they are lazy, or a sample."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.labels import Space
from xr_changepoint.labels.values import clean

_CHUNK_BYTES = 16 * 2**20
_VALUES_AT_A_TIME = 2**17
_SAMPLE, _CELL = "cpd_sample", "cpd_cell"
_FEWEST_SERIES, _MAX_SERIES, _MAX_VALUES = 16, 2048, 4_000_000
_GOLDEN_SECTION = (np.sqrt(5) - 1) / 2
#: The dimensions of an output's rows with their sizes, and its dtype.
Output = tuple[Mapping[Any, int], Any]


def by_series(
    function: Callable[..., Any],
    inputs: Sequence[xr.Variable],
    core: Sequence[Hashable],
    outputs: Sequence[Output],
) -> Any:
    """The variable, or tuple of them, that `function` makes of the rows of the `inputs`.

    A row holds the whole of the `core` dimensions that its input has; the others are broadcast.
    After its arrays `function` may return counts, each under a warning that has a field for it.
    """
    rows = [_row_sizes(one, core) for one in inputs]
    new = {dim: size for sizes, _ in outputs for dim, size in sizes.items() if dim not in core}
    return xr.apply_ufunc(
        partial(_in_batches, function, rows, outputs),
        *map(whole_along, inputs, rows),
        input_core_dims=[list(row) for row in rows],
        output_core_dims=[list(sizes) for sizes, _ in outputs],
        dask="parallelized",
        output_dtypes=[dtype for _, dtype in outputs],
        dask_gufunc_kwargs={"output_sizes": new, "allow_rechunk": True},
        keep_attrs=False,
    )


def _row_sizes(variable: xr.Variable, core: Sequence[Hashable]) -> dict[Hashable, int]:
    """The `core` dimensions that it has, in their order."""
    return {dim: variable.sizes[dim] for dim in core if dim in variable.dims}


def whole_along(variable: xr.Variable, dims: Collection[Hashable]) -> xr.Variable:
    """With `dims` in one chunk, in chunks that are small."""
    if variable.chunks is None:
        return variable
    # A file without chunks of its own opens as one, which is whole but far too large.
    small = math.prod(variable.data.chunksize) * variable.dtype.itemsize <= 8 * _CHUNK_BYTES
    if small and all(len(variable.chunksizes[dim]) == 1 for dim in dims):
        return variable
    wanted = {axis: -1 if dim in dims else "auto" for axis, dim in enumerate(variable.dims)}
    return variable.copy(data=variable.data.rechunk(wanted, block_size_limit=_CHUNK_BYTES))


def _in_batches(function: Any, rows: list[Any], outputs: Sequence[Output], *chunks: Array) -> Any:
    pairs = list(zip(chunks, rows, strict=True))
    lead = np.broadcast_shapes(*(chunk.shape[: chunk.ndim - len(row)] for chunk, row in pairs))
    given = [np.broadcast_to(chunk, (1, *lead, *row.values())) for chunk, row in pairs]
    count, problems = math.prod(lead), Counter[str]()
    arrays = [np.empty((count, *sizes.values()), dtype) for sizes, dtype in outputs]
    batch = max(_VALUES_AT_A_TIME // max(math.prod(row.values()) for row in rows), 1)
    for start in range(0, count, batch):
        where = np.unravel_index(np.arange(start, min(start + batch, count)), (1, *lead))
        found = function(*(one[where] for one in given))
        found = found if isinstance(found, tuple) else (found,)
        for array, part in zip(arrays, found, strict=False):
            array[start : start + batch] = part
        problems.update(*found[len(arrays) :])
    for warning, number in (+problems).items():
        warn_caller(warning.format(number))
    results = tuple(array.reshape(lead + array.shape[1:]) for array in arrays)
    return results if len(results) > 1 else results[0]


def survey(space: Space, arrays: list[xr.Variable], core: list[str]) -> tuple[Array, ...]:
    """The same few clean rows (n, *core) of each of the `arrays`, and then their latitudes.

    The sample follows the cells' canonical order, so layout and chunks do not change it.
    """
    rows = [_row_sizes(one, core) for one in arrays]
    most = _MAX_VALUES // max(math.prod(row.values()) for row in rows)
    others = {dim: n for dim, n in arrays[0].sizes.items() if dim not in (*space.dims, *core)}
    picks = spread_over(others | {_CELL: space.n_cells}, np.clip(most, _FEWEST_SERIES, _MAX_SERIES))
    cells = picks.pop(_CELL).values
    picks |= _indexers(dict(zip(space.dims, space.shape, strict=True)), space.source[cells])
    samples = (
        one.isel(picks, missing_dims="ignore").set_dims({_SAMPLE: len(cells)} | row)
        for one, row in zip(arrays, rows, strict=True)
    )
    return *(clean(sample.values, warn=False) for sample in samples), space.lat[cells]


def spread_over(sizes: Mapping[Hashable, int], most: int) -> dict[Hashable, xr.Variable]:
    """Indexers for up to `most` entries, spread over dimensions of these sizes."""
    if (count := math.prod(sizes.values())) <= most:
        return _indexers(sizes, np.arange(count))
    # An even stride could land on the same longitude in every row.
    return _indexers(sizes, np.unique((np.arange(most) * _GOLDEN_SECTION % 1 * count).astype(int)))


def _indexers(sizes: Mapping[Hashable, int], flat: Array) -> dict[Hashable, xr.Variable]:
    indices = np.unravel_index(flat, [*sizes.values(), 1])
    return {dim: xr.Variable(_SAMPLE, index) for dim, index in zip(sizes, indices, strict=False)}
