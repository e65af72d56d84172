"""Lazy data on a cluster, whose workers may each have far less memory than the data need."""

import dask
import numpy as np
import xarray as xr

from xr_changepoint.core.scheduling import current_client

#: Less than this costs more to read twice than to fetch.
_SMALL_BYTES = 64 * 2**20


def stays_on_cluster(data: xr.DataArray) -> bool:
    """Whether `data` should be reduced by a cluster's workers, and not be fetched from them."""
    return data.chunks is not None and data.nbytes > _SMALL_BYTES and current_client() is not None


def fetched(data: xr.DataArray) -> xr.DataArray:
    """`data` and its coordinates in memory.

    The chunks are joined here, where ``compute`` would join them on one worker.
    """
    if data.chunks is None or current_client() is None:
        return data.compute()
    data = data.copy(deep=False)
    lazy = [v for v in (data.variable, *data.coords.variables.values()) if v.chunks is not None]
    # Unoptimised, so that the values and the coordinates share the work that makes them.
    grids = [v.data.to_delayed(optimize_graph=False).tolist() for v in lazy]
    for variable, grid in zip(lazy, dask.compute(*grids), strict=True):
        variable.data = np.block(grid)
    return data.compute()
