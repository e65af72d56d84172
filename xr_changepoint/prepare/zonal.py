"""Means over longitude, and over bands of latitude."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels import Space, geography, read_field, read_space, read_time
from xr_changepoint.labels.areas import find_areas
from xr_changepoint.labels.bins import at_middles
from xr_changepoint.labels.discover import AXIS_MARK
from xr_changepoint.labels.field import RECORD_PREFIX
from xr_changepoint.labels.space import with_angle_units
from xr_changepoint.labels.values import as_numbers, clean, measured
from xr_changepoint.prepare.chunks import by_series
from xr_changepoint.prepare.coverage import mean_of_departures
from xr_changepoint.prepare.record import as_given, time_dim
from xr_changepoint.prepare.season import times_of_year

_BAND, _ONE_STEP = "cpd_band", "cpd_step"
#: Up to this many values, regrouping chunks into whole series costs little.
_SCREENED_IN_TIME = 2**25


def zonal_mean(
    data: xr.DataArray,
    bands: Any = None,
    *,
    lat: str | None = None,
    lon: str | None = None,
    time: str | None = None,
    bounds: xr.DataArray | None = None,
) -> xr.DataArray:
    """Average over longitude, by area; lazy if `data` is.

    Where cells have gaps, their departures from their own climates are averaged, and the mean
    climate is added back.

    Parameters
    ----------
    data : DataArray
        The original: a mean of anomalies has no way back from a log, and no background.
    bands : int or sequence of float, optional
        The edges of wider bands in degrees north, or how many equal bands to cut the data's
        latitudes into. A cell belongs to the band that holds its centre, and a band without
        cells is left out. Required for stations, meshes and curvilinear grids.
    lat, lon, time : str, optional
        Names of the coordinates, for when they cannot be found.
    bounds : DataArray, optional
        The time bounds; what they show is kept for `preprocess`.

    Examples
    --------
    >>> data = xr.DataArray([[1.0, 3.0], [5.0, np.nan]], {"lat": [-30, 30], "lon": [0, 180]})
    >>> zonal_mean(data).values.tolist(), zonal_mean(data, [-90, 90]).values.round(9).tolist()
    ([2.0, 5.0], [3.0])
    """
    data = with_angle_units(at_middles(as_numbers(as_given(data))), lat, lon)
    if bounds is not None or time is not None:
        data = read_field(data, time=time, lat=lat, lon=lon, bounds=bounds).regular()
    data = data.drop_vars([name for name in data.coords if str(name).startswith(RECORD_PREFIX)])
    dim = time_dim(data)
    space = read_space(data, lat, lon, dim)
    if space.lat_name is None or space.kind == "single":
        raise InputError("A zonal mean needs several places with latitudes; this is one series.")
    if space.kind == "points" and bands is None:
        raise InputError(
            "These places do not lie on rows of latitude, so a zonal mean needs bands. "
            "Give their edges, as in zonal_mean(bands=[-90, -30, 30, 90])."
        )
    data = _screened(data, space, dim)
    mean = _ring_means(data, space, dim) if bands is None else _band_means(data, space, dim, bands)
    stale = ("actual_range", "cell_measures", "grid_mapping", "coordinates")
    mean.attrs = {key: value for key, value in data.attrs.items() if key not in stale}
    marked = mean[space.lat_name].variable.copy()
    marked.attrs[AXIS_MARK] = "lat"
    return mean.assign_coords({space.lat_name: marked})


def _screened(data: xr.DataArray, space: Space, time: str | None) -> xr.DataArray:
    """The values with NaN for flags and fills.

    These stand out best in each place's own series. A large field is judged along its last
    space dimension instead, so that it need not be rechunked in time.
    """
    dim = space.dims[-1]
    if space.kind == "grid":
        dim = next(dim for dim in space.dims if dim in data[str(space.lon_name)].dims)
    if time is not None and data.sizes[time] > 2 and data.size <= _SCREENED_IN_TIME:
        dim = time
    data = measured(data)
    screened = by_series(clean, [data.variable], [dim], [[dim]], [float]).transpose(*data.dims)
    return data.copy(deep=False, data=screened.data).drop_encoding()


def _ring_means(data: xr.DataArray, space: Space, time: str | None) -> xr.DataArray:
    around = data[space.lon_name].dims if space.lon_name else ()
    dims: list[Hashable] = [dim for dim in space.dims if dim in around]
    area = _areas(space, True)
    mean = _label(_mean(data.variable, area, dims, time, _seasons(data, time)), data, space)
    if find_areas(data) is not None:
        mean.coords[geography.AREA] = _relative(area.sum(dims))
    return mean.transpose(*(dim for dim in data.dims if dim in mean.dims))


def _band_means(data: xr.DataArray, space: Space, time: str | None, bands: Any) -> xr.DataArray:
    edges = _band_edges(bands, space.lat)
    band = np.searchsorted(edges, space.lat, side="left") - 1 + (space.lat == edges[0])
    used = np.unique(band[(band >= 0) & (band < len(edges) - 1)])
    if not len(used):
        raise InputError(
            f"No cell lies in the bands {edges.tolist()}: the data cover latitudes "
            f"{space.lat.min():g} to {space.lat.max():g}. Give edges in that range."
        )
    means, season = [], _seasons(data, time)
    for number in used:
        area = _areas(space, band == number)
        held = {dim: area.sum(set(space.dims) - {dim}).values > 0 for dim in space.dims}
        means.append(_mean(data.variable.isel(held), area.isel(held), [*held], time, season))
    mean = _label(xr.Variable.concat(means, _BAND), data, space)
    order = dict.fromkeys(_BAND if dim in space.dims else dim for dim in data.dims)
    mean = mean.transpose(*order).drop_vars(str(space.lat_name), errors="ignore")
    attrs = {"units": "degrees_north", "standard_name": "latitude"}
    centres = (_BAND, (edges[used] + edges[used + 1]) / 2, attrs)
    mean = mean.assign_coords({_BAND: centres})
    areas = geography.zone_areas(edges[used], edges[used + 1])
    if declared := find_areas(data) is not None:
        areas = (band == used[:, None]) @ space.area
    if declared or (not np.allclose(areas, geography.band_areas(centres[1])) and len(used) > 1):
        mean.coords[geography.AREA] = _relative(xr.Variable(_BAND, areas))
    return mean.rename({_BAND: space.lat_name})


def _band_edges(bands: Any, lat: Array) -> Array:
    if isinstance(bands, int | np.integer) and not isinstance(bands, bool):
        rows = np.unique(lat)
        if not 1 <= bands <= len(rows):
            raise InputError(
                f"bands is a number of bands, from 1 to the data's {len(rows)} latitudes; got "
                f"{bands}. For bands of a given width pass their edges, as in range(-90, 91, 30)."
            )
        margin = np.ptp(rows) / max(len(rows) - 1, 1) / 2 or 0.5
        return np.linspace(max(rows[0] - margin, -90), min(rows[-1] + margin, 90), bands + 1)
    try:
        edges = np.asarray(bands, dtype=float)
    except (TypeError, ValueError):
        edges = np.empty(0)
    if edges.ndim != 1 or len(np.unique(edges)) < 2 or not np.all(np.abs(edges) <= 90):
        raise InputError(
            "bands must be a whole number, or two or more edges between -90 and 90 such as "
            f"[-90, -30, 30, 90]; got {bands!r}."
        )
    return np.unique(edges)


def _areas(space: Space, cells: Array | bool) -> xr.Variable:
    """On the input's dimensions; zero outside the `cells`, and for the copy of a column."""
    area = np.zeros(len(space.cell_of))
    # A row of no area, such as a pole's, still has a mean.
    area[space.source] = np.maximum(space.area, 1e-12 * space.area.max()) * cells
    return xr.Variable(space.dims, area.reshape(space.shape))


def _relative(area: xr.Variable) -> xr.Variable:
    return xr.Variable(area.dims, area.values / area.values.sum(), {"units": "1"})


def _seasons(data: xr.DataArray, time: str | None) -> Array:
    """Each step's time of year. What is wrong with the time axis is for `preprocess` to say."""
    try:
        with warnings.catch_warnings(action="ignore"):
            axis = read_time(data)
    except InputError:
        return np.zeros(data.sizes.get(time, 1))
    return times_of_year(axis)[axis.positions]


def _mean(
    values: xr.Variable, area: xr.Variable, dims: list[Hashable], time: str | None, season: Array
) -> xr.Variable:
    if time is not None:
        return mean_of_departures(values, area, dims, time, season)
    values = values.set_dims({_ONE_STEP: 1, **values.sizes})
    return mean_of_departures(values, area, dims, _ONE_STEP, season).squeeze(_ONE_STEP)


def _label(mean: xr.Variable, data: xr.DataArray, space: Space) -> xr.DataArray:
    coords = data.coords.to_dataset().drop_vars(str(space.lon_name), errors="ignore")
    coords = coords.drop_dims([dim for dim in coords.dims if dim not in mean.dims])
    return xr.DataArray(mean, coords.coords, name=data.name)
