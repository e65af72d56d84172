"""Drawing one value for each place: a mesh, polygons or dots."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PolyCollection

from xr_changepoint._types import Array
from xr_changepoint.core.sphere import wrap_longitude
from xr_changepoint.plot.style import cell_edges
from xr_changepoint.result.geometry import unit_vectors
from xr_changepoint.result.layout import Member

_DOTS_ACROSS = 60


class Cells:
    """The shapes of a result's places, with longitudes that run on across any seam.

    Attributes
    ----------
    extent
        West, east, south and north limits in degrees.
    filled
        Whether the shapes tile the map, as a grid's do and stations' do not.
    """

    def __init__(self, member: Member) -> None:
        self.lat, self.west = member.lat, _western_edge(member.lon)
        self.lon = self.shift(member.lon)
        self.filled = member.kind == "grid"
        self.mesh: Array | None = None
        self.polygons: Array | None = None
        x, y = self.lon, self.lat
        if self.filled:
            index = np.arange(self.lat.size).reshape(member.space_shape).squeeze()
            self.mesh = self._rectilinear(index, member.valid)
            if self.mesh is not None:
                x = self.x = cell_edges(self.lon[self.mesh[0]])
                y = self.y = cell_edges(self.lat[self.mesh[:, 0]]).clip(-90, 90)
            else:
                self.polygons = _quadrilaterals(self.lat[index], self.lon[index])
                x, y = self.polygons[..., 0], self.polygons[..., 1]
        pad = 0.0 if self.filled else max(0.06 * max(_range(x), _range(y)), 0.5)
        # Stations along a meridian would leave a map too narrow to read.
        side = 0.0 if self.filled else max(pad, (1.3 * _range(y) - _range(x)) / 2)
        self.extent = (
            float(np.nanmin(x) - side),
            float(np.nanmax(x) + side),
            float(max(np.nanmin(y) - pad, -90)),
            float(min(np.nanmax(y) + pad, 90)),
        )

    def shift(self, lon: Array) -> Array:
        """Longitudes as this map places them."""
        return self.west + (lon - self.west) % 360

    def draw(self, ax: Axes, values: Array, **kwargs: Any) -> Collection:
        """Colour the places by `values`, leaving NaN empty."""
        if self.mesh is not None:
            kwargs.setdefault("rasterized", values.size > 10_000)
            return ax.pcolormesh(self.x, self.y, np.ma.masked_invalid(values[self.mesh]), **kwargs)
        shown = ~np.isnan(values)
        if self.polygons is None:
            dots: dict[str, Any] = {
                "s": self.dot_size,
                "edgecolors": "0.2",
                "linewidths": 0.4 * (self.dot_size > 9),
            }
            return ax.scatter(self.lon[shown], self.lat[shown], c=values[shown], **dots | kwargs)
        shown &= ~np.isnan(self.polygons).any(axis=(1, 2))
        limits = kwargs.pop("vmin", None), kwargs.pop("vmax", None)
        style: dict[str, Any] = {
            "antialiased": False,
            "linewidths": 0,
            "rasterized": values.size > 10_000,
        }
        polygons = PolyCollection(list(self.polygons[shown]), array=values[shown], **style | kwargs)
        polygons.set_clim(*limits)
        return ax.add_collection(polygons, autolim=False)

    def spaced(self, chosen: Array) -> Array:
        """The `chosen` places that get a dot of stippling; a few get one each."""
        dotted = self._lattice()
        dotted = dotted[chosen[dotted]]
        # The lattice can miss a small patch, which would then read as nothing known.
        return dotted if dotted.size else np.flatnonzero(chosen)

    def _lattice(self) -> Array:
        """All places, or on a fine grid one in each box."""
        placed = np.flatnonzero(~np.isnan(self.lon + self.lat))
        if not self.filled and placed.size <= _DOTS_ACROSS**2:
            return placed
        west, east, south, north = self.extent
        box = max(east - west, 2 * (north - south)) / _DOTS_ACROSS
        if self.mesh is not None:
            # Whole strides, since a lattice out of step with the grid would draw stripes.
            rows, columns = (int(np.ceil(box / np.diff(e).mean() - 1e-6)) for e in (self.y, self.x))
            return self.mesh[rows // 2 :: rows, columns // 2 :: columns].ravel()
        position = np.stack([self.lon[placed] - west, self.lat[placed] - south]) / box
        central = np.argsort(np.hypot(*(position % 1 - 0.5)))
        return placed[central[np.unique(position[:, central] // 1, True, axis=1)[1]]]

    @property
    def dot_size(self) -> float:
        """The area of a station's dot, in square points."""
        return float(np.clip(20_000 / self.lat.size, 2, 90))

    def _rectilinear(self, index: Array, valid: Array) -> Array | None:
        """Cell numbers as (south to north, west to east); None for a curvilinear grid."""
        for grid in (index, index.T):
            lat, lon = self.lat[grid], self.lon[grid]
            if (lat == lat[:, :1]).all() and (lon == lon[:1]).all():
                # Of two columns at one longitude (0 and 360), the fitted one is kept.
                preferred = np.argsort(-valid[grid].sum(axis=0), kind="stable")
                columns = preferred[np.unique(lon[0, preferred].round(6), return_index=True)[1]]
                return grid[np.argsort(lat[:, 0])][:, columns]
        return None


def _range(values: Array) -> float:
    return float(np.nanmax(values) - np.nanmin(values))


def _western_edge(lon: Array) -> float:
    """Where to cut the circle: in the widest gap, or where the file does for a whole ring."""
    known = lon[~np.isnan(lon)]
    ring, source = np.unique(known % 360, return_index=True)
    gaps = np.diff(ring, append=ring[0] + 360)
    first = float(np.nanmin(lon))
    if gaps.max() > 1.5 * gaps[np.argmin(np.abs(ring - np.nanmax(lon) % 360))]:
        first = float(known[source[(gaps.argmax() + 1) % len(ring)]])
    return first - 1e-4


def _quadrilaterals(lat: Array, lon: Array) -> Array:
    """Corners, (cell, 4, 2), of a curvilinear grid, found on the sphere so no seam tears them."""
    centres = np.pad(
        unit_vectors(lat, lon), [(1, 1), (1, 1), (0, 0)], "reflect", reflect_type="odd"
    )
    x, y, z = np.moveaxis(
        centres[1:, 1:] + centres[1:, :-1] + centres[:-1, 1:] + centres[:-1, :-1], -1, 0
    )
    nodes = np.rad2deg(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1))
    corners = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2)
    corners[..., 0] = lon[..., None] + wrap_longitude(corners[..., 0] - lon[..., None])
    return corners.reshape(-1, 4, 2)
