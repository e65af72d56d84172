"""Finding which coordinates are time, latitude and longitude."""

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint.errors import InputError
from xr_changepoint.labels.time.calendars import holds_dates
from xr_changepoint.labels.time.date_parts import name_parts
from xr_changepoint.labels.time.date_text import parse_dates
from xr_changepoint.labels.time.packed_dates import declared_layout, unpack_dates
from xr_changepoint.labels.time.udunits import counts_from_a_date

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
_CF_KEYS = {"time": "time", "lat": "latitude", "lon": "longitude"}


def describe(data: xr.DataArray) -> str:
    """What an array has, for messages about what it lacks."""
    return f"its dimensions are {list(data.dims)} and its coordinates {list(data.coords)}"


def _check_name(option: str, name: Any) -> None:
    if not isinstance(name, str | None):
        got = f"a {type(name).__name__}" if hasattr(name, "shape") else repr(name)
        raise InputError(f"{option} must be the name of one coordinate, as text; got {got}.")


def find_time(data: xr.DataArray, name: str | None = None) -> str:
    """The name of the time coordinate, or of the time dimension if that has no coordinate."""
    _check_name("time", name)
    if name is not None:
        if name not in data.dims and name not in data.coords:
            raise InputError(f"time={name!r} is not in the array: {describe(data)}.")
        if data[name].ndim != 1:
            raise InputError(
                f"time={name!r} has {data[name].ndim} dimensions; it needs exactly one. "
                "Pass a whole record, and name the coordinate that runs along it."
            )
        return name
    names = [str(key) for key in dict.fromkeys([*data.dims, *data.coords]) if data[key].ndim == 1]
    # A dimension of length one is the time axis only if nothing longer can be.
    longer = [key for key in names if data[key].size > 1]
    found = _find_time_among(data, longer) or _find_time_among(data, names)
    if found is None:
        raise InputError(
            f"The array has no time axis: {describe(data)}. Pass a whole record, "
            "and name its time dimension with time='...' if it has an unusual name."
        )
    return found


def _find_time_among(data: xr.DataArray, names: list[str]) -> str | None:
    dated = [key for key in names if _is_dated(data[key])]
    declared = [key for key in _by_convention(data, "time") if key in names]
    usual = _usual(names, "time")
    # A lead is more often a further dimension than the time axis, where there is another.
    usual = [key for key in usual if not key.lower().startswith(("lead", "forecast"))] or usual
    spelt = [key for key in names if data[key].dtype.kind in "OSU" and _spells_dates(data[key])]
    elapsed = [key for key in names if data[key].dtype.kind == "m"]
    for found in (_marked(data, names, "time"), dated, declared, usual, spelt, elapsed):
        if len({data[key].dims for key in found}) > 1:
            parts = tuple(name_parts([key for key in names if key in data.dims]).values())
            raise InputError(
                f"{found} could each be the time axis. "
                + (
                    f"They look like parts of one date: join them with .stack(time={parts!r})."
                    if set(found) <= set(parts)
                    else f"Name one, as in time={found[0]!r}."
                )
            )
        if found:
            best = _best_of_one_dimension(data, found)
            if data[best].attrs.get(AXIS_MARK) != "time" and is_counter(data[best]):
                along = [key for key in names if data[key].dims == data[best].dims]
                rivals = (key for key in along if key in spelt or key in usual)
                return next((key for key in rivals if _tells_the_date(data[key])), best)
            return best
    return None


def is_counter(coordinate: xr.DataArray) -> bool:
    """Whether a coordinate only numbers its entries, from 0 or from 1."""
    if coordinate.dtype.kind not in "iuf" or coordinate.ndim != 1 or not coordinate.size:
        return False
    values = coordinate.values
    counts = values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))
    return counts and not counts_from_a_date(coordinate.attrs.get("units", ""))


def _tells_the_date(coordinate: xr.DataArray) -> bool:
    if str(coordinate.name).lower() in ("year", "years", "yr") and coordinate.dtype.kind in "iuf":
        return len(np.unique(coordinate.values)) == coordinate.size
    return _spells_dates(coordinate)


def _spells_dates(coordinate: xr.DataArray) -> bool:
    """Whether text or numbers are dates that name at least a month."""
    if coordinate.dtype.kind in "iuf":
        values, units = coordinate.values, coordinate.attrs.get("units", "")
        return bool(values.size) and unpack_dates(values, units) is not None
    ends = coordinate.values[[0, -1]] if coordinate.size else [""]
    if not all(isinstance(end, str | bytes) and re.search(r"\d{4}", str(end)) for end in ends):
        return False
    try:
        return all(date.month for date in parse_dates(coordinate.values))
    except InputError:
        return False


def _best_of_one_dimension(data: xr.DataArray, found: list[str]) -> str:
    def rank(name: str) -> tuple[bool, ...]:
        # A forecast's values belong to the time they are valid for, not to its start.
        issued = data[name].attrs.get("standard_name") == "forecast_reference_time"
        return issued, name not in data.dims, name.lower() not in _NAMES["time"]

    return min(found, key=rank)


