"""The superposed-epoch mean of several events, as a result on steps since the event."""

from numbers import Integral

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from xr_changepoint._types import Array
from xr_changepoint.analysis.epochs import Epochs
from xr_changepoint.core import Chains, Estimate, Panel
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.least_squares import orthonormal, residuals, row_mean
from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field, read_field
from xr_changepoint.model.effect.significance import judge
from xr_changepoint.result.build import Answer, build_result
from xr_changepoint.result.joins import check_result, further_dims
from xr_changepoint.result.member import Member
from xr_changepoint.result.stored import Stored
from xr_changepoint.result.units import units_of
from xr_changepoint.result.variables import PLACE

_MOST_LAGS = 120
#: Without `before`, each epoch departs from its mean over so many years before the event.
_REFERENCE_YEARS = 5
_KEPT_FACTS = (
    *("steps_per_year", "step_unit", "source_name", "resolution", "recovery_fraction"),
    *("pool", "vertical", "pooled_members", "seed"),
)


def composite(result: xr.Dataset, before: int | None = None) -> xr.Dataset:
    """See `Dataset.cpd.composite`."""
    result = check_result(result)
    if "event" not in further_dims(result):
        raise InputError(
            "A composite needs a result with an `event` dimension. Fit several events, as in "
            "preprocess(['el chichon', 'pinatubo']).cpd.fit()."
        )
    every = list(Member.each(result.transpose("event", ...)))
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
    whole_number = isinstance(before, Integral) and not isinstance(before, bool)
    if before is not None and not (whole_number and 0 <= before <= max(starts)):
        raise InputError(
            f"before must be a number of steps from 0 to {max(starts)}, which is as many as "
            f"precede the last event; got {before!r}."
        )
    lags = np.arange(-int(before or 0), length)
    reference = int(before or max(round(_REFERENCE_YEARS * first.steps_per_year), 3))
    departures = np.stack([_departures(fits, starts, lags) for fits in members])
    like = result["tau"].isel(event=0).drop_vars(["event", "cell_lat", "cell_lon"])
    like = like.transpose(..., *first.space_dims)
    lag = ("lag", lags, {"long_name": f"{first.step_unit}s since the event"})
    values, units = departures.reshape(*like.shape, -1), {"units": first.units() or "1"}
    observed = xr.DataArray(values, {**like.coords, "lag": lag}, (*like.dims, "lag"), attrs=units)
    observed = observed.transpose(..., "lag", *first.space_dims)
    field = read_field(observed, time="lag", vertical=first.vertical)
    indices = list(np.ndindex(field.extra_shape))
    answers = {indices[at]: _answer(field, members[at], starts, departures[at]) for at in whole}
    attrs = {name: result.attrs[name] for name in _KEPT_FACTS if name in result.attrs}
    attrs |= {"composite_of": result["event"].values, "has_level": False, "model": "default"}
    attrs |= {"epoch_steps": starts, "epoch_reference": reference}
    mean = build_result(field, answers, attrs).assign_coords(event=result["event"].values)
    units = units_of(mean["effect"])
    each = [_epochs(fits, starts, lags, reference).labelled(units) for fits in members]
    for name, one in xr.concat(each, PLACE).data_vars.variables.items():
        values = one.values.reshape(*like.shape, *one.shape[1:]).astype(np.float32)
        variable = xr.Variable((*like.dims, *one.dims[1:]), values, one.attrs)
        mean[name] = variable.transpose(..., *first.space_dims)
    return mean


def _aligned(arrays: list[Array], starts: list[int], lags: Array) -> Array:
    """(event, ..., lag) with NaN before the record."""
    pairs = zip(arrays, np.add.outer(starts, lags), strict=True)
    return np.stack([np.where(at < 0, np.nan, one[..., at.clip(0)]) for one, at in pairs])


def _mean(arrays: list[Array], starts: list[int], lags: Array) -> Array:
    """Of effects, which are zero before the record."""
    return np.nan_to_num(_aligned(arrays, starts, lags)).mean(axis=0)


