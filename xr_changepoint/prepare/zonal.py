"""Means over longitude, and over bands of latitude."""

from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels import Space, geography, read_field, read_space
from xr_changepoint.labels.bins import at_middles
from xr_changepoint.labels.discover import AXIS_MARK, find_time
from xr_changepoint.labels.field import SCALE_PREFIX
from xr_changepoint.labels.space import with_angle_units
from xr_changepoint.labels.values import along, as_numbers, clean, measured
from xr_changepoint.prepare.chunks import whole_along
from xr_changepoint.prepare.provenance.record import is_preprocessed

_BAND = "cpd_band"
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
    """Average over longitude, by area and skipping NaN; lazy if `data` is.

    Parameters
    ----------
    data : DataArray
        In physical units: call `preprocess` afterwards.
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
    data = with_angle_units(at_middles(as_numbers(data)), lat, lon)
    if is_preprocessed(data):
        raise InputError(
            "These are standardised anomalies, with a different scale at each place, so their "
            "mean has no way back to physical units. Average first: "
            "data.cpd.zonal_mean().cpd.preprocess()."
        )
    if bounds is not None or time is not None:
        data = read_field(data, time=time, lat=lat, lon=lon, bounds=bounds).regular()
    time_dim = _time_dim(data)
    space = read_space(data, lat, lon, time_dim)
    if space.lat_name is None or space.kind == "single":
        raise InputError("A zonal mean needs several places with latitudes; this is one series.")
    if space.kind == "points" and bands is None:
        raise InputError(
            "These places do not lie on rows of latitude, so a zonal mean needs bands. "
            "Give their edges, as in zonal_mean(bands=[-90, -30, 30, 90])."
        )
    data = _screened(data, space, time_dim)
    mean = _ring_means(data, space) if bands is None else _band_means(data, space, bands)
    scales = [name for name in mean.coords if str(name).startswith(SCALE_PREFIX)]
    stale = ("actual_range", "cell_measures", "grid_mapping", "coordinates")
    mean = mean.drop_vars(scales).rename(data.name)
    mean.attrs = {key: value for key, value in data.attrs.items() if key not in stale}
    marked = mean[space.lat_name].variable.copy()
    marked.attrs[AXIS_MARK] = "lat"
    return mean.assign_coords({space.lat_name: marked})


def _time_dim(data: xr.DataArray) -> str | None:
    try:
        return str(data[find_time(data)].dims[0])
    except InputError:
        return None


def _screened(data: xr.DataArray, space: Space, time_dim: str | None) -> xr.DataArray:
    """The values with NaN for flags and fills.

    These stand out best in each place's own series. A large field is judged along its last
    space dimension instead, so that it need not be rechunked in time.
    """
    dim = space.dims[-1]
    if space.kind == "grid":
        dim = next(dim for dim in space.dims if dim in data[str(space.lon_name)].dims)
    if time_dim is not None and data.sizes[time_dim] > 2 and data.size <= _SCREENED_IN_TIME:
        dim = time_dim
    return along(measured(data, dim), dim, clean)


def _ring_means(data: xr.DataArray, space: Space) -> xr.DataArray:
    total, weight = _ring_sums(data, space)
    mean = total / weight.where(weight > 0)
    return _label(mean, data, space).transpose(*(dim for dim in data.dims if dim in mean.dims))


def _ring_sums(data: xr.DataArray, space: Space) -> tuple[xr.Variable, xr.Variable]:
    """The weighted sum over each ring, and the weight of its observed cells."""
    if space.lon_name is None:
        return _weighted_sums(data, [], np.ones(1))
    longitude = data[space.lon_name]
    longitude = longitude.isel({dim: 0 for dim in longitude.dims if dim not in space.dims})
    degrees = geography.tidy_longitudes(geography.degrees(longitude, "lon").ravel())
    return _weighted_sums(data, list(longitude.dims), geography.column_widths(degrees))


def _band_means(data: xr.DataArray, space: Space, bands: Any) -> xr.DataArray:
    edges = _band_edges(bands, space.lat)
    band = np.searchsorted(edges, space.lat, side="left") - 1 + (space.lat == edges[0])
    used = np.unique(band[(band >= 0) & (band < len(edges) - 1)])
    if not len(used):
        raise InputError(
            f"No cell lies in the bands {edges.tolist()}: the data cover latitudes "
            f"{space.lat.min():g} to {space.lat.max():g}. Give edges in that range."
        )
    shares = (band[:, None] == used) * space.area[:, None]
    shares = shares[space.cell_of] * (space.cell_of >= 0)[:, None]
    if space.kind == "points":
        sums = _weighted_sums(data, list(space.dims), shares)
    else:
        rings = _ring_sums(data, space)
        on_grid = xr.Variable((*space.dims, _BAND), shares.reshape(*space.shape, -1))
        rows = [dim for dim in space.dims if dim in rings[0].dims]
        by_row = on_grid.sum([dim for dim in space.dims if dim not in rows])
        sums = xr.dot(rings[0], by_row, dim=rows), xr.dot(rings[1], by_row, dim=rows)
    mean = _label(sums[0] / sums[1].where(sums[1] > 0), data, space)
    order = dict.fromkeys(_BAND if dim in space.dims else dim for dim in data.dims)
    mean = mean.transpose(*order).drop_vars(str(space.lat_name), errors="ignore")
    attrs = {"units": "degrees_north", "standard_name": "latitude"}
    centres = (_BAND, (edges[used] + edges[used + 1]) / 2, attrs)
    mean = mean.assign_coords({_BAND: centres})
    areas = geography.zone_areas(edges[used], edges[used + 1])
    if len(used) > 1 and not np.allclose(areas, geography.band_areas(centres[1])):
        mean = mean.assign_coords({geography.AREA: (_BAND, areas, {"units": "1"})})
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


def _weighted_sums(
    data: xr.DataArray, dims: list[Any], weights: Array
) -> tuple[xr.Variable, xr.Variable]:
    """Sums over `dims` of weight times value, and of the weights where there is a value."""
    new_dims = [_BAND] * (weights.ndim - 1)
    total, weight = xr.apply_ufunc(
        _sum_block,
        whole_along(data, dims),
        kwargs={"weights": weights, "n_dims": len(dims)},
        input_core_dims=[dims],
        output_core_dims=[new_dims, new_dims],
        dask="parallelized",
        output_dtypes=[float, float],
        dask_gufunc_kwargs={"output_sizes": dict.fromkeys(new_dims, weights.shape[-1])},
        keep_attrs=False,
    )
    return total, weight


def _sum_block(block: Array, weights: Array, n_dims: int) -> tuple[Array, Array]:
    values = block.reshape(-1, len(weights))
    observed = np.isfinite(values)
    shape = (*block.shape[: block.ndim - n_dims], *weights.shape[1:])
    return (np.where(observed, values, 0) @ weights).reshape(shape), (observed @ weights).reshape(
        shape
    )


def _label(mean: xr.Variable, data: xr.DataArray, space: Space) -> xr.DataArray:
    coords = data.coords.to_dataset().drop_vars(str(space.lon_name), errors="ignore")
    coords = coords.drop_dims([dim for dim in coords.dims if dim not in mean.dims])
    return xr.DataArray(mean, coords.coords)
