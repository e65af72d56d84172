"""The periods after an event that summaries and figures speak of."""

import numpy as np

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.analysis.region_series import first_step
from xr_changepoint.report.wording import is_composite
from xr_changepoint.result.input_units import listed_steps
from xr_changepoint.result.layout import Member
from xr_changepoint.result.periods import in_months, months_of

Steps = tuple[int, int]

_FIRST_YEARS = 2
_SEASONS = ("DJF", "MAM", "JJA", "SON")


def reports_change(member: Member) -> bool:
    """Whether dates and sizes are given. Scans and the paper's model give them at any odds."""
    return bool(member.found.any()) or member.number("p_any_change") > FOUND


def date_was_given(member: Member) -> bool:
    """Whether the change was sought at an event's own date, and not searched for."""
    if is_composite(member):
        return True
    step = member.number("event_step")
    if member.number("baseline_estimated") != 0 or np.isnan(step):
        return False
    ends = [member.text(f"window_{end}") for end in ("first", "last")]
    if not set(ends) <= set(member.labels):
        return True
    first, last = map(member.labels.index, ends)
    return bool(first <= step <= last)


def year_of(member: Member) -> float:
    """Steps in a year, or 12 where the time axis has no calendar."""
    return float(np.nan_to_num(member.number("steps_per_year"), nan=12.0))


def changed_quantile(member: Member, values: Array, level: float) -> float:
    """A quantile of the places' `values`, over the area that changes."""
    area = member.area[member.found] + 1e-12
    return float(np.quantile(values[member.found], level, weights=area, method="inverted_cdf"))


def start_of(member: Member) -> int:
    """The event's step if its date was given, else where the change most likely begins."""
    if is_composite(member):
        return 0
    if date_was_given(member):
        return min(int(member.number("event_step")), member.n_steps - 1)
    if member.found.any():
        return int(changed_quantile(member, member.tau, 0.05))
    return first_step(member)


def own_time(member: Member) -> Steps:
    """From the start until the next listed event, or the end of the record."""
    start = start_of(member)
    listed = listed_steps(member) if "event" in member else []
    return start, min((step for step in listed if step > start), default=member.n_steps) - 1


def first_years(member: Member, until_recovery: bool = True) -> Steps:
    """Two years from the start. They would dilute a brief pulse, so that stops at its recovery."""
    first, last = own_time(member)
    last = min(first + max(round(_FIRST_YEARS * year_of(member)), 2) - 1, last)
    if until_recovery and "recovery" in member and member.found.any():
        recovery = np.nan_to_num(member.values("recovery"), nan=last)
        last = int(np.clip(changed_quantile(member, recovery, 0.5), first, last))
    return first, last


def main_period(member: Member) -> Steps:
    """The period of the size that a summary and an overview lead with."""
    lasts = reports_change(member) and not member.recovers
    return own_time(member) if lasts else first_years(member)


def last_third(member: Member) -> Steps:
    """Where a slow change is largest."""
    first, last = own_time(member)
    return last - (last - first) // 3, last


def period_text(member: Member, first: int, last: int) -> str:
    """Such as ``"1991-06 to 1993-05"``, or for a composite ``"months 0 to 23"``."""
    dates = member.date(first) + ("" if first == last else f" to {member.date(last)}")
    return f"{member.step_unit}{'s' * (first != last)} {dates}" if is_composite(member) else dates


def within(member: Member, first: int, last: int) -> Array:
    """(M,) whether each step lies in a period."""
    steps = np.arange(member.n_steps)
    return (steps >= first) & (steps <= last)


def checked_spans(member: Member) -> dict[str, Array]:
    """Spans that double in length from the event on, then each season: early, throughout, and
    in each of the first years alone."""
    first, last = own_time(member)
    half = max(round(year_of(member) / 2), 1)
    firsts = first + np.append(0, half * 2 ** np.arange(16))
    # A short remainder joins the span before it.
    firsts = firsts[firsts <= max(last + 1 - half, first)].tolist()
    spans = list(zip(firsts, [step - 1 for step in firsts[1:]] + [last], strict=True))
    masks = {period_text(member, *span): within(member, *span) for span in spans}
    if months_of(member) is not None:
        for season in _SEASONS:
            inside = in_months(member, season)
            for span in (first_years(member, until_recovery=False), (first, last)):
                masks[f"{season} of {period_text(member, *span)}"] = inside & within(member, *span)
            early = np.flatnonzero(inside & within(member, *first_years(member, False)))
            for run in np.split(early, np.flatnonzero(np.diff(early) > 1) + 1):
                if len(run):
                    masks[period_text(member, *run[[0, -1]])] = within(member, *run[[0, -1]])
    return {name: mask for name, mask in masks.items() if mask.any()}
