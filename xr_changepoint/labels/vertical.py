"""A coordinate of heights, depths or pressures, as a measure that is linear in height."""

import re

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels.units import measures_pressure

_PRESSURE_NAME = re.compile(r"^p$|plev|pfull|pres|isobaric", re.IGNORECASE)
_LEVEL_NAMES = ("lev", "level", "levels", "levelist")
_REMEDY = "Assign the heights or the pressures as its coordinate."


def is_pressure(levels: xr.DataArray) -> bool:
    """By its units, or if it has none by its names."""
    units = str(levels.attrs.get("units") or "").strip()
    if units.lower() not in ("", "1", "level"):
        return measures_pressure(units)
    names = f"{levels.attrs.get('standard_name', '')} {levels.attrs.get('long_name', '')}"
    if _PRESSURE_NAME.search(str(levels.name)) or "pressure" in names.lower():
        return True
    # A model's levels are numbered one by one.
    numbered = bool((np.abs(np.diff(levels.values.astype(float))) == 1).all())
    return str(levels.name).lower() in _LEVEL_NAMES and not numbered and bool(levels.min() > 0)


def heights(levels: xr.DataArray) -> Array:
    """Rising upwards: the height, minus the depth, or minus the log of the pressure."""
    name = str(levels.name)
    if levels.dtype.kind not in "iuf" or len(np.unique(levels[np.isfinite(levels)])) < levels.size:
        raise InputError(f"vertical={name!r} needs a different number for each level. {_REMEDY}")
    values = levels.values.astype(float)
    if not is_pressure(levels):
        given = levels.attrs.get("positive", "down" if "depth" in name.lower() else "up")
        return -values if str(given).lower() == "down" else values
    if values.min() <= 0:
        raise InputError(f"The pressures {name!r} must be above zero. Leave the others out.")
    return -np.log(values)


def layers(data: xr.DataArray, name: str | None, taken: tuple) -> tuple[xr.Variable, xr.Variable]:
    """The height and thickness of the levels `name`, on a dimension that is not `taken`."""
    if name is None:
        return xr.Variable((), 0.0), xr.Variable((), 1.0)
    if name not in data.coords or data[name].ndim != 1 or data[name].dims[0] in taken:
        choices = [dim for dim in data.dims if dim not in taken]
        remedy = f"Choose from {choices}." if choices else "These data have no levels."
        remedy = _REMEDY if name in choices else remedy
        raise InputError(f"vertical={name!r} is not a coordinate of levels. {remedy}")
    height, dims = heights(data[name]), data[name].dims
    depths = np.gradient(np.sort(height)) if len(height) > 1 else np.ones(1)
    return xr.Variable(dims, height), xr.Variable(dims, depths[height.argsort().argsort()])
