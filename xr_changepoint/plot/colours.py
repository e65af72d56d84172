"""Default colour scales, set by the bulk of the area and not by a few noisy places."""

import matplotlib as mpl
import numpy as np
from matplotlib.colors import BoundaryNorm

from xr_changepoint._types import Array
from xr_changepoint.plot.layers import Layer
from xr_changepoint.plot.style import Keywords, with_defaults

_MOST_DISCRETE_DATES = 24
#: The share of the weight that may lie beyond a scale's end.
_BEYOND = 0.01
#: A sign whose values stay within this share of the scale does not need half of it.
_NEGLIGIBLE = 0.02


def of_layer(layer: Layer, area: Array, given: Keywords) -> Keywords:
    """The user's keywords over the colour scale that suits a layer."""
    values, most = layer.values, reach(layer.values, area)
    if layer.scale == "dates":
        scale = _dates(values, mpl.colormaps.get_cmap(given.get("cmap", "viridis")).N)
    elif layer.scale == "probability":
        scale = {"cmap": "Purples", "vmin": 0, "vmax": 1}
    elif layer.scale == "count":
        scale = {"cmap": "Purples_r", "vmin": 0, "vmax": max(most, 3) + 1}
    elif layer.sure is None or not most:
        scale = signed(values, most)
    elif layer.sure.any():
        # Noise, as near the poles, is large just where the sign is unknown.
        typical = float(np.nanmedian(np.abs(values)))
        scale = signed(values, max(reach(values, area * layer.sure), typical))
    else:
        # Stretched over the whole scale, mere noise would look like a strong pattern.
        scale = diverging(max(most, np.nanmedian(layer.estimate[2] - layer.estimate[1])))
    return with_defaults(given, **scale)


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


def _dates(values: Array, shades: int) -> Keywords:
    """A scale of steps: one of the `shades` for each, if they are few."""
    steps = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    # A few stray dates far from the rest would leave the front all one colour.
    low, high = np.quantile(steps, [_BEYOND, 1 - _BEYOND], method="nearest")
    margin = max(high - low, 3) / 2
    usual = steps[(steps >= low - margin) & (steps <= high + margin)]
    first, last = usual.min(), usual.max()
    if last - first >= min(_MOST_DISCRETE_DATES, shades):
        return {"cmap": "viridis", "vmin": first, "vmax": last}
    return {"cmap": "viridis", "norm": BoundaryNorm(np.arange(first - 0.5, last + 1), shades)}
