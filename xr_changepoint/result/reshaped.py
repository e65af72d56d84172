"""Undoing what ``concat``, ``merge`` and ``where`` do to the layout of a result.

They spread every variable over their own dimensions, so that a fact about the whole fit gets a
copy at each place, and they pad with NaN, which also wipes the positions of masked places.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels import geography, read_space
from xr_changepoint.labels.discover import AXIS_MARK
from xr_changepoint.result.facts import FACTS, distinct_facts, read_facts, with_own_attributes

# The variables without places in format 1. Later formats list theirs.
_PER_FIT = (
    *("step_number", "step_label", FACTS, "p_any_change", "n_joint_draws", "converged", "dic"),
    *("covariate_effect_units", "convergence_problems", "effective_parameters"),
    *("response", "response_reason", "response_margin", "variance", "noise"),
)
_OF_ONE_FIT = ("parameter", "origin_", "front_speed_", "effect_weights", "effect_knots", "placebo_")
_MUST_AGREE = ("response", "method", "transform", "baseline_end", "recovery_fraction", "n_steps")
_JOIN_APART = "Join them along a new dimension, as in xr.concat(results, 'run')."

CUT_IN_TIME = (
    "This result was cut or reordered in time, so `tau` no longer counts its steps. "
    "Use the whole result; to zoom a plot, set the limits of its axes."
)


def time_dim(result: xr.Dataset) -> Hashable:
    """The dimension of the steps."""
    steps, estimate = result["step_number"].dims, result["tau"].dims
    dims = [dim for dim in steps if dim not in estimate]
    if dims:
        return dims[0]
    if any(result[dim].attrs.get(AXIS_MARK) == "time" for dim in steps):
        raise InputError(
            "This result was masked or joined along time, which leaves it no one estimate for "
            "each place. Use a mask without time, such as mask.any('time'), and join results "
            "along a new dimension."
        )
    raise InputError(CUT_IN_TIME)


def space_dims(result: xr.Dataset) -> tuple[Hashable, ...]:
    """The dimensions of one fit's map."""
    spread = result["step_number"].dims
    return tuple(
        dim
        for dim, size in result["cell_area"].sizes.items()
        if (size == 1 and dim not in spread)
        or (_runs_over_places(result, dim) and not _one_fit_at_each(result, dim))
    )


def one_fit(fit: xr.Dataset) -> xr.Dataset:
    """A result without further dimensions, as `fit` or `scan` would have laid it out."""
    time, steps = time_dim(fit), fit["step_number"]
    kept = steps.variable.notnull().any(time).compute()
    texts = distinct_facts(fit)
    if texts:
        fit = with_own_attributes(fit, texts[0])
    if not kept.any():
        return _all_masked(fit, time, texts)
    pieces = _pieces(fit, kept)
    whole = _per_fit(fit, pieces[0], texts)
    if len(pieces) > 1:
        whole = _combine([_per_fit(fit, cell, texts) for cell in pieces])
    if _covers_several_domains(whole) or len(pieces) > 1:
        if "parameters" in whole:
            raise lost_in_join()
        whole = _with_shared_areas(whole)
    present = whole["step_number"].notnull().values
    return _with_positions(whole if present.all() else whole.isel({time: present}))


def _runs_over_places(result: xr.Dataset, dim: Hashable) -> bool:
    if any(dim in coordinate.dims for coordinate in _positions(result).values()):
        return True
    names = [name for name in ("cell_lat", "cell_lon", "cell_height") if name in result]
    maps = [result[name] for name in names if dim in result[name].dims]
    return any(_varies(one.values, one.get_axis_num(dim)) for one in maps)


def _varies(values: Array, axis: int) -> bool:
    return bool((np.fmin.reduce(values, axis) < np.fmax.reduce(values, axis)).any())


def _positions(result: xr.Dataset) -> dict[str, xr.DataArray]:
    marks = {name: c.attrs.get(AXIS_MARK) for name, c in result.coords.variables.items()}
    return {str(axis): result[name] for name, axis in marks.items() if axis in ("lat", "lon")}


def _signature(result: xr.Dataset) -> xr.Variable:
    """A number that differs between fits; NaN where they are masked, and for a scan."""
    if "parameters" not in result:
        return xr.Variable((), np.nan)
    table = result["parameters"].variable
    own = [dim for dim in table.dims if dim not in result["tau"].dims]
    return table.where(np.isfinite(table)).sum(own, min_count=1).compute()


def _one_fit_at_each(result: xr.Dataset, dim: Hashable) -> bool:
    """Whether separate fits were lined up along `dim`, as those of single stations may be."""
    signature = _signature(result)
    if dim not in signature.dims or result.sizes[dim] == 1:
        return False
    rows = signature.transpose(dim, ...).values.reshape(result.sizes[dim], -1)
    along = np.fmax.reduce(rows, axis=1)
    return len(np.unique(along[np.isfinite(along)])) == len(along)


