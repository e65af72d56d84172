"""The places of a field, in an order that does not depend on how the input is laid out."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.core.sphere import Places, arc, unit_vectors
from xr_changepoint.errors import InputError
from xr_changepoint.labels import geography
from xr_changepoint.labels.areas import cell_areas
from xr_changepoint.labels.bins import at_middles
from xr_changepoint.labels.discover import describe, find_horizontal
from xr_changepoint.labels.origins import read_origin
from xr_changepoint.labels.vertical import heights, thickness

_HORIZONTAL_DIMS = (
    *("x", "y", "i", "j", "nx", "ny", "nlat", "nlon", "rlat", "rlon"),
    *("lat", "lon", "latitude", "longitude", "west_east", "south_north"),
)
#: What MPAS and ICON call the latitudes of their meshes, which both give in radians.
_MESH_NAME = re.compile(r"lat(Cell|Vertex|Edge)|[cve]lat", re.IGNORECASE)
MEMBER_DIMS = (
    *("member", "member_id", "realization", "realisation", "number", "ensemble", "ens", "run"),
)
_INDEPENDENT_DIMS = (
    *MEMBER_DIMS,
    *("altitude", "alt"),
    *("model", "source_id", "experiment", "scenario", "variable", "simulation", "case", "dose"),
    *("level", "lev", "plev", "pressure_level", "pressure", "height", "depth", "z"),
)


@dataclass(frozen=True, eq=False)
class Space:
    """The cells of a field, sorted by latitude and then by longitude in [-180, 180).

    Attributes
    ----------
    kind : {"grid", "zonal", "points", "single"}
        A latitude by longitude grid, latitudes alone, any other set of places, or one place.
    dims, shape : tuple
        The input's dimensions that run over space, and their sizes.
    lat, lon, area : ndarray
        Degrees and relative area of each cell.
    lat_name, lon_name : str or None
        The input's coordinates.
    source : ndarray
        For each cell, its flat position in an array on `dims`.
    cell_of : ndarray
        For each flat position, its cell; -1 where the coordinates are missing.
    height : ndarray or None
        With a vertical axis, a measure linear in each cell's height. A cell is then one level of
        a column, and `kind` describes the columns.
    """

    kind: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    lat: Array
    lon: Array
    area: Array
    lat_name: str | None
    lon_name: str | None
    source: Array
    cell_of: Array
    height: Array | None = None

    @property
    def n_cells(self) -> int:
        """The number of distinct cells."""
        return len(self.lat)

    def places(self, cells: Array | slice = slice(None)) -> Places:
        """Some of the cells, as the statistics take them."""
        height = None if self.height is None else self.height[cells]
        return Places(self.lat[cells], self.lon[cells], self.area[cells], height)

    def with_levels(self, levels: xr.DataArray, order: tuple[Any, ...]) -> "Space":
        """Each cell at each of the `levels`, from the bottom up, in data on the dimensions `order`.

        A cell's area is multiplied by the thickness of its layer.
        """
        height, dim = heights(levels), str(levels.dims[0])
        rising, count = np.argsort(height), len(height)
        column = xr.Variable(self.dims, self.cell_of.reshape(self.shape))
        cell_of = (column * count + xr.Variable(dim, np.argsort(rising))).where(column >= 0, -1)
        cell_of = cell_of.transpose(*order, missing_dims="ignore")
        positions = xr.Variable(cell_of.dims, np.arange(cell_of.size).reshape(cell_of.shape))
        source = positions.transpose(*self.dims, dim).values.reshape(-1, count)[self.source]
        area = np.outer(self.area, thickness(height)[rising]).ravel()
        return replace(
            self,
            dims=tuple(map(str, cell_of.dims)),
            shape=cell_of.shape,
            lat=self.lat.repeat(count),
            lon=self.lon.repeat(count),
            area=area / area.sum(),
            source=source[:, rising].ravel(),
            cell_of=cell_of.values.ravel(),
            height=np.tile(height[rising], self.n_cells),
        )

    def locate(self, origin: Any, valid: Array | None = None) -> int:
        """The valid cell nearest to `origin`: (lon, lat), an event, or a latitude if zonal."""
        lon, lat, by_order = read_origin(origin, zonal=self.kind == "zonal")
        if self.kind != "single" and not self._contains(lon, lat):
            swapped = by_order and abs(lon) <= 90 and self._contains(lat, lon)
            remedy = (
                f"The order is (lon, lat): did you mean ({lat:g}, {lon:g})?"
                if swapped
                else "Give an origin inside it, or pass a wider region."
            )
            west, width = arc(self.lon)
            extent = "" if self.kind == "zonal" else f" and longitudes {west:g} to {west + width:g}"
            raise InputError(
                f"The origin (lon {lon:g}, lat {lat:g}) is outside the domain, which covers "
                f"latitudes {self.lat.min():g} to {self.lat.max():g}{extent}. {remedy}"
            )
        if valid is not None and not np.any(valid):
            raise InputError("No cell has usable data, so none can be the origin.")
        target = unit_vectors(lat, 0 if self.kind == "zonal" else lon)
        # Rounding settles ties the same way in both longitude conventions.
        closeness = np.round(unit_vectors(self.lat, self.lon) @ target, 13)
        return int(np.argmax(closeness if valid is None else np.where(valid, closeness, -2)))

    def _contains(self, lon: float, lat: float) -> bool:
        """Whether a point is within one cell's width of the box around the cells."""
        west, width = arc(self.lon)
        height = float(np.ptp(self.lat))
        if self.kind == "points":
            lat_margin = lon_margin = max(height, width) / np.sqrt(self.n_cells) + 0.01
        else:
            lon_margin = width / max(len(np.unique(self.lon)) - 1, 1)
            lat_margin = height / max(len(np.unique(self.lat)) - 1, 1) or lon_margin
        if not self.lat.min() - lat_margin <= lat <= self.lat.max() + lat_margin:
            return False
        return self.kind == "zonal" or (lon - west + lon_margin) % 360 <= width + 2 * lon_margin


