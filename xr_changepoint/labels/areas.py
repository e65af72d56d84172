"""The areas of cells: as a file declares them, and otherwise from the spacing of their centres."""

import re

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.core.sphere import unit_vectors, wrap_longitude
from xr_changepoint.labels.discover import bounds_of, find_horizontal, in_radians

#: The coordinate that gives the relative areas of places, where their spacing cannot.
AREA = "cell_area"
_NAMES = (AREA, "areacella", "areacello", "areacell", "tarea")
#: More than the Earth has of square centimetres, so a fill value.
_TOO_LARGE = 1e19


def measure_name(data: xr.DataArray) -> str | None:
    """The variable that an array's ``cell_measures`` gives for its areas."""
    measures = data.attrs.get("cell_measures", data.encoding.get("cell_measures", ""))
    found = re.search(r"\barea\s*:\s*(\S+)", str(measures))
    return found[1] if found else None


def find_areas(data: xr.DataArray, holder: xr.Dataset | None = None) -> xr.Variable | None:
    """The areas among the coordinates of `data`, or among the variables of the Dataset it is in."""
    variables = {**({} if holder is None else holder.variables), **data.coords.variables}
    usual = [
        name
        for name, variable in variables.items()
        if str(name).lower() in _NAMES
        or variable.attrs.get("standard_name") == "cell_area"
        or (str(name).lower() == "area" and name in data.coords)
    ]
    for name in (AREA if AREA in data.coords else None, measure_name(data), *usual):
        if name in variables and name != data.name and variables[name].dtype.kind in "iuf":
            found = variables[name]
            if found.ndim and {*found.dims} <= {*data.dims}:
                return found
    return None


def cell_areas(
    data: xr.DataArray, lat: xr.Variable, lon: xr.Variable, sizes: dict, rows: set | None
) -> xr.Variable:
    """The relative areas of places on `sizes`; `rows` are the dimensions of a grid's latitudes."""
    shape = [size for size in sizes.values() if size > 1]
    if rows is not None:
        by_row, by_column = band_areas(lat.values), column_widths(lon.values)
        spaced = (lat.copy(data=by_row) * lon.copy(data=by_column)).set_dims(sizes).values
    elif len(shape) == 2:
        spaced = _curvilinear_areas(*(c.set_dims(sizes).values.reshape(shape) for c in (lat, lon)))
    elif any(dim in data.indexes and data.indexes[dim].nlevels > 1 for dim in sizes):
        spaced = band_areas(lat.set_dims(sizes).values)
    else:
        spaced = np.ones(shape)
    spaced = spaced.reshape(tuple(sizes.values()))
    found = find_areas(data)
    if found is not None and ({*sizes} if rows is None else rows) <= {*found.dims}:
        # Joining files repeats the areas along time or members.
        found = found.isel({dim: 0 for dim in found.dims if dim not in sizes})
        given = found.set_dims(sizes).values.astype(float)
        if given[known := (given >= 0) & (given < _TOO_LARGE)].any():
            spaced = np.where(known, given, spaced * given[known].sum() / spaced[known].sum())
    return xr.Variable(tuple(sizes), spaced)


def _curvilinear_areas(lat: Array, lon: Array) -> Array:
    down, across = np.gradient(unit_vectors(lat, lon), axis=(0, 1))
    areas = np.linalg.norm(np.cross(down, across), axis=-1)
    known = np.isfinite(areas)
    return np.where(known, areas, np.median(areas[known]) if known.any() else 1.0)


def bounded_areas(
    ds: xr.Dataset, data: xr.DataArray, lat: str | None = None, lon: str | None = None
) -> xr.Variable | None:
    """Each cell's share of the sphere, if `ds` holds the edges or corners of the cells of `data`.

    Rows of equally wide cells get one value each, which outlasts a mean over longitude.
    """
    north, lats = _in_degrees(ds, data, find_horizontal(data, "lat", lat))
    east, lons = _in_degrees(ds, data, find_horizontal(data, "lon", lon))
    on_rows = north.ndim == 1 and east.ndim < 2 and north.dims != east.dims
    if lats is None or not north.ndim:
        return None
    if not on_rows and (lons is None or lons.shape != lats.shape):
        return None
    lats = lats.clip(-90, 90)
    if lons is not None and not on_rows and lats.shape[-1] > 2:
        areas = xr.Variable(north.dims, _polygon_areas(lats, lons))
        return areas.where(areas > 0)
    if lons is None:
        width = column_widths(wrap_longitude(east.values.ravel()))
    else:
        # The column from 359 to 1 does not hold the longitudes between those numbers.
        west, width = lons.min(axis=-1), np.ptp(lons, axis=-1)
        width = np.where((width > 180) & ((east.values - west) % 360 >= width), 360 - width, width)
    even = np.allclose(width, width.flat[0], rtol=1e-3)
    areas = xr.Variable(north.dims, zone_areas(lats.min(axis=-1), lats.max(axis=-1)))
    if east.ndim:
        areas = areas * (width.flat[0] if even else xr.Variable(east.dims, width)) / 360
    # Bounds without width say nothing, so the spacing decides there.
    return areas.where(areas > 0)


