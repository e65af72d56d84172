"""Where a change began, from draws of the dates at which it reached each place."""

import numpy as np
from scipy.special import softmax

from xr_changepoint._types import Array
from xr_changepoint.core.intervals import draw_quantiles
from xr_changepoint.core.sphere import Places, great_circle
from xr_changepoint.model.front.fields import steady_spread
from xr_changepoint.model.priors import LAG_OFFSET, ORIGIN_LATENESS, ORIGIN_PLACES


def origin_odds(dates: Array, chance: Array, places: Places) -> Array:
    """(N,) probabilities, from (D, N) `dates`, NaN for none, and each place's `chance` of a change.

    An origin changes among the first, and the log lags grow with the distance from it. They are
    smooth, so that regression counts for only a few independent places. Equal dates favour none.
    """
    dates, prior = dates[np.isfinite(dates).any(axis=1)], places.weight * (chance + 1e-3)
    if not len(dates):
        return places.weight
    lags = np.maximum(dates - draw_quantiles(dates.T, [0.02]).T, 0)
    lags = np.where(np.isnan(lags), np.nanmax(lags, axis=1, keepdims=True) + 1, lags)
    far = great_circle(places.points[:, None], places.points)
    expected = steady_spread(far / max(far.max(), 1e-6))
    expected -= expected.mean(axis=0)
    logs = np.log1p(lags / LAG_OFFSET)
    logs -= logs.mean(axis=1, keepdims=True)
    # Dates are whole steps, and their rounding is scatter that no origin explains.
    squares = np.sum(logs**2 + 1 / (12 * LAG_OFFSET**2), axis=1)
    correlation = logs @ expected / np.sqrt(np.outer(squares, np.sum(expected**2, axis=0)) + 1e-30)
    fit = -min(ORIGIN_PLACES, len(places)) / 2 * np.log1p(-(np.maximum(correlation, 0) ** 2))
    return softmax(fit - ORIGIN_LATENESS * lags + np.log(prior), axis=1).mean(axis=0)
