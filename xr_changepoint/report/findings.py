"""The finding of one fit in plain sentences."""

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.report import reconcile
from xr_changepoint.report.areas import AreaMeans
from xr_changepoint.report.periods import period_text, reports_change
from xr_changepoint.report.verdict import headline, known_sign, ruled_out
from xr_changepoint.report.wording import (
    amount,
    ceiling,
    count,
    ends,
    estimate_text,
    has_sign,
    interval,
    is_composite,
    moment,
    number,
    signed,
    size_at,
    size_name,
    size_noun,
    span,
)
from xr_changepoint.result.layout import Member, position_label


def findings(member: Member, areas: AreaMeans | None) -> list[str]:
    """Whether there is a change, how big, when, where first, and what that rests on."""
    if not member.valid.any():
        return ["No place was fitted."]
    sentences = [headline(member), reconcile.places_sentence(member)]
    sentences.append(reconcile.placebo_sentence(member))
    if areas and reports_change(member):
        sentences += [_mean_effect(member, areas), reconcile.mean_sentence(member, areas)]
        sentences += [_mean_life(member, areas), reconcile.extreme_sentence(member, areas)]
        sentences.append(reconcile.trend_sentence(member, areas))
    elif areas and (limits := ruled_out(member, areas)):
        sentences += [limits, reconcile.mean_sentence(member, areas)]
        sentences.append(reconcile.trend_sentence(member, areas))
    if reports_change(member):
        sentences += [size_sentence(member), _step_sentence(member)]
    if member.found.any():
        sentences += [timing_sentence(member), _front(member), "" if areas else _life(member)]
        sentences.append(_model(member))
    sentences += [member.text("model_reason"), _unused(member), *_data(member), _baseline(member)]
    sentences += [_convergence(member), _chance_error(member), _interval_error(member)]
    return [sentence for sentence in sentences if sentence]


def timing_sentence(member: Member) -> str:
    """When and where the change came first, for a fit that found one."""
    cells = np.flatnonzero(member.found)
    tau = member.tau[cells]
    earliest = cells[tau == tau.min()]
    lead = member.values("arrival") if "arrival" in member else -member.p_change
    first = earliest[np.lexsort((lead[earliest], ~known_sign(member)[earliest]))[0]]
    sentence = f"The {'earliest ' if len(cells) > 1 else ''}onset is {moment(member, tau.min())}"
    if (bounds := interval(member, "tau", first)) != "–":
        sentence += f" (95% interval: {bounds})"
    if member.kind == "single":
        return sentence + "."
    if len(earliest) == 1:
        sentence += f", at {member.place(first)}"
    else:
        lat = member.lat[earliest]
        where = span(position_label(lat.min()), position_label(lat.max()))
        sentence += f", at {len(earliest)} places" + (f" ({where})" if where else "")
    if tau.max() > tau.min():
        half = np.quantile(tau, 0.5, method="inverted_cdf")
        sentence += (
            f"; half have changed {moment(member, half, 'by')}, and the last "
            f"{moment(member, tau.max(), 'in')}"
        )
    return sentence + "."


def _front(member: Member) -> str:
    if (source := member.source) is None:
        return ""
    parts = []
    for axis, direction in (("lat", "latitude"), ("lon", "longitude")):
        name = f"front_speed_{axis}"
        speed, lower, upper = (member.number(name + end) for end in ("", "_lower", "_upper"))
        if np.isnan(speed):
            continue
        units = member.units(name)
        if np.isfinite(upper):
            bounds = span(number(lower), number(upper))
            parts.append(f"in {direction} it moves at {number(speed)} {units} ({bounds})")
        else:
            least = f" (at least {number(lower)} {units})" if np.isfinite(lower) else ""
            parts.append(f"in {direction} it cannot be told from instantaneous{least}")
    if not parts:
        return ""
    return f"The front starts from {position_label(*source[::-1])}: {'; '.join(parts)}."


