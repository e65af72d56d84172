"""The speed at which the change spreads from its origin.

The model's lag grows exponentially with distance, so it has no single speed. What is reported
is the inverse of the *slowness*: the least-squares slope of the time of arrival on the distance
from the origin in latitude and in longitude. Slowness passes smoothly through zero, so a front
that cannot be told from an instantaneous one gets an infinite upper bound.
"""

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.posterior import Posterior
from xr_changepoint.results.geometry import wrap_longitude
from xr_changepoint.results.intervals import LOWER, UPPER

# A plane's slope is known well enough from this many places and draws.
_MOST_PLACES, _MOST_DRAWS = 4000, 1000
_FEWEST_PLACES, _FEWEST_DRAWS = 4, 20


def front_speeds(posterior: Posterior, lat: Array, lon: Array) -> dict[str, Array]:
    """Median, lower and upper speed in degrees per step, for ``"lat"`` and ``"lon"``.

    A direction without diffusion is left out. The values are NaN if too few places change, or
    if places further from the origin clearly change first.
    """
    scales = dict(zip(("lon", "lat"), posterior.lag_scale, strict=True))
    directions = [name for name in scales if f"beta_{name}" in posterior.scalars]
    if posterior.origin is None or not directions:
        return {}
    offsets = {
        "lon": wrap_longitude(lon - lon[posterior.origin]),
        "lat": lat - lat[posterior.origin],
    }
    probability = posterior.onset_probability
    places = np.flatnonzero(probability[:, -1] < 0.5)
    if len(places) > _MOST_PLACES:
        # Not a stride, which can pick the same few longitudes on every ring.
        places = np.random.default_rng(0).choice(places, _MOST_PLACES, replace=False)
    speeds = {name: np.full(3, np.nan) for name in directions}
    if len(places) < _FEWEST_PLACES:
        return speeds
    distance = np.stack([np.abs(offsets[name][places]) for name in directions], axis=1)

    # A response that reports its arrivals has data on where they lie within a step.
    within_step = "arrival" in posterior.fields
    times = _arrivals(posterior, places)
    slowness = _slopes(times[:: -(-len(times) // _MOST_DRAWS) or 1], distance)
    if len(slowness) < _FEWEST_DRAWS:
        return speeds
    for name, draws, extent in zip(directions, slowness.T, np.ptp(distance, axis=0), strict=True):
        if extent > 0:
            # Whole-step onsets cannot resolve a front that crosses the domain within one step.
            speeds[name] = _invert(draws, resolution=0.0 if within_step else 1 / extent)
            if within_step and np.isinf(speeds[name][2]):
                # Beyond that speed, the bound would come from the front's assumed shape.
                speeds[name][1] = np.minimum(speeds[name][1], extent)
    return speeds


def _arrivals(posterior: Posterior, places: Array) -> Array:
    """(draw, place) times of arrival, NaN where there is none."""
    joint = posterior.fields.get("arrival", posterior.arrivals)
    if joint is not None:
        return joint[:, places]
    # Without joint draws, each place is drawn on its own, evenly within its onset's step.
    rng, steps = np.random.default_rng(0), np.arange(posterior.onset_probability.shape[1])
    below = posterior.onset_probability[places, :-1].cumsum(axis=1)
    times = [
        np.interp(rng.random(_MOST_DRAWS), np.append(0, row), steps, right=np.nan) for row in below
    ]
    return np.transpose(times)


def _slopes(times: Array, distance: Array) -> Array:
    """Slopes of each draw's times on the distances, over the places that change in it."""
    design = np.column_stack([np.ones(len(distance)), distance])
    slopes = []
    for row in times:
        used = np.isfinite(row)
        if used.sum() >= _FEWEST_PLACES:
            centred = design[used] - [0.0, *distance[used].mean(axis=0)]
            slopes.append(np.linalg.lstsq(centred, row[used] - row[used][0])[0][1:])
    return np.reshape(slopes, (-1, distance.shape[1]))


def _invert(slowness: Array, resolution: float) -> Array:
    bounds = np.quantile(slowness, [0.5, UPPER, LOWER])
    if bounds[1] < -resolution:
        return np.full(3, np.nan)
    speeds = np.divide(1.0, bounds, out=np.full(3, np.inf), where=bounds > resolution)
    if resolution:
        speeds[1] = min(speeds[1], 1 / resolution)
    return speeds
