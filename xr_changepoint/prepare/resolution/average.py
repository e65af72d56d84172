"""Averaging a field's cells into blocks, a chunk at a time."""

from collections.abc import Callable
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from xr_changepoint._types import Array
from xr_changepoint.labels import Field
from xr_changepoint.prepare.chunks import whole_along
from xr_changepoint.prepare.resolution.blocks import Blocks

_CHUNK_BYTES = 16 * 2**20

#: From (cell, step) arrays to (layer, cell, step) values and a mask of the usable cells.
Layers = Callable[..., tuple[Array, Array]]


def in_chunks(variable: xr.Variable, time_dim: str) -> xr.Variable:
    """As a dask array whose chunks hold whole series."""
    if variable.chunks is not None:
        return whole_along(variable, [time_dim])
    import dask.array as da

    wanted = [-1 if dim == time_dim else "auto" for dim in variable.dims]
    chunks = da.core.normalize_chunks(wanted, variable.shape, _CHUNK_BYTES, dtype=np.dtype(float))
    return xr.Variable(variable.dims, da.from_array(variable.values, chunks, name=False))


def block_means(
    field: Field, inputs: list[xr.Variable], layers: Layers, blocks: Blocks, **compute: Any
) -> tuple[Array, Array]:
    """(layer, block, step) means by area, NaN without data, and which cells were usable.

    `inputs` are one member's arrays on the complete time axis, and `layers` turns them into what
    is to be averaged.
    """
    space, dim = field.space, field.time.dim
    first = in_chunks(inputs[0].transpose(*space.dims, dim), dim)
    # A cell that the input holds twice, at 0° and 360°, counts once.
    cell = np.full(len(space.cell_of), -1)
    cell[space.source] = np.arange(space.n_cells)
    arrays = [first, *inputs[1:], xr.Variable(space.dims, cell.reshape(space.shape))]
    pieces = []
    for array in arrays:
        sizes = {name: size for name, size in first.sizes.items() if name != dim}
        array = array.set_dims(sizes | {dim: array.sizes.get(dim, 1)})
        chunks = {name: first.chunksizes[name] for name in sizes} | {dim: -1}
        if array.chunks is None:
            array = array.chunk(chunks, from_array_kwargs={"name": False})
        pieces.append(array.chunk(chunks).data.to_delayed(optimize_graph=False).ravel())
    area = np.maximum(space.area, 1e-3 * space.area.mean())
    shared = dask.delayed((blocks.block_of, area), traverse=False)
    tasks = [dask.delayed(_sums)(layers, shared, *parts) for parts in zip(*pieces, strict=True)]
    results = dask.compute(*tasks, **compute)
    total = np.zeros((len(results[0][1]), len(blocks.places), field.time.n_steps))
    weight, usable = total.copy(), np.zeros(space.n_cells, bool)
    for touched, sums, weights, cells in results:
        total[:, touched] += sums
        weight[:, touched] += weights
        usable[cells] = True
    return np.divide(total, weight, out=np.full(total.shape, np.nan), where=weight > 0), usable


def _sums(
    layers: Layers, shared: tuple[Array, Array], *parts: Array
) -> tuple[Array, Array, Array, Array]:
    block_of, area = shared
    *arrays, cell = (part.reshape(-1, part.shape[-1]) for part in parts)
    values, usable = layers(*arrays)
    rows = np.flatnonzero(usable & (cell[:, 0] >= 0) & (block_of[cell[:, 0]] >= 0))
    cells = cell[rows, 0]
    touched, block = np.unique(block_of[cells], return_inverse=True)
    adding = csr_array((area[cells], (block, rows)), (len(touched), len(cell)))
    sums = np.stack([adding @ np.nan_to_num(layer) for layer in values])
    return touched, sums, np.stack([adding @ np.isfinite(layer) for layer in values]), cells
