"""Which steps of a control run stand beside which steps of the record."""

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.labels import TimeAxis
from xr_changepoint.labels.time.alignment import on_steps
from xr_changepoint.prepare.season import steps_per_day

#: A window with fewer steps than this says nothing of the noise.
FEWEST_STEPS = 8
#: The share of its steps that a window needs to stand for the whole record.
WHOLE = 0.9


def same_dates(
    time: TimeAxis, control: TimeAxis, seen: Array, has_data: Array, start: int, paired: bool | str
) -> Array | None:
    """(M,) the control's step at each date, or -1 if none is `seen`; None if not paired."""
    dates = np.full(time.n_steps, np.nan)
    if paired and (time.measure == "number") == (control.measure == "number"):
        try:
            dates = on_steps(np.where(seen, np.arange(len(seen)), np.nan), control, time)
        except InputError as error:
            raise InputError(f"The control cannot be set beside the data: {error}") from None
    covered = np.sum((has_data & (dates >= 0))[start:]) / max(has_data[start:].sum(), 1)
    spans = f"The control runs from {control.label(0)} to {control.label(-1)}"
    if paired is True and not covered:
        raise InputError(f"{spans}, and has none of the dates after the event. Leave `paired` out.")
    if paired is not True and covered < WHOLE:
        if covered:
            warn_caller(
                f"{spans} and has only {covered:.0%} of the dates after the event. It is taken to "
                "be unforced, so forcing that the two share counts as the effect. Pass "
                "paired=True to use the shared dates alone, or paired=False to silence this."
            )
        return None
    if lost := np.sum(has_data & np.isnan(dates)):
        warn_caller(f"{spans} and lacks {lost} of the data's steps, which are left out.")
    return np.nan_to_num(dates, nan=-1).astype(int)


def windows(time: TimeAxis, control: TimeAxis, seen: Array, runs: int, cyclic: bool) -> Array:
    """(window, M) positions in `runs` series laid end to end, or -1, at the record's time of year.

    No two overlap. If `cyclic`, there is one, in which runs that are too short begin again.
    """
    period, ours, theirs = 1, np.zeros(time.n_steps, int), np.zeros(len(seen), int)
    if time.period and control.period:
        # Years of other lengths are matched by their days, so that the hours stay in place.
        period, per_day = control.period, steps_per_day(time)
        day, hour = np.divmod(np.asarray(time.season_index), per_day)
        season = day * period // time.period * per_day + hour
        ours, theirs = (season - season[0]) % period, (control.season_index - season[0]) % period
    # A table of years that begin in the season that the record does. Part of one goes last.
    steps = np.roll(np.flatnonzero(seen), -theirs[seen].argmin())
    row, year = _years(steps, theirs[steps], period), _years(np.arange(len(ours)), ours, period)
    table, span = np.full((row[-1] + 1, period), -1), year[-1] + 1
    table[row, theirs[steps]] = steps
    if runs > 1 and len(table) >= span and not cyclic:
        table = table[: len(table) // span * span]
    table = np.vstack([np.where(table < 0, -1, table + run * len(seen)) for run in range(runs)])
    if cyclic:
        return table[year % len(table), ours][None]
    table = np.pad(table, ((0, -len(table) % span), (0, 0)), constant_values=-1)
    found = table.reshape(-1, span, period)[:, year, ours]
    return found[(found >= 0).sum(axis=1) >= min(FEWEST_STEPS, len(year))]


def _years(steps: Array, season: Array, period: int) -> Array:
    """A year ends where the season turns back, but not at a leap day. Gaps are closed up."""
    turns = (np.diff(season) <= 0) & (np.abs(np.diff(steps - season)) > period / 2)
    return np.append(0, np.cumsum(turns))