def read_space(
    data: xr.DataArray, lat: str | None = None, lon: str | None = None, time_dim: str | None = None
) -> Space:
    """Find the places of an array, with or without a time axis.

    Examples
    --------
    >>> data = xr.DataArray(np.zeros((2, 3)), {"lat": [10, -10], "lon": [0, 180, 360]})
    >>> space = read_space(data)
    >>> space.kind, space.lat.tolist(), space.lon.tolist()
    ('grid', [-10.0, -10.0, 10.0, 10.0], [-180.0, 0.0, -180.0, 0.0])
    """
    data = with_angle_units(at_middles(data), lat, lon)
    lat, lon = find_horizontal(data, "lat", lat), find_horizontal(data, "lon", lon)
    north, east = _degrees(data, lat, "lat", time_dim), _degrees(data, lon, "lon", time_dim)
    dims = tuple(str(dim) for dim in data.dims if dim in {*north.dims, *east.dims})
    _check_layout(data, lat, lon, dims, time_dim)
    kind = _kind(north, east)
    if kind == "grid" and north.size == 1 and lon not in data.dims and _repeats(east.values) > 1:
        # Stations on one parallel, and not a ring that closes on its first column.
        kind = "points"
    if kind == "zonal":
        east = east.copy(data=np.zeros(east.shape))
    if kind == "grid":
        east = east.copy(data=geography.tidy_longitudes(east.values.ravel()).reshape(east.shape))
    sizes = {dim: data.sizes[dim] for dim in dims}
    lats, lons = (variable.set_dims(sizes).values.ravel() for variable in (north, east))
    source = _canonical_order(data, sizes, lats, lons)
    cell_of = np.full(len(lats), -1)
    is_new = np.ones(len(source), bool)
    if kind in ("grid", "zonal") and north.ndim:
        _refuse_repeated_rows(north, lat in data.dims)
    if kind == "grid":
        is_new[1:] = (np.diff(lats[source]) != 0) | (np.diff(lons[source]) != 0)
    cell_of[source] = np.cumsum(is_new) - 1
    source = source[is_new]
    rows = set(map(str, north.dims)) if kind in ("grid", "zonal") else None
    area = cell_areas(data, sizes, lats, lons, rows)[source]
    area, shape = area / area.sum(), tuple(sizes.values())
    return Space(kind, dims, shape, lats[source], lons[source], area, lat, lon, source, cell_of)


def with_angle_units(data: xr.DataArray, lat: str | None, lon: str | None) -> xr.DataArray:
    """`data` with units on latitudes and longitudes that have none and could be radians."""
    lat, lon = find_horizontal(data, "lat", lat), find_horizontal(data, "lon", lon)
    if lat is None or lon is None:
        return data
    pair = data[lat], data[lon]
    if any(c.attrs.get("units") or c.dtype.kind != "f" or c.size < 2 for c in pair):
        return data
    north, east = (np.abs(np.where(np.abs(c.values) < 1e10, c.values, 0)) for c in pair)
    # Numbers that a person typed, or that step by a tenth or an eighth, are degrees.
    rounded = all(
        np.allclose(part * 2000, np.round(part * 2000), 0, 0.01) for part in (north, east)
    )
    if north.max() > np.pi / 2 + 1e-4 or east.max() > 2 * np.pi + 1e-4 or rounded:
        return data
    spans = [float(c.max() - c.min()) for c in pair]
    radians = bool(_MESH_NAME.fullmatch(lat)) or (spans[0] > 2.5 and spans[1] > 5)
    if not _MESH_NAME.fullmatch(lat):
        read, other = ("radians", "degrees") if radians else ("degrees", "radians")
        warn_caller(
            f"{lat!r} and {lon!r} have no units, and could be degrees or radians. They are read as "
            f"{read}. If they are not, set the attribute 'units' of both to {other!r}."
        )
    units = ("radians",) * 2 if radians else ("degrees_north", "degrees_east")
    named = zip((lat, lon), pair, units, strict=True)
    return data.assign_coords({name: c.assign_attrs(units=u).variable for name, c, u in named})