def _is_dated(coordinate: xr.DataArray) -> bool:
    units = coordinate.attrs.get("units", "")
    if counts_from_a_date(units) or (" as %" in str(units) and declared_layout(units)):
        return True
    if isinstance(coordinate.dtype, pd.PeriodDtype | pd.DatetimeTZDtype):
        return True
    return coordinate.dtype.kind in "MO" and holds_dates(coordinate.values)


def find_horizontal(data: xr.DataArray, axis: str, name: str | None = None) -> str | None:
    """The name of the "lat" or "lon" coordinate, or None if there is none."""
    _check_name(axis, name)
    if name is not None:
        if name not in data.coords:
            raise InputError(
                f"{axis}={name!r} is not a coordinate of the array: {describe(data)}. "
                f"If it is a variable of the Dataset, call ds.set_coords({name!r}) first."
            )
        return name
    names = [str(key) for key in data.coords]
    declared = _by_convention(data, axis)
    usual = [key for key in names if axis_of(key, {}) == axis and not _is_projected(data[key])]
    found = _marked(data, names, axis) or list(dict.fromkeys([*declared, *usual]))
    found = [key for key in found if data[key].ndim] or found
    dims = [key for key in found if key in data.dims]
    if len(dims) == 1 and len(found) > 1:
        found = _dimension_or_rivals(data, dims[0], found, declared)
    else:
        found = dims or found
    for preferred in (declared, usual):
        found = [key for key in found if key in preferred] or found
    if len(found) > 1:
        raise InputError(
            f"{found} could each be the {_CF_KEYS[axis]}. Name one, as in {axis}={found[0]!r}."
        )
    return found[0] if found else None


def _dimension_or_rivals(
    data: xr.DataArray, dim: str, found: list[str], declared: list[str]
) -> list[str]:
    """A dimension called "lat" may only count rows, or be rotated, beside the true latitudes."""
    rivals = [key for key in found if key != dim and dim in data[key].dims]
    rivals = [key for key in rivals if not _same_degrees(data[key].variable, data[dim].variable)]
    if not rivals:
        return [dim]
    if is_counter(data[dim]) or (dim not in declared and set(rivals) & set(declared)):
        return rivals
    outranks = dim in declared and not set(rivals) & set(declared)
    if outranks or all(data[key].ndim == 1 for key in rivals):
        return [dim]
    # Of two that are equally well described, neither may win by its name alone.
    raise InputError(
        f"{[*rivals, dim]} disagree, and could each give the places. Name the true coordinates "
        "with lat='...' and lon='...'."
    )


def _same_degrees(first: xr.Variable, second: xr.Variable) -> bool:
    if first.dtype.kind not in "iuf" or second.dtype.kind not in "iuf":
        return False
    return not (abs((first - second + 180) % 360 - 180) > 0.011).any()


def _is_projected(coordinate: xr.DataArray) -> bool:
    """Whether the attributes say that these are not true degrees, whatever the name."""
    standard_name = str(coordinate.attrs.get("standard_name", ""))
    return standard_name.startswith(("grid_l", "projection_"))


def axis_of(name: str, attrs: Mapping[Any, Any]) -> str | None:
    """Which of "lat" and "lon" a label and its attributes stand for, if either."""
    units = str(attrs.get("units", "")).lower().replace("degrees", "degree")
    for axis, side in (("lat", "north"), ("lon", "east")):
        declared = attrs.get("standard_name") == _CF_KEYS[axis] or units == f"degree_{side}"
        if declared or name.lower().removesuffix("_bins") in _NAMES[axis]:
            return axis
    return None


def _marked(data: xr.DataArray, names: Iterable[str], axis: str) -> list[str]:
    return [name for name in names if data[name].attrs.get(AXIS_MARK) == axis]


def _usual(names: Iterable[str], axis: str) -> list[str]:
    return [name for name in names if name.lower() in _NAMES[axis]]


def _by_convention(data: xr.DataArray, axis: str) -> list[str]:
    import cf_xarray  # noqa: F401

    # Only the attributes count, so cf-xarray sees stand-ins free of dangling references.
    keys = ("standard_name", "units", "axis", "_CoordinateAxisType")
    stand_ins = {
        str(name): ((), 0, {key: str(c.attrs[key]) for key in keys if key in c.attrs})
        for name, c in data.coords.items()
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sorted(xr.Dataset(coords=stand_ins).cf.coordinates.get(_CF_KEYS[axis], []))


def bounds_name(coordinate: xr.DataArray) -> str | None:
    """The name of the bounds variable that a coordinate points to."""
    return coordinate.attrs.get("bounds", coordinate.encoding.get("bounds"))


def bounds_of(ds: xr.Dataset, coordinate: xr.DataArray) -> xr.DataArray | None:
    """A coordinate's bounds, if the Dataset holds them."""
    usual = (f"{coordinate.name}_{ending}" for ending in ("bnds", "bounds", "bound"))
    return next((ds[key] for key in (bounds_name(coordinate), *usual) if key in ds.variables), None)
