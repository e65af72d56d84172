"""Latitudes and longitudes that are intervals, as `groupby_bins` leaves them."""

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.labels.areas import bounded_areas
from xr_changepoint.labels.discover import axis_of
from xr_changepoint.labels.geography import AREA


def at_middles(data: xr.DataArray) -> xr.DataArray:
    """The array with each interval of latitude or longitude replaced by its middle.

    Bands keep their true areas, which their middles alone would not give if they are uneven.
    """
    bounds = {}
    for name, coordinate in list(data.coords.items()):
        axis = axis_of(str(name), coordinate.attrs)
        if axis is None or coordinate.ndim > 1 or coordinate.dtype.kind != "O":
            continue
        values = np.asarray(coordinate.values, dtype=object).ravel()
        if not len(values) or not all(isinstance(value, pd.Interval) for value in values):
            continue
        limit = 90 if axis == "lat" else 360
        ends: Array = np.clip([(value.left, value.right) for value in values], -limit, limit).T
        middles = ends.mean(axis=0).reshape(coordinate.shape)
        units = "degrees_north" if axis == "lat" else "degrees_east"
        data = data.assign_coords({name: (coordinate.dims, middles, {"units": units})})
        if coordinate.ndim:
            bounds[f"{name}_bnds"] = ((*coordinate.dims, "cpd_side"), ends.T)
    areas = bounded_areas(xr.Dataset(bounds), data) if bounds and AREA not in data.coords else None
    if areas is None:
        return data
    return data.assign_coords({AREA: (areas.dims, areas.data, {"units": "1"})})
