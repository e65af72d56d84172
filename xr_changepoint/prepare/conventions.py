"""Coordinates as the CF conventions want them in a saved file."""

from collections.abc import Collection, Hashable
from typing import Any

import xarray as xr

from xr_changepoint.labels import Field

CONVENTIONS = "CF-1.11"

#: Attributes that name other variables, which a DataArray leaves behind in its file.
_POINTERS = (
    *("bounds", "climatology", "cell_measures", "formula_terms", "grid_mapping"),
    *("ancillary_variables", "coordinates"),
)
_WITH_LEAP_SECONDS = ("standard", "gregorian", "proleptic_gregorian", "julian")
_HORIZONTAL = {"lat": ("latitude", "degrees_north"), "lon": ("longitude", "degrees_east")}


def conform_coordinates(output: xr.DataArray | xr.Dataset, field: Field) -> None:
    """Complete the attributes of an output's coordinates, and drop untrue ones, in place."""
    coords = output.coords.variables
    _keep_grid_mapping(output, field)
    for name, variable in coords.items():
        variable.attrs, variable.encoding = (
            {key: value for key, value in found.items() if not _dangles(key, value, coords)}
            for found in (variable.attrs, variable.encoding)
        )
        if name in output.dims and variable.dtype.kind == "f":
            # xarray would declare a fill value, which an axis may not have.
            variable.encoding["_FillValue"] = None
    for axis, name in (("lat", field.space.lat_name), ("lon", field.space.lon_name)):
        if name in coords:
            _name_horizontal(coords[name], axis)
    time = coords[field.time.dim]
    if time.dtype.kind in "MO" or " since " in str(time.attrs.get("units")):
        time.attrs.setdefault("standard_name", "time")
        if field.time.calendar in _WITH_LEAP_SECONDS:
            time.attrs.setdefault("units_metadata", "leap_seconds: unknown")
    for name, variable in coords.items():
        if "standard_name" not in variable.attrs:
            variable.attrs.setdefault("long_name", str(name))


def _keep_grid_mapping(output: xr.DataArray | xr.Dataset, field: Field) -> None:
    """Point each map to the projection, as the input did."""
    source = field.data
    mapping = source.attrs.get("grid_mapping", source.encoding.get("grid_mapping"))
    names = [word.removesuffix(":") for word in str(mapping).split()]
    if not field.space.dims or any(name not in output.coords for name in names):
        return
    for array in output.data_vars.values() if isinstance(output, xr.Dataset) else [output]:
        if set(field.space.dims) <= set(array.dims):
            # An attribute survives arithmetic, and xarray refuses to write it from both places.
            array.variable.attrs["grid_mapping"] = mapping
            array.variable.encoding.pop("grid_mapping", None)


def _dangles(key: Hashable, value: Any, present: Collection[Hashable]) -> bool:
    if key not in _POINTERS:
        return False
    return any(word not in present for word in str(value).split() if not word.endswith(":"))


def _name_horizontal(variable: xr.Variable, axis: str) -> None:
    standard_name, units = _HORIZONTAL[axis]
    in_degrees = str(variable.attrs.get("units") or "deg").lower().startswith("deg")
    # The axes of a rotated grid have standard names of their own.
    if in_degrees and variable.attrs.setdefault("standard_name", standard_name) == standard_name:
        variable.attrs["units"] = units
