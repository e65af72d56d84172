"""Means over longitude, and over bands of latitude."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels import Space, read_field, read_space, read_time
from xr_changepoint.labels.areas import AREA, band_areas, find_areas, zone_areas
from xr_changepoint.labels.declared import measured
from xr_changepoint.labels.discover import AXIS_MARK
from xr_changepoint.labels.geography import with_plain_places
from xr_changepoint.labels.time.date_text import is_number, unwrap
from xr_changepoint.labels.values import as_numbers, clean
from xr_changepoint.prepare.chunks import by_series
from xr_changepoint.prepare.coverage import mean_of_departures
from xr_changepoint.prepare.record import as_given, bare, time_dim
from xr_changepoint.prepare.season import times_of_year

_ONE_MAP = "cpd_map"
_NORTH = {"units": "degrees_north", "standard_name": "latitude"}
_STALE = ("actual_range", "cell_measures", "grid_mapping", "coordinates")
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
    """See `DataArray.cpd.zonal_mean`. What the time `bounds` show is kept for `preprocess`."""
    data = with_plain_places(as_numbers(bare(as_given(data))), lat, lon)
    if bounds is not None or time is not None:
        data = read_field(data, time=time, lat=lat, lon=lon, bounds=bounds).regular()
    data, time = measured(data), time_dim(data) or _ONE_MAP
    space = read_space(data, lat, lon, time)
    if (lat := space.lat_name) is None or space.kind == "single":
        raise InputError("A zonal mean needs several places with latitudes; this is one series.")
    if space.kind == "points" and bands is None:
        raise InputError(
            "These places do not lie on rows of latitude, so a zonal mean needs bands. "
            "Give their edges, as in zonal_mean(bands=[-90, -30, 30, 90])."
        )
    around = [dim for dim in space.dims if dim not in data[lat].dims]
    values, season = _screened(data, time, (around or space.dims)[-1]), _seasons(data, time)
    declared = find_areas(data) is not None
    if bands is None:
        area = _areas(space, True)
        mean = mean_of_departures(values, area, around, time, season)
        rows, area = data[lat].variable.copy(), area.sum(around)
    else:
        around, (south, north, members) = list(space.dims), _bands(bands, space.lat)
        means = [_band_mean(values, _areas(space, cells), time, season) for cells in members]
        mean, rows = xr.Variable.concat(means, lat), xr.Variable(lat, (south + north) / 2, _NORTH)
        zones = zone_areas(south, north)
        area = xr.Variable(lat, members @ space.area if declared else zones)
        declared |= len(zones) > 1 and not np.allclose(zones, band_areas(rows.values))

    rows.attrs[AXIS_MARK] = "lat"
    coords = data.coords.to_dataset().drop_dims(around, errors="ignore")
    coords = coords.drop_vars([space.lon_name], errors="ignore").assign_coords({lat: rows})
    if declared:
        coords.coords[AREA] = (area.dims, area.values / area.values.sum(), {"units": "1"})
    order = dict.fromkeys(lat if bands is not None and dim in around else dim for dim in data.dims)
    mean = mean.isel({_ONE_MAP: 0}, missing_dims="ignore").transpose(*order, missing_dims="ignore")
    attrs = {key: value for key, value in data.attrs.items() if key not in _STALE}
    return xr.DataArray(mean, coords.coords, name=data.name, attrs=attrs)


def _screened(data: xr.DataArray, time: str, along: str) -> xr.Variable:
    """NaN for fills: judged in each place's series, or in a large field `along` its rows."""
    values = data.variable.set_dims(dict(data.sizes) | {time: data.sizes.get(time, 1)})
    dim = time if values.sizes[time] > 2 and values.size <= _SCREENED_IN_TIME else along
    return by_series(clean, [values], [dim], [({dim: values.sizes[dim]}, float)])


def _band_mean(values: xr.Variable, area: xr.Variable, time: str, season: Array) -> xr.Variable:
    held = {dim: area.sum(set(area.dims) - {dim}).values > 0 for dim in area.dims}
    return mean_of_departures(values.isel(held), area.isel(held), area.dims, time, season)


def _bands(bands: Any, lat: Array) -> tuple[Array, Array, Array]:
    """The southern and northern edges of the bands that have cells, and (band, cell) which."""
    rows, edges = np.unique(lat), np.empty(0)
    if isinstance(bands, int | np.integer) and not isinstance(bands, bool):
        margin = np.ptp(rows) / max(len(rows) - 1, 1) / 2 or 0.5
        south, north = np.clip([rows[0] - margin, rows[-1] + margin], -90, 90)
        edges = np.linspace(south, north, bands + 1) if 1 <= bands <= len(rows) else edges
    elif np.iterable(bands) and all(is_number(unwrap(edge)) for edge in bands):
        edges = np.unique(np.array([*bands], float))
    band = np.searchsorted(edges, lat) - 1 + np.isin(lat, edges[:1])
    used = np.unique(band[(band >= 0) & (band < len(edges) - 1)])
    if not len(used) or not np.all(np.abs(edges) <= 90):
        raise InputError(
            f"bands={bands!r} makes no band of the data's {len(rows)} latitudes, from {rows[0]:g} "
            f"to {rows[-1]:g}. Give a whole number up to {len(rows)}, or pass their edges between "
            "-90 and 90, as in range(-90, 91, 30)."
        )
    return edges[used], edges[used + 1], band == used[:, None]


def _areas(space: Space, cells: Array | bool) -> xr.Variable:
    """On the input's dimensions; zero outside the `cells`, and for the copy of a column."""
    area = np.zeros(len(space.cell_of))
    # A row of no area, such as a pole's, still has a mean.
    area[space.source] = np.maximum(space.area, 1e-12 * space.area.max()) * cells
    return xr.Variable(space.dims, area.reshape(space.shape))


def _seasons(data: xr.DataArray, time: str) -> Array:
    """Each step's time of year. What is wrong with the time axis is for `preprocess` to say."""
    try:
        with warnings.catch_warnings(action="ignore"):
            axis = read_time(data)
    except InputError:
        return np.zeros(data.sizes.get(time, 1))
    return times_of_year(axis)[axis.positions]
