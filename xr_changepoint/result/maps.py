"""The result's variables that run over places, on the input's cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from xr_changepoint._types import Array
from xr_changepoint.core.least_squares import background_fit
from xr_changepoint.labels import Field
from xr_changepoint.labels.values import clean
from xr_changepoint.prepare.resolution import spread
from xr_changepoint.prepare.resolution.average import in_chunks
from xr_changepoint.prepare.resolution.blocks import Blocks
from xr_changepoint.result.values import onsets_of, smearing
from xr_changepoint.result.variables import PLACE, TIME, VARIABLES, with_ends

Index = tuple[int, ...]


@dataclass(frozen=True)
class Coarse:
    """How a fit on blocks goes back to the cells."""

    blocks: Blocks
    #: For each member, the cells that have usable data.
    cells: Mapping[Index, Array]


def gather(field: Field, parts: Mapping[Index, Any]) -> Array:
    """The members' arrays as one, padded with NaN to the largest."""
    arrays = {index: np.asarray(part) for index, part in parts.items()}
    if not field.extra_dims:
        return arrays[()]
    shape = [max(sizes) for sizes in zip(*(part.shape for part in arrays.values()), strict=True)]
    dtype = np.result_type(np.float32, *(part.dtype for part in arrays.values()))
    out = np.full((*field.extra_shape, *shape), np.nan, dtype)
    for index, part in arrays.items():
        corner: tuple[Any, ...] = (*index, *map(slice, part.shape))
        out[corner] = part
    return out


def joined(
    field: Field, members: Mapping[Index, dict[str, Array]], valid: Mapping[Index, Array]
) -> dict[str, Array]:
    """Every member's values as one array each, over all cells or blocks. It empties `members`."""
    out = {}
    for name in dict.fromkeys([name for values in members.values() for name in values]):
        parts = {index: values.pop(name) for index, values in members.items() if name in values}
        if PLACE in VARIABLES[name].dims:
            parts = {index: _unmasked(part, valid[index]) for index, part in parts.items()}
        out[name] = gather(field, parts)
    return out


def _unmasked(values: Array, valid: Array) -> Array:
    if valid.all():
        return values
    out = np.full((*values.shape[:-1], len(valid)), np.nan, values.dtype)
    out[..., valid] = values
    return out


def _leading(field: Field, name: str) -> tuple[str, ...]:
    """The dimensions of a variable that come before its places."""
    dims = (field.time.dim if dim == TIME else dim for dim in VARIABLES[name].dims[:-1])
    return (*field.extra_dims, *dims)


def from_cells(field: Field, values: dict[str, Array]) -> dict[str, xr.Variable]:
    """Values at each cell, on the input's dimensions."""
    return {n: field.restore(v, leading=_leading(field, n)).variable for n, v in values.items()}


def from_blocks(
    field: Field, values: dict[str, Array], coarse: Coarse, paper: bool = False
) -> dict[str, xr.Variable]:
    """Values at each block, lazily on the input's cells; `paper` says how onsets are read."""
    ways = {"mean": spread.mixed, "vote": _vote, "nearest": spread.nearest}
    usable = np.nan_to_num(gather(field, coarse.cells)) > 0
    onto = spread.Spreader(field, coarse.blocks, usable)
    arrays = {}
    for name, value in values.items():
        if name in arrays:  # The end of an interval.
            continue
        row, names = VARIABLES[name], with_ends(name)
        if row.on_blocks == "onset":
            for rank, end in enumerate(names):
                how = partial(_onset, rank, paper)
                arrays[end] = onto(how, values["p_onset"], shape=value.shape[:-1])
            continue
        arrays[name] = onto(ways[row.on_blocks], value)
        if names[1] in values:
            for side, end in zip((-1, 1), names[1:], strict=True):
                arrays[end] = onto(partial(spread.bound, side), value, values[end])
    dims = _leading(field, "p_onset")
    single = {d: 1 for d, size in field.data.sizes.items() if size == 1 and d not in dims}
    out = {}
    for name, array in arrays.items():
        variable = xr.Variable((*_leading(field, name), *field.space.dims), array)
        out[name] = variable.set_dims({**single, **variable.sizes})
    if "significant" in out:
        out["significant"] = out["significant"] * (out["peak_lower"] * out["peak_upper"] > 0)
    return out


def _onset(row: int, paper: bool, weights: csr_array, onsets: Array) -> Array:
    changes = np.moveaxis(spread.mixed(weights, onsets), -2, -1)
    flat = changes.reshape(-1, changes.shape[-1])
    probability = np.hstack([flat, np.maximum(1 - flat.sum(axis=1, keepdims=True), 0)])
    return onsets_of(probability, paper)[row].reshape(changes.shape[:-1])


def _vote(weights: csr_array, flags: Array) -> Array:
    share = spread.mixed(weights, flags)
    return np.where(np.isnan(share), np.nan, share > 0.5)


def series_on_cells(
    data: xr.Variable, signal: xr.Variable, dim: str, logged: bool, terms: Array
) -> dict[str, xr.Variable]:
    """Each cell's anomalies, and its background on `terms` under the `signal` of all events."""

    def split(values: Array, change: Array) -> tuple[Array, Array]:
        values, change = np.broadcast_arrays(values, change)
        flat = clean(values.reshape(-1, values.shape[-1]), warn=False)
        change = change.reshape(flat.shape)
        flat[np.isnan(change)] = np.nan
        expected = background_fit(flat - change, terms)
        expected += smearing(flat - change - expected) if logged else 0
        return flat.reshape(values.shape), expected.reshape(values.shape)

    parts = xr.apply_ufunc(
        split,
        in_chunks(data, dim),
        signal,
        input_core_dims=[[dim], [dim]],
        output_core_dims=[[dim], [dim]],
        dask="parallelized",
        output_dtypes=[float, float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    return dict(zip(("observed", "background"), parts, strict=True))


def in_like_chunks(result: xr.Dataset) -> xr.Dataset:
    """The lazy variables in the map's even chunks, as Zarr and `xarray.map_blocks` need them."""
    chunks = result["tau"].chunksizes
    return result.assign(
        {
            name: variable.chunk({dim: chunks.get(dim, -1) for dim in variable.dims})
            for name, variable in result.data_vars.variables.items()
            if variable.chunks is not None
        }
    )
