"""Deciding whether to take logarithms."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.prepare.regression import mean
from xr_changepoint.prepare.standardise import Standardiser

# A stray zero must not change the choice, but zeros that belong to the variable rule a log out.
_STRAY_SHARE = 0.01
_INTOLERABLE_SHARE = 0.05
_STRONG_SKEW = 0.2
# In a baseline this autocorrelated, skew comes from an earlier event or two and not from noise.
_TOO_SMOOTH = 0.85
# The share of the skew that may be left after the log. A temperature in kelvin keeps all of it,
# and a record that sinks to almost zero is turned into one with a long left tail.
_SKEW_LEFT = (-0.3, 0.75)


def wants_log(series: Array, baseline_end: int, season: Callable[[Array], Array] | None) -> bool:
    """Whether the variable is positive and a log cures a strong right skew of its baseline."""
    if not len(series) or _share_not_positive(series) > _STRAY_SHARE:
        return False
    plain, logged = (
        _baseline(series, Standardiser(baseline_end, log, season, True)) for log in (False, True)
    )
    if not len(plain) or not len(logged) or _memory(plain) > _TOO_SMOOTH:
        return False
    skew = _skew(plain)
    return bool(skew > _STRONG_SKEW and _SKEW_LEFT[0] < _skew(logged) / skew < _SKEW_LEFT[1])


def check_loggable(series: Array) -> None:
    """Raise `InputError` if a log would discard more than stray values."""
    share = _share_not_positive(series)
    if share > _INTOLERABLE_SHARE:
        raise InputError(
            f"transform='log' needs positive values, but {share:.0%} are zero or negative. "
            "Pass transform=None, or add a constant first."
        )


def _share_not_positive(series: Array) -> float:
    # Cells that are zero throughout are masked under either transform.
    series = series[np.nansum(np.abs(series), axis=1) > 0]
    return float((series <= 0).sum() / max(np.isfinite(series).sum(), 1))


def _baseline(series: Array, standardiser: Standardiser) -> Array:
    """The baseline's anomalies, at the places where it varies."""
    anomalies = standardiser.standardise(series, 1e-7, Counter())[0]
    baseline = anomalies[:, : standardiser.baseline_end]
    return baseline[mean(baseline**2)[:, 0] > 0.5]


def _skew(baseline: Array) -> float:
    return float(np.mean(mean(baseline**3) / mean(baseline**2) ** 1.5))


def _memory(baseline: Array) -> float:
    """Typical lag-one autocorrelation."""
    return float(np.median(1 - mean(np.diff(baseline) ** 2) / (2 * mean(baseline**2))))
