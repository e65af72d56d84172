"""The finding of one fit in plain sentences."""

from collections.abc import Iterator

import numpy as np

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.core.sphere import arc
from xr_changepoint.labels.units import measures_temperature
from xr_changepoint.report.display import wrap
from xr_changepoint.report.headline import Reported
from xr_changepoint.report.wording import amount, ceiling, listed, number, span
from xr_changepoint.result.member import position_label
from xr_changepoint.result.variables import has_sign, with_ends

_MOST_LINES = 12
#: The share of the area above which an origin's region says too little to be given.
_DIFFUSE = 0.75


def findings(fit: Reported) -> list[str]:
    """Whether there is a change, how big, when, where first, and what that rests on."""
    if not fit.n_places:
        return ["No place was fitted."]
    sizes, timing, front = _place_sizes(fit), _timing(fit), _front(fit)
    placebo, power, baseline = _placebo(fit), _power(fit), _baseline(fit)
    sentences = [_verdict(fit), placebo]
    if fit.has_draws:
        topics = (_course, _origin) if fit.found else (_limits, _later)
        sentences += [f"The {fit.size}.", *(topic(fit) for topic in topics)]
    sentences += [sizes, timing, front] if fit.has_dates else []
    sentences = list(filter(None, [*sentences, power, *_caveats(fit), *made_of(fit), baseline]))
    # The tables hold these too, so they give way.
    for spare in (sizes, baseline, placebo, timing, front, power):
        if sum(len(wrap(sentence).splitlines()) for sentence in sentences) > _MOST_LINES:
            sentences = [sentence for sentence in sentences if sentence != spare]
    return sentences


def _verdict(fit: Reported) -> str:
    stuck = "NOT CONVERGED, so do not report this yet. " * (not fit.converged)
    if fit.found and "significant" in fit and fit.n_places > 1:
        known = f"{fit.known_sign.sum()} of {fit.n_places} places"
        return f"{stuck}{fit.verdict}, of known sign at {known}."
    return f"{stuck}{fit.verdict}."


def _placebo(fit: Reported) -> str:
    rank, count = fit.number("placebo_rank"), fit.number("placebo_dates")
    if not rank > 0 or not fit.date_given:
        return ""
    source = "control" if fit.text("control") else "record"
    shows = f"{int(rank - 1) or 'none'} show{'s' * (rank <= 2)} as much evidence"
    near = ", as dates near a lasting change do" * (fit.lasts and rank > 1 and source == "record")
    return f"Of {count:.0f} placebo dates in the {source}, {shows}{near}."


