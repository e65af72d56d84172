"""Pint quantities as plain numbers with a ``units`` attribute, without importing pint."""

import xarray as xr


def dequantify(data: xr.DataArray) -> xr.DataArray:
    """`data` with any units of its values and coordinates moved to their attributes; lazy."""
    coords = data.coords.variables
    if plain := {name: _plain(one) for name, one in coords.items() if _is_quantity(one)}:
        data = data.drop_vars(list(plain)).assign_coords(plain)
    if _is_quantity(data.variable):
        values = _plain(data.variable)
        data = data.copy(deep=False, data=values.data).assign_attrs(values.attrs)
    return data


def _is_quantity(variable: xr.Variable) -> bool:
    # `.data` would read a file that was opened without dask, and a quantity is never such a one.
    return hasattr(variable._data, "magnitude") and hasattr(variable._data, "units")


def _plain(variable: xr.Variable) -> xr.Variable:
    # As UDUNITS spells them: it has no separate unit for a difference of temperatures.
    units = f"{variable.data.units:~C}".replace("Δ", "") or "1"
    return xr.Variable(variable.dims, variable.data.magnitude, variable.attrs | {"units": units})
