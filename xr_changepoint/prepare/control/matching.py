"""Putting a control run on the record's places and levels, and refusing one that is unlike it."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field, Space, TimeAxis
from xr_changepoint.labels.space import MEMBER_DIMS
from xr_changepoint.labels.units import same_units

RUN, CONTROL_RUN, CONTROL_STEP = "cpd_run", "cpd_control_run", "cpd_control_step"
_SAME_DEGREES = 0.011


def matched(field: Field, control: Field, pool: str | None) -> tuple[xr.Variable, xr.Variable]:
    """The record on `RUN`, and the control at its places on `CONTROL_RUN` and `CONTROL_STEP`."""
    check_units(field.data, control.data)
    _check_steps(field.time, control.time)
    picks: dict[Hashable, Any] = {dim: 0 for dim, size in control.data.sizes.items() if size == 1}
    picks |= _places(field.space, control.space)
    members: list[Hashable] = []
    for dim in control.extra_dims:
        shared = dim in field.data.dims or dim in field.data.coords
        # Runs that both hold may be of different models, and so are matched by their labels.
        if dim == pool or (dim.lower() in MEMBER_DIMS and not (shared and dim.lower() == "run")):
            members.append(dim)
        elif shared:
            picks[dim] = _by_label(field.data[dim], control.data[dim])
        else:
            raise InputError(
                f"The control has the dimension {dim!r}, and the data have not. Select one entry "
                f"of it, or if it runs over members pass pool={dim!r}."
            )
    values = control.regular().variable
    dims = [CONTROL_STEP if dim == control.time.dim else dim for dim in values.dims]
    runs = _as_runs(field.regular().variable, [pool] * (pool in field.data.dims), RUN)
    return runs, _as_runs(xr.Variable(dims, values.data).isel(picks), members, CONTROL_RUN)


def check_units(data: xr.DataArray, control: xr.DataArray) -> None:
    """Raise `InputError` if both state their units and those differ."""
    ours, theirs = (str(one.attrs.get("units") or "") for one in (data, control))
    if ours and theirs and not same_units(ours, theirs):
        raise InputError(
            f"The control's units are {theirs!r} and the data's {ours!r}. Convert one, and set its "
            "attribute 'units' to match."
        )


def _check_steps(time: TimeAxis, control: TimeAxis) -> None:
    rates = time.steps_per_month, control.steps_per_month
    ours, theirs = (time.length, control.length) if rates == (None, None) else rates
    if ours is None or theirs is None or abs(ours / theirs - 1) > 0.03:
        raise InputError(
            f"The control's steps ({control.label(0)}, {control.label(1)}, ...) are not as long as "
            f"the data's ({time.label(0)}, {time.label(1)}, ...). Give both dates, and average the "
            "finer one with .resample()."
        )


def _as_runs(values: xr.Variable, dims: list[Any], name: str) -> xr.Variable:
    return values.stack({name: dims}) if dims else values.set_dims({name: 1, **values.sizes})


def _by_label(wanted: xr.DataArray, given: xr.DataArray) -> xr.Variable:
    labels, dim = wanted.values[..., None], given.dims[0]
    numeric = wanted.dtype.kind in "iuf" and given.dtype.kind in "iuf"
    same = (
        np.isclose(labels, given.values, rtol=1e-6, atol=0) if numeric else labels == given.values
    )
    if len(lacking := labels[~same.any(axis=-1)]):
        raise InputError(
            f"The control lacks {dim} = {lacking[0, 0]}, which the data have. Select or "
            f"interpolate both to the same {dim!r}, or if it runs over members pass pool={dim!r}."
        )
    return xr.Variable(wanted.dims, same.argmax(axis=-1))


def _places(ours: Space, theirs: Space) -> dict[Hashable, xr.Variable]:
    """Indexers that lay the control's cells out as the record's are."""
    cells = [np.stack([space.lat, space.lon]) for space in (ours, theirs)]
    if ours.n_cells != theirs.n_cells or not np.allclose(cells[0], cells[1], 0, _SAME_DEGREES):
        raise InputError(
            f"The control is on another grid: it has {_extent(theirs)}, and the data "
            f"{_extent(ours)}. Make the same selection of both, or regrid one, as with "
            "control.interp(lat=data.lat, lon=data.lon)."
        )
    picks: dict[Hashable, xr.Variable] = {}
    indices = np.unravel_index(theirs.source[ours.cell_of].reshape(ours.shape), (*theirs.shape, 1))
    for dim, index in zip(theirs.dims, indices, strict=False):
        # An index along only the dimensions in which it varies keeps the selection cheap.
        constant = {d: 0 for axis, d in enumerate(ours.dims) if not np.ptp(index, axis=axis).any()}
        picks[dim] = xr.Variable(ours.dims, index).isel(constant)
    return picks


def _extent(space: Space) -> str:
    lat, lon = (f"{axis.min():g} to {axis.max():g}" for axis in (space.lat, space.lon))
    return f"{space.n_cells} places at latitudes {lat} and longitudes {lon}"