def _course(fit: Reported) -> str:
    """Of the mean over all places. Its last value is no peak if the data cut the rise short."""
    whole, measures = fit.whole, fit.domain.measures
    if not has_sign(whole["peak"]):
        return "The peak of that mean is too unsure to have a sign."
    # Beyond the data, or the next event, the effect is only extrapolated.
    seen = np.flatnonzero(np.isfinite(fit.values("observed")).any(axis=0))
    end = int(np.clip(seen[-1], fit.first, fit.last))
    limit = "before the next event" if end < seen[-1] else "where the data end"
    last, before = fit.size_text(measures.curve()[:, 0, end]), end - max((end - fit.first) // 4, 1)
    growth = fit.domain.mean_draws(fit.mean_over(end, end) - fit.mean_over(before, before))
    highest = measures.of_mean["peak_time"][0] > before + 1
    if highest and end > fit.first and np.mean(growth * whole["peak"][0] > 0) > FOUND:
        slow = end - fit.first > fit.two_years and fit.number("drifts") == 1
        trend = " A change of trend from another cause would look the same." * slow
        return f"It is still growing {fit.moment(end)}, {limit}, at {last}.{trend}"
    if fit.lasts or whole["peak_date"] >= end:  # The date of a plateau's top is an accident.
        return f"It is {last} {fit.moment(end)}, {limit}."
    peak, share = fit.size_text(whole["peak"]), f"{fit.number('recovery_fraction'):.0%} of that"
    if whole["recovery_date"] > end:
        return f"Its largest so far is {peak}, and it is not back to {share} {limit}."
    top, back = fit.moment(whole["peak_date"]), fit.moment(whole["recovery_date"])
    return f"It peaks at {peak} {top}, and is back to {share} {back}."


def _place_sizes(fit: Reported) -> str:
    name, cells = fit.size_name, np.flatnonzero(fit.known_sign)
    if not len(cells) or (name == "peak" and fit.n_places == 1):
        return ""
    sizes = fit.estimate(name)[:, cells]
    top, rises = int(np.abs(sizes[0]).argmax()), int((sizes[0] > 0).sum())
    largest, falls = fit.size_text(sizes[:, top], name), len(cells) - rises
    noun = "shift" if name == "mean_shift" else "effect" + " so far" * fit.unfinished(cells[top])
    if fit.n_places == 1:
        return f"The {noun} is {largest}."
    signs = f" Of the places of known sign, {rises} rose and {falls} fell." * bool(rises * falls)
    return f"The largest {noun} is {largest}, at {fit.place(cells[top])}.{signs}"


def _timing(fit: Reported) -> str:
    if not len(tau := fit.tau[fit.dated]):
        return ""
    if fit.n_places == 1:
        steps = fit.estimate("tau")[1:, fit.dated.argmax()]
        bounds = f" (95%: {span(*map(fit.date, steps))})" * bool(np.isfinite(steps).all())
        return f"The onset is {fit.moment(tau[0], '')}{bounds}."
    if not np.ptp(tau):
        return f"The onset is {fit.moment(tau[0], '')} at each of {len(tau)} dated places."
    # Among many places the very first date is likely a stray one.
    levels = np.quantile(tau, [0.05, 0.5, 0.95], method="inverted_cdf")
    early, half, late = (fit.moment(step, "by") for step in levels)
    return f"Of {len(tau)} dated places, 5% have changed {early}, half {half} and 95% {late}."


def origin_region(fit: Reported) -> Array:
    """The cells of the least area that holds the origin with a probability of 95%."""
    chance, area = np.nan_to_num(fit.values("p_origin")), fit.valid * fit.area
    order = np.argsort(-chance / (area + 1e-300))
    return order[: np.searchsorted(chance[order].cumsum(), FOUND) + 1]


def _origin(fit: Reported) -> str:
    if not fit.sought_origin or fit.origin is None:
        return ""
    cells, area = origin_region(fit), fit.valid * fit.area
    share = area[cells].sum() / area.sum()
    if share > _DIFFUSE:
        return f"The dates hardly show where it began: the 95% region is {share:.0%} of the area."
    lats, (west, width) = np.quantile(fit.lat[cells], [0, 1]), arc(fit.lon[cells])
    known = not np.isnan(fit.origin[0]) and width < 180
    lons = west + np.array([0, width]) if known else np.full(2, np.nan)
    where = span(*map(position_label, lats, lons))
    likeliest = position_label(*fit.origin[::-1])
    return f"It most likely began at {likeliest} (95%: {share:.0%} of the area, within {where})."


def _front(fit: Reported) -> str:
    parts: list[str] = []
    for name, direction in (("front_speed_lat", "latitude"), ("front_speed_lon", "longitude")):
        speed, lower, upper = (fit.number(end) for end in with_ends(name))
        if np.isfinite(lower) and not np.isnan(speed):
            both = f"{number(speed)} (95%: {number(lower)} to {number(upper)})"
            bound = both if np.isfinite(upper) else f"at least {number(lower)}"
            parts.append(f"{bound} in {direction}")
            units = fit.units(name)
    if not parts or fit.source is None:
        return ""
    return f"From {position_label(*fit.source[::-1])} its speed ({units}) is {listed(parts)}."


def _limits(fit: Reported) -> str:
    """The sizes that a fit which found nothing excludes, for one mean over one period."""
    size, units = fit.whole[fit.leading], fit.units()
    words = ("cooling", "warming") if measures_temperature(units) else ("fall", "rise")
    limits = [
        f"no {word} larger than {amount(ceiling(limit), units)}"
        for word, limit in zip(words, (-size[1], size[2]), strict=True)
        if limit > 0
    ]
    single = "places and steps" if fit.n_places > 1 else "steps"
    hint = " Excluding zero only hints at a change." * bool(has_sign(size))
    return f"So that mean has {listed(limits) or 'no change'}; single {single} can have more.{hint}"


def _power(fit: Reported) -> str:
    """What a fit that found nothing would have found."""
    size, units = fit.number("smallest_size"), fit.units()
    pulse = "A uniform pulse" if fit.n_places > 1 else "A pulse"
    return bool(size > 0) * (
        f"{pulse} that reaches {amount(ceiling(size), units)} and decays in a year would be found "
        "four times in five."
    )


def _later(fit: Reported) -> str:
    """A slow change is largest in the last third, which the limits do not cover."""
    late = fit.last - (fit.last - fit.first) // 3, fit.last
    if late[0] <= fit.period[1] or fit.number("drifts") != 1:
        return ""
    size = fit.domain.departure(fit.mean_over(*late)[:, None])[:, 0, 0]
    return bool(has_sign(size)) * (
        f"In {fit.period_text(late)} it is {fit.size_text(size)}: a slow effect is possible, but "
        "cannot be told from a change of trend."
    )


def _caveats(fit: Reported) -> Iterator[str]:
    """What the fit made of a date, places or values that it could not take as given."""
    if fit.began_earlier:
        given, began = fit.date(fit.event_step), fit.text("earlier_start")
        yield f"The change began earlier than {given}, so the fit starts in {began}."
    if not fit.found and not fit.date_given and fit.has_draws:
        date = fit.date(fit.first)
        yield f"The likeliest date is {date}; the limits hold for their period alone."
    if unknown := int(fit.unknown.sum()):
        places = f"{unknown} of {fit.n_places} places"
        yield f"The change is unknown at {places}, which have no data after it."
    if fit.has_draws and np.isnan(fit.whole["mean_departure"][0]) and not fit.is_composite:
        (why,) = fit.domain.why_no_departure(fit.mean_over(*fit.period))
        yield f"`mean_departure` is NaN, since {why or 'there is no forecast'}."
    if (wild := fit.number("wild_values")) > 0:
        yield f"Lone wild values were set aside as missing: {wild:.0f}."
    if (width := fit.number("smoothed")) > 1:
        yield f"The data look smoothed over about {width:.0f} steps, which blurs every date."
    if fit.text("method") == "bic" and fit.found:
        yield 'The noise is taken as independent; method="ar1" allows for its memory.'


def made_of(fit: Reported) -> Iterator[str]:
    """What was averaged or subtracted on the way to this fit."""
    if events := fit.text("composite_of"):
        yield f"This is the mean of the events {events}, by {fit.step_unit}s since each."
    if pool := fit.text("pool"):
        yield f"The {fit.number('pooled_members'):.0f} records along {pool!r} were pooled."
    if fit.vertical:
        yield f"The levels of {fit.vertical!r} were fitted jointly."
    if control := fit.text("control"):
        runs, steps = fit.number("control_members"), fit.number("control_steps")
        size = f"{f'{runs:.0f} runs' if runs > 1 else 'one run'} of {steps:.0f} {fit.step_unit}s"
        use = "subtracted date by date" if control == "same dates" else "taken as unforced"
        yield f"The control is {size}, {use}."
    if fit.blocks:
        yield f"Cells were averaged into blocks of {fit.blocks} for the fit."


def _baseline(fit: Reported) -> str:
    name, count = fit.text("event_name").title(), len(fit.event_steps)
    if fit.number("baseline_estimated") == 1 and fit.text("baseline_end"):
        return f"No event was given; the data put the baseline before {fit.text('baseline_end')}."
    if not fit.date_given or fit.is_composite:
        return ""
    among = f", one of {count} in the fit" * (count > 1)
    return f"The event is {f'{name}, ' * bool(name)}in {fit.date(fit.event_step)}{among}."
