"""The finding of one fit in plain sentences."""

import numpy as np

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.core.sphere import arc
from xr_changepoint.labels.units import measures_temperature
from xr_changepoint.report.headline import Headline, place_estimates, two_years
from xr_changepoint.report.report import wrap
from xr_changepoint.report.wording import (
    amount,
    ceiling,
    estimate_text,
    has_sign,
    listed,
    moment,
    number,
    period_text,
    span,
)
from xr_changepoint.result.layout import Member, position_label
from xr_changepoint.result.periods import mean_over
from xr_changepoint.result.variables import with_ends

_MOST_LINES = 12
#: The share of the area above which an origin's region says too little to be given.
_DIFFUSE = 0.75


def findings(lead: Headline) -> list[str]:
    """Whether there is a change, how big, when, where first, and what that rests on."""
    member = lead.member
    if not member.valid.any():
        return ["No place was fitted."]
    sizes, timing, front = _place_sizes(lead), _timing(member), _front(member)
    story = [sizes, timing, front] if lead.dated else []
    if lead.drawn:
        story[:0] = (
            [_course(lead), _origin(member)] if lead.found else [_limits(lead), _later(lead)]
        )
    placebo, baseline = _placebo(lead), _baseline(lead)
    power = _power(member)
    mean = lead.size and f"The {lead.size}."
    sentences = [_verdict(lead), placebo, mean, *story, power, *_caveats(lead), *made_of(member)]
    sentences = [sentence for sentence in (*sentences, baseline) if sentence]
    # The tables hold these too, so they give way.
    for spare in (sizes, baseline, placebo, timing, front, power):
        if sum(len(wrap(sentence).splitlines()) for sentence in sentences) > _MOST_LINES:
            sentences = [sentence for sentence in sentences if sentence != spare]
    return sentences


def _verdict(lead: Headline) -> str:
    member, sentence = lead.member, lead.verdict
    if lead.found and "significant" in member and member.valid.sum() > 1:
        sentence += f", of known sign at {lead.known_sign.sum()} of {member.valid.sum()} places"
    stuck = "NOT CONVERGED, so do not report this yet. " * (member.number("converged") == 0)
    return f"{stuck}{sentence}."


def _placebo(lead: Headline) -> str:
    rank, dates = lead.member.number("placebo_rank"), lead.member.number("placebo_dates")
    if not rank > 0 or not lead.date_given:
        return ""
    source = "control" if lead.member.text("control") else "record"
    shows = f"{int(rank - 1) or 'none'} show{'s' * (rank <= 2)} as much evidence"
    near = ", as dates near a lasting change do" * (lead.lasts and rank > 1 and source == "record")
    return f"Of {dates:.0f} placebo dates in the {source}, {shows}{near}."


