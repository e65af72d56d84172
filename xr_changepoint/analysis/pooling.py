"""Ensemble members that share one response, as one record."""

from dataclasses import replace

import numpy as np
import xarray as xr
from dask.base import tokenize

from xr_changepoint.analysis.occasions import baseline_end
from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field
from xr_changepoint.prepare import read_record
from xr_changepoint.prepare.provenance.record import attach_record


def member_weights(field: Field, dim: str) -> xr.Variable:
    """The inverse variance of each member's noise along `dim`."""
    choices = [str(d) for d in field.data.dims if d not in (field.time.dim, *field.space.dims)]
    if dim not in choices:
        remedy = f"Choose from {choices}." if choices else "Join the runs first, with xr.concat."
        raise InputError(f"pool={dim!r} is not a dimension of the data's members. {remedy}")
    members, time = _unscaled(field), field.time.dim
    steps = members.isel({time: slice(1, None)}) - members.isel({time: slice(-1)})
    noise = (steps**2).mean([d for d in members.dims if d != dim]).compute()
    return (1 / noise.where(noise > 0)).fillna(0)


def _unscaled(field: Field) -> xr.Variable:
    record, members = read_record(field.data), field.regular().variable.astype(float)
    return members if record is None else members * record.scale.variable


def pooled(field: Field, weight: xr.Variable) -> xr.DataArray:
    """The weighted mean of the members.

    Its noise is then learnt as any record's is. So what the members share besides the event, such
    as another forcing, is not mistaken for something that averages away.
    """
    record, members = read_record(field.data), _unscaled(field)
    dim, time = str(weight.dims[0]), field.time.dim

    def mean(array: xr.Variable) -> xr.Variable:
        total = (array.notnull() * weight).sum(dim)
        return (array * weight).sum(dim) / total.where(total > 0)

    # Each member's own level is taken out first, or a gap in one would look like a change.
    level = members.mean(time)
    values = (mean(members - level) + mean(level)).transpose(*(d for d in members.dims if d != dim))
    coords = field.coords.drop_dims(dim, errors="ignore").coords
    attrs = {k: v for k, v in field.data.attrs.items() if not str(k).startswith("cpd_")}
    if record is None:
        return xr.DataArray(values, coords, name=field.data.name, attrs=attrs)
    quiet = values.isel({time: slice(baseline_end(field.time, record))})
    scale = np.fmax(np.sqrt((quiet**2).mean(time)), 0.02 * np.sqrt((values**2).mean(time)))
    removed = None
    if record.removed is not None:
        removed = xr.DataArray(mean(replace(field, data=record.removed).regular().variable))
    anomalies = xr.DataArray(values / scale, coords, name=field.data.name, attrs=attrs)
    record = replace(record, scale=xr.DataArray(scale), removed=removed, standardised=True)
    return attach_record(anomalies, record, tokenize(weight.values, dim)[:12], time)
