"""Which steps of a control run stand beside which steps of the record."""

from dataclasses import dataclass

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels import TimeAxis
from xr_changepoint.labels.time.alignment import on_steps
from xr_changepoint.prepare.season import steps_per_day

#: A window with fewer steps than this says nothing of the noise.
FEWEST_STEPS = 8


def check_steps(time: TimeAxis, control: TimeAxis) -> None:
    """Raise `InputError` unless both have steps of one length, up to their calendars."""
    rates = time.steps_per_month, control.steps_per_month
    lengths = (time.length, control.length) if rates == (None, None) else rates
    if lengths[0] is None or lengths[1] is None or abs(lengths[0] / lengths[1] - 1) > 0.03:
        raise InputError(
            f"The control's steps ({control.label(0)}, {control.label(1)}, ...) are not as long as "
            f"the data's ({time.label(0)}, {time.label(1)}, ...). Give both dates, and average the "
            "finer one with .resample()."
        )


def same_dates(time: TimeAxis, control: TimeAxis, seen: Array) -> Array:
    """(M,) the control's step at each of the record's dates; -1 where none is `seen`."""
    if (time.measure == "number") != (control.measure == "number"):
        return np.full(time.n_steps, -1)
    try:
        steps = on_steps(np.where(seen, np.arange(len(seen)), np.nan), control, time)
    except InputError as error:
        raise InputError(f"The control cannot be set beside the data: {error}") from None
    return np.nan_to_num(steps, nan=-1).astype(int)


@dataclass(frozen=True, eq=False)
class Years:
    """The control's steps as a table, in years that begin in the season that the record does."""

    #: (year, time of year) a step of the control, or -1.
    table: Array
    #: (M,) the year and the column of each of the record's steps.
    year: Array
    column: Array
    n_steps: int

    @classmethod
    def of(cls, time: TimeAxis, control: TimeAxis, seen: Array) -> "Years":
        """Without seasons, each step counts as a year."""
        steps = np.flatnonzero(seen)
        if not (time.period and control.period):
            year = np.arange(time.n_steps)
            return cls(steps[:, None], year, 0 * year, len(seen))
        season, theirs = np.asarray(time.season_index), np.asarray(control.season_index)
        # Years of other lengths are matched by their days, so that the hours stay in place.
        per_day = steps_per_day(time)
        day = season // per_day * control.period // time.period
        matched = day * per_day + season % per_day
        column = (theirs - matched[0]) % control.period
        year = _years(column)
        table = np.full((year[-1] + 1, control.period), -1)
        table[year[steps], column[steps]] = steps
        record_year = _years((season - season[0]) % time.period)
        return cls(
            _closed_up(table), record_year, (matched - matched[0]) % control.period, len(seen)
        )

    def windows(self, runs: int) -> Array:
        """(window, M) positions in `runs` series laid end to end, or -1. No two overlap."""
        span, table = self.year[-1] + 1, self.table
        if runs > 1 and len(table) >= span:
            table = table[: len(table) // span * span]
        rows = self._of_runs(table, runs)
        rows = np.pad(rows, ((0, -len(rows) % span), (0, 0)), constant_values=-1)
        windows = rows.reshape(-1, span, rows.shape[1])[:, self.year, self.column]
        return windows[(windows >= 0).sum(axis=1) >= min(FEWEST_STEPS, len(self.year))]

    def repeated(self, runs: int) -> Array:
        """(1, M) one window from runs that are too short for it, which begin again as they end."""
        rows = self._of_runs(self.table, runs)
        return rows[self.year % len(rows), self.column][None]

    def _of_runs(self, table: Array, runs: int) -> Array:
        return np.vstack([np.where(table < 0, -1, table + k * self.n_steps) for k in range(runs)])


def _years(column: Array) -> Array:
    return np.append(0, np.cumsum(np.diff(column) < 0))


def _closed_up(table: Array) -> Array:
    """Without empty years, and with the parts of years at a gap or at the two ends joined."""
    table = table[(table >= 0).any(axis=1)]
    rows: list[Array] = []
    for row in np.roll(table, -int(table[0, 0] < 0), axis=0):
        if rows and not ((rows[-1] >= 0) & (row >= 0)).any():
            rows[-1] = np.maximum(rows[-1], row)
        else:
            rows.append(row)
    return np.array(rows)
