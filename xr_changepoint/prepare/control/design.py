"""What is subtracted from the record, and records of noise that are as noisy as what is left.

With n members, the record's mean has 1/n of the variance of one run. What is subtracted adds its
own share, so the control's sampling error is part of the noise:

================================  ==============================  =======
The control                       Subtracted                      Share
================================  ==============================  =======
m members at the record's dates   Their mean, date by date        1/m
Other dates, and no baseline      The mean of its W windows       1/W
Other dates, and a baseline       Its climatology                 0
================================  ==============================  =======

The last adds nothing because the level and the season are then fitted anew.
"""

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.core.least_squares import masked_fit, residuals, row_mean, row_scatter
from xr_changepoint.labels import TimeAxis
from xr_changepoint.labels.values import clean
from xr_changepoint.prepare.coverage import mean_of_departures
from xr_changepoint.prepare.season import level_and_cycles, steps_per_day, times_of_year
from xr_changepoint.prepare.transform import logs

#: A window with fewer steps than this says nothing of the noise.
_FEWEST_STEPS = 8
#: The share of its steps that a window needs to stand for the whole record.
WHOLE = 0.9
#: More records of noise than this would add little but time.
_MOST_RECORDS = 8
#: Values that a lone control needs for each term that is fitted to it.
_VALUES_A_TERM = 2.5


