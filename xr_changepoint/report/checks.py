"""Reasons to doubt a fit, each with what to do about it.

A check fails only when the departure is both beyond chance and large enough to matter: with a
million residuals, every real data set departs significantly from any model.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import KDTree
from scipy.special import stdtrit

from xr_changepoint._types import Array
from xr_changepoint.analysis.region_series import disagree
from xr_changepoint.core.least_squares import row_mean
from xr_changepoint.core.sphere import great_circle, spread_out, unit_vectors
from xr_changepoint.model.noise.local_noise import memory
from xr_changepoint.report.headline import Headline
from xr_changepoint.report.wording import amount, estimate_text, listed, number
from xr_changepoint.result.layout import Member, position_label
from xr_changepoint.result.regions import weighted_mean

_PATCHES, _FEWEST_VALUES = 12, 20
#: The chance that noise alone shows a misfit anywhere.
_FALSE_ALARM = 0.01
#: A misfit matters if it is this share of the largest effect there, or in the domain's mean.
_MATTERS = 0.25


@dataclass(frozen=True)
class Check:
    """Its `warning` is empty if it passes. One that measures a statistic has a name and value."""

    warning: str
    name: str = ""
    value: float = np.nan


def checks(lead: Headline) -> list[Check]:
    """Those that apply to this fit: of its chains, of what it was given, and of its residuals."""
    member = lead.member
    notes = [member.text(fact).splitlines() for fact in ("convergence_problems", "fronts_note")]
    found = [Check(line) for lines in notes for line in lines]
    if member.model == "scan" or member.text("composite_of") or not member.valid.any():
        return found
    found += [*_given(member), _origin(lead), _misfit(lead), _disagreement(lead)]
    return found + (_papers_noise(member) if member.model == "paper" else [])


def _given(member: Member) -> list[Check]:
    """Dates that the data contradict, and options that did nothing."""
    earlier, others = member.text("earlier_start"), member.text("other_dates")
    warnings = {
        f"The change began earlier than the date given, about {earlier}, and this fit counts its "
        "start as baseline. Give that date for the event, and fit again.": (
            earlier and not member.start < member.number("event_step")
        ),
        "The record also changes strongly at dates that were not listed: about "
        f"{listed(others.split(', '), 5)}. List them as events in preprocess([...]), give their "
        "cause as a covariate, or cut them off.": others,
        f"These options had no effect: {member.text('unused_options')}. They belong to "
        'model="paper".': member.text("unused_options"),
    }
    return [Check(warning) for warning, holds in warnings.items() if holds]


def _origin(lead: Headline) -> Check:
    member, contradicted = lead.member, lead.member.number("origin_contradicted") == 1
    if not (lead.found and (origin := member.origin) and member.source):
        return Check("")
    if member.model == "paper":
        # Its origin changes first by construction, so the places next to it speak for it.
        distance = great_circle(_points(member), unit_vectors(*np.nan_to_num(origin)[::-1]))
        cells = np.flatnonzero(member.valid & (distance > 1e-5))
        cells, count = cells[np.argsort(distance[cells])], max(2, len(cells) // 20)
        near, sure = (member.values(f"tau_{end}")[cells] for end in ("lower", "upper"))
        contradicted = len(cells) > 3 and np.median(near[:count]) >= np.sort(sure)[count // 2] + 2
    warning = (
        f"The data contradict the origin at {position_label(*member.source[::-1])}: places away "
        "from it change first. Move it to the earliest onsets, or fit without one."
    )
    return Check(warning * bool(contradicted))


def _points(member: Member) -> Array:
    return unit_vectors(np.nan_to_num(member.lat), np.nan_to_num(member.lon))


def _misfit(lead: Headline) -> Check:
    """The worst running median of the residuals of any patch or place, within the period.

    Each is measured against its own scatter before the event. A median passes over lone extremes.
    """
    member, (first, last) = lead.member, lead.period
    window = min(max(round(member.steps_per_year / 2), 5), member.start // 4) | 1
    if window < 3 or last + 1 - first < window:
        return Check("")
    cells, points = np.flatnonzero(member.valid), _points(member)[member.valid]
    centres = spread_out(points, min(len(cells) // 4, _PATCHES))
    patches = KDTree(points[centres]).query(points)[1] == np.arange(len(centres))[:, None]
    left, effect = (
        np.vstack([values[cells], weighted_mean(1.0 * patches, values[cells])])
        for values in (member.residuals(), member.values("effect"))
    )
    left -= row_mean(left[:, : member.start])
    quiet, late = left[:, : member.start], left[:, (first + last) // 2 : last + 1]
    medians = median_filter(np.nan_to_num(left[:, first : last + 1]), (1, window), mode="constant")
    limit = _by_chance(quiet, window / (np.pi / 2), medians.size) * np.ones(medians.shape)
    if member.model == "paper":  # Its step can be wrong for good, by too little to show in months.
        length = 1 / (1 / quiet.shape[1] + 1 / late.shape[1])
        noise, end = np.hstack([quiet, late - row_mean(late)]), np.s_[:, -1:]
        medians[end], limit[end] = row_mean(late), _by_chance(noise, length, len(late))
    largest = np.nan_to_num(np.abs(effect)).max(axis=1, keepdims=True)
    limit = np.maximum(limit, _MATTERS * np.maximum(largest, np.median(largest))) + 1e-300
    excess = np.nan_to_num(np.abs(medians) / limit)
    row, step = np.unravel_index(excess.argmax(), excess.shape)
    place = member.place([*cells, *cells[centres]][row])
    remedy = "List any other event or driver there, or fit that region alone."
    if member.model == "paper":
        remedy = "The paper's model has one step of one sign, and the default has any shape."
    elif member.text("resolution") not in ("", "full"):
        remedy += f" Blocks of {member.text('resolution')} may be too coarse."
    size = amount(number(medians[row, step]), member.units("effect"))
    where = f" {'at' if row < len(cells) else 'near'} {place}" * bool(place)
    warning = f"The fit misses the data by {size}{where} around {member.date(first + step)}."
    return Check(f"{warning} {remedy}" * bool(excess.max() > 1), "misfit / limit", excess.max())


def _by_chance(noise: Array, length: float, tries: int) -> Array:
    """(N, 1) Bonferroni's bound on as many means of `length` steps of each row's AR(1) noise."""
    red = np.clip(memory(noise), 0, 0.95)
    variance = row_mean(noise**2) * np.minimum((1 + red) / (1 - red) / length, 1)
    dof = np.isfinite(noise).sum(axis=1, keepdims=True) * (1 - red**2) / (1 + red**2) / 2
    return -stdtrit(np.maximum(dof, 1), _FALSE_ALARM / 2 / tries) * np.sqrt(variance)


def _disagreement(lead: Headline) -> Check:
    if not lead.found or not lead.drawn:
        return Check("")
    member, effect, departure = lead.member, lead.whole["mean_effect"], lead.whole["mean_departure"]
    warning = (
        f"`mean_effect` and `mean_departure` disagree in {lead.period_text}: the "
        f"data depart from their forecast by {estimate_text(departure, member.units('effect'))}. "
        "That is all that they did, whatever the cause; give any known driver as a covariate."
    )
    return Check(warning * bool(disagree(effect, departure)))


def _papers_noise(member: Member) -> list[Check]:
    """If its noise suits the data, the whitened residuals are independent and standard normal."""
    white = member.residuals(whitened=True)[member.valid].astype(float)
    if (count := np.count_nonzero(np.nan_to_num(white))) < _FEWEST_VALUES:
        return []
    white /= np.sqrt(np.nanmean(white**2))
    apart, nearest = KDTree(points := _points(member)[member.valid]).query(points, [2])
    beside = white[nearest[:, 0] % len(white)] * (np.isfinite(apart) & (apart > 1e-9))
    # Each has its standard error, and the least value that matters. A small sample's kurtosis is
    # strongly skewed, so its error is doubled.
    statistics = {
        "correlation in time": (np.nansum(white[:, 1:] * white[:, :-1]) / count, count**-0.5, 0.15),
        "correlation in space": (np.nansum(white * beside) / count, (count / 2) ** -0.5, 0.15),
        "excess kurtosis": (np.nanmean(white**4) - 3, 2 * np.sqrt(24 / count), 1.0),
    }
    after = np.arange(member.n_steps) >= member.tau[member.valid, None]
    changed = np.isfinite(white) & member.found[member.valid, None]
    sides = [white[changed & side] ** 2 for side in (after, ~after)]
    if min(map(np.count_nonzero, sides)) >= _FEWEST_VALUES:
        error = np.sqrt(sum(side.var() / side.mean() ** 2 / side.size for side in sides))
        ratio = abs(np.log(sides[0].mean() / sides[1].mean()))
        statistics["change of log variance"] = ratio, error, np.log(1.5)
    found = []
    for name, (value, error, least) in statistics.items():
        remedy = 'Try variance="auto".' if "variance" in name else "Compare the default, fit()."
        warning = f"The residuals' {name} is {value:.2f}, so intervals may be wrong. {remedy}"
        found.append(Check(warning * bool(value > max(least, 4 * error)), name, value))
    return found
