"""A sample of series, from which the choices for the whole field are made."""

import math
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.labels import Space
from xr_changepoint.labels.values import clean
from xr_changepoint.prepare.chunks import row_sizes

_SAMPLE, _CELL = "cpd_sample", "cpd_cell"
_FEWEST_SERIES, _MAX_SERIES, _MAX_VALUES = 16, 2048, 4_000_000
_GOLDEN_SECTION = (np.sqrt(5) - 1) / 2


def survey(space: Space, arrays: list[xr.Variable], core: list[str]) -> tuple[Array, ...]:
    """The same few clean rows (n, *core) of each of the `arrays`, and then their latitudes.

    The sample follows the cells' canonical order, so layout and chunks do not change it.
    """
    rows = [row_sizes(one, core) for one in arrays]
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
