"""Finding where a fitted curve departs from the data by more than quiet time ever does."""

from dataclasses import dataclass

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.least_squares import running_means

_BANDS = 8
#: No misfit counts below this many standard deviations of one step.
_LEAST = 2.5


@dataclass(frozen=True)
class Misfit:
    """The worst departure: its row, the middle step of its window, and its size."""

    row: int
    step: int
    size: float


def band_means(values: Array, lat: Array, area: Array) -> tuple[Array, Array]:
    """Means by area over up to eight bands of latitude, skipping NaN, and each band's latitude."""
    lat = np.nan_to_num(lat)
    rings, ring = np.unique(lat, return_inverse=True)
    count = min(_BANDS, len(rings))
    weights = (ring * count // len(rings) == np.arange(count)[:, None]) * (area + 1e-9 * area.max())
    total = weights @ np.isfinite(values)
    means = weights @ np.nan_to_num(values) / np.where(total > 0, total, np.nan)
    return means, weights @ lat / weights.sum(axis=1)


def wide_misfit(bands: Array, start: int, steps_per_year: float) -> Misfit | None:
    """A half-year mean of the bands' residuals that is twice any before `start`."""
    return _worst(bands, start, steps_per_year / 2, margin=2.0, most=np.inf)


def local_misfit(residual: Array, start: int, steps_per_year: float) -> Misfit | None:
    """The same for single places. It must persist: one storm or fire is not enough."""
    return _worst(residual, start, max(steps_per_year, 3), margin=1.6, most=4.0)


def _worst(residual: Array, start: int, length: float, margin: float, most: float) -> Misfit | None:
    """Each row is measured against its own scatter before `start`, and clipped at `most`."""
    window = int(np.clip(round(length), 1, max(start // 4, 1)))
    if start < 8 or residual.shape[1] - start < window:
        return None
    residual = np.nan_to_num(residual)
    before = residual[:, :start] - residual[:, :start].mean(axis=1, keepdims=True)
    scatter = np.sqrt(np.mean(before**2, axis=1, keepdims=True))
    if np.isfinite(most):  # Among many short baselines, some are calm by chance.
        scatter = np.maximum(scatter, np.median(np.abs(residual), axis=1, keepdims=True) / 0.6745)
    scatter = np.maximum(scatter, 0.2 * np.median(scatter) or 1.0)
    after = running_means(np.clip(residual[:, start:] / scatter, -most, most), window)
    usual = np.abs(running_means(np.clip(before / scatter, -most, most), window)).max()
    row, step = np.unravel_index(np.argmax(np.abs(after)), after.shape)
    # A longer stretch has larger extremes by chance.
    longer = np.sqrt(max(np.log(after.size + 2) / np.log(before.size + 2), 1))
    if abs(after[row, step]) <= np.clip(margin * longer * usual, _LEAST, 0.9 * most):
        return None
    first = start + int(step)
    return Misfit(
        int(row), first + window // 2, float(residual[row, first : first + window].mean())
    )
