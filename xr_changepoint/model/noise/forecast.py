"""What a series would have done without the event, from the time before it alone."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax, stdtrit

from xr_changepoint._levels import UPPER
from xr_changepoint._types import Array
from xr_changepoint.model.noise.context import NoiseContext
from xr_changepoint.model.noise.family import Knowledge, NoiseFamily
from xr_changepoint.model.priors import FEWEST_DOF, FORECAST_HORIZONS


@dataclass(frozen=True, eq=False)
class Forecast:
    """Of one series; NaN wherever quiet time is too short to tell."""

    #: (M,) the background, and after the event also what the noise remembers.
    expected: Array
    #: (F,) each mean of the data less that of `expected`, and its standard error.
    departure: Array
    error: Array
    dof: float

    @property
    def interval(self) -> Array:
        """(3, F) the departures, with their 95% intervals."""
        return self.departure + np.outer([0, -1, 1], stdtrit(self.dof, UPPER) * self.error)


def forecast(noise: NoiseContext, series: Array, known: Knowledge, means: Array) -> Forecast:
    """Universal kriging from quiet time, averaged over the family of noises and drifts.

    `means` (M, F) weigh the steps of the (M,) `series`, and pass over its gaps. Nothing is assumed
    of the event: this is an interrupted time series analysis, as in Lopez Bernal et al. (2017),
    International Journal of Epidemiology 46, 348-355.
    """
    n_steps, quiet = len(series), noise.quiet
    means = means * np.isfinite(series)[:, None]
    means = means / np.where(means.any(axis=0), means.sum(axis=0), np.nan)
    dof = noise.on(quiet).dof + known.dof if quiet.any() else 0
    if dof < FEWEST_DOF:
        blank = np.full(means.shape[1], np.nan)
        return Forecast(np.full(n_steps, np.nan), blank, blank, 1.0)
    ahead = (
        noise.start - 1 + np.geomspace(1, max(n_steps - noise.start, 1), FORECAST_HORIZONS).round()
    )
    ahead = np.unique(ahead[ahead < n_steps]).astype(int)
    targets = np.hstack([np.nan_to_num(means), np.arange(n_steps)[:, None] == ahead])
    family = noise.on(quiet)
    columns, unknown, values = family.columns, family.unknown, np.nan_to_num(series)
    parts = [_krige(family, i, values, targets) for i in range(len(family.models))]
    coefficients, remembered, variance, squares = map(np.concatenate, zip(*parts, strict=True))
    squares = np.maximum(squares, 1e-300)[:, None] + family.nugget(values[:, None])
    logs = family.log_evidence(squares, known)
    # A trend too weak to be seen in quiet time still matters when it is carried forward.
    weight = softmax(np.where(family.free_line[:, None], logs, -np.inf))
    variance = variance * (squares + known.squares) / dof
    centres = coefficients @ (columns.T @ targets) + remembered
    variance = weight[:, 0] @ (variance + (centres - weight[:, 0] @ centres) ** 2)
    expected, count = columns @ (weight[:, 0] @ coefficients), means.shape[1]
    if len(ahead):
        expected += np.interp(np.arange(n_steps), ahead, weight[:, 0] @ remembered[:, count:], 0)
    departure = np.where(unknown @ means > 0, np.nan, (values - expected) @ means)
    return Forecast(np.where(unknown, np.nan, expected), departure, np.sqrt(variance[:count]), dof)


def _krige(
    family: NoiseFamily, index: int, values: Array, targets: Array
) -> tuple[Array, Array, Array, Array]:
    """For each drift: coefficients, the noise's forecast, its error's variance, and the misfit."""
    shared = family.models[index].covariance_times(targets, family.scale) / family.units[index] ** 2
    white, (design, roots) = family.whiten(index, np.c_[values, shared])[0], family.parts[index]
    data, cross, covariance = white[:, 0], white[:, 1:], roots.mT @ roots
    coefficients = covariance @ (data @ design)
    unseen = family.columns.T @ targets - design.T @ cross
    variance = np.sum(targets * shared, axis=0) - np.sum(cross**2, axis=0)
    return (
        coefficients,
        (data - coefficients @ design.T) @ cross,
        np.maximum(variance, 0) + np.sum(unseen * (covariance @ unseen), axis=1),
        data @ data - coefficients @ (data @ design),
    )
