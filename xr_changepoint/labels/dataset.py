"""One variable of a Dataset, with what the other variables say about its cells."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xr_changepoint.errors import InputError
from xr_changepoint.labels.areas import AREA, bounded_areas, find_areas, measure_name
from xr_changepoint.labels.discover import bounds_name, bounds_of, find_time
from xr_changepoint.labels.geography import with_plain_places


def read_variable(
    ds: xr.Dataset,
    name: Any = None,
    *,
    time: str | None = None,
    lat: str | None = None,
    lon: str | None = None,
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """A variable, or the only one, with its projection and areas as coordinates; and time bounds.

    Examples
    --------
    >>> edges = (("lat", "side"), [[0, 30], [30, 90]])
    >>> ds = xr.Dataset({"tas": (("year", "lat"), [[1.0, 2.0]] * 3), "lat_bnds": edges})
    >>> read_variable(ds.assign_coords(lat=[15, 60]))[0].cell_area.values.round(9).tolist()
    [0.25, 0.25]
    """
    names = measured_names(ds)
    if name is None and len(names) == 1:
        name = names[0]
    if not isinstance(name, Hashable) or name not in ds.data_vars:
        raise InputError(f"Name the variable to use first, one of {names}; got {name!r}.")
    data = with_plain_places(ds[name], lat, lon)
    try:
        stamps = data[find_time(data, time)]
    except InputError:  # One map has a zonal mean, and every other call refuses it itself.
        stamps = xr.DataArray(0)
    # A projection is a variable of its own, unless the file was opened to decode it.
    words = (word.removesuffix(":") for word in str(data.attrs.get("grid_mapping", "")).split())
    coords = {word: ds[word].variable for word in words if word in ds}
    areas = find_areas(data, ds)
    if areas is None:
        areas = bounded_areas(ds, data, lat, lon)
    else:
        # Joining files repeats the areas along time.
        areas = areas.isel(dict.fromkeys(stamps.dims, 0), "ignore").compute()
    if areas is not None:
        coords[AREA] = xr.Variable(areas.dims, areas.data, {"units": areas.attrs.get("units", "1")})
    return data.assign_coords(coords), bounds_of(ds, stamps)


def measured_names(ds: xr.Dataset) -> list[Hashable]:
    """The variables that hold data, and not the bounds, areas or projection of others."""
    helpers = {bounds_name(ds[name]) for name in ds.variables}
    helpers |= {measure_name(array) for array in ds.data_vars.values()}
    names = (name for name, array in ds.data_vars.items() if array.ndim and name not in helpers)
    return [name for name in names if not str(name).endswith(("_bnds", "_bounds"))]


def time_bounds(ds: xr.Dataset, name: Hashable) -> xr.DataArray | None:
    """The time bounds of variable `name`, if the Dataset holds them."""
    return bounds_of(ds, ds[name][find_time(ds[name])])
