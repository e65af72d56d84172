"""The result's variables that run over places, on the input's cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from xr_changepoint._types import Array
from xr_changepoint.labels import Field
from xr_changepoint.labels.values import clean
from xr_changepoint.resolution import spread
from xr_changepoint.resolution.average import in_chunks
from xr_changepoint.resolution.blocks import Blocks
from xr_changepoint.results.intervals import onset_and_interval
from xr_changepoint.series.local_noise import background_fit, whitened

Index = tuple[int, ...]
#: Each variable's leading dimensions, and its values with the places last.
Values = dict[str, tuple[tuple[str, ...], Array]]

#: The most that the joint draws of all fields take up on a large grid.
_DRAW_BYTES = 256 * 2**20
_FLAGS = ("significant", "recovery_beyond_record")


@dataclass(frozen=True)
class Coarse:
    """How a fit on blocks goes back to the cells."""

    blocks: Blocks
    #: For each member, the cells that have usable data.
    cells: Mapping[Index, Array]
    #: (M, R) the background's terms, which each cell has its own coefficients of.
    background: Array

    @property
    def most_draws(self) -> int:
        return max(_DRAW_BYTES // (20 * len(self.blocks.block_of) * len(self.cells)), 40)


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


def joined(field: Field, members: Mapping[Index, tuple[Values, Array]]) -> Values:
    """Every member's values, each given with its mask, over all cells or blocks."""
    leading = {name: dims for own, _ in members.values() for name, (dims, _) in own.items()}
    out = {}
    for name, dims in leading.items():
        parts = {
            index: _unmasked(own.pop(name)[1], valid)
            for index, (own, valid) in members.items()
            if name in own
        }
        out[name] = (*field.extra_dims, *dims), gather(field, parts)
    return out


def _unmasked(values: Array, valid: Array) -> Array:
    if valid.all():
        return values
    out = np.full((*values.shape[:-1], len(valid)), np.nan, values.dtype)
    out[..., valid] = values
    return out


def from_cells(field: Field, values: Values) -> dict[str, xr.Variable]:
    """Values at each cell, on the input's dimensions."""
    return {name: field.restore(own, leading=dims).variable for name, (dims, own) in values.items()}


def from_blocks(
    field: Field, values: Values, coarse: Coarse, scale: xr.Variable, events: bool, gradual: Array
) -> dict[str, xr.Variable]:
    """Values at each block, lazily on the input's cells. ``signal`` comes in physical units.

    `gradual` says of each member whether its onsets are read off a free-form effect.
    """
    usable = np.nan_to_num(gather(field, coarse.cells)) > 0
    onto = spread.Spreader(field, coarse.blocks, usable)
    dims, onsets = values["p_onset"]
    arrays = {}
    for name, (_, own) in values.items():
        stem, _, end = name.rpartition("_")
        if name in ("tau", "tau_lower", "tau_upper"):
            row = ("tau", "tau_lower", "tau_upper").index(name)
            arrays[name] = onto(partial(_onset, row), onsets, gradual, shape=own.shape[:-1])
        elif end in ("lower", "upper"):
            arrays[name] = onto(
                partial(spread.bound, 1 - 2 * (end == "lower")), values[stem][1], own
            )
        elif name in _FLAGS:
            arrays[name] = onto(_flag, own)
        else:
            arrays[name] = onto(spread.nearest if end == "draws" else spread.mixed, own)
    single = {d: 1 for d, size in field.data.sizes.items() if size == 1 and d not in dims}
    out = {}
    for name, array in arrays.items():
        variable = xr.Variable((*values[name][0], *field.space.dims), array)
        out[name] = variable.set_dims({**single, **variable.sizes})
    out["signal"] = (out["signal"] / scale.astype(np.float32)).transpose(*out["signal"].dims)
    out["significant"] = out["significant"] * (out["peak_lower"] * out["peak_upper"] > 0)
    total = out["signal"].sum("event", skipna=False) if events else out["signal"]
    return out | _series(field, total, coarse.background)


def _onset(row: int, weights: csr_array, onsets: Array, gradual: Array) -> Array:
    changes = np.moveaxis(spread.mixed(weights, onsets), -2, -1)
    flat = np.nan_to_num(changes.reshape(-1, changes.shape[-1]))
    probability = np.hstack([flat, np.maximum(1 - flat.sum(axis=1, keepdims=True), 0)])
    central = np.repeat(gradual.ravel() == 1, changes.shape[-2])
    return onset_and_interval(probability, central)[row].reshape(changes.shape[:-1])


def _flag(weights: csr_array, flags: Array) -> Array:
    share = spread.mixed(weights, flags)
    return np.where(np.isnan(share), np.nan, share > 0.5)


def _series(field: Field, signal: xr.Variable, background: Array) -> dict[str, xr.Variable]:
    """Each cell's data, their fit about its own background, and their whitened residuals."""
    dim = field.time.dim

    def split(values: Array, change: Array) -> tuple[Array, Array, Array]:
        values, change = np.broadcast_arrays(values, change)
        flat = clean(values.reshape(-1, values.shape[-1]), warn=False)
        change = change.reshape(flat.shape)
        flat[np.isnan(change)] = np.nan
        fit = change + background_fit(flat - change, background)
        parts = flat, fit, whitened(flat - fit).astype(np.float32)
        first, second, third = (part.reshape(values.shape) for part in parts)
        return first, second, third

    parts = xr.apply_ufunc(
        split,
        in_chunks(field.regular().variable, dim),
        signal,
        input_core_dims=[[dim]] * 2,
        output_core_dims=[[dim]] * 3,
        dask="parallelized",
        output_dtypes=[float, float, np.float32],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    return dict(zip(("observed", "fitted", "whitened"), parts, strict=True))