def _mean_effect(member: Member, areas: AreaMeans) -> str:
    size = estimate_text(areas.whole.mean_effect[:, 0], member.units("effect"))
    where = "area-" * (int(member.valid.sum()) > 1)
    return f"In {period_text(member, *areas.period)} the {where}mean effect is {size}."


def _mean_life(member: Member, areas: AreaMeans) -> str:
    subject = "The area-mean effect" if member.valid.sum() > 1 else "The effect"
    peak, times = areas.whole.peak[:, 0], areas.whole.life.of_mean
    size = estimate_text(peak, member.units("peak"))
    if not has_sign(peak):
        return f"{subject} has a peak of unknown sign (95% interval: {span(*ends(peak)[1:])})."
    if not member.recovers:  # The date of a plateau's top is an accident.
        return f"{subject} reaches {size}."
    sentence = f"{subject} peaks at {size} {moment(member, times['peak_time'][0], 'in')}"
    share, recovery = f"{member.number('recovery_fraction'):.0%} of that", times["recovery"][0]
    if recovery < member.n_steps:
        return f"{sentence}, and is first back to {share} {moment(member, recovery, 'in')}."
    end = "the last lag" if is_composite(member) else "the end of the record"
    return f"{sentence}, and is not back to {share} by {end}."


def size_sentence(member: Member) -> str:
    """How big the change is at the places where that can be told."""
    if "effect_weights" in member and member.valid.sum() == 1:
        return ""  # The mean over all places has said it.
    which = "its sign is known" if "significant" in member else "there is a change"
    return _sizes(member, size_name(member), known_sign(member), which)


def _step_sentence(member: Member) -> str:
    """With a trend after a step, the peak is not the jump."""
    if "peak" not in member or member.recovers:
        return ""
    return _sizes(member, "mean_shift", member.found, "there is a change", largest=False)


def _sizes(member: Member, name: str, where: Array, which: str, largest: bool = True) -> str:
    sizes = np.where(where, member.values(name), np.nan)
    if np.isnan(sizes).all():
        return ""
    noun, units = size_noun(member, name), member.units(name)
    up, down = int((sizes > 0).sum()), int((sizes < 0).sum())
    median, top = float(np.nanmedian(sizes)), int(np.nanargmax(np.abs(sizes)))
    size = amount(size_at(member, name, top) if where.sum() == 1 else signed(median), units)
    if units == "log ratio":
        size += f", a factor of {number(np.exp(median))}"
    bounds = interval(member, name, top)
    bounds = "" if bounds == "–" else f" (95% interval: {bounds})"
    if where.sum() == 1:
        place = f" at {member.place(top)}" if member.valid.sum() > 1 else ""
        return f"The {noun}{place} is {size}{bounds}."
    sentence = f"The median {noun} where {which} is {size}"
    sentence += f" ({up} up, {down} down)." if up and down else "."
    if largest:
        size = size_at(member, name, top)
        sentence += f" The largest is {size}{bounds}, at {member.place(top)}."
    return sentence


def _life(member: Member) -> str:
    if not member.recovers:
        return ""
    times = np.stack([member.values(name) for name in ("arrival", "peak_time", "recovery")])
    times = times[:, member.found & ~np.isnan(times).any(axis=0)]
    if not times.size:
        return ""
    arrival, peak, recovery = times
    fraction = member.number("recovery_fraction")
    back = "recovers" if np.isnan(fraction) else f"is back to {fraction:.0%} of the peak"
    subject = "It" if len(peak) == 1 else "A typical place"
    beyond = float(np.mean(recovery >= member.n_steps))
    when = f"in {member.date(float(np.median(recovery)))}"
    if np.median(recovery) >= member.n_steps:
        when = "only after the record ends"
    sentence = (
        f"{subject} peaks {np.median(peak - arrival):.1f} {member.step_unit}s after the "
        f"arrival, in {member.date(float(np.median(peak)))}, and {back} {when}."
    )
    if beyond and len(peak) > 1:
        share = f"{beyond:.0%}" if beyond >= 0.01 else "under 1%"
        sentence += f" At {share} of the places, recovery is extrapolated beyond the record."
    return sentence


