"""The steps that turn each series into standardised anomalies, on plain arrays."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.labels.values import clean
from xr_changepoint.prepare.regression import deviation, mean

MIN_BASELINE_VALUES = 6
_TREND_SIGNIFICANCE = 0.05
# A flat baseline has no spread to divide by. The scale is never less than this share of the
# whole record's step-to-step scatter, which leaves any baseline with real noise alone.
_SCALE_FLOOR = 0.1
_VALUES_AT_A_TIME = 500_000

_WARNINGS = {
    "not positive": (
        "{} values are zero or negative and have no logarithm, so they are treated as missing. "
        "Pass transform=None to keep them."
    ),
    "constant": (
        "{} series are constant, or only repeat one cycle, so they can show no change and are "
        "masked."
    ),
    "short": (
        f"{{}} series have fewer than {MIN_BASELINE_VALUES} values before the event and are "
        "masked. Pass a longer record to keep them."
    ),
}


@dataclass(frozen=True)
class Standardiser:
    """Takes series, with time on the last axis, to anomalies, scales and what was removed.

    Each series is treated alone, so the answer does not depend on how an array is chunked.
    """

    baseline_end: int
    log: bool
    season: Callable[[Array], Array] | None
    detrend: str | bool

    def __call__(self, block: Array) -> tuple[Array, Array, Array]:
        """Anomalies shaped like `block`, the scale of each series, and all that was subtracted."""
        series = clean(block.reshape(-1, block.shape[-1]))
        precision = max(float(np.finfo(block.dtype).eps) if block.dtype.kind == "f" else 0, 1e-9)
        scale = np.empty(len(series))
        removed: Array = np.empty(series.shape, removed_dtype(block.dtype))
        found: Counter[str] = Counter()
        batch = max(_VALUES_AT_A_TIME // series.shape[1], 1)
        for start in range(0, len(series), batch):
            rows = slice(start, start + batch)
            series[rows], scale[rows], removed[rows] = self.standardise(
                series[rows], precision, found
            )
        for problem, count in (+found).items():
            warn_caller(_WARNINGS[problem].format(count))
        return (
            series.reshape(block.shape),
            scale.reshape(block.shape[:-1]),
            removed.reshape(block.shape),
        )

    def standardise(
        self, series: Array, precision: float, found: Counter[str]
    ) -> tuple[Array, Array, Array]:
        """The same for clean rows; what had to be masked is counted in `found`."""
        if self.log:
            found["not positive"] += int((series <= 0).sum())
            series = np.log(np.where(series > 0, series, np.nan))
        rounding = precision * (np.sqrt(mean(series**2)) + self.log)
        # Summed from its parts, since a difference from the series would be NaN in the gaps.
        removed = mean(series)
        if self.season is not None:
            removed = removed + self.season(series - removed)
        removed = removed + baseline_fit(series - removed, self.baseline_end, self.detrend)
        anomalies = series - removed

        baseline = anomalies[:, : self.baseline_end]
        scatter = np.sqrt(mean(np.diff(anomalies) ** 2) / 2)
        scale = np.fmax(deviation(baseline), _SCALE_FLOOR * scatter)
        short = np.isfinite(baseline).sum(axis=1) < MIN_BASELINE_VALUES
        constant = ~((deviation(anomalies) > rounding) & (scale > 0))[:, 0] & ~short
        found["short"] += int((short & np.isfinite(series).any(axis=1)).sum())
        found["constant"] += int(constant.sum())
        scale[short | constant] = np.nan
        return anomalies / scale, scale[:, 0], removed


def removed_dtype(given: np.dtype) -> type:
    """Single precision where the input has no more, which halves the memory."""
    return np.float32 if given == np.float32 else np.float64


def baseline_fit(series: Array, baseline_end: int, detrend: str | bool) -> Array:
    """Each row's baseline mean and, as `detrend` says, its line carried through the record."""
    baseline = series[:, :baseline_end]
    level = mean(baseline)
    if detrend is False:
        return level
    steps = np.arange(series.shape[1], dtype=float)
    observed = np.isfinite(baseline)
    elapsed = steps - mean(np.where(observed, steps[:baseline_end], np.nan))
    leverage = mean(np.where(observed, elapsed[:, :baseline_end] ** 2, np.nan))
    slope = mean(elapsed[:, :baseline_end] * (baseline - level)) / np.maximum(leverage, 1e-9)
    if detrend == "auto":
        spare = np.maximum(observed.sum(axis=1, keepdims=True) - 2, 1)
        misfit = mean((baseline - level - slope * elapsed[:, :baseline_end]) ** 2)
        critical = stdtrit(spare, 1 - _TREND_SIGNIFICANCE / 2)
        slope = np.where(slope**2 * leverage * spare > critical**2 * misfit, slope, 0)
    return level + slope * elapsed
