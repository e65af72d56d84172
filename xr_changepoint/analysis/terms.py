"""The series, other than the event, that have a free coefficient at each place."""

from dataclasses import dataclass

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.analysis.occasions import MIN_STEPS, baseline_end
from xr_changepoint.analysis.options import Options
from xr_changepoint.core import Covariate
from xr_changepoint.core.least_squares import orthonormal, without
from xr_changepoint.errors import InputError
from xr_changepoint.labels import TimeAxis, align_lagged
from xr_changepoint.prepare import Record
from xr_changepoint.prepare.control import Control
from xr_changepoint.prepare.season import cycles_on

#: A day's or a week's cycle is fitted if the record holds it this often, with these harmonics.
_FEWEST_CYCLES, _MOST_HARMONICS = 6, 4


@dataclass(frozen=True, eq=False)
class Terms:
    """Columns over the M steps."""

    #: The level, and the seasonal cycle if preprocessing removed one. None if a control gave them.
    cycles: Array
    #: Whether the sampler takes the baseline as unknown, and whether that has a trend.
    free: bool
    trend: bool
    #: Whether the evidence and the effect allow for a drifting background.
    drifts: bool
    names: list[str]
    units: list[str]
    #: For each covariate, its (lag, M) values and its (M, r) columns, the total effect's first.
    lagged: list[Array]
    columns: list[Array]
    #: The cycles of the day and the week, where the steps can hold them.
    short_cycles: Array

    @property
    def _lag_shapes(self) -> list[Array]:
        return [part[:, 1:] for part in self.columns]

    @property
    def regressors(self) -> Array:
        """All but the trend, with the covariates' total effects first."""
        totals = [columns[:, :1] for columns in self.columns]
        return np.hstack([*totals, *self._lag_shapes, self.cycles, self.short_cycles])

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        ends = len(self.names) + np.cumsum([0, *(part.shape[1] for part in self._lag_shapes)])
        return tuple(
            Covariate(lagged, np.append(index, np.arange(ends[index], ends[index + 1])))
            for index, lagged in enumerate(self.lagged)
        )

    def check(self, values: Array) -> None:
        """Raise `InputError` unless the steps that have data can tell the terms apart."""
        seen, count = np.isfinite(values).sum(axis=0) > 0, len(self.names)
        line = np.linspace(-1, 1, len(seen))[:, None][:, : self.free and self.trend]
        covariates, known = np.split(np.hstack([self.regressors, line])[seen], [count], axis=1)
        known = known[:, np.abs(known).max(axis=0) > 1e-9]
        if seen.sum() - known.shape[1] - count < MIN_STEPS - 1:
            raise InputError(
                f"The {seen.sum()} steps that have data are too few beside {known.shape[1]} "
                f"baseline terms and {count} covariates. Select a longer period."
            )
        if not count:
            return
        series = covariates / np.linalg.norm(self.regressors[:, :count], axis=0)
        left = series - known @ np.linalg.lstsq(known, series)[0]
        if np.linalg.svd(left, compute_uv=False).min() < 1e-6:
            raise InputError(
                f"The covariates {self.names} repeat the level, trend or seasonal cycle that the "
                "fit already allows for. Leave such a series out, or preprocess with "
                "detrend=False or seasonal=None."
            )


def lag_columns(lagged: Array) -> Array:
    """(M, r) smooth mixtures of a (lag, M) series; the first is the mean over the lags.

    The others' weights sum to zero, so the first's coefficient is the effect of a lasting unit.
    """
    count = len(lagged)
    waves = np.arange(min(count, 2 + (count - 1) // 3))
    return lagged.T @ np.cos(np.pi * np.outer(np.arange(count) + 0.5, waves) / count) / count


def short_cycles(time: TimeAxis, cycles: Array) -> Array:
    """(M, k) the harmonics of the day and of the week that the other `cycles` lack."""
    columns = [cycles[:, :0]]
    for days in (1, 7) if time.measure == "days" and cycles.size else ():
        period = days / time.length
        if time.n_steps >= _FEWEST_CYCLES * max(period, 7):
            harmonics = np.arange(1, min(period // 2, _MOST_HARMONICS) + 1)
            turns = np.exp(2j * np.pi * np.outer(time.middles / days, harmonics))
            columns += [turns.real, turns.imag]
    added = without(np.hstack(columns).T, orthonormal(cycles)).T
    return orthonormal(added[:, added.std(axis=0) > 1e-3], 1e-3)


def terms_of(
    time: TimeAxis, record: Record | None, options: Options, control: Control | None = None
) -> Terms:
    """What preprocessing estimated, and so is not known, and the covariates."""
    names: list[str] = []
    units: list[str] = []
    lagged: list[Array] = []
    if options.covariates is not None or options.lags is not None:
        names, lagged, units = align_lagged(options.covariates, time, options.lags)
    # Zero where the anomalies have mean zero.
    end = baseline_end(time, record) or None
    lagged = [part - part[:, :end].mean(axis=1, keepdims=True) for part in lagged]
    free = options.baseline == "free"
    if options.baseline == "auto":
        # A covariate's zero is arbitrary, so its coefficient needs a level beside it.
        free = bool(names) or (record is not None and options.noise != "separable")
    seasons = [cycles_on(time)] if record is not None and record.seasonal else []
    cycles = np.hstack([np.ones((time.n_steps, 1)), *seasons])
    trend = record is not None and record.detrend is not False
    drifts = options.baseline != "fixed" and (trend or record is None)
    if control is not None:
        free, drifts = control.own_baseline, control.drifts
        cycles = cycles if free else cycles[:, :0]
    columns = [lag_columns(part) for part in lagged]
    return Terms(
        cycles, free, trend, drifts, names, units, lagged, columns, short_cycles(time, cycles)
    )
