"""An effect in the input's units, reduced to the result's values on plain arrays."""

from dataclasses import dataclass, field

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.effect.curves import Curves
from xr_changepoint.effect.life import Life
from xr_changepoint.results.estimates import with_bounds
from xr_changepoint.series.sphere import Places

MEASURES = ("peak", "e_folding", "integrated_effect")


@dataclass
class Effect:
    """What a fit adds to its `Posterior`, over the same N places."""

    places: Places
    #: (N,) the physical size of one unit of the posterior's anomalies.
    scale: Array
    curves: Curves
    life: Life
    significant: Array
    #: Whether dates are reported.
    dated: bool
    #: Variables without places, such as ``p_any_change``.
    scalars: dict[str, float]
    #: Values at each place that replace those from the posterior's draws.
    estimates: dict[str, Array] = field(default_factory=dict)
    #: (3, covariate, lag) estimates and bounds.
    lag_weights: Array | None = None


def effect_estimates(effect: Effect) -> dict[str, Array]:
    """One value for each place."""
    out: dict[str, Array] = {}
    for name in MEASURES:
        out |= with_bounds(name, effect.life.estimate(name))
    signed = np.sign(out["peak_lower"]) * np.sign(out["peak_upper"]) > 0
    return out | {"significant": (effect.significant & signed).astype(float)} | effect.estimates


def effect_series(effect: Effect) -> dict[str, Array]:
    """The curve and its bounds, each (M, N)."""
    mean, (lower, upper) = effect.life.mean.astype(np.float32), effect.life.bounds
    # The mean of a change that is unlikely at a place can lie outside the central 95%.
    rows = np.stack([mean, np.minimum(lower, mean), np.maximum(upper, mean)])
    return with_bounds("effect", rows.transpose(0, 2, 1))
