"""Default colour scales, set by the bulk of the area and not by a few noisy places."""

import matplotlib as mpl
import numpy as np
from matplotlib.colors import BoundaryNorm

from xr_changepoint._types import Array
from xr_changepoint.plot.style import Keywords, with_defaults

_MOST_DISCRETE_DATES = 24
#: The share of the weight that may lie beyond a scale's end.
_BEYOND = 0.01
#: A sign whose values stay within this share of the scale does not need half of it.
_NEGLIGIBLE = 0.02


def reach(values: Array, weights: Array) -> float:
    """The size that nearly all of the weight stays within; zero if there is none."""
    weights = np.broadcast_to(weights, values.shape)
    used = np.isfinite(values) & (weights > 0)
    if not used.any():
        return 0.0
    sizes = np.abs(values[used])
    return float(np.quantile(sizes, 1 - _BEYOND, weights=weights[used], method="inverted_cdf"))


def signed(values: Array, most: float) -> Keywords:
    """A scale from zero to `most`, on both sides unless the values keep to one."""
    rises, falls = (most > 0 and (side * values > _NEGLIGIBLE * most).any() for side in (1, -1))
    if rises and not falls:
        return {"cmap": "YlOrRd", "vmin": 0, "vmax": most}
    if falls and not rises:
        return {"cmap": "Blues_r", "vmin": -most, "vmax": 0}
    return diverging(most)


def diverging(most: float) -> Keywords:
    """A scale with white at zero."""
    return {"cmap": "RdBu_r", "vmin": -(most or 1.0), "vmax": most or 1.0}


def dates(values: Array, given: Keywords) -> Keywords:
    """`given` with a scale of steps: one colour for each, if they are few."""
    steps = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    # A few stray dates far from the rest would leave the front all one colour.
    low, high = np.quantile(steps, [_BEYOND, 1 - _BEYOND], method="nearest")
    margin = max(high - low, 3) / 2
    usual = steps[(steps >= low - margin) & (steps <= high + margin)]
    first, last = usual.min(), usual.max()
    shades = mpl.colormaps.get_cmap(given.get("cmap", "viridis")).N
    if last - first >= min(_MOST_DISCRETE_DATES, shades):
        return with_defaults(given, cmap="viridis", vmin=first, vmax=last)
    norm = BoundaryNorm(np.arange(first - 0.5, last + 1), shades)
    return with_defaults(given, cmap="viridis", norm=norm)
