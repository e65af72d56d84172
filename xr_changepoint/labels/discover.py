"""Finding which coordinates are time, latitude and longitude."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint.errors import InputError
from xr_changepoint.labels.time.calendars import holds_dates
from xr_changepoint.labels.time.date_text import parse_dates
from xr_changepoint.labels.time.decoding import is_counter, name_parts, unpack_dates
from xr_changepoint.labels.time.udunits import TimeUnits

# Set on a coordinate of every output, so that an axis is named by argument only once.
AXIS_MARK = "cpd_axis"

_NAMES = {
    "time": (
        *("time", "valid_time", "t", "date", "dates", "times", "datetime", "time_counter"),
        *("month", "months", "year", "years", "yr", "day", "days", "step"),
        *("steps", "timestep", "timesteps", "time_step", "tstep", "time_index", "timestamp"),
        *("ocean_time", "xtime", "lead", "lead_time", "leadtime", "forecast_period"),
    ),
    "lat": ("lat", "latitude", "lats", "nav_lat", "xlat", "tlat", "clat", "geolat", "latcell"),
    "lon": (
        *("lon", "longitude", "lons", "long", "nav_lon", "xlong", "tlong", "tlon", "clon"),
        *("geolon", "loncell", "lng"),
    ),
}
#: The attributes by which CF declares each axis.
_DECLARED = {
    "time": {"standard_name": "time", "axis": "T", "_CoordinateAxisType": "Time"},
    "lat": {"standard_name": "latitude", "units": "degrees?_?N.*", "_CoordinateAxisType": "Lat"},
    "lon": {"standard_name": "longitude", "units": "degrees?_?E.*", "_CoordinateAxisType": "Lon"},
}


def find_time(data: xr.DataArray, name: str | None = None) -> str:
    """The name of the time coordinate, or of the time dimension if that has no coordinate."""
    names = [str(key) for key, c in data.coords.variables.items() if c.ndim == 1]
    names = list(dict.fromkeys([*map(str, data.dims), *names]))
    if name is not None:
        return _given("time", name, names)
    lines = {key: data[key] for key in names}
    # A dimension of length one is the time axis only if nothing longer can be.
    signs = {key: (c.size > 1, sign) for key, c in lines.items() if (sign := _sign_of_time(c))}
    if not (found := highest(signs)):
        raise InputError(
            f"The array has no time axis among {names}. Pass a whole record, and name its time "
            "dimension with time='...' if it has an unusual name."
        )
    if len({lines[key].dims for key in found}) > 1:
        remedy = f"Name one, as in time={found[0]!r}."
        if set(found) <= set(parts := tuple(name_parts(data.dims).values())):
            remedy = f"They look like parts of one date: join them with .stack(time={parts!r})."
        raise InputError(f"{found} could each be the time axis. {remedy}")
    # A forecast's values belong to the time they are valid for, not to its start.
    valid = [k for k in found if lines[k].attrs.get("standard_name") != "forecast_reference_time"]
    best = max(valid or found, key=lambda key: (key in data.dims, key.lower() in _NAMES["time"]))
    if AXIS_MARK in lines[best].attrs or not is_counter(lines[best]):
        return best
    beside = (key for key in signs if lines[key].dims == lines[best].dims)
    return next((key for key in beside if _tells_dates(lines[key])), best)


def _sign_of_time(coordinate: xr.DataArray) -> int:
    """How sure it is that a coordinate is time; 0 if nothing says so."""
    name, kind = str(coordinate.name).lower(), coordinate.dtype.kind
    units = str(coordinate.attrs.get("units", ""))
    if coordinate.attrs.get(AXIS_MARK) == "time":
        return 7
    dated = kind == "M" or isinstance(coordinate.dtype, pd.PeriodDtype) or " as %Y%" in units
    if dated or TimeUnits.of(units).since or (kind == "O" and holds_dates(coordinate.values)):
        return 6
    if _declares(coordinate.attrs, "time"):
        return 5
    if name in _NAMES["time"]:
        # A lead is more often a further dimension than the time axis, where there is another.
        return 3 if name.startswith(("lead", "forecast")) else 4
    return 2 if kind in "OSU" and _tells_dates(coordinate) else int(kind == "m")


def _tells_dates(coordinate: xr.DataArray) -> bool:
    """Whether text or numbers are distinct years, or dates that name at least a month."""
    if coordinate.dtype.kind in "iuf":
        if str(coordinate.name).lower() in ("year", "years", "yr"):
            return len(np.unique(coordinate)) == coordinate.size
        return unpack_dates(coordinate.values, coordinate.attrs.get("units")) is not None
    first = coordinate.values[0] if coordinate.size else None
    try:
        is_text = isinstance(first, str | bytes) and bool(re.search(r"\d{4}", str(first)))
        return is_text and all(date.month for date in parse_dates(coordinate.values))
    except InputError:
        return False


def find_horizontal(data: xr.DataArray, axis: str, name: str | None = None) -> str | None:
    """The name of the "lat" or "lon" coordinate, or None if there is none."""
    coords = {str(key): variable for key, variable in data.coords.variables.items()}
    if name is not None:
        return _given(axis, name, list(coords))
    found = {key: c for key, c in coords.items() if axis_of(key, c.attrs) == axis}
    dims, ranks = [found[key] for key in found if key in data.dims], {}
    for key, c in found.items():
        marked, declared = AXIS_MARK in c.attrs, _declares(c.attrs, axis)
        projected = str(c.attrs.get("standard_name")).startswith(("grid_l", "projection_"))
        copied = key not in data.dims and any(_same_degrees(c, dim) for dim in dims)
        if marked or not (copied or (projected and not declared)):
            # A dimension called "lat" may only count rows, or be rotated, beside the true ones.
            counts = key in data.dims and is_counter(c)
            ranks[key] = marked, c.ndim > 0, not counts, declared, key in data.dims or c.ndim > 1
    best = highest(ranks)
    if len({found[key].ndim for key in best}) == 1:
        best = [key for key in best if axis_of(key, {})] or best
    if len(best) > 1:
        raise InputError(
            f"{best} could each be the {_DECLARED[axis]['standard_name']}, and may disagree. Name "
            f"the true one, as in {axis}={best[0]!r}."
        )
    return best[0] if best else None


def _same_degrees(other: xr.Variable, dim: xr.Variable) -> bool:
    numeric = other.dtype.kind in "iuf" and dim.dtype.kind in "iuf" and dim.dims[0] in other.dims
    return numeric and not (abs((other - dim + 180) % 360 - 180) > 0.011).any()


def axis_of(name: str, attrs: Mapping[Any, Any]) -> str | None:
    """Which of "lat" and "lon" the attributes of a label, or else its name, stand for."""
    axes, name = ("lat", "lon"), name.lower().removesuffix("_bins")
    marked = [axis for axis in axes if attrs.get(AXIS_MARK) == axis]
    declared = [axis for axis in axes if _declares(attrs, axis)]
    return next(iter(marked or declared or [axis for axis in axes if name in _NAMES[axis]]), None)


def _declares(attrs: Mapping[Any, Any], axis: str) -> bool:
    signs = _DECLARED[axis].items()
    return any(re.fullmatch(text, str(attrs.get(key)), re.IGNORECASE) for key, text in signs)


def highest(ranks: Mapping[str, Any]) -> list[str]:
    """The names that share the highest rank."""
    return [name for name, rank in ranks.items() if rank == max(ranks.values())]


def _given(option: str, name: Any, choices: list[str]) -> str:
    if isinstance(name, str) and name in choices:
        return name
    got = f"a {type(name).__name__}" if hasattr(name, "shape") else repr(name)
    raise InputError(
        f"{option} must be the name of one of the coordinates {choices}; got {got}. Pass a whole "
        "record, and if the name is that of a variable of the Dataset, call ds.set_coords first."
    )


def in_radians(coordinate: xr.DataArray) -> bool:
    """Whether a coordinate's units say so."""
    return str(coordinate.attrs.get("units", "")).lower().startswith("rad")


def bounds_name(coordinate: xr.DataArray) -> str | None:
    """The name of the bounds variable that a coordinate points to."""
    return coordinate.attrs.get("bounds", coordinate.encoding.get("bounds"))


def bounds_of(ds: xr.Dataset, coordinate: xr.DataArray) -> xr.DataArray | None:
    """A coordinate's bounds, if the Dataset holds them."""
    usual = (f"{coordinate.name}_{ending}" for ending in ("bnds", "bounds", "bound"))
    return next((ds[key] for key in (bounds_name(coordinate), *usual) if key in ds.variables), None)