def _repeats(values: Array) -> int:
    return int(values.size - len(np.unique(values)))


def _degrees(data: xr.DataArray, name: str | None, axis: str, time_dim: str | None) -> xr.Variable:
    if name is None:
        return xr.Variable((), 0.0)
    coordinate = data[name]
    if time_dim in coordinate.dims:
        # Joining files often repeats fixed coordinates along time.
        first = coordinate.isel({time_dim: 0}, drop=True)
        if not first.variable.broadcast_equals(coordinate.variable):
            raise InputError(
                f"{name!r} changes with time, but places must stay fixed. "
                "Put the data on a grid, or assign one position to each series."
            )
        coordinate = first
    return xr.Variable(coordinate.dims, geography.degrees(coordinate, axis))


def _check_layout(
    data: xr.DataArray,
    lat: str | None,
    lon: str | None,
    dims: tuple[str, ...],
    time_dim: str | None,
) -> None:
    empty = [dim for dim, size in data.sizes.items() if size == 0]
    if empty:
        raise InputError(
            f"The array is empty along {empty}. A slice must run in the coordinate's own "
            "direction: for descending latitudes use slice(60, -60), or .sortby first."
        )
    if lat is not None and lat == lon:
        raise InputError(f"lat and lon are both {lat!r}. Name two different coordinates.")
    others = [str(d) for d in data.dims if d not in (*dims, time_dim) and data.sizes[d] > 1]
    if lat is None:
        vertical = [dim for dim in others if data[dim].attrs.get("axis") == "Z"]
        unplaced = [d for d in others if d.lower() not in _INDEPENDENT_DIMS and d not in vertical]
        unplaced += [dim for dim in dims if data.sizes[dim] > 1]
    else:
        unplaced = [dim for dim in others if dim.lower() in _HORIZONTAL_DIMS]
    if unplaced:
        raise InputError(
            f"Cannot find the latitude and longitude of {unplaced}: {describe(data)}. Name them "
            "with lat='...' and lon='...' (after ds.set_coords, if they are variables). To treat "
            f"each series on its own, use {_way_to_one_place(data, unplaced, lat, lon)}."
        )


def _way_to_one_place(
    data: xr.DataArray, unplaced: list[str], lat: str | None, lon: str | None
) -> str:
    """Code that turns the unplaced dimensions into further ones, such as members are."""
    spatial = [dim for dim in unplaced if dim.lower() in _HORIZONTAL_DIMS and dim != lon]
    renamed = {dim: f"{dim}_index" for dim in spatial}
    absent = [axis for axis, name in (("lat", lat), ("lon", lon)) if name is None]
    absent = [axis for axis in absent if axis in renamed or axis not in data.coords]
    assigned = ", ".join(f"{axis}=0" for axis in absent) if lat is None else ""
    return f".rename({renamed})" * bool(renamed) + f".assign_coords({assigned})" * bool(assigned)


def _kind(north: xr.Variable, east: xr.Variable) -> str:
    if north.size == east.size == 1:
        return "single"
    if north.squeeze().ndim > 1 or east.squeeze().ndim > 1 or set(north.dims) & set(east.dims):
        return "points"
    return "zonal" if east.size == 1 else "grid"


def _refuse_repeated_rows(north: xr.Variable, is_index: bool) -> None:
    rows, counts = np.unique(north.values, return_counts=True)
    if is_index and counts.max() > 1:
        raise InputError(
            f"Latitudes {rows[counts > 1][:5].tolist()} appear more than once. "
            f"Keep one of each with .drop_duplicates({north.dims[0]!r})."
        )


def _canonical_order(data: xr.DataArray, sizes: dict[str, int], lats: Array, lons: Array) -> Array:
    # Two stations at one spot are told apart by their labels, not by their order in the file.
    labels = [xr.Variable(d, _ranks(data[d].values)).set_dims(sizes).values for d in sorted(sizes)]
    order = np.lexsort([*(label.ravel() for label in labels), lons, lats])
    order = order[np.isfinite(lats[order] + lons[order])]
    if not len(order):
        raise InputError("Every latitude or longitude is missing. Assign them as coordinates.")
    return order


def _ranks(labels: Array) -> Array:
    try:
        return np.asarray(pd.factorize(labels, sort=True)[0])
    except TypeError:
        # Geometries, and mixtures of types, have no order of their own.
        return np.unique([str(label) for label in labels], return_inverse=True)[1]
