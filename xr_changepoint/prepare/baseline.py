"""Estimating where the baseline ends when no event is given.

The field is reduced to its mean and the means of a few latitude bands. Each is regressed on a
line, the seasonal cycle and its own previous value, and at every step an F test asks whether a
change that begins there, part lasting and part fading, improves the fit.
"""

import numpy as np
from scipy import signal, stats

from xr_changepoint._types import Array
from xr_changepoint.prepare.regression import deviation, least_squares, mean

_N_BANDS = 6
# The chance of finding a break in Gaussian red noise, bounded over all steps and series.
_FALSE_ALARM = 0.01
# Ending the baseline early costs a few values, while ending it late puts the event in it. So
# the earliest step within this much log likelihood of the best is taken.
_PLAUSIBLE = 2.0
_MIN_STEPS_AFTER = 3
_MAX_STEPS_BACK = 3
_STANDS_OUT = 0.005


def estimate_baseline_end(
    series: Array, lat: Array, basis: Array | None, earliest: int
) -> int | None:
    """The first step of the clearest break, not before `earliest`; None if none is clear."""
    n_steps = series.shape[1]
    design = np.column_stack([np.ones(n_steps), np.linspace(-1, 1, n_steps)])
    if basis is not None:
        design = np.hstack([design, basis])
    rows = _reduce(series, lat, design)
    scans = [_scan(row, design, earliest) for row in rows]
    n_tests = sum(int(np.isfinite(gain).sum()) for gain, _ in scans)
    clear = [(gain, chance) for gain, chance in scans if chance * n_tests < _FALSE_ALARM]
    if not clear:
        return None
    strongest = max((gain for gain, _ in clear), key=np.max)
    peak = int(strongest.argmax())
    # The same event may have reached another band sooner.
    nearby = [gain for gain, _ in clear if abs(gain.argmax() - peak) <= min(n_steps // 10, 12)]
    step = min(_earliest_plausible(gain) for gain in nearby)
    # The first step of a gradual rise is small beside the rest, yet large beside the baseline.
    for _ in range(_MAX_STEPS_BACK):
        if step > earliest and any(_stands_out(row, design, step - 1) for row in rows):
            step -= 1
    return step


def _stands_out(row: Array, design: Array, step: int) -> bool:
    """Whether a step lies outside what the steps before it predict."""
    regressors = np.column_stack([design[1 : step + 1], row[:step]])
    values = row[1 : step + 1]
    usable = np.isfinite(values + row[:step])
    past = regressors[:-1][usable[:-1]]
    spare = len(past) - regressors.shape[1]
    if spare < 4 or not usable[-1]:
        return False
    inverse = np.linalg.pinv(past)
    errors = (values - regressors @ (inverse @ values[:-1][usable[:-1]]))[usable]
    variance = errors[:-1] @ errors[:-1] / spare * (1 + np.sum((regressors[-1] @ inverse) ** 2))
    return bool(errors[-1] ** 2 > variance * stats.f.isf(_STANDS_OUT, 1, spare) + 1e-12)


def _earliest_plausible(gain: Array) -> int:
    step = int(gain.argmax())
    while gain[step - 1] > gain.max() - _PLAUSIBLE:
        step -= 1
    return step


def _reduce(series: Array, lat: Array, design: Array) -> list[Array]:
    """Means over all series and over bands, each series weighted by its own noise."""
    if not len(series):
        return []
    centred = series - mean(series)
    residual = centred - least_squares(centred, design) @ design.T
    noise = deviation(np.diff(residual))
    varies = (noise > 1e-7 * mean(np.abs(series)))[:, 0]
    if not varies.any():
        return []
    residual, lat = residual[varies] / noise[varies], lat[varies]
    rows = np.unique(lat)
    bands = np.array_split(rows, min(_N_BANDS, len(rows))) if len(rows) > 1 else []
    return [mean(residual[np.isin(lat, band)].T)[:, 0] for band in (rows, *bands)]


def _scan(row: Array, design: Array, earliest: int) -> tuple[Array, float]:
    """The gain in log likelihood from a break at each step, and the best one's p-value."""
    gain = np.full(len(row), -np.inf)
    observed = np.flatnonzero(np.isfinite(row))
    steps = observed[1:]
    regressors = np.column_stack([design[steps], row[observed[:-1]]])
    spare = len(steps) - regressors.shape[1] - 2
    allowed = (steps >= earliest) & (np.arange(len(steps)) <= len(steps) - _MIN_STEPS_AFTER)
    if spare < 4 or not allowed.any():
        return gain, 1.0
    vectors, sizes, _ = np.linalg.svd(regressors, full_matrices=False)
    known = vectors[:, sizes > 1e-9 * sizes[0]]
    residual = row[steps] - known @ (known.T @ row[steps])
    total = max(residual @ residual, 1e-12)
    fading_times = np.geomspace(1, max(len(steps) / 8, 2), 4)
    explained = np.max([_explained(residual, known, time) for time in fading_times], axis=0)
    unexplained = (1 - explained / total).clip(1e-12, 1)[allowed]
    gain[steps[allowed]] = -len(steps) / 2 * np.log(unexplained)
    return gain, float(stats.f.sf((1 / unexplained.min() - 1) * spare / 2, 2, spare))


def _explained(residual: Array, known: Array, fading_time: float) -> Array:
    """For each start, the sum of squares that a lasting and a fading change explain together."""

    def products(values: Array, rate: float) -> Array:
        # Inner products with rate**(t - start), t >= start, for every start in one pass.
        return signal.lfilter([1.0], [1.0, -rate], values[::-1], axis=0)[::-1]

    rates = (1.0, float(np.exp(-1 / fading_time)))
    ones = np.ones(len(residual))
    shared = [products(known, rate) for rate in rates]
    gram = np.array(
        [
            [
                products(ones, a * b) - (u * v).sum(axis=1)
                for b, v in zip(rates, shared, strict=True)
            ]
            for a, u in zip(rates, shared, strict=True)
        ]
    ).transpose(2, 0, 1)
    moments = np.column_stack([products(residual, rate) for rate in rates])
    coefficients = np.linalg.solve(gram + 1e-9 * np.eye(2), moments[..., None])[..., 0]
    return (coefficients * moments).sum(axis=1)
