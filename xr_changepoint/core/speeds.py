"""The speed at which the change spreads from its origin.

The model's lag grows exponentially with distance, so it has no single speed. What is reported
is the inverse of the *slowness*: the least-squares slope of the time of arrival on the distance
from the origin in latitude and in longitude. Slowness passes smoothly through zero, so a front
that cannot be told from an instantaneous one gets an infinite upper bound.
"""

from collections.abc import Collection

import numpy as np

from xr_changepoint._levels import LOWER, UPPER
from xr_changepoint._types import Array
from xr_changepoint.core.sphere import Places, wrap_longitude

# A plane's slope is known well enough from this many places and draws.
_MOST_PLACES, _MOST_DRAWS = 4000, 1000
_FEWEST_PLACES, _FEWEST_DRAWS = 4, 20
#: Added to a lag before its log is taken, since a curve resolves no less.
_LEAST_LAG = 0.25
_FINEST = 0.25
_BETAS = ("beta_lon", "beta_lat")


def _apart(places: Places, origin: int) -> Array:
    """(2, N) degrees of longitude and of latitude from the origin."""
    return np.abs(
        [wrap_longitude(places.lon - places.lon[origin]), places.lat - places.lat[origin]]
    )


def lag_regression(
    lags: Array, places: Places, origin: int | None, weight: Array
) -> dict[str, Array]:
    """The paper's regression of the (D, N) log lags on distance from the origin, in each draw."""
    apart = np.zeros((2, len(places))) if origin is None else _apart(places, origin)
    spread = apart.std(axis=1)
    used, root = spread > 1e-6, np.sqrt(weight / weight.sum())[:, None]
    design = np.column_stack([*apart[used] / spread[used, None], np.ones(len(places))]) * root
    logs = np.log(np.maximum(lags, 0) + _LEAST_LAG).T * root
    slopes = np.linalg.lstsq(design, logs)[0]
    found = dict(zip(np.array(_BETAS)[used].tolist(), slopes, strict=False))
    if len(places) > 1:
        found["lag_variance"] = np.sum((logs - design @ slopes) ** 2, axis=0)
    return with_per_degree(found, spread)


def with_per_degree(parameters: dict[str, Array], degrees: Collection[float]) -> dict[str, Array]:
    """Each beta followed by its value per degree, given the `degrees` in one unit of each."""
    units, out = dict(zip(_BETAS, degrees, strict=True)), {}
    for name, draws in parameters.items():
        out[name] = draws
        if units.get(name, np.nan) > 0:
            out[f"{name}_per_degree"] = draws / units[name]
    return out


def speeds(
    arrivals: Array,
    p_change: Array,
    places: Places,
    origin: int | None,
    parameters: Collection[str],
    within_step: bool,
    radial: Array | None = None,
) -> dict[str, Array]:
    """Median, lower and upper speed in degrees per step, for ``"lat"`` and ``"lon"``.

    `arrivals` (D, N) are NaN where there is none, and `within_step` says that the data inform
    their fractions. A direction whose beta is not among the `parameters` is left out. The values
    are NaN if too few places change, or if places further from the origin clearly change first.
    A front that spreads along great circles has one speed, by its `radial` distances.
    """
    used = [beta in parameters for beta in _BETAS]
    if origin is None or not any(used):
        return {}
    found = {
        beta.removeprefix("beta_"): np.full(3, np.nan) for beta in _BETAS if beta in parameters
    }
    changed = np.flatnonzero(p_change > 0.5)
    if len(changed) > _MOST_PLACES:
        # Not a stride, which can pick the same few longitudes on every ring.
        changed = np.random.default_rng(0).choice(changed, _MOST_PLACES, replace=False)
    distance = _apart(places, origin)[used][:, changed].T
    times = arrivals[:: -(-len(arrivals) // _MOST_DRAWS) or 1, changed]
    if radial is None:
        slowness = _slopes(times, distance)
    else:
        slowness = _slopes(times, radial[changed, None]).repeat(len(found), axis=1)
    if len(slowness) < _FEWEST_DRAWS:
        return found
    for name, draws, extent in zip(found, slowness.T, np.ptp(distance, axis=0), strict=True):
        if extent > 0:
            # Nothing resolves a front that crosses the domain within a small part of one step.
            found[name] = _invert(draws, extent, (_FINEST if within_step else 1) / extent)
            if within_step and np.isinf(found[name][2]):
                # Beyond that speed, the bound would come from the front's assumed shape.
                found[name][1] = np.minimum(found[name][1], extent)
    return found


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


def _invert(slowness: Array, extent: float, resolution: float) -> Array:
    bounds = np.quantile(slowness, [0.5, UPPER, LOWER])
    if bounds[1] * extent < -1:
        return np.full(3, np.nan)
    speed = np.divide(1.0, bounds, out=np.full(3, np.inf), where=bounds > resolution)
    speed[1] = min(speed[1], 1 / resolution)
    return speed
