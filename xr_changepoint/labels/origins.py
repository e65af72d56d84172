"""One place as a user gives it: a pair, a latitude, an event, or anything with labels."""

import re
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_changepoint.errors import InputError
from xr_changepoint.events import events
from xr_changepoint.labels.discover import axis_of, highest, in_radians
from xr_changepoint.labels.geography import degrees
from xr_changepoint.labels.time.date_text import is_number

_ATTRIBUTES = ("lon", "lat", "longitude", "latitude", "x", "y")
_REMEDY = "Give origin=(lon, lat) in degrees, or {'lon': ..., 'lat': ...}."


class Origin(NamedTuple):
    """Degrees east and north, and whether only their order told them apart."""

    lon: float
    lat: float
    by_order: bool


def read_origin(origin: Any, *, zonal: bool) -> Origin:
    """Read an origin by its labels if it has any, else as (lon, lat); a latitude if `zonal`."""
    labelled = _labelled(events[origin] if isinstance(origin, str) else origin)
    place = {axis: found for axis in ("lat", "lon") if (found := _values_of(axis, labelled))}
    # Labels that name no axis may be in either order.
    parts = [] if place or (labelled and not isinstance(origin, xr.DataArray)) else _entries(origin)
    if (by_order := len(parts) == 2) or len(parts) == 1:
        place = dict(zip(("lat", "lon"), ([part] for part in parts[::-1]), strict=False))
    try:
        (lon,), (lat,) = map(float, place.get("lon", [0] * zonal)), map(float, place["lat"])
    except (KeyError, TypeError, ValueError):
        lon = lat = np.nan
    if not (abs(lon) <= 360 and abs(lat) <= 360):
        raise InputError(f"origin must be one place; got {place or origin!r}. {_REMEDY}")
    if abs(lat) > 90:
        swapped = f"Its numbers may be swapped: for (lon, lat), did you mean ({lat:g}, {lon:g})?"
        remedy = swapped if by_order and abs(lon) <= 90 else _REMEDY
        raise InputError(f"The origin's latitude, {lat:g}, is beyond ±90°. {remedy}")
    return Origin(lon, lat, by_order)


def _entries(origin: Any) -> list[Any]:
    if is_number(origin) or isinstance(origin, np.ndarray | xr.DataArray):
        return np.ravel(origin).tolist()
    # A set has no order to read.
    return list(origin) if np.iterable(origin) and not isinstance(origin, set | bytes) else []


def _labelled(origin: Any) -> dict[Any, Any]:
    """The values that `origin` holds under names."""
    if isinstance(origin, xr.DataArray):
        along = _labelled(origin.to_series()) if origin.ndim == 1 and origin.size > 1 else {}
        # An array that is itself a latitude, as data.lat[3] + 5 is, overrules its coordinate.
        return along | {**origin.coords, origin.name: origin}
    if isinstance(origin, xr.Dataset):
        return {name: origin[name] for name in origin.variables}
    if hasattr(origin, "items"):
        return {key: value for key, value in origin.items() if isinstance(key, str)}
    if fields := getattr(getattr(origin, "dtype", None), "names", None):
        return {name: origin[name] for name in fields}
    if type(origin) in (list, tuple) and len(origin) == 2:
        axes = [axis_of(str(getattr(p, "name", "")), getattr(p, "attrs", {})) for p in origin]
        # One label settles what the other number is.
        order = ("lat", "lon") if axes[0] == "lat" or axes[1] == "lon" else ("lon", "lat")
        return {axes[i] or order[i]: origin[i] for i in range(2) if any(axes)}
    names = getattr(origin, "_fields", _ATTRIBUTES)
    return {name: getattr(origin, name) for name in names if hasattr(origin, name)}


def _values_of(axis: str, labelled: dict[Any, Any]) -> list[Any]:
    """The distinct values under the labels that best name "lat" or "lon"."""
    ranks = {key: rank for key in labelled if (rank := _rank(str(key), labelled[key], axis))}
    values = []
    for value in (labelled[key] for key in highest(ranks)):
        radians = isinstance(value, xr.DataArray) and in_radians(value)
        values += np.ravel(degrees(value, axis) if radians else value).tolist()
    return list(dict.fromkeys(values))


def _rank(label: str, value: Any, axis: str) -> int:
    """Plain names come before those such as "origin_lat", and both before "x" and "y"."""
    if axis_of(label.strip(), getattr(value, "attrs", {})) == axis:
        return 3
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", label)}
    if {axis_of(word, {}) for word in words} - {None} == {axis} and np.size(value) == 1:
        return 0 if words & {"w", "west", "s", "south", "cell", "bnds", "bounds"} else 2
    return int(label.lower() == {"lat": "y", "lon": "x"}[axis])