class Design:
    """Compares n members of M steps with m members of L steps, each place on its own."""

    def __init__(
        self,
        axes: tuple[TimeAxis, TimeAxis],
        members: tuple[int, int],
        seen: Array,
        dates: Array | None,
        baseline: int,
        *,
        log: bool,
        seasonal: bool,
        detrend: bool,
    ) -> None:
        """Pairs hold the record's and then the control's, whose steps with data are `seen`.

        `baseline` counts the steps before the event, if they give the record a level of its own.
        """
        (n, m), length = members, axes[0].n_steps
        self.dates, self.baseline, self.log = dates, baseline, log
        self.cycles, self.control_cycles = (level_and_cycles(axis, seasonal) for axis in axes)
        self.season, self.control_season = map(times_of_year, axes)

        found = windows(*axes, seen, m, cyclic=False)
        whole = found[(found >= 0).mean(axis=1) >= WHOLE]
        self._subtracted = whole if len(whole) else windows(*axes, seen, m, cyclic=True)
        unpaired = max(1 / len(self._subtracted), length / (m * seen.sum())) * (not baseline)
        #: The variance of what is subtracted, as a share of one run's.
        self.share = unpaired if dates is None else 1 / m

        # A lone control at the same dates may hold a forced trend, which is no noise. Each term of
        # its curve costs about one window's worth of slow variation.
        degree = np.clip(len(seen) // (3 * length), 1, 3) * (detrend and dates is not None)
        curve = np.linspace(-1, 1, len(seen))[:, None] ** np.arange(1, degree + 1)
        self._terms = np.hstack([self.control_cycles, curve])
        found = windows(*axes, seen, min(max(m - 1, 1), _MOST_RECORDS), cyclic=False)
        # The windows' own level is unknown to them, and a contrast is free of it.
        self._contrasted = m == 1 and dates is None and not baseline and len(found) > 1
        too_short = seen.sum() < max(_VALUES_A_TERM * self._terms.shape[1], _FEWEST_STEPS)
        room = _MOST_RECORDS - min(n - 1, _MOST_RECORDS // 2) + self._contrasted
        count = 0 if m == 1 and too_short and not self._contrasted else min(len(found), room)
        self._of_noise = found[np.linspace(0, len(found) - 1, count).round().astype(int)]
        self.n_records = min(count - self._contrasted + n - 1, _MOST_RECORDS)

    def __call__(self, record: Array, control: Array) -> tuple[Array, Array, Array]:
        """From (N, n, M) and (N, m, L): departures, what was subtracted, and (N, K, M) noise."""
        record, control = self.transformed(record), self.transformed(control)
        centre, (removed, share) = _mean(record, self.season), self._expected(control)
        if self.baseline:
            removed = removed + np.nan_to_num(row_mean((centre - removed)[:, : self.baseline]))
        of_control = self._control_noise(control)
        of_members = contrasts(record[:, : self.n_records - of_control.shape[1] + 1], self.season)
        noise = np.hstack([of_control, of_members])
        noise *= np.sqrt(_variance_of_mean(record) + share)[..., None]
        values, size = centre - removed, np.sqrt(row_mean(noise.reshape(len(noise), -1) ** 2))
        varies = np.fmax(size, row_scatter(values)) > 1e-9 * np.sqrt(row_mean(removed**2))
        return np.where(varies, values, np.nan), removed, noise

    def transformed(self, values: Array) -> Array:
        return logs(clean(values)) if self.log else clean(values)

    def _expected(self, control: Array) -> tuple[Array, Array | float]:
        """What is subtracted, and its `share` at each place, which missing members raise."""
        series = _mean(control, self.control_season)
        if self.dates is not None:
            return _take(series, self.dates), _variance_of_mean(_take(control, self.dates))
        level = row_mean(series)
        cycle = masked_fit(series - level, self.control_cycles, np.isfinite(series))
        climatology = level + cycle @ self.cycles.T
        if self.baseline:
            return climatology, 0.0
        parts = _take(control.reshape(len(control), -1), self._subtracted)
        centre, share = _mean(parts, self.season), np.fmax(_variance_of_mean(parts), self.share)
        return np.where(np.isnan(centre), climatology, centre), share

    def _control_noise(self, control: Array) -> Array:
        """(N, K, M), each with the variance of one run."""
        if control.shape[1] > 1:
            runs = contrasts(control[:, : _MOST_RECORDS + 1], self.control_season)
            return _take(runs.reshape(len(runs), -1), self._of_noise)
        if self._contrasted:
            return contrasts(_take(control[:, 0], self._of_noise), self.season)
        count = np.isfinite(control[:, 0]).sum(axis=1, keepdims=True)
        lost = count / np.maximum(count - self._terms.shape[1], 1)
        return _take(residuals(control[:, 0], self._terms) * np.sqrt(lost), self._of_noise)


def contrasts(runs: Array, season: Array) -> Array:
    """(N, n - 1, M) Helmert contrasts: each run less the mean of those before it, rescaled.

    They are uncorrelated with each other and with the runs' mean, as noisy as one run, and free of
    all that the runs share.
    """
    apart = runs[:, 1:].copy()
    for k in range(1, runs.shape[1]):
        # One scale for all steps, or a gap would turn a difference of climates into a step.
        scale = np.sqrt(1 + _variance_of_mean(runs[:, :k]))
        apart[:, k - 1] = (runs[:, k] - _mean(runs[:, :k], season)) / scale
    return apart


def _mean(runs: Array, season: Array) -> Array:
    """(N, M) the runs' mean of departures, which is the plain mean where no gap comes and goes."""
    mean, present = row_mean(runs.mT)[..., 0], np.isfinite(runs)
    steady = present == present.any(axis=1, keepdims=True) & present.any(axis=2, keepdims=True)
    if (uneven := ~steady.all(axis=(1, 2))).any():
        values = xr.Variable(("place", "run", "step"), runs[uneven])
        alike = xr.Variable("run", np.ones(runs.shape[1]))
        mean[uneven] = mean_of_departures(values, alike, ["run"], "step", season).values
    return mean


def _variance_of_mean(runs: Array) -> Array:
    """(N, 1) as a share of one run's, on average over the steps."""
    count = np.isfinite(runs).sum(axis=1)
    return row_mean(1 / np.where(count > 0, count, np.nan))


def _take(series: Array, steps: Array) -> Array:
    return np.where(steps >= 0, series[..., steps], np.nan)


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
    return found[(found >= 0).sum(axis=1) >= min(_FEWEST_STEPS, len(year))]


def _years(steps: Array, season: Array, period: int) -> Array:
    """A year ends where the season turns back, but not at a leap day. Gaps are closed up."""
    turns = (np.diff(season) <= 0) & (np.abs(np.diff(steps - season)) > period / 2)
    return np.append(0, np.cumsum(turns))
