"""The speed at which the change spreads from its origin.

A front has no single speed. What is reported is the inverse of the *slowness*: the least-squares
slope of the date on the distance from the origin in latitude and in longitude. Slowness passes
smoothly through zero, so a front that cannot be told from an instantaneous one gets an infinite
upper bound.
"""

import numpy as np
from scipy.special import ndtri

from xr_changepoint._levels import LOWER, UPPER
from xr_changepoint._types import Array
from xr_changepoint.core.intervals import draw_mean
from xr_changepoint.core.sphere import Places, wrap_longitude

_FEWEST_PLACES, _FEWEST_DRAWS = 4, 20
#: The share of each date's standard error that may be common to all places.
SHARED_ERROR = 0.5


def speeds(dates: Array, places: Places, origin: int | None) -> dict[str, Array]:
    """Median, lower and upper speed in degrees per step, for ``"lat"`` and ``"lon"``.

    `dates` (D, N) are NaN where there is none. A direction is left out if too few places change
    along it, or if places further from the origin clearly change first.
    """
    present = np.isfinite(dates)
    enough = present.sum(axis=1) >= _FEWEST_PLACES
    if origin is None or enough.sum() < _FEWEST_DRAWS:
        return {}
    variance = draw_mean((dates - draw_mean(dates)) ** 2)
    dates, present = np.nan_to_num(dates[enough]), present[enough]
    apart = np.abs([wrap_longitude(axis - axis[origin]) for axis in (places.lat, places.lon)])
    design = np.column_stack([*apart, np.ones(len(places))])
    inverse = np.linalg.pinv(np.einsum("dn,ni,nj->dij", present, design, design, optimize=True))
    slopes = (inverse @ (dates @ design)[..., None])[..., 0]
    # Short chains know each date's error better than how the errors hang together. So part of each,
    # with its rounding to a whole step, is taken to be shared in the way that matters most.
    reached = present.mean(axis=0)
    weights = np.linalg.pinv(design.T * reached @ design) @ design.T * reached
    shared = SHARED_ERROR * np.abs(weights) @ np.sqrt(np.nan_to_num(variance) + 1 / 12)
    shocks = ndtri((np.random.default_rng(0).permutation(len(slopes)) + 0.5) / len(slopes))
    slopes += np.outer(shocks, shared)
    found = {}
    for name, slowness, distance in zip(("lat", "lon"), slopes.T, apart, strict=False):
        extent = np.ptp(distance[present.any(axis=0)])
        bounds = np.quantile(slowness, [0.5, UPPER, LOWER])
        if extent > 1e-6 and bounds[1] * extent >= -1:
            # Nothing resolves a front that crosses the domain within one step.
            speed = np.divide(1.0, bounds, out=np.full(3, np.inf), where=bounds > 1 / extent)
            found[name] = np.minimum(speed, [np.inf, extent, np.inf])
    return found
