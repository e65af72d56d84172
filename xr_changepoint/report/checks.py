"""Reasons to doubt a fit, each with what to do about it.

A check fails only when the departure is both beyond chance and large enough to matter: with a
million residuals, every real data set departs significantly from any model.
"""

from collections.abc import Iterator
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
from xr_changepoint.report.headline import Reported
from xr_changepoint.report.wording import amount, listed, number
from xr_changepoint.result.member import position_label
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


def checks(fit: Reported) -> Iterator[Check]:
    """Those that apply to this fit: of its chains, of what it was given, and of its residuals."""
    for fact in ("convergence_problems", "fronts_note"):
        yield from map(Check, fit.text(fact).splitlines())
    if fit.model == "scan" or fit.is_composite or not fit.n_places:
        return
    if (earlier := fit.text("earlier_start")) and not fit.began_earlier:
        yield Check(
            f"The change began earlier than the date given, about {earlier}, and this fit counts "
            "its start as baseline. Give that date for the event, and fit again."
        )
    if others := fit.text("other_dates"):
        yield Check(
            "The record also changes strongly at dates that were not listed: about "
            f"{listed(others.split(', '), 5)}. List them as events in preprocess([...]), give "
            "their cause as a covariate, or cut them off."
        )
    if unused := fit.text("unused_options"):
        yield Check(f'These options had no effect: {unused}. They belong to model="paper".')
    if fit.found and fit.source and _contradicts_origin(fit):
        yield Check(
            f"The data contradict the origin at {position_label(*fit.source[::-1])}: places away "
            "from it change first. Move it to the earliest onsets, or fit without one."
        )
    yield _misfit(fit)
    whole = fit.whole if fit.found and fit.has_draws else None
    if whole and disagree(whole["mean_effect"], whole["mean_departure"]):
        yield Check(
            f"`mean_effect` and `mean_departure` disagree in {fit.period_text()}: the data depart "
            f"from their forecast by {fit.size_text(whole['mean_departure'])}. That is all that "
            "they did, whatever the cause; give any known driver as a covariate."
        )
    if fit.model == "paper":
        yield from _papers_noise(fit)


