"""The places of a field, in an order that does not depend on how the input is laid out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.core.sphere import Places, arc, unit_vectors
from xr_changepoint.errors import InputError
from xr_changepoint.labels import geography
from xr_changepoint.labels.areas import cell_areas
from xr_changepoint.labels.discover import find_horizontal
from xr_changepoint.labels.origins import read_origin
from xr_changepoint.labels.vertical import layers

_HORIZONTAL_DIMS = (
    *("x", "y", "i", "j", "nx", "ny", "nlat", "nlon", "rlat", "rlon"),
    *("lat", "lon", "latitude", "longitude", "west_east", "south_north"),
)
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
    height: Array | None

    @property
    def n_cells(self) -> int:
        """The number of distinct cells."""
        return len(self.lat)

    def places(self, cells: Array | slice = slice(None)) -> Places:
        """Some of the cells, as the statistics take them."""
        height = None if self.height is None else self.height[cells]
        return Places(self.lat[cells], self.lon[cells], self.area[cells], height)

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
    data: xr.DataArray,
    lat: str | None = None,
    lon: str | None = None,
    time_dim: str | None = None,
    vertical: str | None = None,
) -> Space:
    """Find the places of an array, with or without a time axis.

    With `vertical` each column has a cell at each level, from the bottom up, whose area is
    multiplied by the thickness of its layer.

    Examples
    --------
    >>> data = xr.DataArray(np.zeros((2, 3)), {"lat": [10, -10], "lon": [0, 180, 360]})
    >>> space = read_space(data)
    >>> space.kind, space.lat.tolist(), space.lon.tolist()
    ('grid', [-10.0, -10.0, 10.0, 10.0], [-180.0, 0.0, -180.0, 0.0])
    """
    data = geography.with_plain_places(data, lat, lon)
    lat, lon = find_horizontal(data, "lat", lat), find_horizontal(data, "lon", lon)
    north, east = _degrees(data, lat, "lat", time_dim), _degrees(data, lon, "lon", time_dim)
    columns = {str(dim): data.sizes[dim] for dim in data.dims if dim in (*north.dims, *east.dims)}
    _check_layout(data, lat, lon, tuple(columns), time_dim)
    kind = _kind(north, east, lon in data.dims)
    if kind == "zonal":
        east = east.copy(data=np.zeros(east.shape))
    if kind == "grid":
        east = east.copy(data=geography.tidy_longitudes(east.values.ravel()).reshape(east.shape))
    if kind != "points" and lat in data.dims and len(np.unique(north)) < north.size:
        raise InputError(f"A latitude occurs more than once. Call .drop_duplicates({lat!r}).")
    rows = set(north.dims) if kind in ("grid", "zonal") else None
    area = cell_areas(data, north, east, columns, rows)
    up, thickness = layers(data, vertical, (time_dim, *columns))
    sizes = {str(dim): data.sizes[dim] for dim in data.dims if dim in (*columns, *up.dims)}
    ranks = [xr.Variable(dim, _ranks(data[dim].values)) for dim in sorted(columns, reverse=True)]
    lats, lons, ups, areas, *labels = (
        part.set_dims(sizes).values.ravel() for part in (north, east, up, area * thickness, *ranks)
    )
    # Two stations at one spot are told apart by their labels, not by their order in the file.
    # A grid's columns at 0 and 360 are one.
    keys = [lats, lons, ups, *labels] if kind == "grid" else [lats, lons, *labels, ups]
    order = np.lexsort(keys[::-1])
    order = order[np.isfinite(lats[order] + lons[order])]
    if not len(order):
        raise InputError("Every latitude or longitude is missing. Assign them as coordinates.")
    moves = np.any([np.diff(key[order]) != 0 for key in (lats, lons, ups)], axis=0)
    is_new = np.append(True, moves | (kind != "grid"))
    source, cell_of = order[is_new], np.full(len(lats), -1)
    cell_of[order] = np.cumsum(is_new) - 1
    cells = lats[source], lons[source], areas[source] / areas[source].sum()
    shape, height = tuple(sizes.values()), None if vertical is None else ups[source]
    return Space(kind, tuple(sizes), shape, *cells, lat, lon, source, cell_of, height)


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
    if not unplaced:
        return
    # The remedy turns the unplaced dimensions into further ones, such as members are.
    renamed = {d: f"{d}_index" for d in unplaced if d.lower() in _HORIZONTAL_DIMS and d != lon}
    absent = "" if lat else "lat=0" if lon else "lat=0, lon=0"
    code = f".rename({renamed})" * bool(renamed) + f".assign_coords({absent})" * bool(absent)
    raise InputError(
        f"Cannot find the latitude and longitude of {unplaced} among the coordinates "
        f"{list(data.coords)}. Name them with lat='...' and lon='...' (after ds.set_coords, if "
        f"they are variables). To treat each series on its own, use {code}."
    )


def _kind(north: xr.Variable, east: xr.Variable, lon_is_dim: bool) -> str:
    if north.size == east.size == 1:
        return "single"
    if north.squeeze().ndim > 1 or east.squeeze().ndim > 1 or set(north.dims) & set(east.dims):
        return "points"
    if north.size == 1 and not lon_is_dim and len(np.unique(east)) < east.size - 1:
        # Stations on one parallel, and not a ring that closes on its first column.
        return "points"
    return "zonal" if east.size == 1 else "grid"


def _ranks(labels: Array) -> Array:
    try:
        return np.unique(labels, return_inverse=True)[1]
    except TypeError:
        # Geometries, and mixtures of types, have no order of their own.
        return np.unique([str(label) for label in labels], return_inverse=True)[1]