def _pieces(fit: xr.Dataset, kept: xr.Variable) -> list[dict[Hashable, int]]:
    """One unmasked place of each fit that went into this map."""
    if not kept.dims:
        return [{}]
    labels = _signature(fit)
    if FACTS in fit and "parameters" not in fit:
        labels = fit[FACTS].variable.fillna("").max(time_dim(fit), skipna=False)
    cells = np.flatnonzero(kept.values)
    flat = labels.set_dims(dict(kept.sizes)).values.ravel()[cells]
    firsts = cells[np.sort(np.unique(flat, return_index=True)[1])]
    return [dict(zip(kept.dims, np.unravel_index(c, kept.shape), strict=True)) for c in firsts]


def _per_fit(fit: xr.Dataset, cell: dict[Hashable, int], texts: list[str]) -> xr.Dataset:
    """`fit` with its facts taken from one place."""
    if not cell:
        return fit
    listed = {*_PER_FIT, *(name for text in texts for name in read_facts(text)["per_fit"])}
    fit = fit.assign(
        {
            name: variable.isel(cell, missing_dims="ignore")
            for name, variable in fit.data_vars.variables.items()
            if name in listed or str(name).startswith(_OF_ONE_FIT)
        }
    )
    own = distinct_facts(fit)
    return with_own_attributes(fit, own[0]) if own else fit


def _all_masked(fit: xr.Dataset, time: Hashable, texts: list[str]) -> xr.Dataset:
    fit = _per_fit(fit, {dim: 0 for dim in fit["step_number"].dims if dim != time}, texts)
    return _with_positions(fit.assign(step_number=(time, np.arange(fit.sizes[time]))))


def _covers_several_domains(fit: xr.Dataset) -> bool:
    """Whether the shares of the area, which sum to one in each result, now sum to more."""
    area, lat, lon = xr.broadcast(fit["cell_area"], fit["cell_lat"], fit["cell_lon"])
    if np.nansum(area.values) < 1.001:
        return False
    # A selection may repeat a place.
    places = np.nan_to_num(lat.values.ravel()) + 1j * np.nan_to_num(lon.values.ravel())
    if "cell_height" in fit:
        height = np.nan_to_num(fit["cell_height"].broadcast_like(area).values.ravel())
        places = np.unique(places, return_inverse=True)[1] + 1j * height
    return bool(np.nansum(area.values.ravel()[np.unique(places, return_index=True)[1]]) > 1.001)


def lost_in_join() -> InputError:
    """The error for a join that did not spread the facts of each fit over its dimension."""
    return InputError(
        "These fits were joined in a way that kept only the first one's parameters and "
        "convergence. Join them with xr.concat(..., data_vars='all')."
    )


def _combine(pieces: list[xr.Dataset]) -> xr.Dataset:
    """One map from regions that were fitted separately, without what only one fit can have."""
    first = pieces[0]

    def fact(piece: xr.Dataset, name: str) -> object:
        return piece[name].values.item() if name in piece else piece.attrs.get(name)

    differ = [name for name in _MUST_AGREE if len({fact(piece, name) for piece in pieces}) > 1]
    differ += ["units"] * (len({piece["mean_shift"].attrs.get("units") for piece in pieces}) > 1)
    differ += ["dates"] * any(not p["step_label"].equals(first["step_label"]) for p in pieces)
    if differ:
        raise InputError(
            f"These results were joined into one map, but differ in {differ[0]}. {_JOIN_APART}"
        )
    if "parameters" not in first:
        return first
    if FACTS not in first and "converged" not in first:
        raise InputError(
            "These fits were saved in format 1, which keeps only the first one's convergence in "
            "a join. Summarise and plot each on its own."
        )
    problems = (str(fact(piece, "convergence_problems") or "") for piece in pieces)
    facts = {
        "converged": int(all(fact(piece, "converged") for piece in pieces)),
        "convergence_problems": "\n".join(filter(None, problems)),
        "response_reason": f"The map joins {len(pieces)} separate fits.",
        "p_any_change": 1 - np.prod([1 - float(piece["p_any_change"]) for piece in pieces]),
        "n_joint_draws": min(int(piece["n_joint_draws"]) for piece in pieces),
    }
    stale = [name for name in first.variables if str(name).startswith((*_OF_ONE_FIT, FACTS))]
    return first.drop_vars(stale).assign(facts)


def _with_shared_areas(fit: xr.Dataset) -> xr.Dataset:
    space = read_space(fit["cell_area"])
    copies = np.bincount(space.cell_of[space.cell_of >= 0], minlength=space.n_cells)
    area = np.where(space.cell_of >= 0, (space.area / copies)[space.cell_of], np.nan)
    spread = xr.Variable(space.dims, area.reshape(space.shape)).set_dims(fit["cell_area"].sizes)
    return fit.assign(cell_area=fit["cell_area"].copy(data=spread.values))


def _with_positions(fit: xr.Dataset) -> xr.Dataset:
    """`fit` with the positions of masked places, which a map needs, from its coordinates."""
    for axis, coordinate in _positions(fit).items():
        known = fit[f"cell_{axis}"].variable
        gaps = known.isnull().values
        if gaps.any() and not gaps.all() and set(coordinate.dims) <= set(known.dims):
            degrees = geography.degrees(coordinate, axis)
            if axis == "lon" and coordinate.max() > 180:
                degrees = degrees % 360
            filled = known.fillna(xr.Variable(coordinate.dims, degrees))
            fit = fit.assign({f"cell_{axis}": filled})
    return fit