def _contradicts_origin(fit: Reported) -> bool:
    if fit.model != "paper":
        return fit.number("origin_contradicted") == 1
    # Its origin changes first by construction, so the places next to it speak for it.
    distance = great_circle(_points(fit), unit_vectors(*np.nan_to_num(fit.origin or ())[::-1]))
    cells = np.flatnonzero(fit.valid & (distance > 1e-5))
    near, sure = fit.estimate("tau")[1:, cells[np.argsort(distance[cells])]]
    count = max(2, len(cells) // 20)
    return len(cells) > 3 and np.median(near[:count]) >= np.sort(sure)[count // 2] + 2


def _points(fit: Reported) -> Array:
    return unit_vectors(np.nan_to_num(fit.lat), np.nan_to_num(fit.lon))


def _misfit(fit: Reported) -> Check:
    """The worst running median of the residuals of any patch or place, within the period.

    Each is measured against its own scatter before the event. A median passes over lone extremes.
    """
    first, last = fit.period
    window = min(max(round(fit.steps_per_year / 2), 5), fit.start // 4) | 1
    if window < 3 or last + 1 - first < window:
        return Check("")
    cells, points = np.flatnonzero(fit.valid), _points(fit)[fit.valid]
    centres = spread_out(points, min(len(cells) // 4, _PATCHES))
    patches = KDTree(points[centres]).query(points)[1] == np.arange(len(centres))[:, None]
    left, effect = (
        np.vstack([values[cells], weighted_mean(1.0 * patches, values[cells])])
        for values in (fit.residuals(), fit.values("effect"))
    )
    left -= row_mean(left[:, : fit.start])
    quiet, late = left[:, : fit.start], left[:, (first + last) // 2 : last + 1]
    medians = median_filter(np.nan_to_num(left[:, first : last + 1]), (1, window), mode="constant")
    limit = _by_chance(quiet, window / (np.pi / 2), medians.size) * np.ones(medians.shape)
    if fit.model == "paper":  # Its step can be wrong for good, by too little to show in months.
        length = 1 / (1 / quiet.shape[1] + 1 / late.shape[1])
        noise, end = np.hstack([quiet, late - row_mean(late)]), np.s_[:, -1:]
        medians[end], limit[end] = row_mean(late), _by_chance(noise, length, len(late))
    largest = np.nan_to_num(np.abs(effect)).max(axis=1, keepdims=True)
    limit = np.maximum(limit, _MATTERS * np.maximum(largest, np.median(largest))) + 1e-300
    excess = np.nan_to_num(np.abs(medians) / limit)
    row, step = np.unravel_index(excess.argmax(), excess.shape)
    place = fit.place([*cells, *cells[centres]][row])
    remedy = "List any other event or driver there, or fit that region alone."
    if fit.model == "paper":
        remedy = "The paper's model has one step of one sign, and the default has any shape."
    elif fit.blocks:
        remedy += f" Blocks of {fit.blocks} may be too coarse."
    size = amount(number(medians[row, step]), fit.units())
    where = f" {'at' if row < len(cells) else 'near'} {place}" * bool(place)
    warning = f"The fit misses the data by {size}{where} around {fit.date(first + step)}."
    return Check(f"{warning} {remedy}" * bool(excess.max() > 1), "misfit / limit", excess.max())


def _by_chance(noise: Array, length: float, tries: int) -> Array:
    """(N, 1) Bonferroni's bound on as many means of `length` steps of each row's AR(1) noise."""
    red = np.clip(memory(noise), 0, 0.95)
    variance = row_mean(noise**2) * np.minimum((1 + red) / (1 - red) / length, 1)
    dof = np.isfinite(noise).sum(axis=1, keepdims=True) * (1 - red**2) / (1 + red**2) / 2
    return -stdtrit(np.maximum(dof, 1), _FALSE_ALARM / 2 / tries) * np.sqrt(variance)


def _papers_noise(fit: Reported) -> Iterator[Check]:
    """If its noise suits the data, the whitened residuals are independent and standard normal."""
    white = fit.residuals(whitened=True)[fit.valid].astype(float)
    if (count := np.count_nonzero(np.nan_to_num(white))) < _FEWEST_VALUES:
        return
    white /= np.sqrt(np.nanmean(white**2))
    apart, nearest = KDTree(points := _points(fit)[fit.valid]).query(points, [2])
    beside = white[nearest[:, 0] % len(white)] * (np.isfinite(apart) & (apart > 1e-9))
    # Each has its standard error, and the least value that matters. A small sample's kurtosis is
    # strongly skewed, so its error is doubled.
    statistics = {
        "correlation in time": (np.nansum(white[:, 1:] * white[:, :-1]) / count, count**-0.5, 0.15),
        "correlation in space": (np.nansum(white * beside) / count, (count / 2) ** -0.5, 0.15),
        "excess kurtosis": (np.nanmean(white**4) - 3, 2 * np.sqrt(24 / count), 1.0),
    }
    after = np.arange(fit.n_steps) >= fit.tau[fit.valid, None]
    changed = np.isfinite(white) & fit.dated[fit.valid, None]
    sides = [white[changed & side] ** 2 for side in (after, ~after)]
    if min(map(np.count_nonzero, sides)) >= _FEWEST_VALUES:
        error = np.sqrt(sum(side.var() / side.mean() ** 2 / side.size for side in sides))
        ratio = abs(np.log(sides[0].mean() / sides[1].mean()))
        statistics["change of log variance"] = ratio, error, np.log(1.5)
    for name, (value, error, least) in statistics.items():
        remedy = 'Try variance="auto".' if "variance" in name else "Compare the default, fit()."
        warning = f"The residuals' {name} is {value:.2f}, so intervals may be wrong. {remedy}"
        yield Check(warning * bool(value > max(least, 4 * error)), name, value)
