"""Deciding whether to take logarithms."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.core.least_squares import row_mean, row_scatter
from xr_changepoint.errors import InputError
from xr_changepoint.labels import TimeAxis
from xr_changepoint.labels.values import clean
from xr_changepoint.prepare.chunks import by_series
from xr_changepoint.prepare.climate import Climate

# A stray zero must not change the choice, but zeros that belong to the variable rule a log out.
_STRAY_SHARE = 0.01
_INTOLERABLE_SHARE = 0.05
_STRONG_SKEW = 0.2
# In a baseline this autocorrelated, skew comes from an earlier event or two and not from noise.
_TOO_SMOOTH = 0.85
# The share of the skew that may be left after the log. A temperature in kelvin keeps all of it,
# and a record that sinks to almost zero is turned into one with a long left tail.
_SKEW_LEFT = (-0.3, 0.75)


def logs(values: Array) -> Array:
    """NaN where there is no logarithm."""
    return np.log(np.where(values > 0, values, np.nan))


def takes_log(
    transform: str | None,
    sample: Array,
    climate: Climate,
    values: xr.Variable,
    axis: TimeAxis,
    starts: list[int],
) -> bool:
    """For "auto", whether a log cures a strong skew of the `sample` and drops no event's values."""
    if transform == "log":
        check_loggable(sample)
    if transform != "auto" or _share_not_positive(sample) > _STRAY_SHARE:
        return transform == "log"
    plain = _baseline(sample, climate)
    if not len(plain) or _memory(plain) > _TOO_SMOOTH or (skew := _skew(plain)) < _STRONG_SKEW:
        return False
    logged = _baseline(logs(sample), climate)
    if not (len(logged) and _SKEW_LEFT[0] < _skew(logged) / skew < _SKEW_LEFT[1]):
        return False
    since = np.arange(axis.n_steps)[:, None] - np.array(starts, int)
    soon = ((since >= 0) & (since < axis.steps_per_year)).any(axis=1)
    stops = partial(_stops, soon, min(starts, default=0))
    return not by_series(stops, [values], [axis.dim], [({}, bool)]).any()


def check_loggable(series: Array) -> None:
    """Raise `InputError` if a log would discard more than stray values."""
    if (share := _share_not_positive(series)) > _INTOLERABLE_SHARE:
        raise InputError(
            f"transform='log' needs positive values, but {share:.0%} are zero or negative. "
            "Pass transform=None, or add a constant first."
        )


def _share_not_positive(series: Array) -> float:
    """Cells that are zero throughout do not count: they are masked under either transform."""
    series = series[np.nansum(np.abs(series), axis=-1) > 0]
    return float((series <= 0).sum() / max(np.isfinite(series).sum(), 1))


def _stops(soon: Array, start: int, series: Array) -> Array | np.bool_:
    """Whether a row has zeros that may be an event: any `soon`, or two in a row from `start`."""
    series = clean(series, warn=False)
    lost = (series <= 0) & (series > 0).any(axis=1, keepdims=True)
    return lost[:, soon].any(axis=1) | (lost[:, start + 1 :] & lost[:, start:-1]).any(axis=1)


def _baseline(series: Array, climate: Climate) -> Array:
    """The baseline's anomalies without wild values, at the places where it varies."""
    end, seasonal = climate.baseline_end, climate.seasonal and "regression"
    # The baseline alone decides where it can: an event changes a multiplicative cycle too.
    steps = slice(end if end >= 2 * climate.period else None)
    climate = replace(climate, cycles=climate.cycles[steps], seasonal=seasonal, detrend=True)
    expected, wild = climate(series[:, steps])
    anomalies = np.where(wild, np.nan, series[:, steps] - expected)[:, :end]
    size = np.sqrt(row_mean(anomalies**2))
    return anomalies[(size > 1e-7 * np.sqrt(row_mean(series[:, :end] ** 2)))[:, 0]]


def _skew(baseline: Array) -> float:
    squares = baseline**2
    return float(np.mean(row_mean(squares * baseline) / row_mean(squares) ** 1.5))


def _memory(baseline: Array) -> float:
    """Typical lag-one autocorrelation; zero where no two steps in a row have data."""
    return float(np.median(np.nan_to_num(1 - row_scatter(baseline) ** 2 / row_mean(baseline**2))))
