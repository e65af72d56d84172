"""Degrees on the sphere: cleaning coordinates, and the sizes of rows and columns."""

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError

# About a metre: finer than any grid, and as fine as float32 can hold a longitude.
_DECIMALS = 5
_SAME_DEGREES = 1e-4

#: The coordinate that gives the relative areas of places, where their spacing cannot.
AREA = "cell_area"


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


def in_radians(coordinate: xr.DataArray) -> bool:
    """Whether a coordinate's units say so."""
    return str(coordinate.attrs.get("units", "")).lower().startswith("rad")


def tidy_longitudes(lon: Array) -> Array:
    """Make twin columns equal, and a complete ring exactly even, despite float32 noise."""
    order = np.argsort(lon)
    is_new = np.append(True, ~(np.diff(lon[order]) <= _SAME_DEGREES))
    distinct = lon[order][is_new]
    even = 360 / len(distinct) * np.arange(len(distinct))
    if np.ptp(distinct - even) < min(0.011, 18 / len(distinct)):
        distinct = max(np.round(np.median(distinct - even), _DECIMALS), -180) + even
    return distinct[np.cumsum(is_new) - 1][np.argsort(order)]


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
