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
_LATITUDE, _LONGITUDE = ("latitude", "degrees_north"), ("longitude", "degrees_east")


def conform_coordinates(output: xr.DataArray | xr.Dataset, field: Field) -> None:
    """Complete the attributes of an output's coordinates, and drop untrue ones, in place."""
    coords, space = output.coords.variables, field.space
    horizontal: dict[Any, Any] = {space.lat_name: _LATITUDE, space.lon_name: _LONGITUDE}
    for name, variable in coords.items():
        variable.attrs, variable.encoding = (
            {key: value for key, value in found.items() if not _dangles(key, value, coords)}
            for found in (variable.attrs, variable.encoding)
        )
        if name in output.dims and variable.dtype.kind == "f":
            # xarray would declare a fill value, which an axis may not have.
            variable.encoding["_FillValue"] = None
        attrs, units = variable.attrs, str(variable.attrs.get("units") or "deg")
        if name in horizontal and units.lower().startswith("deg"):
            # The axes of a rotated grid have standard names of their own.
            standard_name, degrees = horizontal[name]
            if attrs.setdefault("standard_name", standard_name) == standard_name:
                attrs["units"] = degrees
        if name == field.time.dim and (variable.dtype.kind in "MO" or " since " in units):
            attrs.setdefault("standard_name", "time")
            if field.time.calendar in _WITH_LEAP_SECONDS:
                attrs.setdefault("units_metadata", "leap_seconds: unknown")
        if "standard_name" not in attrs:
            attrs.setdefault("long_name", str(name))
    # Each map points to the input's projection, by an attribute, since that survives arithmetic.
    mapping = field.data.attrs.get("grid_mapping", field.data.encoding.get("grid_mapping"))
    for array in output.data_vars.values() if isinstance(output, xr.Dataset) else [output]:
        array.variable.attrs.pop("grid_mapping", None)
        is_map = space.dims and set(space.dims) <= set(array.dims)
        if is_map and not _dangles("grid_mapping", str(mapping).replace(":", ""), coords):
            array.variable.attrs["grid_mapping"] = mapping
            array.variable.encoding.pop("grid_mapping", None)


def _dangles(key: Hashable, value: Any, present: Collection[Hashable]) -> bool:
    if key not in _POINTERS:
        return False
    return any(word not in present for word in str(value).split() if not word.endswith(":"))