def _model(member: Member) -> str:
    response = member.text("response")
    if not response or member.text("method") in ("bic", "bayes") or is_composite(member):
        return ""
    # The reason states the margin, and knows which way it points: a tie goes to the step.
    sentence = f"The response is a {response}. {member.text('response_reason')}".strip()
    if member.text("dates_model") != "paper":
        return sentence
    if member.text("effect_model") == "paper":
        told = " Dates and sizes come from the paper's model."
        return sentence if member.text("model_reason") else sentence + told
    return f"{sentence} Dates come from the paper's model, and peaks from a free-form effect."


def _data(member: Member) -> list[str]:
    """What was averaged on the way to this fit."""
    sentences = []
    if is_composite(member):
        sentences.append(
            f"This is the mean of the events {member.text('composite_of')}, and lags are "
            f"{member.step_unit}s since each. One strong event can carry it, so read their own "
            "results too."
        )
    if dim := member.text("pool"):
        members = count(member.number("pooled_members"))
        sentences.append(f"The {members} records along {dim!r} were pooled.")
    if member.vertical:
        sentences.append(
            f"The levels of {member.vertical!r} were fitted as one. A place is a cell at one "
            "level, and means weigh it by its area and the thickness of its layer."
        )
    if dates := member.text("control"):
        runs, steps = member.number("control_members"), count(member.number("control_steps"))
        size = f"{count(runs)} runs" if runs > 1 else "one run"
        use = (
            "It was subtracted date by date" if dates == "same dates" else "It is taken as unforced"
        )
        gives = "noise" if member.text("baseline_terms") == "free" else "level, season and noise"
        sentences.append(
            f"The control is {size} of {steps} {member.step_unit}s. {use}, and gives the {gives}."
        )
    if member.text("resolution") not in ("", "full"):
        sentences.append(
            f"The resolution is {member.text('resolution')}: the cells were averaged into blocks "
            "of that size, and finer detail is not fitted."
        )
    return sentences


def _baseline(member: Member) -> str:
    end, name = member.text("baseline_end"), member.text("event_name")
    if not end or (member.text("baseline_terms") == "control" and "event" not in member):
        return ""
    if member.number("baseline_estimated") == 1:
        return (
            "No event was given, so the baseline was estimated from the data: every step before "
            f"{end}. If the event's date is known, pass it to preprocess(event=...)."
        )
    if "event" in member:
        date = member.date(member.number("event_step"))
        return f"The event is {f'{name}, ' if name else ''}in {date}, one of several in the fit."
    return f"The baseline is every step before {end}" + (f" ({name})." if name else ".")


def _chance_error(member: Member) -> str:
    """Only where the probability is the share of the sampler's draws, and not the search's."""
    error, drawn = member.number("p_any_change_mcse"), member.statistics("any_change")
    if np.isnan(error) or not drawn or not np.isclose(drawn["mean"], member.number("p_any_change")):
        return ""
    size = ceiling(error) if error >= 0.01 else "under 0.01"
    return f"The Monte Carlo error of the probability of a change is {size}."


def _interval_error(member: Member) -> str:
    if np.isnan(error := member.number("interval_mcse")):
        return ""
    return f"The Monte Carlo error of an interval's ends is about {error:.0%} of its width."


def _unused(member: Member) -> str:
    if not (names := member.text("unused_options")):
        return ""
    return f"These options belong to the paper's model, and had no effect on this answer: {names}."


def _convergence(member: Member) -> str:
    converged = member.number("converged")
    if np.isnan(converged):
        return ""
    if not converged:
        return "The chains have not converged: see the warnings."
    if member.text("dates_model") == "free":
        return ""  # Its draws are independent.
    if "parameters" not in member:
        return "The chains converged."
    table = member.data["parameters"]
    r_hat, ess = (table.sel(statistic=name).to_pandas() for name in ("r_hat", "ess_bulk"))
    return (
        f"The chains converged (largest R-hat {r_hat.max():.2f}, smallest bulk ESS "
        f"{count(float(ess.min()))})."
    )
