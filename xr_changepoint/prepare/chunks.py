"""Chunks for work that needs some dimensions whole."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import xarray as xr

_CHUNK_BYTES = 32 * 2**20


def whole_along(
    data: xr.DataArray | xr.Variable, dims: Sequence[Hashable], growth: int = 1
) -> xr.Variable:
    """The values with `dims` in one chunk, in chunks that stay small when they grow so much."""
    variable = data.variable if isinstance(data, xr.DataArray) else data
    if variable.chunks is None:
        return variable
    # A file without chunks of its own opens as one, which is whole but far too large.
    limit = _CHUNK_BYTES // growth
    small = math.prod(variable.data.chunksize) * variable.dtype.itemsize <= 4 * limit
    if small and all(len(variable.chunksizes[dim]) == 1 for dim in dims):
        return variable
    wanted = {axis: -1 if dim in dims else "auto" for axis, dim in enumerate(variable.dims)}
    return variable.copy(data=variable.data.rechunk(wanted, block_size_limit=limit))


def by_series(
    function: Callable[..., Any],
    inputs: Sequence[xr.Variable],
    dims: list[Any],
    output_dims: list[list[Any]],
    dtypes: list[Any],
) -> Any:
    """`function` of arrays that end in the whole of `dims`; lazy if the inputs are."""
    return xr.apply_ufunc(
        function,
        *(whole_along(one, dims) for one in inputs),
        input_core_dims=[dims] * len(inputs),
        output_core_dims=output_dims,
        dask="parallelized",
        output_dtypes=dtypes,
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )
