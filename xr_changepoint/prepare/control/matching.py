"""Putting a control run on the record's places and levels, and refusing one that is unlike it."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field, Space
from xr_changepoint.labels.space import MEMBER_DIMS
from xr_changepoint.labels.units import same_units

#: The dimensions that `as_runs` and `matched` end in.
RUN, CONTROL_RUN, CONTROL_STEP = "cpd_run", "cpd_control_run", "cpd_control_step"

_SAME_DEGREES = 0.011


def check_units(data: xr.DataArray, control: xr.DataArray) -> None:
    """Raise `InputError` if both state their units and those differ."""
    ours, theirs = (str(one.attrs.get("units") or "") for one in (data, control))
    if ours and theirs and not same_units(ours, theirs):
        raise InputError(
            f"The control's units are {theirs!r} and the data's {ours!r}. Convert one, and set its "
            "attribute 'units' to match."
        )


def as_runs(values: xr.Variable, dims: list[Hashable], name: str) -> xr.Variable:
    """With the `dims` of members, or none, as one dimension."""
    return values.stack({name: dims}) if dims else values.set_dims({name: 1, **values.sizes})


def matched(field: Field, control: Field, pool: str | None) -> xr.Variable:
    """The control on `CONTROL_RUN`, `CONTROL_STEP` and some of the record's other dimensions."""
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
    return as_runs(xr.Variable(dims, values.data).isel(picks), members, CONTROL_RUN)


def _by_label(wanted: xr.DataArray, given: xr.DataArray) -> xr.Variable:
    labels, dim = np.ravel(wanted.values), given.dims[0]
    if wanted.dtype.kind in "iuf" and given.dtype.kind in "iuf":
        close = np.isclose(labels[:, None], given.values, rtol=1e-6, atol=0)
        found = np.where(close.any(axis=1), close.argmax(axis=1), -1)
    else:
        found = pd.Index(given.values).get_indexer(pd.Index(labels))
    if found.min() < 0:
        raise InputError(
            f"The control lacks {dim} = {labels[found.argmin()]}, which the data have. Select or "
            f"interpolate both to the same {dim!r}, or if it runs over members pass pool={dim!r}."
        )
    return xr.Variable(wanted.dims, found.reshape(wanted.shape))


def _places(ours: Space, theirs: Space) -> dict[Hashable, xr.Variable]:
    """Indexers that lay the control's cells out as the record's are."""
    if ours.n_cells != theirs.n_cells or not (
        np.allclose(ours.lat, theirs.lat, 0, _SAME_DEGREES)
        and np.allclose(ours.lon, theirs.lon, 0, _SAME_DEGREES)
    ):
        raise InputError(
            f"The control is on another grid: it has {_extent(theirs)}, and the data "
            f"{_extent(ours)}. Make the same selection of both, or regrid one, as with "
            "control.interp(lat=data.lat, lon=data.lon)."
        )
    if not theirs.dims:
        return {}
    indices = np.unravel_index(theirs.source[ours.cell_of], theirs.shape)
    return {
        dim: _reduced(index.reshape(ours.shape), ours.dims)
        for dim, index in zip(theirs.dims, indices, strict=True)
    }


def _reduced(index: Array, dims: tuple[str, ...]) -> xr.Variable:
    """Along only the dimensions in which it varies, which keeps the selection cheap."""
    constant = {dim: 0 for axis, dim in enumerate(dims) if not np.ptp(index, axis=axis).any()}
    return xr.Variable(dims, index).isel(constant)


def _extent(space: Space) -> str:
    lat, lon = (f"{axis.min():g} to {axis.max():g}" for axis in (space.lat, space.lon))
    return f"{space.n_cells} places at latitudes {lat} and longitudes {lon}"
