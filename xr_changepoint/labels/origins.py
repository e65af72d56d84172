"""One place as a user gives it: a pair, a latitude, an event, or anything with labels."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint.errors import InputError
from xr_changepoint.events import events
from xr_changepoint.labels import geography
from xr_changepoint.labels.discover import AXIS_MARK, axis_of
from xr_changepoint.labels.time.date_text import is_number, unwrap

_ATTRIBUTES = (("lon", "lat"), ("longitude", "latitude"), ("x", "y"))
_REMEDY = "Give origin=(lon, lat) in degrees, or {'lon': ..., 'lat': ...}."


class Origin(NamedTuple):
    """Degrees east and north, and whether only their order told them apart."""

    lon: float
    lat: float
    by_order: bool


def read_origin(origin: Any, *, zonal: bool) -> Origin:
    """Read an origin by its labels if it has any, else as (lon, lat); a latitude if `zonal`."""
    place = _by_label(events[origin] if isinstance(origin, str) else origin)
    by_order = False
    if not place:
        parts = [unwrap(origin)] if is_number(unwrap(origin)) else _entries(origin)
        by_order = len(parts) == 2
        if by_order or (zonal and len(parts) == 1):
            place = dict(zip(("lat", "lon"), parts[::-1], strict=False))
    try:
        lon, lat = float(place.get("lon", 0) if zonal else place["lon"]), float(place["lat"])
    except (KeyError, TypeError, ValueError):
        lon = lat = np.nan
    if not (abs(lon) <= 360 and abs(lat) <= 360):
        raise InputError(f"origin must be (lon, lat) in degrees; got {place or origin!r}.")
    if abs(lat) > 90:
        swapped = f"Its numbers may be swapped: for (lon, lat), did you mean ({lat:g}, {lon:g})?"
        remedy = swapped if by_order and abs(lon) <= 90 else _REMEDY
        raise InputError(f"The origin's latitude, {lat:g}, is beyond ±90°. {remedy}")
    return Origin(lon, lat, by_order)


def _entries(origin: Any) -> list[Any]:
    if isinstance(origin, np.ndarray | xr.DataArray):
        return list(np.ravel(origin))
    # A set has no order to read.
    return list(origin) if np.iterable(origin) and not isinstance(origin, set | bytes) else []


def _by_label(origin: Any) -> dict[str, Any]:
    """The values under "lat" and "lon"; empty if `origin` has no labels."""
    labelled = _labelled_values(origin)
    place: dict[str, Any] = {}
    # Plain names come before those such as "origin_lat", and both before "x" and "y".
    for axis_named in (_plain_axis, _axis_in_words, _cartesian_axis):
        found: dict[str, list[float]] = {}
        for label, value in labelled:
            if (axis := axis_named(label, value)) and axis not in place:
                found.setdefault(axis, []).extend(_degrees(value, axis))
        for axis, values in found.items():
            if len(set(values)) != 1:
                raise InputError(
                    f"The origin has {len(set(values))} values of {axis}, and needs one. "
                    f"Select one place. {_REMEDY}"
                )
            place[axis] = values[0]
    if not place and labelled and not isinstance(origin, list | tuple | xr.DataArray):
        raise InputError(
            f"The origin's labels, {[label for label, _ in labelled][:6]}, do not name a "
            f"latitude and a longitude. {_REMEDY}"
        )
    if len(place) == 1 and isinstance(origin, list | tuple) and len(origin) == 2 > len(labelled):
        # The one label settles what the other number is.
        other = next(part for part in origin if not isinstance(part, xr.DataArray))
        place = {"lat": other, "lon": other} | place
    return place


def _labelled_values(origin: Any) -> list[tuple[str, Any]]:
    if isinstance(origin, xr.DataArray):
        return _labels_of_array(origin)
    if isinstance(origin, xr.Dataset):
        return [(str(name), origin[name]) for name in origin.variables]
    if isinstance(origin, pd.Series):
        return [(key, value) for key, value in origin.items() if isinstance(key, str)]
    if isinstance(origin, Mapping | pd.DataFrame):
        return [(str(key), value) for key, value in origin.items()]
    if isinstance(origin, np.void | np.ndarray) and origin.dtype.names:
        return [(name, origin[name]) for name in origin.dtype.names]
    if hasattr(origin, "_asdict"):
        return list(origin._asdict().items())
    if isinstance(origin, list | tuple):
        arrays = (part for part in origin if isinstance(part, xr.DataArray))
        return [(str(part.name), part) for part in arrays if _plain_axis(str(part.name), part)]
    for names in _ATTRIBUTES:
        if all(hasattr(origin, name) for name in names):
            return [(name, getattr(origin, name)) for name in names]
    return []


def _labels_of_array(origin: xr.DataArray) -> list[tuple[str, Any]]:
    if origin.ndim == 1 and origin.size > 1 and origin[origin.dims[0]].dtype.kind in "OU":
        labels = map(str, origin[origin.dims[0]].values)
        along = list(zip(labels, origin.values, strict=True))
        if any(_axis_in_words(*pair) or _cartesian_axis(*pair) for pair in along):
            return along
    # An array that is itself a latitude, as data.lat[3] + 5 is, overrules its coordinate.
    axis = _plain_axis(str(origin.name), origin)
    coords = [(str(name), coordinate) for name, coordinate in origin.coords.items()]
    others = [pair for pair in coords if not axis or _plain_axis(*pair) != axis]
    return [(str(origin.name), origin), *others] if axis else others


def _plain_axis(label: str, value: Any) -> str | None:
    attrs = value.attrs if isinstance(value, xr.DataArray) else {}
    mark = attrs.get(AXIS_MARK)
    return mark if mark in ("lat", "lon") else axis_of(label.strip(), attrs)


def _axis_in_words(label: str, value: Any) -> str | None:
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", label)
    if {word.lower() for word in words} & {"w", "west", "s", "south", "cell", "bnds", "bounds"}:
        return None
    named = {axis_of(word, {}) for word in words} - {None}
    return named.pop() if len(named) == 1 and np.size(value) == 1 else None


def _cartesian_axis(label: str, value: Any) -> str | None:
    return {"x": "lon", "y": "lat"}.get(label.lower())


def _degrees(value: Any, axis: str) -> list[float]:
    try:
        if isinstance(value, xr.DataArray) and geography.in_radians(value):
            value = geography.degrees(value, axis)
        return np.ravel(value).astype(float).tolist()
    except (TypeError, ValueError):
        raise InputError(f"The origin's {axis}, {value!r}, is not a number. {_REMEDY}") from None