def _in_degrees(
    ds: xr.Dataset, data: xr.DataArray, name: str | None
) -> tuple[xr.Variable, Array | None]:
    """A coordinate, and any bounds of it, with their own dimension last."""
    if name is None or data[name].dtype.kind not in "iuf":
        return xr.Variable((), 0.0), None
    factor = 180 / np.pi if in_radians(data[name]) else 1.0
    centres, found = factor * data[name].variable.to_base_variable(), bounds_of(ds, data[name])
    if found is None or len({*found.dims} - {*data.dims}) != 1 or {*centres.dims} - {*found.dims}:
        return centres, None
    repeated = {dim: 0 for dim in data.dims if dim in found.dims and dim not in centres.dims}
    bounds = factor * found.isel(repeated).transpose(*centres.dims, ...).values.astype(float)
    return centres, np.where(np.abs(bounds) <= 720, bounds, np.nan)


def _polygon_areas(lat: Array, lon: Array) -> Array:
    """Sides are great circles, but for a box of parallels and meridians. Absent corners are NaN."""
    absent = np.isnan(lat + lon)
    lat, lon = (np.where(absent, part[..., :1], part) for part in (lat, lon))
    # The signed solid angles of a fan of triangles (Van Oosterom and Strackee, 1983).
    corners = unit_vectors(lat, lon)
    a, b, c = corners[..., :1, :], corners[..., 1:-1, :], corners[..., 2:, :]
    volumes, cosines = np.vecdot(a, np.cross(b, c)), np.vecdot(a, b + c) + np.vecdot(b, c)
    angles = 2 * np.arctan2(volumes, 1 + cosines).sum(axis=-1)
    east, north = np.roll(lon, -1, axis=-1) - lon, np.roll(lat, -1, axis=-1) - lat
    east = np.where(np.abs(east) > 180, wrap_longitude(east), east)
    is_box = (np.abs(east * north) < 1e-9).all(axis=-1) & (np.abs(east.sum(axis=-1)) < 1)
    boxes = np.vecdot(np.deg2rad(east), np.sin(np.deg2rad(lat)))
    return np.abs(np.where(is_box, boxes, angles)) / (4 * np.pi)


def band_areas(lat: Array) -> Array:
    """The relative area of the band that each latitude stands for."""
    rows, inverse = np.unique(lat, return_inverse=True)
    if len(rows) == 1:
        return np.ones(np.shape(lat))
    below, above = _half_widths(np.diff(rows))
    return zone_areas(rows - below, rows + above)[inverse]


def zone_areas(south: Array, north: Array) -> Array:
    """The share of the sphere that lies between each pair of latitudes."""
    low, high = np.sin(np.deg2rad(np.clip([south, north], -90, 90)))
    return np.asarray(high - low) / 2


def column_widths(lon: Array) -> Array:
    """The width of the column that each longitude stands for."""
    columns, inverse = np.unique(lon, return_inverse=True)
    if len(columns) == 1:
        return np.ones(np.shape(lon))
    gaps = np.diff(columns, append=columns[0] + 360)
    start = int(gaps.argmax()) + 1
    below, above = _half_widths(np.roll(gaps, -start)[:-1])
    return np.roll(below + above, start)[inverse]


def _half_widths(gaps: Array) -> tuple[Array, Array]:
    before, after = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
    # A gap far wider than its neighbour is a hole in the selection, not a wide cell.
    below = np.where(before > 2.5 * after, after, before)
    above = np.where(after > 2.5 * before, before, after)
    return below / 2, above / 2
