"""Means over regions, each with its own data, background and effect."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.analysis.region_series import RegionSeries
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.core.measures import measures_of
from xr_changepoint.errors import InputError
from xr_changepoint.result.layout import Member, check_result, each_member, further_dims
from xr_changepoint.result.periods import in_months, period_steps
from xr_changepoint.result.regions import Regions, average, region_weights, regional_draws
from xr_changepoint.result.reshaped import time_dim
from xr_changepoint.result.values import MEASURES
from xr_changepoint.result.variables import with_ends

Months = str | int | Sequence[int] | None
_NOTE = "Area-weighted over the fitted places. A place without a change in a draw counts as zero."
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
    check_result(result)
    dims, time, means = further_dims(result), time_dim(result), []
    kept = {*dims, time}
    coords = {name: c.variable for name, c in result.coords.items() if set(c.dims) <= kept}
    if "region" in coords or "region" in dims:
        raise InputError("The result already has a coordinate called 'region'; rename it first.")
    for _, member in each_member(result):
        member.require("shift_draws", "A regional mean")
        named = region_weights(member, regions)
        weights = np.stack(list(named.values()))
        found = _sizes(member, weights)
        if "effect_weights" in member or period is not None or months or relative or draws:
            found |= _effects(RegionSeries(member, weights), period, months, relative, draws)
        means.append(_on_time_axis(xr.Dataset(found), member, result))
    shape = [result.sizes[dim] for dim in dims]
    variables = {
        name: (
            (*dims, *first.dims),
            np.reshape([mean[name].values for mean in means], (*shape, *first.shape)),
            first.attrs,
        )
        for name, first in means[0].data_vars.items()
    }
    attrs = {
        "Conventions": result.attrs.get("Conventions", "CF-1.10"),
        "title": f"Regional means of: {result.attrs.get('title', 'a changepoint fit')}",
        "history": f"{result.attrs.get('history', '')}\nxr_changepoint regional_mean".strip(),
        "comment": "Weighted by area over the fitted places.",
    }
    labels = xr.Variable("region", list(named), {"long_name": "region"})
    return xr.Dataset(variables, coords | {"region": labels}, attrs)


def _on_time_axis(means: xr.Dataset, member: Member, result: xr.Dataset) -> xr.Dataset:
    """Padded as the member is, if it was joined to fits of other periods."""
    dim = member.time_dim
    if member.n_steps == result.sizes[dim]:
        return means
    labelled = means.assign_coords({dim: member.data[dim].values})
    return labelled.reindex({dim: result[dim].values}).drop_vars([dim])


def _labelled(
    name: str, values: Array, dims: tuple[Any, ...], title: str, like: dict[Any, Any]
) -> dict[str, xr.Variable]:
    """One variable, or three if the `values` have a first axis for an interval."""
    units = {
        key: text for key, text in like.items() if key in ("units", "display_units", "comment")
    }
    if values.ndim == len(dims):
        return {name: xr.Variable(dims, values, units | {"long_name": title})}
    return {
        own: xr.Variable(dims, row, units | {"long_name": title + end})
        for own, row, end in zip(with_ends(name), values, _ENDS, strict=True)
    }


def _sizes(member: Member, weights: Array) -> dict[str, xr.Variable]:
    """The means of the map's shifts and slopes, in the paper's terms."""
    changed = average(weights, ~np.isnan(member.draws("shift"))).clip(0, 1)
    shift, slope = (
        member.data[name].attrs | {"comment": _NOTE} for name in ("mean_shift", "slope")
    )
    number = {"units": "1"}
    out: dict[str, xr.Variable] = {}
    for name, draws, title, like in (
        ("mean_shift", regional_draws(member, weights), "regional mean shift", shift),
        ("slope", regional_draws(member, weights, "slope"), "regional mean slope", slope),
        ("changed_fraction", changed, "fraction of the area that changes", number),
    ):
        out |= _labelled(name, mean_and_interval(draws.T), ("region",), title, like)
    somewhere = np.where(weights.any(axis=1), (changed > 0).mean(axis=1), np.nan)
    signal = average(weights, member.values("signal") * member.values("scale")[:, None])
    return (
        out
        | _labelled("p_change", somewhere, ("region",), "probability of a change", number)
        | _labelled("n_places", (weights > 0).sum(axis=1), ("region",), "fitted places", number)
        | _labelled("signal", signal, ("region", member.time_dim), "regional mean change", shift)
    )


def _period(series: RegionSeries, period: Any, months: Months) -> tuple[Array, str]:
    """(M,) the weight of each step in a mean, and the period in words."""
    member, steps = series.member, np.arange(series.member.n_steps)
    first, last = (series.start, steps[-1]) if period is None else period_steps(member, period)
    inside, words = (
        (steps >= first) & (steps <= last),
        f"from {member.date(first)} to {member.date(last)}",
    )
    if months is not None:
        inside, words = inside & in_months(member, months), f"{words}, in the months {months}"
    if not inside.any():
        raise InputError(f"No step lies {words}. Choose a longer period or other months.")
    return inside / inside.sum(), words


def _effects(
    series: RegionSeries, period: Any, months: Months, relative: bool, draws: bool
) -> dict[str, xr.Variable]:
    member, (mean, words) = series.member, _period(series, period, months)
    curves, forecasts = series.effects, series.forecasts(mean[:, None])
    background = np.array([one.expected for one in forecasts])
    means = curves.projected(mean)
    departure = np.hstack([one.interval for one in forecasts])
    like = {name: member.data[name].attrs for name in ("effect", *MEASURES)}
    absolute = like["effect"]
    if relative:
        level = _level(series, background)
        means, departure = (100 * own / (level @ mean) for own in (means, departure))
        curves = Curves(
            None, 100 * curves.weights / level[:, curves.knots], curves.knots, curves.n_steps
        )
        like |= {name: {"units": "%"} for name in ("effect", "peak", "integrated_effect")}
    measures = measures_of(curves, member.number("recovery_fraction"))
    on_time, subject = ("region", member.time_dim), "for the regional mean"
    rows: list[tuple[str, Array, tuple[Any, ...], str, dict[Any, Any]]] = [
        ("observed", series.observed, on_time, "the region's data", absolute),
        ("background", background, on_time, "what was expected without the event", absolute),
        ("effect", measures.curve(), on_time, f"the effect, {subject}", like["effect"]),
    ]
    for name in MEASURES:
        values = measures.estimate(name)
        if member.valid.size == 1 and not relative:  # One interval for one number.
            values = np.array(
                [member.values(own).repeat(len(series.weights)) for own in with_ends(name)]
            )
        rows.append(
            (name, values, on_time[:1], f"{member.data[name].long_name}, {subject}", like[name])
        )
    if period is not None or months is not None or draws:
        _warn_of_disagreement(mean_and_interval(means), departure, words)
        forecast = f"the data less their forecast from quiet time, {words}"
        rows += [
            (
                "mean_effect",
                mean_and_interval(means),
                on_time[:1],
                f"mean effect {words}",
                like["effect"],
            ),
            ("mean_departure", departure, on_time[:1], forecast, like["effect"]),
        ]
    if draws:
        joint = ("region", "joint_draw")
        rows += [
            (
                "mean_effect_draws",
                means.T,
                joint,
                f"draws of the mean effect {words}",
                like["effect"],
            ),
            ("peak_draws", measures.draws["peak"].T, joint, "draws of the peak", like["peak"]),
        ]
    has_places = xr.Variable("region", series.weights.any(axis=1))
    found = {name: own for row in rows for name, own in _labelled(*row).items()}
    return {name: own.copy(data=own.where(has_places).values) for name, own in found.items()}


def _warn_of_disagreement(effect: Array, departure: Array, words: str) -> None:
    """Where each of two (3, R) estimates lies outside the other's interval."""
    pairs = (effect[0], departure), (departure[0], effect)
    if np.all([(value < other[1]) | (value > other[2]) for value, other in pairs], axis=0).any():
        warn_caller(
            f"mean_effect and mean_departure disagree {words}. The effect is smooth in time, and "
            "takes much of a brief extreme for noise; the departure is all that the data did, "
            "whatever the cause. Report both."
        )


def _level(series: RegionSeries, background: Array) -> Array:
    """(R, M) what relative sizes refer to."""
    level = np.where(np.isnan(background), series.fitted_background, background)
    used = level[series.weights.any(axis=1), series.start :]
    if not ((used > 0).all(axis=1) | (used < 0).all(axis=1)).all() or not series.has_level:
        raise InputError(
            "relative=True needs a background that stays away from zero, and this one is unknown "
            "or does not, as for anomalies. Fit the absolute values, or leave it out."
        )
    return np.where(level == 0, np.nan, level)
