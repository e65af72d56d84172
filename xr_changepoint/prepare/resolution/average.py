"""Averaging a field's cells into blocks, a chunk at a time."""

from collections.abc import Callable
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks, slices_from_chunks
from scipy.sparse import csr_array

from xr_changepoint._types import Array
from xr_changepoint.labels import Field
from xr_changepoint.prepare.chunks import whole_along
from xr_changepoint.prepare.resolution.blocks import Blocks

_CHUNK_BYTES = 4 * 2**20

#: From (cell, step) arrays to (layer, cell, step) values and a mask of the usable cells.
Layers = Callable[..., tuple[Array, Array]]


def block_means(
    field: Field, inputs: list[xr.Variable], layers: Layers, blocks: Blocks, **compute: Any
) -> tuple[Array, Array]:
    """(layer, block, step) means by area, NaN without data, and which cells were usable.

    `inputs` are one member's arrays on the complete time axis, and `layers` turns them into what
    is to be averaged.
    """
    space, dim = field.space, field.time.dim
    arrays = [whole_along(one.transpose(*space.dims, dim), [dim]).data for one in inputs]
    chunks = inputs[0].chunks and arrays[0].chunks
    wanted = (*["auto"] * len(space.dims), -1)
    chunks = chunks or normalize_chunks(wanted, arrays[0].shape, _CHUNK_BYTES, np.dtype(float))
    pieces = [_pieces(array, chunks) for array in arrays]
    # A cell that the input holds twice, at 0° and 360°, counts once.
    block = np.full(len(space.cell_of), -1)
    block[space.source] = blocks.block_of
    area = np.maximum(space.area, 1e-3 * space.area.mean())[space.cell_of]
    position = np.arange(len(block)).reshape(space.shape)
    held = [position[where[:-1]].ravel() for where in slices_from_chunks(chunks)]
    tasks = [
        dask.delayed(_sums)(layers, at, block[at], area[at], *parts)
        for at, *parts in zip(held, *pieces, strict=True)
    ]
    results = dask.compute(*tasks, **compute)
    totals = np.zeros((len(blocks.places), *results[0][1].shape[1:]))
    usable = np.zeros(space.n_cells, bool)
    for touched, sums, used in results:
        totals[touched] += sums
        usable[space.cell_of[used]] = True
    total, weight = totals.transpose(1, 2, 0, 3)
    return total / np.where(weight > 0, weight, np.nan), usable


def _pieces(array: Any, chunks: tuple) -> Any:
    """Lazy chunks, or views of an array in memory, which dask would copy."""
    if isinstance(array, np.ndarray):
        return [array[where] for where in slices_from_chunks(chunks)]
    return array.rechunk(chunks).to_delayed(optimize_graph=False).ravel()


def _sums(layers: Layers, at: Array, block: Array, area: Array, *parts: Array) -> tuple[Array, ...]:
    """A chunk's blocks, their (block, 2, layer, step) totals and weights, and the places used."""
    values, usable = layers(*(part.reshape(len(at), -1) for part in parts))
    rows = np.flatnonzero(usable & (block >= 0))
    touched, row = np.unique(block[rows], return_inverse=True)
    adding = csr_array((area[rows], (row, rows)), (len(touched), len(at)))
    present = np.isfinite(values)
    sums = [[adding @ layer for layer in part] for part in (np.where(present, values, 0), present)]
    return touched, np.moveaxis(np.array(sums), 2, 0), at[rows]
