"""Ensemble members that share one response, as one record."""

import xarray as xr

from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field
from xr_changepoint.prepare import regular_with_record
from xr_changepoint.prepare.coverage import mean_of_departures
from xr_changepoint.prepare.record import REMOVED
from xr_changepoint.prepare.season import times_of_year


def pooled(field: Field, dim: str) -> xr.DataArray:
    """The mean of the members along `dim`, each weighted by the precision of its noise.

    Its noise is then learnt as any record's is. So what the members share besides the event, such
    as another forcing, is not mistaken for something that averages away.
    """
    data, time = field.data, field.time.dim
    choices = [str(d) for d in data.dims if d not in (time, *field.space.dims)]
    if dim not in choices:
        remedy = f"Choose from {choices}." if choices else "Join the runs first, with xr.concat."
        raise InputError(f"pool={dim!r} is not a dimension of the data's members. {remedy}")
    data = regular_with_record(field)
    members, dims = data.variable.astype(float), [d for d in data.dims if d != dim]
    steps = members.isel({time: slice(1, None)}) - members.isel({time: slice(-1)})
    noise = (steps**2).mean(dims).compute()
    weights = (1 / noise.where(noise > 0)).fillna(0)

    def mean(values: xr.Variable) -> xr.Variable:
        season = times_of_year(field.time)
        return mean_of_departures(values, weights, [dim], time, season).transpose(*dims)

    coords = field.coords.drop_dims(dim, errors="ignore").coords
    result = xr.DataArray(mean(members), coords, name=data.name, attrs=data.attrs)
    if REMOVED in data.coords:
        result.coords[REMOVED] = mean(data[REMOVED].variable)
    return result