def _departures(members: list[Member], starts: list[int], lags: Array) -> Array:
    """(cell, lag) the mean effect plus the mean residual, so that a gap counts as its fit."""
    left = _aligned([member.residuals() for member in members], starts, lags)
    effect = _mean([member.values("effect") for member in members], starts, lags)
    return effect + row_mean(np.moveaxis(left, 0, -1))[..., 0]


def _epochs(members: list[Member], starts: list[int], lags: Array, reference: int) -> Epochs:
    """Of the data less their season, drivers and linear trend, and the other events' effects."""
    first, effects = members[0], [np.nan_to_num(member.values("effect")) for member in members]
    # An effect that is not found may be noise, which random dates must meet too.
    found = [effect * member.found for effect, member in zip(effects, members, strict=True)]
    noise = first.residuals() + sum(effects) - sum(found)
    if first.number("drifts") and not first.text("control"):  # Only the fit can tell its bends.
        plain = orthonormal(np.hstack([first.regressors, np.vander(np.arange(first.n_steps), 2)]))
        noise = noise + residuals(first.values("background"), plain)
    data = [noise + effect for effect in found]
    levels = row_mean(_aligned(data, starts, np.arange(-reference, 0)))
    observed = _aligned(data, starts, lags) - np.where(np.c_[starts][..., None], levels, 0)
    return Epochs(observed.transpose(1, 0, 2), noise, starts, lags, reference, first.steps_per_year)


def _mean_of(parts: list[Stored], starts: list[int], lags: Array, cells: Array) -> Stored:
    """The events' draws are joint, so averaging them keeps what they share, such as a trend."""
    count = min(len(part.curves.weights) for part in parts)
    weights = [
        part.curves.weights[:count] @ _mean([part.curves.in_time.T], [at], lags)
        for part, at in zip(parts, starts, strict=True)
    ]
    patterns = np.hstack([np.asarray(part.curves.patterns)[cells] for part in parts]) / len(parts)
    drawn = np.concatenate(weights, axis=1)
    knots = np.arange(drawn.any(axis=(0, 1)).argmax(), len(lags))
    mean = _mean([part.mean[cells] for part in parts], starts, lags)
    lacking = _mean([part.lacking[cells] for part in parts], starts, lags)
    return Stored(Curves(patterns, drawn[..., knots], knots, len(lags)), mean, lacking / len(parts))


def _answer(field: Field, members: list[Member], starts: list[int], data: Array) -> Answer:
    """The mean of the events' draws, dated and judged as a fit's are."""
    space, lags = field.space, field.time.stamps.astype(int)
    valid = members[0].valid[space.source]
    cells, fraction = space.source[valid], members[0].number("recovery_fraction")
    panel = Panel(data[cells], space.places(valid), np.empty((len(lags), 0)))
    stored = _mean_of([Stored.of(one, "A composite") for one in members], starts, lags, cells)
    log_factor, measures = sum(map(_log_odds, members)), stored.measures(fraction)
    chance, arrivals = float(expit(log_factor)), measures.draws["arrival"].astype(int)
    significant, reached = judge(stored.curves, panel.places.weight, chance)
    onsets = np.array([np.bincount(one, minlength=len(lags)) for one in arrivals.T])
    p_change = chance * reached[:, None]
    problems = [line for one in members for line in one.text("convergence_problems").splitlines()]
    estimate = Estimate(
        curves=stored.curves,
        measures=measures,
        probability=chance,
        start=float(-lags[0]),
        onset_probability=np.hstack([p_change * onsets / len(arrivals), 1 - p_change]),
        significant=significant,
        signal=measures.mean,
        background=np.zeros(panel.values.shape),
        chains=Chains({}, problems),
    )
    lasts = all(member.text("response") == "step" for member in members)
    facts = {"response": "step" if lasts else "pulse", "recovery_fraction": fraction}
    return Answer(panel, estimate, valid, valid, facts, {"log_bayes_factor": log_factor})


def _log_odds(member: Member) -> float:
    """One event's evidence. Summed, it weighs a change after every event against none."""
    if "log_bayes_factor" in member:
        return member.number("log_bayes_factor")
    return float(logit(np.clip(member.chance, 1e-3, 1 - 1e-3)))
