"""Applying a function to whole series, a few at a time, and lazily if they are lazy."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller

_CHUNK_BYTES = 32 * 2**20
_VALUES_AT_A_TIME = 2**17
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
    rows = [row_sizes(one, core) for one in inputs]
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


def row_sizes(variable: xr.Variable, core: Sequence[Hashable]) -> dict[Hashable, int]:
    """The `core` dimensions that it has, in their order."""
    return {dim: variable.sizes[dim] for dim in core if dim in variable.dims}


def whole_along(variable: xr.Variable, dims: Collection[Hashable]) -> xr.Variable:
    """With `dims` in one chunk, in chunks that are small."""
    if variable.chunks is None:
        return variable
    # A file without chunks of its own opens as one, which is whole but far too large.
    small = math.prod(variable.data.chunksize) * variable.dtype.itemsize <= 4 * _CHUNK_BYTES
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