def _course(lead: Headline) -> str:
    """Of the mean over all places. Its last value is no peak if the record cuts the rise short."""
    member, units, end = lead.member, lead.member.units("effect"), lead.member.n_steps - 1
    curve = lead.whole
    if not has_sign(curve["peak"]):
        return "The peak of that mean is too unsure to have a sign."
    last = estimate_text(lead.domain.measures.curve()[:, 0, end], units)
    before = end - max((end - lead.start) // 4, 1)
    growth = lead.domain.effects.projected(mean_over(member, end, end))
    growth = growth - lead.domain.effects.projected(mean_over(member, before, before))
    highest = lead.domain.measures.of_mean["peak_time"][0] > before + 1
    if highest and end > lead.start and np.mean(growth * curve["peak"][0] > 0) > FOUND:
        slow = end - lead.start > two_years(member) and member.number("drifts") == 1
        trend = " A change of trend from another cause would look the same." * slow
        return f"It is still growing {moment(member, end)}, where the data end, at {last}.{trend}"
    peak = estimate_text(curve["peak"], units)
    if lead.lasts:  # The date of a plateau's top is an accident.
        return f"It is {last} {moment(member, end)}, where the data end."
    share, back = f"{member.number('recovery_fraction'):.0%} of that", curve["recovery_date"]
    if back > end:
        return f"Its largest so far is {peak}, and it is not back to {share} where the data end."
    top = moment(member, curve["peak_date"])
    return f"It peaks at {peak} {top}, and is back to {share} {moment(member, back)}."


def _place_sizes(lead: Headline) -> str:
    member, name, cells = lead.member, lead.size_name, np.flatnonzero(lead.known_sign)
    if not len(cells) or (name == "peak" and member.valid.sum() == 1):
        return ""
    sizes, noun = place_estimates(member, name)[:, cells], "effect" if name == "peak" else "shift"
    top = int(np.abs(sizes[0]).argmax())
    largest = estimate_text(sizes[:, top], member.units(name))
    if member.valid.sum() == 1:
        return f"The {noun} is {largest}."
    rises = int((sizes[0] > 0).sum())
    signs = f" Of those places {rises} rise and {len(cells) - rises} fall."
    where = member.place(cells[top])
    return f"The largest {noun} is {largest}, at {where}." + signs * (0 < rises < len(cells))


def _timing(member: Member) -> str:
    if not len(cells := np.flatnonzero(member.found)):
        return ""
    tau = member.tau[cells]
    if member.valid.sum() == 1:
        steps = place_estimates(member, "tau")[1:, cells[0]]
        bounds = f" (95%: {span(*map(member.date, steps))})" * bool(np.isfinite(steps).all())
        return f"The onset is {moment(member, tau[0], '')}{bounds}."
    if not np.ptp(tau):
        return f"The onset is {moment(member, tau[0], '')} at each of {len(tau)} dated places."
    # Among many places the very first date is likely a stray one.
    levels = np.quantile(tau, [0.05, 0.5, 0.95], method="inverted_cdf")
    early, half, late = (moment(member, step, "by") for step in levels)
    return f"Of {len(tau)} dated places, 5% have changed {early}, half {half} and 95% {late}."


def origin_region(member: Member) -> Array:
    """The cells of the least area that holds the origin with a probability of 95%."""
    chance, area = np.nan_to_num(member.values("p_origin")), member.valid * member.area
    order = np.argsort(-chance / (area + 1e-300))
    return order[: np.searchsorted(chance[order].cumsum(), FOUND) + 1]


def _origin(member: Member) -> str:
    if not member.sought_origin or member.origin is None:
        return ""
    cells, area = origin_region(member), member.valid * member.area
    share = area[cells].sum() / area.sum()
    if share > _DIFFUSE:
        return f"The dates hardly show where it began: the 95% region is {share:.0%} of the area."
    lats, (west, width) = np.quantile(member.lat[cells], [0, 1]), arc(member.lon[cells])
    known = not np.isnan(member.origin[0]) and width < 180
    lons = west + np.array([0, width]) if known else np.full(2, np.nan)
    where = span(*map(position_label, lats, lons))
    likeliest = position_label(*member.origin[::-1])
    return f"It most likely began at {likeliest} (95%: {share:.0%} of the area, within {where})."


def _front(member: Member) -> str:
    parts: list[str] = []
    for name, direction in (("front_speed_lat", "latitude"), ("front_speed_lon", "longitude")):
        speed, lower, upper = (member.number(end) for end in with_ends(name))
        if np.isfinite(lower) and not np.isnan(speed):
            both = f"{number(speed)} (95%: {number(lower)} to {number(upper)})"
            bound = both if np.isfinite(upper) else f"from {number(lower)} to instantaneous"
            parts.append(f"{bound} in {direction}")
            units = member.units(name)
    if not parts or member.source is None:
        return ""
    return f"From {position_label(*member.source[::-1])} its speed ({units}) is {listed(parts)}."


def _limits(lead: Headline) -> str:
    """The sizes that a fit which found nothing excludes, for one mean over one period."""
    size, units = lead.whole[lead.leading], lead.member.units("effect")
    words = ("cooling", "warming") if measures_temperature(units) else ("fall", "rise")
    limits = [
        f"no {word} larger than {amount(ceiling(limit), units)}"
        for word, limit in zip(words, (-size[1], size[2]), strict=True)
        if limit > 0
    ]
    single = "places and steps" if lead.member.valid.sum() > 1 else "steps"
    hint = " Excluding zero only hints at a change." * has_sign(size)
    return f"So that mean has {listed(limits) or 'no change'}; single {single} can have more.{hint}"


def _power(member: Member) -> str:
    """What a fit that found nothing would have found."""
    size, units = member.number("smallest_size"), member.units("effect")
    pulse = "A uniform pulse" if member.valid.sum() > 1 else "A pulse"
    return bool(size > 0) * (
        f"{pulse} that reaches {amount(ceiling(size), units)} and decays in a year would be found "
        "four times in five."
    )


def _later(lead: Headline) -> str:
    """A slow change is largest in the last third, which the limits do not cover."""
    member, late = lead.member, (lead.end - (lead.end - lead.start) // 3, lead.end)
    if late[0] <= lead.period[1] or member.number("drifts") != 1:
        return ""
    size = lead.domain.departure(mean_over(member, *late)[:, None])[:, 0, 0]
    return has_sign(size) * (
        f"In {period_text(member, *late)} it is {estimate_text(size, member.units('effect'))}: a "
        "slow effect is possible, but cannot be told from a change of trend."
    )


def _caveats(lead: Headline) -> list[str]:
    """What the fit made of a date, places or values that it could not take as given."""
    member, sentences = lead.member, []
    if member.text("earlier_start") and member.start < member.number("event_step"):
        given = member.date(member.number("event_step"))
        began = member.text("earlier_start")
        sentences.append(f"The change began earlier than {given}, so the fit starts in {began}.")
    if not lead.found and not lead.date_given and lead.drawn:
        date = member.date(lead.start)
        sentences.append(f"The likeliest date is {date}; the limits hold for their period alone.")
    if unknown := int(member.unknown.sum()):
        places = f"{unknown} of {member.valid.sum()} places"
        sentences.append(f"The change is unknown at {places}, which have no data after it.")
    if lead.drawn and np.isnan(lead.whole["mean_departure"][0]) and not member.text("composite_of"):
        (why,) = lead.domain.why_no_departure(mean_over(member, *lead.period))
        sentences.append(f"`mean_departure` is NaN, since {why or 'there is no forecast'}.")
    if (wild := member.number("wild_values")) > 0:
        sentences.append(f"Lone wild values were set aside as missing: {wild:.0f}.")
    if member.text("method") == "bic" and lead.found:
        sentences.append('The noise is taken as independent; method="ar1" allows for its memory.')
    return sentences


def made_of(member: Member) -> list[str]:
    """What was averaged or subtracted on the way to this fit."""
    events, pool, blocks = (member.text(fact) for fact in ("composite_of", "pool", "resolution"))
    runs, steps = member.number("control_members"), member.number("control_steps")
    control = f"{f'{runs:.0f} runs' if runs > 1 else 'one run'} of {steps:.0f} {member.step_unit}s"
    use = (
        "subtracted date by date" if member.text("control") == "same dates" else "taken as unforced"
    )
    sentences = {
        f"This is the mean of the events {events}, by {member.step_unit}s since each.": events,
        f"The {member.number('pooled_members'):.0f} records along {pool!r} were pooled.": pool,
        f"The levels of {member.vertical!r} were fitted jointly.": member.vertical,
        f"The control is {control}, {use}.": member.text("control"),
        f"Cells were averaged into blocks of {blocks} for the fit.": blocks not in ("", "full"),
    }
    return [sentence for sentence, holds in sentences.items() if holds]


def _baseline(lead: Headline) -> str:
    member, name = lead.member, lead.member.text("event_name")
    if member.number("baseline_estimated") == 1 and member.text("baseline_end"):
        return (
            f"No event was given; the data put the baseline before {member.text('baseline_end')}."
        )
    if not lead.date_given or member.text("composite_of"):
        return ""
    among = f", one of {len(member.event_steps)} in the fit" * (len(member.event_steps) > 1)
    date = member.date(member.number("event_step"))
    return f"The event is {f'{name.title()}, ' * bool(name)}in {date}{among}."
