"""Whether there is a change, and how far to trust that, in plain sentences."""

import numpy as np

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.report.areas import AreaMeans
from xr_changepoint.report.periods import date_was_given, period_text
from xr_changepoint.report.wording import amount, ceiling, directions, estimate_text, probability
from xr_changepoint.result.layout import Member


def headline(member: Member) -> str:
    """Whether there is a change, and how sure that is."""
    found, total = int(member.found.sum()), int(member.valid.sum())
    anywhere = member.number("p_any_change")
    places = f"{found} of {total} places"
    if np.isnan(anywhere) and total == 1:
        return "The scan found a change." if found else "The scan found no change."
    if np.isnan(anywhere):
        return f"Taking each place on its own, a change was found at {places}."
    sure = f"probability of a change{' anywhere' if total > 1 else ''}: {probability(anywhere)}"
    dated = f" It is dated at {places}." if total > 1 else ""
    if dated and "significant" in member:
        dated = f"{dated[:-1]}, and its sign is known at {known_sign(member).sum()}."
    if anywhere > FOUND:
        sentence = f"A change was found ({sure}).{dated}"
    elif anywhere <= 0.5:
        sentence = f"No change was found ({sure})."
    elif found:
        sentence = f"A change is more likely than not, but the evidence is weak ({sure}).{dated}"
    else:
        sentence = f"No change was found: the evidence is too weak ({sure}; it must pass {FOUND})."
    if member.number("converged") == 0:
        return f"NOT CONVERGED, so do not report this yet. {sentence}"
    return sentence


def known_sign(member: Member) -> Array:
    """Which cells have a size to report. Without ``significant``, those that are dated."""
    if "significant" not in member:
        return member.found
    return member.valid & (member.values("significant") == 1)


def ruled_out(member: Member, areas: AreaMeans) -> str:
    """The sizes that a fit which found nothing excludes, for one mean over one period."""
    whole, units = areas.whole, member.units("effect")
    allowed, period = whole.allowed[:, 0], period_text(member, *areas.period)
    if member.text("earlier_start") or not np.isfinite(allowed).all():
        return ""
    limits = " and ".join(
        f"no {word} larger than {amount(ceiling(size), units)}"
        for word, size in zip(directions(units), (-allowed[1], allowed[2]), strict=True)
        if size > 0
    )
    several = member.valid.sum() > 1
    subject = "the mean over all places" if several else "the mean"
    size = estimate_text(allowed, units)
    sentence = f"In {period}, {subject} departs from its forecast by {size}."
    if not whole.is_forecast:
        sentence = f"In {period}, a smooth effect would have {subject} at {size}."
    if limits:
        larger = "single places and steps" if several else "single steps"
        sentence += f" So that mean has {limits}; {larger} can have more."
    if not date_was_given(member):
        sentence += " That is the likeliest date, and sets no limit on a change at another."
    return sentence
