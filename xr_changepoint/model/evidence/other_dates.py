"""What the same search finds at other dates: placebos, an earlier start, and unlisted events."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logit, logsumexp

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.model.evidence.search import Search, thinned
from xr_changepoint.model.priors import (
    DATES_OF_AN_EVENT,
    PLACEBO_FEWEST,
    PLACEBO_MOST,
    PLACEBO_OWN_YEARS,
    PLACEBO_STEPS,
)

_CLEAR = float(logit(FOUND))


def _year(search: Search) -> int:
    return max(round(search.noise.panel.steps_per_year), 2)


def _most_dates(search: Search) -> int:
    """Each costs as much as the record is long, so a very long one has fewer."""
    return int(np.clip(PLACEBO_STEPS / search.noise.seen.sum(), *PLACEBO_MOST))


def _lattice(seen: Array, step: int, spacing: int, year: int) -> Array:
    """Steps a whole number of spacings from `step`, with some data on each side."""
    dates = np.arange(step % spacing, len(seen), spacing)
    before = np.cumsum(seen)[dates] - seen[dates]
    return dates[(before >= min(year, step)) & (seen.sum() - before > year // 2)]


def _at(search: Search, dates: Array, seen: Array | None = None) -> Array:
    return logsumexp(search.scores(dates, seen), axis=1)


def placebos(search: Search, step: int, listed: Sequence[int]) -> tuple[float, Array]:
    """The rank of the evidence at `step` among other dates, and theirs; NaN if they are few.

    It is a permutation test in time. Every date gets the same statistic, and the dates lie a year
    or more apart, in the event's season. With records of noise alone, they are dates in those.
    """
    noise, year = search.noise, _year(search)
    trials = [
        (search.in_record(record, seen), seen, _lattice(seen, step, year, year))
        for record, seen in noise.records
    ]
    if not trials:
        dates = _lattice(noise.seen, step, year, year)
        since = dates[:, None] - np.array([other for other in listed if other != step])
        taken = ((since > -year) & (since < PLACEBO_OWN_YEARS * year)).any(axis=1)
        trials = [(search, noise.seen, dates[(dates != step) & ~taken])]
    most = max(_most_dates(search) // len(trials), 1)
    trials = [(trial, seen, thinned(dates, most)) for trial, seen, dates in trials if len(dates)]
    if sum(len(dates) for *_, dates in trials) < PLACEBO_FEWEST:
        return np.nan, np.empty(0)
    others = np.concatenate([_at(trial, dates, seen) for trial, seen, dates in trials])
    return 1.0 + np.sum(others >= _at(search, np.array([step]))), others


def unit_in_controls(logs: Array) -> float:
    """The unit of evidence at which a control's own dates are found as seldom as is claimed."""
    return max(float(np.quantile(logs, FOUND, method="higher")) / _CLEAR, 1.0) if len(logs) else 1.0


def shows_before(search: Search, start: int, date: int) -> bool:
    """Whether the data before the `date` show a change from `start` of themselves.

    Otherwise an early start may only be making up for a course that fits badly.
    """
    seen = search.noise.seen & (np.arange(len(search.noise.seen)) < date)
    return (
        bool(_at(search, np.array([start]), seen)[0] - logsumexp(search.log_odds) > _CLEAR / 2)
        if seen[start:].any()
        else False
    )


def elsewhere(search: Search, start: int, listed: Sequence[int]) -> tuple[float, tuple[int, ...]]:
    """The unit in which evidence is counted, and dates that show a change, away from the events.

    Storms and fires are jumps that Gaussian noise cannot make. Where a fifth of the dates show such
    a jump, log Bayes factors are divided by what those dates reach, as in genomic control: Devlin
    and Roeder (1999), Biometrics 55, 997-1004.
    """
    noise, year, steps = search.noise, _year(search), np.arange(len(search.noise.seen))
    since = steps[:, None] - np.array([start, *listed])
    quiet = noise.seen & ~((since >= 0) & (since < PLACEBO_OWN_YEARS * year)).any(axis=1)
    near = ((since > -year) & (since < (PLACEBO_OWN_YEARS + 1) * year)).any(axis=1)
    sides = []
    # Each side of the event apart, or a lasting effect would show at every date.
    for seen in (quiet & (steps < start), quiet & (steps > start))[: 1 if noise.records else 2]:
        dates = _lattice(seen, start, max(year // 2, 1), year)
        dates = thinned(dates[~near[dates]], _most_dates(search))
        if len(dates) and seen.sum() >= noise.panel.regressors.shape[1] + max(2 * year, 12):
            sides.append((dates, _at(search, dates, seen)))
    if not sides:
        return 1.0, ()
    units = [
        float(np.quantile(logs, min(0.8, 1 - DATES_OF_AN_EVENT / len(logs))))
        for _, logs in sides
        if len(logs) >= PLACEBO_FEWEST
    ]
    # With a control as the null, what follows the event is no measure of the noise.
    unit = 1.0 if noise.records else max(min(units, default=1), 1)
    dates, logs = np.hstack(sides)
    strong: list[int] = []
    for index in np.argsort(-logs)[: np.sum(logs / unit > _CLEAR + np.log(len(dates)))]:
        if all(abs(dates[index] - other) > PLACEBO_OWN_YEARS * year for other in strong):
            strong.append(int(dates[index]))
    return unit, tuple(strong)
