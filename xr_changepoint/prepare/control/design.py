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

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.least_squares import masked_fit, residuals, row_mean, row_scatter
from xr_changepoint.labels.values import clean
from xr_changepoint.prepare.control.windows import FEWEST_STEPS, Years
from xr_changepoint.prepare.transform import logs

#: More records of noise than this would add little but time.
_MOST_RECORDS = 8
#: The share of its steps that a window needs to stand for the whole record.
WHOLE = 0.9
#: Values that a lone control needs for each term that is fitted to it.
_VALUES_A_TERM = 2.5
_VALUES_AT_A_TIME = 2_000_000


@dataclass(frozen=True, eq=False)
class Design:
    """Compares n members of M steps with m members of L steps, each place on its own."""

    members: int
    control_members: int
    years: Years
    #: (M,) the control's step at the same date or -1; None if the dates are not matched.
    dates: Array | None
    #: (M, R) and (L, R) the level and the seasonal cycle.
    cycles: Array
    control_cycles: Array
    log: bool
    #: Whether a lone control at the same dates may hold a forced trend, which is no noise.
    detrend: bool
    #: The steps before the event, if they give the record a level of its own.
    baseline: int = 0
    #: The first steps, in which the record is a copy of the control and so tells nothing.
    copied: int = 0

    @cached_property
    def _windows(self) -> Array:
        """Those whose mean is subtracted."""
        windows = self.years.windows(self.control_members)
        whole = windows[(windows >= 0).mean(axis=1) >= WHOLE]
        return whole if len(whole) else self.years.repeated(self.control_members)

    @cached_property
    def share(self) -> float:
        """The variance of what is subtracted, as a share of one run's."""
        if self.dates is not None:
            return 1 / self.control_members
        held = self.control_members * np.count_nonzero(self.years.table >= 0)
        return 0.0 if self.baseline else max(1 / len(self._windows), len(self.cycles) / held)

    @cached_property
    def _lone_terms(self) -> Array:
        """(L, R) what is taken out of a lone control to leave its noise."""
        length = len(self.control_cycles)
        # Each term of the curve costs about one window's worth of slow variation.
        degree = int(np.clip(length // (3 * len(self.cycles)), 1, 3))
        curve = np.linspace(-1, 1, length)[:, None] ** np.arange(1, degree + 1)
        forced = self.detrend and self.dates is not None
        return np.hstack([self.control_cycles, curve[:, : degree * forced]])

    @cached_property
    def _noise_windows(self) -> tuple[Array, bool]:
        """Windows of the control's noise, and whether they serve only as contrasts."""
        contrasts = min(self.control_members - 1, _MOST_RECORDS)
        windows = self.years.windows(max(contrasts, 1))
        # The windows' own level is unknown to them, and a contrast is free of it.
        contrasted = not contrasts and self.dates is None and not self.baseline and len(windows) > 1
        needed = max(_VALUES_A_TERM * self._lone_terms.shape[1], FEWEST_STEPS)
        if not contrasts and not contrasted and np.sum(self.years.table >= 0) < needed:
            return windows[:0], False
        count = min(len(windows), _MOST_RECORDS - self._of_members + contrasted)
        return windows[np.linspace(0, len(windows) - 1, count).round().astype(int)], contrasted

    @property
    def _of_members(self) -> int:
        """The records that the record's own members give, if the control gives enough."""
        return min(self.members - 1, _MOST_RECORDS // 2)

    @property
    def n_records(self) -> int:
        windows, contrasted = self._noise_windows
        return min(len(windows) - contrasted + self.members - 1, _MOST_RECORDS)

    def __call__(self, record: Array, control: Array) -> tuple[Array, Array, Array]:
        """From (..., n, M) and (..., m, L), what `compare` gives, a few places at a time."""
        shape = np.broadcast_shapes(record.shape[:-2], control.shape[:-2], (1,))
        lead = shape if max(record.ndim, control.ndim) > 2 else ()
        record, control = (
            np.broadcast_to(one, shape + one.shape[-2:]) for one in (record, control)
        )
        count, n_steps = int(np.prod(shape)), record.shape[-1]
        anomalies, removed = np.empty((count, n_steps)), np.empty((count, n_steps))
        noise = np.empty((count, self.n_records, n_steps), np.float32)
        batch = max(_VALUES_AT_A_TIME * count // (record.size + control.size), 1)
        for start in range(0, count, batch):
            rows = np.arange(start, min(start + batch, count))
            where = np.unravel_index(rows, shape)
            anomalies[rows], removed[rows], noise[rows] = self.compare(
                record[where], control[where]
            )
        return (
            anomalies.reshape(*lead, -1),
            removed.reshape(*lead, -1),
            noise.reshape(*lead, -1, n_steps),
        )

    def compare(self, record: Array, control: Array) -> tuple[Array, Array, Array]:
        """The departures (N, M), what was subtracted, and (N, K, M) noise."""
        record, control = self.transformed(record), self.transformed(control)
        centre = _mean(record)
        removed, share = self._expected(control)
        if self.baseline:
            removed = removed + np.nan_to_num(row_mean((centre - removed)[:, : self.baseline]))
        values = centre - removed
        values[:, : self.copied] = np.nan
        of_control = self._control_noise(control)
        of_members = contrasts(record[:, : self.n_records - of_control.shape[1] + 1])
        noise = np.hstack([of_control, of_members])
        noise *= np.sqrt(_variance_of_mean(record) + share)[..., None]
        size = np.sqrt(row_mean(noise.reshape(len(noise), -1) ** 2))
        varies = np.fmax(size, row_scatter(values)) > 1e-9 * np.sqrt(row_mean(removed**2))
        return np.where(varies, values, np.nan), removed, noise

    def transformed(self, values: Array) -> Array:
        return logs(clean(values)) if self.log else clean(values)

    def _expected(self, control: Array) -> tuple[Array, Array | float]:
        """What is subtracted, and its `share` at each place, which missing members raise."""
        if self.dates is not None:
            same = np.where(self.dates >= 0, control[..., self.dates], np.nan)
            return _mean(same), _variance_of_mean(same)
        series = _mean(control)
        level = row_mean(series)
        cycle = masked_fit(series - level, self.control_cycles, np.isfinite(series))
        climatology = level + cycle @ self.cycles.T
        if self.baseline:
            return climatology, 0.0
        windows = _take(control.reshape(len(control), -1), self._windows)
        centre, share = _mean(windows), np.fmax(_variance_of_mean(windows), self.share)
        return np.where(np.isnan(centre), climatology, centre), share

    def _control_noise(self, control: Array) -> Array:
        """(N, K, M), each with the variance of one run."""
        windows, contrasted = self._noise_windows
        if self.control_members > 1:
            runs = contrasts(control[:, : _MOST_RECORDS + 1]).reshape(len(control), -1)
            return _take(runs, windows)
        if contrasted:
            return contrasts(_take(control[:, 0], windows))
        terms, count = self._lone_terms, np.isfinite(control[:, 0]).sum(axis=1, keepdims=True)
        left = residuals(control[:, 0], terms)
        return _take(left * np.sqrt(count / np.maximum(count - terms.shape[1], 1)), windows)


def contrasts(runs: Array) -> Array:
    """(N, n - 1, M) Helmert contrasts: each run less the mean of those before it, rescaled.

    They are uncorrelated with each other and with the runs' mean, as noisy as one run, and free of
    all that the runs share.
    """
    before = np.cumsum(np.isfinite(runs), axis=1)[:, :-1]
    earlier = np.nancumsum(runs, axis=1)[:, :-1] / np.where(before > 0, before, np.nan)
    return (runs[:, 1:] - earlier) * np.sqrt(before / (before + 1))


def _mean(runs: Array) -> Array:
    return row_mean(runs.mT)[..., 0]


def _variance_of_mean(runs: Array) -> Array:
    """(N, 1) as a share of one run's, on average over the steps."""
    count = np.isfinite(runs).sum(axis=1)
    return row_mean(1 / np.where(count > 0, count, np.nan))


def _take(series: Array, steps: Array) -> Array:
    return np.where(steps >= 0, series[:, steps], np.nan)
