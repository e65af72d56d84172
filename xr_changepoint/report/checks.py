"""Reasons to doubt a fit, each with what to do about it.

A check fails only when the departure is both beyond chance and large enough to matter: with a
million residuals, every real data set departs significantly from any model.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import KDTree
from scipy.special import stdtrit

from xr_changepoint._levels import FOUND, LOWER
from xr_changepoint._types import Array
from xr_changepoint.analysis.region_series import disagree
from xr_changepoint.core.sphere import great_circle, spread_out, unit_vectors
from xr_changepoint.report.headline import Headline
from xr_changepoint.report.wording import amount, estimate_text, listed, number, period_text, span
from xr_changepoint.result.layout import Member, position_label
from xr_changepoint.result.regions import weighted_mean

_BANDS, _PATCHES, _FEWEST_VALUES, _STANDARD_ERRORS = 6, 12, 20, 4.0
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


def latitude_bands(member: Member) -> dict[str, Array]:
    """(cell,) weights by area of each band, from north to south; none unless there are several."""
    rings, bands = np.unique(member.lat[member.valid]), {}
    if len(rings) > 1 and not np.isnan(rings).any():
        for part in np.array_split(rings, min(len(rings), _BANDS))[::-1]:
            area = (member.valid & np.isin(member.lat, part)) * (member.area + 1e-300)
            bands[span(position_label(part[0]), position_label(part[-1]))] = area / area.sum()
    return bands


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
    if member.source is None or not lead.found:
        return Check("")
    if member.model == "paper":
        # Its origin changes first by construction, so the places next to it speak for it.
        centre = unit_vectors(*(member.origin or member.source)[::-1])
        points = unit_vectors(member.lat, np.nan_to_num(member.lon))
        distance = great_circle(
            points, centre if np.isfinite(centre).all() else unit_vectors(member.origin[1], 0)
        )
        cells = np.flatnonzero(member.valid & (distance > 1e-5))
        count, sure = max(2, len(cells) // 20), cells[member.p_change[cells] > FOUND]
        if len(sure) >= count:
            near = np.sort(member.values("tau_lower")[cells[np.argsort(distance[cells])[:count]]])
            first = np.sort(member.values("tau_upper")[sure])[:count]
            contradicted = near[count // 2] - first[count // 2] >= 2
    warning = (
        f"The data contradict the origin at {position_label(*member.source[::-1])}: places away "
        "from it change first. Move it to the earliest onsets, or fit without one."
    )
    return Check(warning * bool(contradicted))


def _misfit(lead: Headline) -> Check:
    """The worst running median of the residuals of any band, patch or place, in the period.

    Each is measured against its own before the event. A median passes over lone extremes.
    """
    member, (first, last) = lead.member, lead.period
    window = min(max(round(member.steps_per_year / 2), 5), member.start // 4) | 1
    if window < 3 or last + 1 - first < window:
        return Check("")
    regions, cells = latitude_bands(member), np.flatnonzero(member.valid)
    points = unit_vectors(member.lat[cells], member.lon[cells])
    if len(cells) > 2 * _PATCHES and np.isfinite(points).all():
        centres = spread_out(points, _PATCHES)
        nearest = KDTree(points[centres]).query(points)[1]
        for patch, centre in enumerate(cells[centres]):
            weights = np.bincount(cells, nearest == patch, member.valid.size)
            regions[f"the area around {member.place(centre)}"] = weights / weights.sum()
    weights = np.reshape([*regions.values()], (-1, member.valid.size))
    left, effect = (
        np.vstack([weighted_mean(weights, values), values[cells]])
        for values in (member.residuals(), member.values("effect"))
    )
    seen = np.isfinite(left[:, : member.start])
    count = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    left = np.nan_to_num(left - np.nansum(left[:, : member.start], axis=1, keepdims=True) / count)
    quiet = left[:, : member.start]
    squares = np.sum(quiet**2, axis=1, keepdims=True) + 1e-300
    memory = np.clip(np.sum(quiet[:, 1:] * quiet[:, :-1], axis=1, keepdims=True) / squares, 0, 0.95)
    # The standard error of a median of AR(1) noise, and the degrees of freedom of its variance.
    error = np.sqrt(
        squares / count * np.minimum(np.pi / 2 * (1 + memory) / (1 - memory) / window, 1)
    )
    dof = count * (1 - memory**2) / (1 + memory**2) / 2
    medians = median_filter(left[:, first : last + 1], (1, window))[:, window // 2 : -(window // 2)]
    limit = -stdtrit(np.maximum(dof, 1), LOWER / 5 / medians.size) * error  # Bonferroni's bound.
    largest = np.nan_to_num(np.abs(effect)).max(axis=1, keepdims=True)
    excess = np.abs(medians) / np.maximum(limit, _MATTERS * np.maximum(largest, np.median(largest)))
    excess[count[:, 0] < 2 * window] = 0
    # A wide misfit shows at single places too, and says more.
    wide = (excess[: len(regions)] > 1).any()
    row, step = map(
        int, np.unravel_index(excess[: len(regions) if wide else None].argmax(), excess.shape)
    )
    where = [*regions][row] if row < len(regions) else member.place(cells[row - len(regions)])
    remedy = "List any other event or driver there, or fit that region alone."
    if member.model == "paper":
        remedy = (
            "The paper's model has one step, of one sign; fit() at its defaults has neither limit."
        )
    elif not wide and member.text("resolution") not in ("", "full"):
        remedy = f"Blocks of {member.text('resolution')} are too coarse: fit that region alone."
    warning = (
        f"The fit misses the data{f' at {where}' * bool(where)} by "
        f"{amount(number(medians[row, step]), member.units('effect'))} in "
        f"{period_text(member, first + step, first + step + window - 1)}. {remedy}"
    )
    return Check(warning * bool(excess.max() > 1), "largest misfit over its limit", excess.max())


def _disagreement(lead: Headline) -> Check:
    member, effect, departure = lead.member, lead.mean_effect, lead.mean_departure
    warning = (
        f"`mean_effect` and `mean_departure` disagree in {period_text(member, *lead.period)}: the "
        f"data depart from their forecast by {estimate_text(departure, member.units('effect'))}. "
        "That is all that they did, whatever the cause; give any known driver as a covariate."
    )
    return Check(warning * bool(lead.found and disagree(effect, departure)))


def _papers_noise(member: Member) -> list[Check]:
    """If its noise suits the data, the whitened residuals are independent and standard normal."""
    white = member.residuals(whitened=True)[member.valid].astype(float)
    if (count := np.count_nonzero(np.nan_to_num(white))) < _FEWEST_VALUES:
        return []
    white /= np.sqrt(np.nanmean(white**2))
    default = "fit() at its defaults allows for that."
    # By name: the statistic, its standard error, the least that matters, and what is wrong.
    found = {
        "lag-one autocorrelation": (
            np.nansum(white[:, 1:] * white[:, :-1]) / count,
            count**-0.5,
            0.15,
            f"are correlated in time: {default}",
        ),
        # Twice the usual error, because a small sample's kurtosis is strongly skewed.
        "excess kurtosis": (
            np.nanmean(white**4) - 3,
            2 * np.sqrt(24 / count),
            1.0,
            f"have heavy tails: {default}",
        ),
    }
    points = unit_vectors(member.lat, np.nan_to_num(member.lon))[member.valid]
    if len(points) > 1 and np.isfinite(points).all():
        apart, nearest = KDTree(points).query(points, [2])
        product = np.nansum(white * white[nearest[:, 0]] * (apart > 1e-9)) / count
        found["neighbour correlation"] = (
            product,
            (count / 2) ** -0.5,
            0.15,
            f"are correlated between neighbours: {default}",
        )
    after = np.arange(member.n_steps) >= member.tau[member.valid, None]
    changed = np.isfinite(white) & member.found[member.valid, None]
    sides = [white[changed & side] ** 2 for side in (after, ~after)]
    if min(map(np.count_nonzero, sides)) >= _FEWEST_VALUES:
        ratio = np.log(sides[0].mean() / sides[1].mean())
        error = np.sqrt(sum(side.var() / side.mean() ** 2 / side.size for side in sides))
        way = "increase" if ratio > 0 else "decrease"
        found["log ratio of variances"] = (
            abs(ratio),
            error,
            np.log(1.5),
            f'{way} in variance at the change: compare variance="{way}".',
        )
    return [
        Check(
            f"Intervals may be wrong, since the residuals {fault}"
            * bool(value > max(least, _STANDARD_ERRORS * error)),
            name,
            value,
        )
        for name, (value, error, least, fault) in found.items()
    ]
