"""Pint quantities as plain numbers with a ``units`` attribute, without importing pint."""

from typing import Any

import xarray as xr


def quantity_units(array: xr.DataArray | xr.Variable) -> str | None:
    """The units of a quantified array, spelled as UDUNITS reads them; None for a plain one."""
    # `.data` would read a file that was opened without dask, and a quantity is never such a one.
    held: Any = getattr(array, "variable", array)._data
    if not (hasattr(held, "magnitude") and hasattr(held, "units")):
        return None
    # UDUNITS has no separate unit for a difference of temperatures.
    return f"{held.units:~C}".replace("Δ", "") or "1"


def dequantify(data: xr.DataArray) -> xr.DataArray:
    """`data` with the units of its values and coordinates moved to their attributes.

    Anything that holds no quantity is returned as it is, and lazy values stay lazy.
    """
    if not isinstance(data, xr.DataArray):
        return data
    coords = {name: _plain(c.variable) for name, c in data.coords.items() if quantity_units(c)}
    if coords:
        data = data.drop_vars(list(coords)).assign_coords(coords)
    if quantity_units(data):
        plain = _plain(data.variable)
        data = data.copy(deep=False, data=plain.data).assign_attrs(plain.attrs)
    return data


def _plain(variable: xr.Variable) -> xr.Variable:
    attrs = variable.attrs | {"units": quantity_units(variable)}
    return xr.Variable(variable.dims, variable.data.magnitude, attrs)
