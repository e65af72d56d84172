"""Choosing blocks of latitude and longitude, and the weights that lead back to the cells."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from xr_changepoint._types import Array
from xr_changepoint.core.sphere import Places, arc

#: The most places that are fitted one by one, and the blocks that replace more. A field that
#: circles the globe is allowed more of both.
MOST_PLACES, MOST_ON_RINGS = 800, 1300
_BLOCKS, _BLOCKS_ON_RINGS = 450, 2700
#: The most cells or blocks over all the levels of a vertical axis.
_MOST_WITH_HEIGHT = 2500
#: A block's width over its height on the globe, where events vary most with latitude.
_GLOBAL_SHAPE = 3.0
_WIDEST_GAP = 30.0


@dataclass(frozen=True, eq=False)
class Blocks:
    """The blocks that hold at least one cell."""

    places: Places
    #: Each cell's block, or -1 for a cell that was left out.
    block_of: Array
    #: (cell, block) bilinear weights.
    weights: csr_array
    #: Degrees of latitude and of longitude.
    spacing: tuple[float, float]


def choose_blocks(cells: Places, used: Array, resolution: str | float) -> Blocks | None:
    """Blocks for the cells that are `used`, each at one level; None if every cell is fitted."""
    if resolution == "full" or used.sum() < 2:
        return None
    lat, lon = cells.lat[used], cells.lon[used]
    west, width = _span(lon)
    on_rings = width == 360
    whole_rings = on_rings and len(np.unique(lat)) * len(np.unique(lon)) == len(lat)
    unblocked = MOST_ON_RINGS if whole_rings else MOST_PLACES
    most = _BLOCKS_ON_RINGS if on_rings else _BLOCKS
    if cells.height is not None:
        unblocked = most = max(_MOST_WITH_HEIGHT, len(np.unique(cells.height)))
    if resolution == "auto" and len(lat) <= unblocked:
        return None
    # The margin keeps rounding from moving the western column to the eastern end.
    east = (cells.lon - west + 1e-6) % 360 - 1e-6

    def cut(height: float, shape: float) -> tuple[_Axis, _Axis]:
        return _Axis(cells.lat, used, height, False), _Axis(east, used, height * shape, on_rings)

    if isinstance(resolution, str):
        shape = _GLOBAL_SHAPE if on_rings else 1 / max(np.cos(np.radians(lat.mean())), 0.2)
        height = max(np.ptp(lat), width, 1e-3) / (4 * most)
        while (size := _count(cells, used, *cut(height, shape))) > most:
            height *= max(1.03, 0.9 * np.sqrt(size / most))
    else:
        height, shape = float(resolution), 1.0
    blocks = _blocks(cells, used, *cut(height, shape), west)
    return blocks if len(blocks.places) < len(lat) else None


def _span(lon: Array) -> tuple[float, float]:
    """The western end and the width of the longitudes; 360 if they circle the globe."""
    columns = np.unique(lon % 360)
    gaps = np.diff(columns, append=columns[0] + 360)
    if gaps.max() <= min(_WIDEST_GAP, max(1.5 * np.median(gaps), 5)):
        return float(columns[0]), 360.0
    return arc(columns)


class _Axis:
    """Bins along one coordinate. On an evenly spaced one, each holds equally many values."""

    def __init__(self, degrees: Array, used: Array, width: float, circular: bool) -> None:
        self.circular, distinct = circular, np.unique(degrees[used].round(4))
        gaps = np.diff(distinct)
        step = float(np.median(gaps)) if len(gaps) else width
        even = not len(gaps) or gaps.min() > 0.9 * step
        if even:
            width = max(round(width / step), 1) * step
        low = distinct[0] - (step / 2 if even else 1e-3)
        self.count = (
            max(round(360 / width), 1) if circular else int((distinct[-1] - low) / width) + 1
        )
        self.width = 360 / self.count if circular else width
        position = (degrees - low) / self.width
        self.bin = np.floor(position).astype(int)
        self.bin = self.bin % self.count if circular else self.bin.clip(0, self.count - 1)
        self.centres = low + (np.arange(self.count) + 0.5) * self.width
        if circular:
            position = position - 0.5
        else:
            members = np.bincount(self.bin[used], minlength=self.count)
            total = np.bincount(self.bin[used], degrees[used], self.count)
            self.centres = np.where(members > 0, total / np.maximum(members, 1), self.centres)
            position = np.interp(degrees, self.centres, np.arange(self.count))
        below = np.floor(position + 1e-9).astype(int)
        above = np.clip(position - below, 0, 1)
        #: (2, cell) the bins to either side, and their weights.
        self.sides = np.stack([below, below + 1]) % self.count
        self.shares = np.stack([1 - above, above])


def _count(cells: Places, used: Array, rows: _Axis, columns: _Axis) -> int:
    """How many blocks there are; on rings, with the empty ones that the sampler would fill in."""
    if columns.circular and columns.count >= 4 and cells.height is None:
        return len(np.unique(rows.bin[used])) * columns.count
    keys = [rows.bin, columns.bin, *([] if cells.height is None else [cells.height])]
    return len(pd.MultiIndex.from_arrays(keys)[used].unique())


def _blocks(cells: Places, used: Array, rows: _Axis, columns: _Axis, west: float) -> Blocks:
    given = np.zeros(len(cells)) if cells.height is None else cells.height
    heights, level = np.unique(given, return_inverse=True)
    holders = (rows.bin * columns.count + columns.bin) * len(heights) + level
    keys, block = np.unique(holders[used], return_inverse=True)
    block_of = np.full(len(cells), -1)
    block_of[used] = block
    corners = (rows.sides[:, None] * columns.count + columns.sides).reshape(4, -1)
    corners = corners * len(heights) + level
    shares = (rows.shares[:, None] * columns.shares).reshape(4, -1)
    found = np.searchsorted(keys, corners).clip(max=len(keys) - 1)
    corner, cell = np.nonzero((keys[found] == corners) & used & (shares > 1e-6))
    # Small, since every worker that spreads a result holds them.
    at = np.array([cell, found[corner, cell]], np.int32)
    weights = csr_array((shares[corner, cell], tuple(at)), (len(cells), len(keys)), np.float32)
    row, column = np.divmod(keys // len(heights), columns.count)
    lon = (columns.centres[column] + west + 180) % 360 - 180
    height = None if cells.height is None else heights[keys % len(heights)]
    places = Places(rows.centres[row], lon, np.bincount(block, cells.weight[used]), height)
    return Blocks(places, block_of, weights, (rows.width, columns.width))
