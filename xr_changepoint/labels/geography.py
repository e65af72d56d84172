"""Degrees on the sphere: from radians, intervals and rounded numbers."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.labels.areas import AREA, bounded_areas
from xr_changepoint.labels.discover import axis_of, find_horizontal, in_radians

# About a metre: finer than any grid, and as fine as float32 can hold a longitude.
_DECIMALS = 5
_SAME_DEGREES = 1e-4
#: What MPAS and ICON call the latitudes of their meshes, which both give in radians.
_MESH_NAME = re.compile(r"lat(Cell|Vertex|Edge)|[cve]lat", re.IGNORECASE)
_UNITS = {"lat": "degrees_north", "lon": "degrees_east"}


def with_plain_places(data: xr.DataArray, lat: str | None, lon: str | None) -> xr.DataArray:
    """`data` with numbers for its latitudes and longitudes, and units where those are in doubt.

    Intervals, as `groupby_bins` leaves them, give way to their middles and their true areas.
    """
    bounds = {}
    for name, one in list(data.coords.items()):
        axis = axis_of(str(name), one.attrs)
        if axis and one.ndim < 2 and pd.api.types.infer_dtype(one.values.ravel()) == "interval":
            limit = 90 if axis == "lat" else 360
            ends = np.clip([(each.left, each.right) for each in one.values.flat], -limit, limit)
            ends = ends.reshape(*one.shape, 2)
            data = data.assign_coords({name: (one.dims, ends.mean(-1), {"units": _UNITS[axis]})})
            bounds[f"{name}_bnds"] = ((*one.dims, "cpd_side"), ends)
    areas = bounded_areas(xr.Dataset(bounds), data) if bounds and AREA not in data.coords else None
    if areas is not None:
        data = data.assign_coords({AREA: (areas.dims, areas.data, {"units": "1"})})
    lat, lon = find_horizontal(data, "lat", lat), find_horizontal(data, "lon", lon)
    return data.assign_coords(_with_units(data[lat], data[lon])) if lat and lon else data


def _with_units(lat: xr.DataArray, lon: xr.DataArray) -> dict:
    """Both coordinates with units, if they have none and could be radians."""
    if any(c.attrs.get("units") or c.dtype.kind != "f" or c.size < 2 for c in (lat, lon)):
        return {}
    north, east = (np.abs(np.where(np.abs(c.values) < 1e10, c.values, 0)) for c in (lat, lon))
    # Numbers that a person typed, or that step by a tenth or an eighth, are degrees.
    rounded = all(np.allclose(c * 2000, np.round(c * 2000), 0, 0.01) for c in (north, east))
    if north.max() > np.pi / 2 + 1e-4 or east.max() > 2 * np.pi + 1e-4 or rounded:
        return {}
    is_mesh = _MESH_NAME.fullmatch(str(lat.name))
    radians = is_mesh or (lat.max() - lat.min() > 2.5 and lon.max() - lon.min() > 5)
    if not is_mesh:
        read, other = ("radians", "degrees") if radians else ("degrees", "radians")
        warn_caller(
            f"{lat.name!r} and {lon.name!r} have no units, and could be degrees or radians. They "
            f"are read as {read}. If they are not, set the attribute 'units' of both to {other!r}."
        )
    pairs = zip((lat, lon), ["radians"] * 2 if radians else _UNITS.values(), strict=True)
    return {one.name: one.assign_attrs(units=units).variable for one, units in pairs}


def degrees(coordinate: xr.DataArray, axis: str) -> Array:
    """A "lat" or "lon" coordinate as float64 degrees, with longitude in [-180, 180)."""
    values = coordinate.values
    units = str(coordinate.attrs.get("units", "")).lower()
    if values.dtype.kind not in "iuf" or units in ("m", "km", "metres", "meters"):
        raise InputError(
            f"{coordinate.name!r} does not hold degrees. Assign coordinates in degrees, "
            f"and name them with {axis}='...'. For bands of latitude, .cpd.zonal_mean(bands=...) "
            "on the full field does that."
        )
    # The shortest decimal that a float32 prints as is what its producer wrote.
    values = (values.astype(str) if values.dtype == np.float32 else values).astype(float)
    values = np.where(np.abs(values) < 1e10, values, np.nan)
    if in_radians(coordinate):
        values = np.rad2deg(values)
    limit = 90 if axis == "lat" else 720
    if np.any(np.abs(values) > limit + _SAME_DEGREES):
        raise InputError(
            f"{coordinate.name!r} runs from {np.nanmin(values):g} to {np.nanmax(values):g}, beyond "
            f"±{limit}°. Check that it is in degrees and that lat and lon are not swapped."
        )
    if axis == "lat":
        return np.asarray(np.round(values.clip(-90, 90), _DECIMALS) + 0.0)
    wrapped = (values + 180 + _SAME_DEGREES) % 360 - 180 - _SAME_DEGREES
    return np.asarray(np.round(wrapped.clip(-180), _DECIMALS) + 0.0)


def tidy_longitudes(lon: Array) -> Array:
    """Make twin columns equal, and a complete ring exactly even, despite float32 noise."""
    order = np.argsort(lon)
    is_new = np.append(True, ~(np.diff(lon[order]) <= _SAME_DEGREES))
    distinct = lon[order][is_new]
    even = 360 / len(distinct) * np.arange(len(distinct))
    if np.ptp(distinct - even) < min(0.011, 18 / len(distinct)):
        distinct = max(np.round(np.median(distinct - even), _DECIMALS), -180) + even
    return distinct[np.cumsum(is_new) - 1][np.argsort(order)]
