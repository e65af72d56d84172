"""Means over regions, each with its own data, background and effect."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.analysis.epochs import Epochs
from xr_changepoint.analysis.region_series import RegionSeries, disagree
from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.core.least_squares import row_mean
from xr_changepoint.core.measures import Measures, measures_of
from xr_changepoint.errors import InputError
from xr_changepoint.labels import TimeAxis, read_time
from xr_changepoint.result.facts import ON_MAPS
from xr_changepoint.result.layout import (
    Member,
    check_result,
    for_each_member,
    further_dims,
    time_dim,
)
from xr_changepoint.result.onsets import date_encoding, onset_stamps
from xr_changepoint.result.periods import in_months, mean_over, period_steps
from xr_changepoint.result.regions import Regions, region_weights, regional_draws, weighted_mean
from xr_changepoint.result.units import describe_variables, units_of
from xr_changepoint.result.variables import LAYOUT, MEASURES, PLACE, as_dataset, with_ends

Months = str | int | Sequence[int] | None
_DATES = {*with_ends("onset"), "peak_date"}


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
    dims = {*further_dims(result), time_dim(result)}
    kept = result.drop_vars(set(ON_MAPS) - dims, errors="ignore").coords
    coords = {name: one.variable for name, one in kept.items() if set(one.dims) <= dims}
    if "region" in {*coords, *dims}:
        raise InputError("The result already has a coordinate called 'region'; rename it first.")

    encodings: dict[Any, Any] = {}

    def of_member(member: Member) -> xr.Dataset:
        member.require("p_any_change", "A regional mean")
        named, facts = region_weights(member, regions), member.data.attrs | member.facts
        series = RegionSeries(member, np.stack(list(named.values())))
        asked = period is not None or months is not None or draws
        mean, words = _period(member, period, months) if asked else (None, "")
        values = _values(series, mean, words, relative, draws)
        means = as_dataset(values, member.time_dim, list(named)).astype(float)
        means = means.where(means["n_places"] > 0).assign(n_places=means["n_places"])
        for name in means.keys() & _DATES:
            means[name] = onset_stamps(means[name].variable, time := time_of(member))
            encodings[name] = date_encoding(time)
        describe_variables(means, facts)
        if "observed_epochs" in member:
            epochs = Epochs.of(member, series.weights).labelled(units_of(means["effect"]))
            means.update(epochs.drop_vars(["mean_departure", "epoch_noise"]))
            means["event"] = member.data["event"].variable
        if relative:
            sizes = means.drop_vars(["observed", "background"])
            describe_variables(sizes, facts | {"effect_units": "%"})
        for name in means.keys() & {"mean_effect", "mean_departure"}:
            means[name].attrs["period"] = words
        for name in means.keys() & {*with_ends("mean_shift"), *with_ends("slope")}:
            means[name].attrs["long_name"] = f"{name}, in which no change counts as zero"
        return means.rename({PLACE: "region"}).transpose("region", ...)

    means = for_each_member(result, of_member).assign_coords(coords)
    for name, encoding in encodings.items():
        means[name].encoding = encoding
    means["region"].attrs["long_name"] = "region"
    means.attrs = {
        "Conventions": result.attrs.get("Conventions", "CF-1.11"),
        "title": f"Regional means of: {result.attrs.get('title', 'a changepoint fit')}",
        "history": f"{result.attrs.get('history', '')}\nxr_changepoint regional_mean".strip(),
        "comment": "Weighted by area over the fitted places.",
    }
    return means.drop_vars(LAYOUT, errors="ignore")


def time_of(member: Member) -> TimeAxis:
    """The time axis of a fit."""
    return read_time(member.data["step_number"], str(member.time_dim))


def effect_draws(series: RegionSeries) -> Array:
    """(R, D, M) the joint draws of the regions' effects."""
    return series.effects.weights.transpose(1, 0, 2).astype(float) @ series.effects.in_time.T


def _dates(member: Member, measures: Measures) -> dict[str, Array]:
    """In steps. A region is dated if a change is found, and its own peak has a sign."""
    if member.valid.size == 1:  # One interval for one date.
        onset = np.array([member.values(end) for end in with_ends("tau")])
        dated = member.found
    else:
        onset, peak = np.floor(measures.estimate("arrival")), measures.estimate("peak")
        dated = ((peak[1] > 0) | (peak[2] < 0)) & (member.number("p_any_change") > FOUND)
    dates = {"onset": onset, "peak_date": measures.of_mean["peak_time"]}
    return {name: np.where(dated, steps, np.nan) for name, steps in dates.items()}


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
    """By the names of the variables, with the regions last."""
    member, weights = series.member, series.weights
    out = {"observed": series.observed.T, "background": series.forecast.T}
    out["n_places"] = (weights > 0).sum(axis=1)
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
    out |= {"effect": measures.curve().mT, **_dates(member, measures)}
    for name in MEASURES:
        out[name] = measures.estimate(name)
        if member.valid.size == 1 and not relative:  # One interval for one number.
            out[name][:] = [member.values(end) for end in with_ends(name)]
    if mean is not None:
        means = curves.projected(mean) / (unit @ mean)
        out["mean_effect"] = mean_and_interval(means)
        if draws:
            out |= {"mean_effect_draws": means, "peak_draws": measures.draws["peak"]}
            out["effect_draws"] = (effect_draws(series) / unit[:, None]).transpose(1, 2, 0)
        if disagree(out["mean_effect"], out["mean_departure"]).any():
            warn_caller(
                f"mean_effect and mean_departure disagree {words}. The effect is smooth in time, "
                "and takes much of a brief extreme for noise; the departure is all that the data "
                "did, whatever the cause. Give any known driver as a covariate."
            )
    return out


def _per_cent(series: RegionSeries) -> Array:
    """(R, M) a hundredth of the background's size, so that a fall is negative on any level."""
    level = np.where(np.isnan(series.forecast), series.background, series.forecast)
    level = np.where(np.isnan(level), row_mean(level), level)  # At a step that the record lacks.
    used = level[series.weights.any(axis=1), series.member.start :]
    one_sign = ((used > 0).all(axis=1) | (used < 0).all(axis=1)).all()
    if not one_sign or not series.member.number("has_level"):
        raise InputError(
            "relative=True needs a background that stays away from zero, and this one is unknown "
            "or does not, as for anomalies. Fit the absolute values, or leave it out."
        )
    return np.where(level == 0, np.nan, np.abs(level) / 100)
