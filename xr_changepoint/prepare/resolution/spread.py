"""Putting estimates for blocks back on the input's cells, lazily.

A cell is taken to behave like one of the blocks around it, with the chance that bilinear
interpolation gives each. Its interval therefore widens where those blocks differ, which allows for
the detail between them.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from scipy.sparse import csr_array

from xr_changepoint._types import Array
from xr_changepoint.labels import Field
from xr_changepoint.prepare.resolution.blocks import Blocks

_CHUNK_VALUES, _VALUES_AT_A_TIME = 3_200_000, 2**18
_Z = 1.96


def mixed(weights: csr_array, values: Array) -> Array:
    """The weighted mean, (..., cell), of (..., block) values; blocks that are NaN are skipped."""
    flat = values.reshape(-1, values.shape[-1]).T.astype(float)
    present = ~np.isnan(flat)
    same = (present == present[:, :1]).all()
    total = weights @ (present[:, :1] if same else present).astype(float)
    mean = weights @ np.where(present, flat, 0)
    mean /= np.where(total > 0, total, np.nan)
    return mean.T.reshape(*values.shape[:-1], -1)


def bound(side: int, weights: csr_array, values: Array, ends: Array) -> Array:
    """The lower (-1) or upper (+1) end of the mixture's interval."""
    values = np.where(np.isnan(ends), np.nan, values.astype(float))
    with np.errstate(invalid="ignore"):
        # The squared half-width is the blocks' own, plus that of the variance between them.
        end = mixed(weights, values)
        squared = mixed(weights, (ends - values) ** 2 + (_Z * values) ** 2)
        squared -= (_Z * end) ** 2
        end += side * np.sqrt(squared.clip(0, out=squared), out=squared)
    return np.where(np.isnan(end), mixed(weights, ends), end) if np.isinf(ends).any() else end


def nearest(weights: csr_array, values: Array) -> Array:
    """Each cell's own block's value: for draws, which must not be averaged."""
    block = np.where(weights.sum(axis=1) > 0, weights.argmax(axis=1), -1)
    return np.where(block >= 0, values[..., block], np.nan)


class Spreader:
    """Makes lazy arrays on (..., *space dimensions) from arrays on (..., block)."""

    def __init__(self, field: Field, blocks: Blocks, usable: Array) -> None:
        """`usable` is (*further dimensions, cell)."""
        cells = field.space.cell_of.reshape(field.space.shape)
        rows = _CHUNK_VALUES // (cells[0].size * field.time.n_steps * usable[..., 0].size)
        self._cells = da.from_array(cells, (max(rows, 1), *cells.shape[1:]))
        self._known = dask.delayed((blocks.weights, usable), traverse=False)

    def __call__(
        self, how: Callable[..., Array], *values: Array, shape: tuple[int, ...] | None = None
    ) -> Any:
        """`how(weights, *values)` at every cell; `shape` is that of its leading dimensions."""
        leading = values[0].shape[:-1] if shape is None else shape
        dtype = np.float32 if np.prod(leading) > 8 else float
        arguments = self._cells, self._known, dask.delayed(values, traverse=False)
        grid = {"new_axis": range(len(leading)), "chunks": (*leading, *self._cells.chunks)}
        return da.map_blocks(
            partial(_slab, how, leading, dtype), *arguments, meta=np.empty(0, dtype), **grid
        )


def _slab(
    how: Callable[..., Array], leading: tuple, dtype: Any, cells: Array, known: Any, values: Any
) -> Array:
    (weights, usable), flat = known, cells.ravel()
    out = np.empty((*leading, len(flat)), dtype)
    batch = max(_VALUES_AT_A_TIME // math.prod(values[0].shape[:-1]), 1)
    for start in range(0, len(flat), batch):
        some = weights[flat[start : start + batch]]
        near = np.union1d(some.indices, 0)  # One block at least, where no cell has any.
        out[..., start : start + batch] = how(some[:, near], *(one[..., near] for one in values))
    masked = ~usable[..., flat] | (flat < 0)
    masked = np.expand_dims(masked, tuple(range(usable.ndim - 1, out.ndim - 1)))
    np.copyto(out, np.nan, where=masked)
    return out.reshape(*out.shape[:-1], *cells.shape)
