"""Means over regions, each with its own data, background and effect."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.analysis.region_series import RegionSeries, disagree
from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.core.measures import measures_of
from xr_changepoint.errors import InputError
from xr_changepoint.result.attributes import summed_units, units_of
from xr_changepoint.result.layout import Member, check_result, each_member, further_dims, time_dim
from xr_changepoint.result.periods import in_months, mean_over, period_steps
from xr_changepoint.result.regions import Regions, region_weights, regional_draws, weighted_mean
from xr_changepoint.result.values import MEASURES
from xr_changepoint.result.variables import TIME, VARIABLES, Variable, with_ends

Months = str | int | Sequence[int] | None
_ZERO = "in which a place without a change counts as zero"
#: Its units are those of the result's variable of that name.
_ROWS = {
    "n_places": Variable("number of fitted places"),
    "observed": Variable("the region's data", (TIME,), "observed"),
    "background": Variable("what was expected without the event", (TIME,), "observed"),
    "effect": Variable("the region's effect", (TIME,), "effect", True),
    **{name: Variable(VARIABLES[name].long_name, (), name, True) for name in MEASURES},
    "mean_effect": Variable("mean effect {period}", (), "effect", True),
    "mean_departure": Variable("the data less their forecast, {period}", (), "effect", True),
    "mean_effect_draws": Variable("draws of the mean effect {period}", ("joint_draw",), "effect"),
    "peak_draws": Variable("draws of the peak", ("joint_draw",), "effect"),
    "mean_shift": Variable(f"mean shift, {_ZERO}", (), "mean_shift", True),
    "slope": Variable(f"mean slope, {_ZERO}", (), "slope", True),
    "changed_fraction": Variable("fraction of the area that changes", interval=True),
}
_ENDS = ("", ", lower 95% bound", ", upper 95% bound")


def regional_mean(
    result: xr.Dataset,
    regions: Regions | None = None,
    period: Any = None,
    *,
    months: Months = None,
    relative: bool = False,
    draws: bool = False,
) -> xr.Dataset:
    """See `Dataset.cpd.regional_mean`."""
    for name, flag in {"relative": relative, "draws": draws}.items():
        if not isinstance(flag, bool | np.bool_):
            raise InputError(f"{name} must be True or False; got {flag!r}.")
    result = check_result(result)
    dims, time = further_dims(result), time_dim(result)
    coords = {name: c.variable for name, c in result.coords.items() if set(c.dims) <= {*dims, time}}
    if "region" in coords or "region" in dims:
        raise InputError("The result already has a coordinate called 'region'; rename it first.")
    variables: dict[str, xr.Variable] = {}
    shape = [result.sizes[dim] for dim in dims]
    for index, (_, member) in zip(np.ndindex(*shape), each_member(result), strict=True):
        member.require("p_any_change", "A regional mean")
        named = region_weights(member, regions)
        series = RegionSeries(member, np.stack(list(named.values())))
        asked = period is not None or months is not None or draws
        mean, words = _period(member, period, months) if asked else (None, "")
        for name, values in _values(series, mean, words, relative, draws).items():
            row = _ROWS[name]
            on = [*dims, "region", *(time if dim == TIME else dim for dim in row.dims)]
            values = member.on_time_axis(values, result) if time in on else values
            for end, part, title in zip(
                with_ends(name), values if row.interval else [values], _ENDS, strict=False
            ):
                if end not in variables:
                    attrs = {"long_name": row.long_name.format(period=words) + title}
                    attrs |= _units(member, row.units, relative)
                    variables[end] = xr.Variable(on, np.full((*shape, *part.shape), np.nan), attrs)
                kept = series.weights.any(axis=1) | (name == "n_places")
                variables[end].values[index][kept] = part[kept]
    attrs = {
        "Conventions": result.attrs.get("Conventions", "CF-1.11"),
        "title": f"Regional means of: {result.attrs.get('title', 'a changepoint fit')}",
        "history": f"{result.attrs.get('history', '')}\nxr_changepoint regional_mean".strip(),
        "comment": "Weighted by area over the fitted places.",
    }
    coords["region"] = xr.Variable("region", list(named), {"long_name": "region"})
    layout = [name for name in coords if str(name).startswith(("cell_", "step_"))]
    return xr.Dataset(variables, coords, attrs).drop_vars(layout)


def _units(member: Member, like: str, relative: bool) -> dict[str, str]:
    if relative and like in ("effect", "peak", "integrated_effect"):
        return summed_units("%", member.step_unit) if "integrated" in like else {"units": "%"}
    return units_of(member.data[like]) if like in member else {"units": "1"}


def _period(member: Member, period: Any, months: Months) -> tuple[Array, str]:
    """(M,) the weight of each step in a mean, and the period in words."""
    ends = (member.start, member.n_steps - 1) if period is None else period_steps(member, period)
    mean, words = mean_over(member, *ends), "from {} to {}".format(*map(member.date, ends))
    if months is not None:
        mean, words = mean * in_months(member, months), f"{words}, in the months {months}"
    if not mean.any():
        raise InputError(f"No step lies {words}. Choose a longer period or other months.")
    return mean / mean.sum(), words


def _values(
    series: RegionSeries, mean: Array | None, words: str, relative: bool, draws: bool
) -> dict[str, Array]:
    """By the names of `_ROWS`: an estimate's three rows, then the regions, then any other axis."""
    member, weights = series.member, series.weights
    out = {"n_places": (weights > 0).sum(axis=1)}
    out |= {"observed": series.observed, "background": series.forecast}
    unit = _per_cent(series) if relative else np.ones(series.observed.shape)
    if mean is not None:
        out["mean_departure"] = series.departure(mean[:, None])[..., 0] / (unit @ mean)
    if "shift_draws" in member:
        changed = weighted_mean(weights, 1.0 - np.isnan(member.draws("shift"))).clip(0, 1)
        out["changed_fraction"] = mean_and_interval(changed.T)
        for name, size in {"shift": "mean_shift", "slope": "slope"}.items():
            out[size] = mean_and_interval(regional_draws(member, weights, name).T)
    if member.text("joined_fits"):  # Separate fits have no joint draws.
        return out
    curves = series.effects
    scaled = replace(curves, weights=curves.weights / unit[:, curves.knots])
    measures = measures_of(scaled, member.number("recovery_fraction"))
    out |= {"effect": measures.curve()} | {name: measures.estimate(name) for name in MEASURES}
    if member.valid.size == 1 and not relative:  # One interval for one number.
        for name in MEASURES:
            out[name][:] = [member.values(end) for end in with_ends(name)]
    if mean is not None:
        means = curves.projected(mean) / (unit @ mean)
        out["mean_effect"] = mean_and_interval(means)
        if draws:
            out |= {"mean_effect_draws": means.T, "peak_draws": measures.draws["peak"].T}
        if disagree(out["mean_effect"], out["mean_departure"]).any():
            warn_caller(
                f"mean_effect and mean_departure disagree {words}. The effect is smooth in time, "
                "and takes much of a brief extreme for noise; the departure is all that the data "
                "did, whatever the cause. Report both."
            )
    return out


def _per_cent(series: RegionSeries) -> Array:
    """(R, M) a hundredth of the background's size, so that a fall is negative on any level."""
    level = np.where(np.isnan(series.forecast), series.background, series.forecast)
    typical = weighted_mean(np.ones((1, level.shape[1])), level.T).T
    level = np.where(np.isnan(level), typical, level)  # At a step that the record lacks.
    used = level[series.weights.any(axis=1), series.member.start :]
    one_sign = ((used > 0).all(axis=1) | (used < 0).all(axis=1)).all()
    if not one_sign or not series.member.number("has_level"):
        raise InputError(
            "relative=True needs a background that stays away from zero, and this one is unknown "
            "or does not, as for anomalies. Fit the absolute values, or leave it out."
        )
    return np.where(level == 0, np.nan, np.abs(level) / 100)
