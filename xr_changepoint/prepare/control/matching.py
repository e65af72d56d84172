"""Matching a control run to the record's places, levels and dates; and signs that it is no twin."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.core.least_squares import residuals, row_mean
from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field, Space, TimeAxis
from xr_changepoint.labels.space import MEMBER_DIMS
from xr_changepoint.labels.time.alignment import on_steps
from xr_changepoint.labels.units import same_units
from xr_changepoint.prepare.control.design import WHOLE, Design

RUN, CONTROL_RUN, CONTROL_STEP = "cpd_run", "cpd_control_run", "cpd_control_step"
_SAME_DEGREES = 0.011
#: Ratios of variability that pass, beyond chance: in a baseline, and where the event may add to it.
_IN_BASELINE, _WITH_EVENT = 1.5, 3.0
#: Standard deviations by which a typical place may differ from the control at the start.
_FAR_APART = 10.0
_FEWEST_DOF, _PLACES = 5, 256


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


def same_dates(
    time: TimeAxis, control: TimeAxis, seen: Array, has_data: Array, start: int, paired: bool | str
) -> Array | None:
    """(M,) the control's step at each date, or -1 if none is `seen`; None if not paired."""
    dates = np.full(time.n_steps, np.nan)
    if paired and (time.measure == "number") == (control.measure == "number"):
        try:
            dates = on_steps(np.where(seen, np.arange(len(seen)), np.nan), control, time)
        except InputError as error:
            raise InputError(f"The control cannot be set beside the data: {error}") from None
    covered = np.sum((has_data & (dates >= 0))[start:]) / max(has_data[start:].sum(), 1)
    spans = f"The control runs from {control.label(0)} to {control.label(-1)}"
    if paired is True and not covered:
        raise InputError(f"{spans}, and has none of the dates after the event. Leave `paired` out.")
    if paired is not True and covered < WHOLE:
        if covered:
            warn_caller(
                f"{spans} and has only {covered:.0%} of the dates after the event. It is taken to "
                "be unforced, so forcing that the two share counts as the effect. Pass "
                "paired=True to use the shared dates alone, or paired=False to silence this."
            )
        return None
    if lost := np.sum(has_data & np.isnan(dates)):
        warn_caller(f"{spans} and lacks {lost} of the data's steps, which are left out.")
    return np.nan_to_num(dates, nan=-1).astype(int)


def warn_if_unlike(design: Design, record: Array, control: Array) -> None:
    """Compare a sample of places: (N, n, M) of the record and (N, m, L) of the control."""
    record, control = (one[:: max(len(one) // _PLACES, 1)] for one in (record, control))
    quiet = slice(design.baseline or None)
    ours, dof = _roughness(design.transformed(record)[..., quiet], design.cycles[quiet])
    theirs, their_dof = _roughness(design.transformed(control), design.control_cycles)
    both = (ours > 0) & (theirs > 0)
    if both.any() and min(dof, their_dof) >= _FEWEST_DOF:
        ratio = float(np.median(theirs[both] / ours[both]))
        chance = 3 * np.sqrt((1 / dof + 1 / their_dof) * 0.75)
        if abs(np.log(ratio)) > np.log(_IN_BASELINE if design.baseline else _WITH_EVENT) + chance:
            warn_caller(
                f"From step to step the control varies {ratio:.2g} times as much as the "
                f"{'baseline' if design.baseline else 'record'}, so its noise is not the record's, "
                f"and the intervals may be too {'wide' if ratio > 1 else 'narrow'}. Check that "
                "both are one variable of one model in the same units, and pass an ensemble's "
                "members and not their mean."
            )
    if not design.baseline:
        _warn_of_offset(*design(record, control)[::2])
    if design.share > 1 + 1e-9:
        warn_caller(
            f"The control is {1 / design.share:.0%} as long as the record, which has no baseline. "
            "Its level is so uncertain that means over long periods may have intervals that are "
            "too narrow. Pass a control at least as long as the record, or a shorter record."
        )


def _roughness(runs: Array, cycles: Array) -> tuple[Array, float]:
    """(N,) the size of a step's change beside the seasonal cycle, and its degrees of freedom."""
    changes, columns = np.diff(runs).reshape(-1, runs.shape[-1] - 1), np.diff(cycles, axis=0)
    columns[:, 0] = 1
    left = residuals(changes, columns)
    dof = np.maximum(np.isfinite(left).sum(axis=1) - columns.shape[1], 0)
    squares, dof = (one.reshape(len(runs), -1).sum(axis=1) for one in (np.nansum(left**2, 1), dof))
    typical = float(np.median(dof[dof > 0].tolist() or 0))
    return np.sqrt(squares / np.maximum(dof, 1)) * (dof > 0), typical


def _warn_of_offset(values: Array, noise: Array) -> None:
    first = values[np.arange(len(values)), np.isfinite(values).argmax(axis=1)]
    size = np.sqrt(row_mean(noise.reshape(len(noise), -1) ** 2))[:, 0]
    first = first / np.where(size > 0, size, np.nan)
    if np.isfinite(first).any() and (gap := np.nanmedian(np.abs(first))) > _FAR_APART:
        warn_caller(
            f"From their first step the data lie {gap:.0f} standard deviations from the control, "
            "and all of that counts as the effect. Check that both are in the same units, and "
            "that neither is an anomaly."
        )
