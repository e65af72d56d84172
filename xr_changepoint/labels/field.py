"""A labelled array as a matrix of cells by steps, and the way back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.labels.areas import AREA, find_areas, measure_name
from xr_changepoint.labels.declared import measured
from xr_changepoint.labels.discover import AXIS_MARK, bounds_name, find_time
from xr_changepoint.labels.geography import with_plain_places
from xr_changepoint.labels.space import Space, read_space
from xr_changepoint.labels.time.axis import TimeAxis
from xr_changepoint.labels.time.interleaved import merge_interleaved
from xr_changepoint.labels.time.read import read_time
from xr_changepoint.labels.values import as_numbers, clean

#: Coordinates that describe one array's anomalies, which other outputs must not inherit.
RECORD_PREFIX = "cpd_"


@dataclass(frozen=True, eq=False)
class Field:
    """An array whose axes are known.

    Attributes
    ----------
    data : DataArray
        The input as numbers, with one stamp a step, and with intervals of latitude or longitude
        replaced by their middles.
    time : TimeAxis
    space : Space
    extra_dims : tuple of str
        Dimensions longer than one that are neither time nor space, such as members.
    coords : Dataset
        The coordinates for outputs: the input's, on the complete time axis, with the axes marked.
    """

    data: xr.DataArray
    time: TimeAxis
    space: Space
    extra_dims: tuple[str, ...]
    coords: xr.Dataset

    @property
    def extra_shape(self) -> tuple[int, ...]:
        """The sizes of `extra_dims`."""
        return tuple(self.data.sizes[dim] for dim in self.extra_dims)

    @property
    def _map_dims(self) -> tuple[str, ...]:
        """The dimensions of one map: space, and those of length one."""
        others = (self.time.dim, *self.extra_dims)
        return tuple(str(dim) for dim in self.data.dims if dim not in others)

    def regular(self) -> xr.DataArray:
        """The input, unpacked and still lazy, on the complete and sorted time axis."""
        data, time = measured(self.data), self.time
        variable = data.variable
        if not np.array_equal(time.positions, np.arange(time.n_steps)):
            bare = xr.DataArray(variable, {time.dim: time.positions})
            variable = bare.reindex({time.dim: np.arange(time.n_steps)}).variable
        return xr.DataArray(variable, self.coords.coords, name=data.name, attrs=data.attrs)

    def values(self, index: tuple[int, ...] = ()) -> Array:
        """One member of the extra dimensions as float64 (n_cells, n_steps); gaps are NaN."""
        member = measured(self.data.isel(dict(zip(self.extra_dims, index, strict=True))))
        series = member.variable.transpose(*self._map_dims, self.time.dim).values
        rows = series.reshape(-1, series.shape[-1])[self.space.source]
        complete = np.full((self.space.n_cells, self.time.n_steps), np.nan)
        complete[:, self.time.positions] = clean(rows)
        return complete

    def restore(self, values: Any, *, leading: tuple[str, ...] = ()) -> xr.DataArray:
        """Put an array of shape (*leading, n_cells) on the input's dimensions and coordinates."""
        spread = np.asarray(values)[..., self.space.cell_of]
        if self.space.cell_of.min() < 0:
            spread[..., self.space.cell_of < 0] = np.nan if spread.dtype.kind == "f" else 0
        dims = (*leading, *self._map_dims)
        shape = (*spread.shape[:-1], *(self.data.sizes[dim] for dim in self._map_dims))
        coords = self.coords.drop_dims([dim for dim in self.coords.dims if dim not in dims])
        return xr.DataArray(spread.reshape(shape), coords.coords, dims)


def read_field(
    data: xr.DataArray,
    *,
    time: str | None = None,
    lat: str | None = None,
    lon: str | None = None,
    bounds: xr.DataArray | None = None,
    vertical: str | None = None,
) -> Field:
    """Find the axes of an array, without computing its values.

    Parameters
    ----------
    data : DataArray
    time, lat, lon : str, optional
        Names of the coordinates, for when they cannot be found.
    bounds : DataArray, optional
        The time bounds, which settle whether a stamp marks the start or the end of its step.
    vertical : str, optional
        A coordinate of heights or pressures, which is then a third axis of space.

    Examples
    --------
    >>> data = xr.DataArray(np.zeros((3, 2)), {"year": [1990, 1991, 1993], "lat": [10, -10]})
    >>> field = read_field(data)
    >>> field.space.kind, field.time.unit, field.values().shape
    ('zonal', 'year', (2, 4))
    """
    data = with_plain_places(as_numbers(data), lat, lon)
    time = find_time(data, time)
    if bounds is None:
        data = merge_interleaved(data, time)
    axis = read_time(data, time, bounds)
    space = read_space(data, lat, lon, axis.dim, vertical)
    data = _with_areas(data, space)
    known = (axis.dim, *space.dims)
    extra = tuple(str(dim) for dim in data.dims if dim not in known and data.sizes[dim] > 1)
    return Field(data, axis, space, extra, _output_coords(data, time, axis, space))


def _with_areas(data: xr.DataArray, space: Space) -> xr.DataArray:
    """`data` with its measure of area marked as such, since outputs may lose the pointer to it."""
    name = measure_name(data)
    if name in data.coords and AREA not in data.coords:
        return data.assign_coords({name: data[name].assign_attrs(standard_name="cell_area")})
    is_mesh = space.kind == "points" and len(space.dims) == 1 + (space.height is not None)
    if is_mesh and find_areas(data) is None and (name := name or bounds_name(data[space.lat_name])):
        warn_caller(
            f"The cells count equally, since {name!r}, which gives their areas, is not at hand. "
            "Call ds.cpd.preprocess('NAME') on a Dataset that holds it."
        )
    return data


def _output_coords(data: xr.DataArray, time_name: str, time: TimeAxis, space: Space) -> xr.Dataset:
    record = [name for name in data.coords if str(name).startswith(RECORD_PREFIX)]
    coords = data.coords.to_dataset().drop_vars(record).copy()
    for axis, name in (("lat", space.lat_name), ("lon", space.lon_name)):
        if name is not None:
            if time.dim in coords[name].dims:
                coords = coords.assign_coords({name: coords[name].variable.isel({time.dim: 0})})
            coords[name].attrs[AXIS_MARK] = axis
    if isinstance(coords.indexes.get(time.dim), pd.MultiIndex):
        coords = coords.reset_index(time.dim)
    along_time = [name for name in coords.coords if time.dim in coords[name].dims]
    if len(time.positions) < time.n_steps:
        # Labels such as ERA5's `expver` have no value for an absent step.
        coords = coords.drop_vars(along_time)
    else:
        coords = coords.drop_vars([time_name, time.dim], errors="ignore")
        coords = coords.isel({time.dim: np.argsort(time.positions)}, missing_dims="ignore")
    return coords.assign_coords({time.dim: time.coordinate})
