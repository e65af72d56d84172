"""A sample of series, from which the choices for the whole field are made."""

import math
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.labels import Field
from xr_changepoint.labels.values import clean

SAMPLE = "cpd_sample"
_MAX_SERIES = 2048
_MAX_VALUES = 4_000_000
_FEWEST_CELLS = 16
_GOLDEN_SECTION = (np.sqrt(5) - 1) / 2


def sample_series(field: Field, data: xr.DataArray) -> tuple[Array, Array]:
    """Clean series (n, n_steps) spread over the field and its members, and their latitudes.

    The sample follows the cells' canonical order, so layout and chunks do not change it.
    """
    space, n_members = field.space, math.prod(field.extra_shape)
    most = max(min(_MAX_SERIES, _MAX_VALUES // field.time.n_steps), _FEWEST_CELLS)
    cells = _spread(space.n_cells, max(most // n_members, _FEWEST_CELLS))
    # Many members and levels are sampled too, or a few cells of each would still be the whole.
    cell, member = np.divmod(_spread(len(cells) * n_members, most), n_members)
    picks = _indexers(dict(zip(space.dims, space.shape, strict=True)), space.source[cells[cell]])
    picks |= _indexers(dict(zip(field.extra_dims, field.extra_shape, strict=True)), member)
    values = data.variable.isel(picks).transpose(..., field.time.dim).values
    series = clean(values.reshape(-1, field.time.n_steps), warn=False)
    has_data = np.isfinite(series).any(axis=1)
    return series[has_data], space.lat[cells[cell]][has_data]


def some_places(sizes: Mapping[Hashable, int], most: int) -> dict[Hashable, xr.Variable]:
    """Indexers along `SAMPLE` for up to `most` entries, spread over dimensions of these sizes."""
    return _indexers(sizes, _spread(math.prod(sizes.values()), most))


def _indexers(sizes: Mapping[Hashable, int], flat: Array) -> dict[Hashable, xr.Variable]:
    indices = np.unravel_index(flat, [*sizes.values(), 1])
    return {dim: xr.Variable(SAMPLE, index) for dim, index in zip(sizes, indices, strict=False)}


def _spread(count: int, most: int) -> Array:
    """Up to `most` of the numbers below `count`."""
    if count <= most:
        return np.arange(count)
    # An even stride could land on the same longitude in every row.
    return np.unique((np.arange(most) * _GOLDEN_SECTION % 1 * count).astype(int))
