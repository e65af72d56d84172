"""A coordinate of heights, depths or pressures, as a measure that is linear in height."""

import re

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels.units import measures_pressure

_PRESSURE_NAME = re.compile(r"^p$|plev|pfull|pres|isobaric", re.IGNORECASE)
_LEVEL_NAMES = ("lev", "level", "levels", "levelist")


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
        raise InputError(
            f"vertical={name!r} must hold a different number for each level. Assign the heights "
            "or the pressures as its coordinate."
        )
    values = levels.values.astype(float)
    if not is_pressure(levels):
        given = levels.attrs.get("positive", "down" if "depth" in name.lower() else "up")
        return -values if str(given).lower() == "down" else values
    if values.min() <= 0:
        raise InputError(f"The pressures {name!r} must be above zero. Leave the others out.")
    return -np.log(values)


def levels_of(data: xr.DataArray, name: str, taken: tuple[str, ...]) -> xr.DataArray:
    """The coordinate that `name` stands for, along one dimension that is not `taken`."""
    choices = [str(dim) for dim in data.dims if dim not in taken]
    if name not in data.coords or data[name].ndim != 1 or data[name].dims[0] in taken:
        remedy = f"Choose from {choices}." if choices else "These data have no levels."
        if name in choices:
            remedy = "Assign the heights or the pressures as its coordinate."
        raise InputError(f"vertical={name!r} is not a coordinate of levels. {remedy}")
    return data[name]


def thickness(height: Array) -> Array:
    """The depth of the layer that each level stands for."""
    if len(height) == 1:
        return np.ones(1)
    order = np.argsort(height)
    return np.gradient(height[order])[np.argsort(order)]
