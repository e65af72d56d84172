"""The superposed-epoch mean of several events, as a result on steps since the event."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import expit

from xr_changepoint._types import Array
from xr_changepoint.core import Chains, Panel
from xr_changepoint.core.curves import Curves, hats
from xr_changepoint.core.least_squares import row_mean
from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field, read_field
from xr_changepoint.model.effect.composite import superposed
from xr_changepoint.result import build_result
from xr_changepoint.result.layout import Member, check_result, each_member, further_dims
from xr_changepoint.result.stored import Stored
from xr_changepoint.result.values import Answer

_MOST_LAGS = 120
_KEPT_FACTS = (
    *("steps_per_year", "step_unit", "source_name", "resolution", "recovery_fraction"),
    *("pool", "vertical", "pooled_members", "seed"),
)


def composite(result: xr.Dataset) -> xr.Dataset:
    """See `Dataset.cpd.composite`."""
    result = check_result(result)
    if "event" not in further_dims(result):
        raise InputError(
            "A composite needs a result with an `event` dimension. Fit several events, as in "
            "preprocess(['el chichon', 'pinatubo']).cpd.fit()."
        )
    every = [member for _, member in each_member(result.transpose("event", ...))]
    count, first = len(every) // result.sizes["event"], every[0]
    members = [every[at::count] for at in range(count)]
    whole = [at for at, fits in enumerate(members) if all(one.valid.any() for one in fits)]
    starts = [int(one.number("event_step")) for one in members[whole[0]]] if whole else []
    length = min(first.n_steps - max(starts, default=first.n_steps), _MOST_LAGS)
    if length < 2:
        raise InputError(
            "Some of these events were not fitted, or leave under two steps of the record. Leave "
            "them out with .isel(event=[...])."
        )
    departures = np.stack([_departures(fits, starts, length) for fits in members])
    like = result["tau"].isel(event=0).drop_vars(["event", "cell_lat", "cell_lon"])
    like = like.transpose(..., *first.space_dims)
    lag = ("lag", np.arange(length), {"long_name": f"{first.step_unit}s since the event"})
    values, units = departures.reshape(*like.shape, length), {"units": first.units("effect") or "1"}
    observed = xr.DataArray(values, {**like.coords, "lag": lag}, (*like.dims, "lag"), attrs=units)
    observed = observed.transpose(..., "lag", *first.space_dims)
    field = read_field(observed, time="lag", vertical=first.vertical)
    indices = list(np.ndindex(field.extra_shape))
    answers = {indices[at]: _answer(field, members[at], starts, departures[at]) for at in whole}
    attrs = {name: result.attrs[name] for name in _KEPT_FACTS if name in result.attrs}
    attrs |= {"composite_of": result["event"].values, "has_level": False}
    return build_result(field, answers, attrs=attrs)


def _aligned(arrays: list[Array], starts: list[int], length: int) -> Array:
    return np.stack([one[..., at : at + length] for one, at in zip(arrays, starts, strict=True)])


def _departures(members: list[Member], starts: list[int], length: int) -> Array:
    """(cell, lag) the mean effect plus the mean residual, so that a gap counts as its fit."""
    residuals = _aligned([member.residuals() for member in members], starts, length)
    effect = _aligned([member.values("effect") for member in members], starts, length).mean(axis=0)
    return effect + row_mean(np.moveaxis(residuals, 0, -1))[..., 0]


def _mean_of(parts: list[Stored], starts: list[int], length: int, cells: Array) -> Stored:
    """The events' draws are joint, so averaging them keeps what they share, such as a trend."""
    count = min(len(part.curves.weights) for part in parts)
    weights = [
        part.curves.weights[:count]
        @ hats(part.curves.knots, part.curves.n_steps)[at : at + length].T
        for part, at in zip(parts, starts, strict=True)
    ]
    patterns = np.hstack([np.asarray(part.curves.patterns)[cells] for part in parts]) / len(parts)
    curves = Curves(patterns, np.concatenate(weights, axis=1), np.arange(length), length)
    mean = _aligned([part.mean[cells] for part in parts], starts, length).mean(axis=0)
    lacking = _aligned([part.lacking[cells] for part in parts], starts, length).mean(axis=0)
    return Stored(curves, mean, lacking / len(parts))


def _answer(field: Field, members: list[Member], starts: list[int], data: Array) -> Answer:
    space, length = field.space, field.time.n_steps
    valid = members[0].valid[space.source]
    cells, fraction = space.source[valid], members[0].number("recovery_fraction")
    panel = Panel(data[cells], space.places(valid), np.empty((length, 0)))
    stored = _mean_of([Stored.of(one, "A composite") for one in members], starts, length, cells)
    log_factor = sum(_log_odds(member) for member in members)
    estimate = superposed(panel, stored.curves, stored.measures(fraction), float(expit(log_factor)))
    problems = [line for one in members for line in one.text("convergence_problems").splitlines()]
    lasts = all(member.text("response") == "step" for member in members)
    attrs = {"response": "step" if lasts else "pulse", "recovery_fraction": fraction}
    estimate = replace(estimate, attrs=attrs, chains=Chains({}, problems))
    return Answer(panel, estimate, valid, {"log_bayes_factor": log_factor})


def _log_odds(member: Member) -> float:
    """One event's evidence. Summed, it weighs a change after every event against none."""
    if "log_bayes_factor" in member:
        return member.number("log_bayes_factor")
    chance = np.clip(member.number("p_any_change"), 1e-3, 1 - 1e-3)
    return float(np.log(chance / (1 - chance)))
