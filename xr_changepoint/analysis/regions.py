"""Means over regions, each with its own data, background and effect."""

import re
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.analysis.epochs import Epochs
from xr_changepoint.analysis.region_series import RegionSeries, disagree
from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.errors import InputError, check_flags
from xr_changepoint.result.facts import ON_MAPS
from xr_changepoint.result.finish import dates
from xr_changepoint.result.joins import check_result, further_dims, time_dim
from xr_changepoint.result.member import Member, for_each_member
from xr_changepoint.result.regions import Regions, region_weights, weighted_mean
from xr_changepoint.result.units import describe_variables, units_of
from xr_changepoint.result.variables import LAYOUT, MEASURES, PLACE, as_dataset, has_sign, with_ends

Months = str | int | Sequence[int] | None
_INITIALS = "JFMAMJJASOND"


def regional_mean(
    result: xr.Dataset,
    regions: Regions | None,
    period: Any,
    months: Months,
    relative: bool,
    draws: bool,
) -> xr.Dataset:
    """See `Dataset.cpd.regional_mean`."""
    check_flags(relative=relative, draws=draws)
    result = check_result(result)
    dims = {*further_dims(result), time_dim(result)}
    kept = result.drop_vars(set(ON_MAPS) - dims, errors="ignore").coords
    coords = {name: one.variable for name, one in kept.items() if set(one.dims) <= dims}
    if "region" in {*coords, *dims}:
        raise InputError("The result already has a coordinate called 'region'; rename it first.")

    def of_member(member: Member) -> xr.Dataset:
        member.require("p_any_change", "A regional mean")
        (names, weights), facts = region_weights(member, regions), member.data.attrs | member.facts
        asked = period is not None or months is not None or draws
        mean, words = _period(member, period, months) if asked else (None, "")
        values = _values(RegionSeries(member, weights, relative), mean, words, draws)
        means = as_dataset(values, member.time_dim, names).astype(float)
        means = means.where(means["n_places"] > 0).assign(n_places=means["n_places"])
        for name in means.keys() & {*with_ends("onset"), "peak_date"}:
            means[name] = dates(means[name].variable, member.time)
        describe_variables(means, facts)
        if "observed_epochs" in member:
            epochs = Epochs.of(member, weights).labelled(units_of(means["effect"]))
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
    means["region"].attrs["long_name"] = "region"
    means.attrs = {
        "Conventions": result.attrs.get("Conventions", "CF-1.11"),
        "title": f"Regional means of: {result.attrs.get('title', 'a changepoint fit')}",
        "history": f"{result.attrs.get('history', '')}\nxr_changepoint regional_mean".strip(),
        "comment": "Weighted by area over the fitted places.",
    }
    return means.drop_vars(LAYOUT, errors="ignore")


def _period(member: Member, period: Any, months: Months) -> tuple[Array, str]:
    """(M,) the weight of each step in a mean, and the period in words."""
    ends = member.steps_of(period) or (member.start, member.n_steps - 1)
    mean, words = member.mean_over(*ends), "from {} to {}".format(*map(member.date, ends))
    if months is not None:
        mean, words = mean * _in_months(member, months), f"{words}, in the months {months}"
    if not mean.any():
        raise InputError(f"No step lies {words}. Choose a longer period or other months.")
    return mean / mean.sum(), words


def _in_months(member: Member, months: Months) -> Array:
    """(M,) whether each step lies in the `months`: initials of consecutive ones, or numbers."""
    numbers = np.ravel(np.array(months, object)).tolist()
    if isinstance(months, str):
        firsts = [at for at in range(12) if (2 * _INITIALS)[at:].startswith(months.upper())]
        if len(firsts) == 1 and len(months) <= 12:
            numbers = [(firsts[0] + later) % 12 + 1 for later in range(len(months))]
    if not numbers or not all(isinstance(one, Integral) and 1 <= int(one) <= 12 for one in numbers):
        raise InputError(
            "months must be the initials of one run of months, such as 'DJF', or their numbers "
            f"from 1 to 12; got {months!r}."
        )
    found = [re.match(r"-?\d+-(\d\d)", label) for label in member.labels]
    if not all(found) or member.steps_per_year < 11.5:
        raise InputError(
            f"months needs dated steps of a month or less, and these are {member.step_unit}s. "
            "Leave it out, or select the season before fitting."
        )
    return np.isin([int(match[1]) for match in found if match], numbers)


def _values(series: RegionSeries, mean: Array | None, words: str, draws: bool) -> dict[str, Array]:
    """By the names of the variables, with the regions last and with dates in steps."""
    member, weights = series.member, series.weights
    out = {"observed": series.observed.T, "background": series.forecast.T}
    out["n_places"] = (weights > 0).sum(axis=1)
    if mean is not None:
        out["mean_departure"] = series.departure(mean[:, None])[..., 0]
    if "shift_draws" in member:
        changed = weighted_mean(weights, 1.0 - np.isnan(member.draws("shift"))).clip(0, 1)
        out["changed_fraction"] = mean_and_interval(changed.T)
        out |= {name: series.estimate(name) for name in ("mean_shift", "slope")}
    if member.text("joined_fits"):  # Separate fits have no joint draws.
        return out
    # A region is dated if a change is found, and its own peak has a sign.
    measures = series.measures
    onset, dated = np.floor(measures.estimate("arrival")), has_sign(measures.estimate("peak"))
    dated &= member.found
    if member.valid.size == 1:  # One interval for one date.
        onset, dated = member.estimate("tau"), member.dated
    out |= {"effect": measures.curve().mT, "onset": np.where(dated, onset, np.nan)}
    out["peak_date"] = np.where(dated, measures.of_mean["peak_time"], np.nan)
    out |= {name: series.estimate(name) for name in MEASURES}
    if mean is not None:
        out["mean_effect"] = mean_and_interval(means := series.mean_draws(mean))
        if draws:
            out |= {"mean_effect_draws": means, "peak_draws": series.draws("peak")}
            out["effect_draws"] = series.effect_draws.transpose(1, 2, 0)
        if disagree(out["mean_effect"], out["mean_departure"]).any():
            warn_caller(
                f"mean_effect and mean_departure disagree {words}. The effect is smooth in time, "
                "and takes much of a brief extreme for noise; the departure is all that the data "
                "did, whatever the cause. Give any known driver as a covariate."
            )
    return out
