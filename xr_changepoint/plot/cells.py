"""The shapes of a result's places: a mesh, polygons or dots on a map, or boxes in a section."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PolyCollection
from matplotlib.ticker import LogLocator, NullFormatter

from xr_changepoint._types import Array
from xr_changepoint.core.sphere import arc, unit_vectors, wrap_longitude
from xr_changepoint.labels.vertical import heights, is_pressure
from xr_changepoint.plot import style
from xr_changepoint.plot.fit import MOST_ROWS, Fit, binned
from xr_changepoint.result.member import Member

_DOTS_ACROSS = 60


class Cells:
    """Places at `x` and `y`, which on a map are longitudes that run on across any seam.

    Attributes
    ----------
    filled
        Whether the shapes tile the map, as a grid's do and stations' do not.
    mesh, edges
        For a rectilinear grid, the places as (row, column), and the edges along x and y.
    polygons
        For a curvilinear grid, each place's corners.
    """

    mesh: Array | None = None
    polygons: Array | None = None

    def __init__(self, member: Member) -> None:
        # The circle is cut in its widest gap, or where the file cuts it if it has hardly one.
        first = np.nanmin(member.lon)
        start, width = arc(member.lon[member.lon < first + 360])
        self.west, self.area = (start if width < 340 else first) - 1e-4, member.area
        self.x, self.y = x, y = self.shift(member.lon), member.lat
        self.filled = member.kind == "grid"
        if self.filled:
            index = np.arange(y.size).reshape(member.space_shape).squeeze()
            self.mesh = self._rectilinear(index, member.valid)
            if self.mesh is not None:
                x, y = style.cell_edges(x[self.mesh[0]]), style.cell_edges(y[self.mesh[:, 0]])
                self.edges = x, y.clip(-90, 90)
            else:
                self.polygons = _quadrilaterals(y[index], x[index])
                x, y = self.polygons.T
        west, east, south, north = np.nanmin(x), np.nanmax(x), np.nanmin(y), np.nanmax(y)
        pad = 0.0 if self.filled else max(0.06 * max(east - west, north - south), 0.5)
        # Stations along a meridian would leave a map too narrow to read.
        side = 0.0 if self.filled else max(pad, (1.3 * (north - south) - (east - west)) / 2)
        self.extent = west - side, east + side, max(south - pad, -90), min(north + pad, 90)
        across = _DOTS_ACROSS / max(2 * self.aspect, 1)
        #: The most marks of stippling up the map and across it.
        self.most_marks = np.ceil([across * self.aspect, across]).astype(int)

    @property
    def aspect(self) -> float:
        """The map's height over its width."""
        west, east, south, north = self.extent
        return float((north - south) / (east - west))

    @property
    def dot_size(self) -> float:
        """The area of a station's dot, in square points."""
        return float(np.clip(20_000 / self.y.size, 2, 90))

    def shift(self, lon: Any) -> Array:
        """Longitudes as this map places them."""
        return self.west + (lon - self.west) % 360

    def draw(self, ax: Axes, values: Array, **kwargs: Any) -> Collection:
        """Colour the places by `values`, leaving NaN empty."""
        kwargs.setdefault("rasterized", values.size > 10_000)
        if self.mesh is not None:
            return ax.pcolormesh(*self.edges, values[self.mesh], **kwargs)
        shown = ~np.isnan(values)
        if self.polygons is None:
            rim = 0.4 * (self.dot_size > 9)
            dots = style.with_defaults(kwargs, s=self.dot_size, edgecolors="0.2", linewidths=rim)
            return ax.scatter(self.x[shown], self.y[shown], c=values[shown], **dots)
        shown &= ~np.isnan(self.polygons).any(axis=(1, 2))
        limits = kwargs.pop("vmin", None), kwargs.pop("vmax", None)
        look = style.with_defaults(kwargs, antialiased=False, linewidths=0, clim=limits)
        polygons = PolyCollection(list(self.polygons[shown]), array=values[shown], **look)
        return ax.add_collection(polygons, autolim=False)

    def spaced(self, chosen: Array) -> Array:
        """The `chosen` places that get a mark: all, or on a fine grid one in each box."""
        places = np.flatnonzero(chosen & ~np.isnan(self.x + self.y))
        if not self.filled and self.y.size <= _DOTS_ACROSS**2:
            return places
        if self.mesh is not None:
            # Whole strides, since a lattice out of step with the grid would draw stripes.
            up, across = -(-np.array(self.mesh.shape) // self.most_marks)
            lattice = self.mesh[up // 2 :: up, across // 2 :: across]
            # The lattice can miss a small patch, which would then read as nothing known.
            return lattice[chosen[lattice]] if chosen[lattice].any() else places
        box = (self.extent[1] - self.extent[0]) / self.most_marks[1]
        position = np.stack([self.x[places], self.y[places]]) / box
        central = np.argsort(np.hypot(*(position % 1 - 0.5)))
        return places[central[np.unique(position[:, central] // 1, True, axis=1)[1]]]

    def _rectilinear(self, index: Array, valid: Array) -> Array | None:
        """Cell numbers as (south to north, west to east); None for a curvilinear grid."""
        for grid in (index, index.T):
            lat, lon = self.y[grid], self.x[grid]
            if (lat == lat[:, :1]).all() and (lon == lon[:1]).all():
                # Of two columns at one longitude (0 and 360), the fitted one is kept.
                preferred = np.argsort(-valid[grid].sum(axis=0), kind="stable")
                columns = preferred[np.unique(lon[0, preferred].round(6), return_index=True)[1]]
                return grid[np.argsort(lat[:, 0])][:, columns]
        return None


def _quadrilaterals(lat: Array, lon: Array) -> Array:
    """Corners, (cell, 4, 2), of a curvilinear grid, found on the sphere so no seam tears them."""
    points = np.pad(unit_vectors(lat, lon), [(1, 1), (1, 1), (0, 0)], "reflect", reflect_type="odd")
    summed = points[1:, 1:] + points[1:, :-1] + points[:-1, 1:] + points[:-1, :-1]
    x, y, z = np.moveaxis(summed, -1, 0)
    nodes = np.rad2deg(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1))
    corners = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2)
    corners[..., 0] = lon[..., None] + wrap_longitude(corners[..., 0] - lon[..., None])
    return corners.reshape(-1, 4, 2)


class Boxes(Cells):
    """The cells gathered into (level, column) boxes: by latitude, or by longitude on a parallel."""

    filled, most_marks = True, np.array([30, 40])

    def __init__(self, fit: Fit) -> None:
        self.fit, lat, lon = fit, np.nan_to_num(fit.lat), np.nan_to_num(fit.lon)
        self.direction = "lon" if np.ptp(lon) and not np.ptp(lat) else "lat"
        self.columns, column = binned(lon if self.direction == "lon" else lat, MOST_ROWS)
        order = np.argsort(heights(fit.levels))
        levels = fit.levels.values[order].astype(float)
        self.mesh = np.arange(len(levels) * len(self.columns)).reshape(len(levels), -1)
        self.x, self.y = (grid.ravel() for grid in np.meshgrid(self.columns, levels))
        self.box = self.mesh[np.argsort(order)[fit.level_index], column]
        self.area = self.total(np.ones(len(lat)))
        x, logged = style.cell_edges(self.columns), is_pressure(fit.levels)
        y = np.exp(style.cell_edges(np.log(levels))) if logged else style.cell_edges(levels)
        self.edges = x.clip(-90, 90) if self.direction == "lat" else x, y

    def total(self, values: Array) -> Array:
        """Each box's sum of the cells' values times their areas."""
        return np.bincount(self.box, values * (self.fit.area + 1e-12), self.x.size)

    def frame(self, ax: Axes) -> None:
        """Set the axes, from the bottom up and with pressure on a log scale."""
        name, (x, y) = str(self.fit.levels.name).replace("_", " ").capitalize(), self.edges
        if is_pressure(self.fit.levels):
            name, decades = "Pressure", np.ptp(np.log10(self.y))
            steps = (1,) if decades > 3 else (1, 2, 5) if decades > 1 else (1, 1.5, 2, 3, 5, 7, 8.5)
            ax.set_yscale("log")
            ax.yaxis.set(major_locator=LogLocator(subs=steps), minor_formatter=NullFormatter())
            ax.yaxis.set_major_formatter("{x:g}")
        ax.set(ylabel=style.label(name, self.fit.level_units), xlim=x[[0, -1]], ylim=y[[0, -1]])
        style.degree_axis(ax.xaxis, self.direction)
        if len(self.columns) == 1:
            ax.set_xticks([] if np.isnan(self.fit.lat).all() else self.columns)
