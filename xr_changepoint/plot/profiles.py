"""One quantity against latitude, where there is no longitude to map."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from xr_changepoint.plot import style
from xr_changepoint.plot.dates import step_ticks
from xr_changepoint.plot.fit import Fit
from xr_changepoint.plot.layers import FLAGS, Layer


def draw_profile(fit: Fit, layer: Layer, ax: Axes | None, **kwargs: Any) -> Artist:
    """Values with their 95% intervals; places without one are marked in the margin."""
    y, (values, lower, upper) = np.nan_to_num(fit.lat), layer.estimate
    ax = style.new_axes(ax, (5, 4.5 if y.size > 1 else 2))
    look = style.with_defaults(kwargs, color=style.MAIN, marker="o", markersize=5, linestyle="none")
    (points,) = ax.plot(values, y, **look)
    colour, last = look["color"], fit.n_steps - 1
    if layer.open_end and (cut := (upper > last) & (lower <= last)).any():
        ax.plot(np.full(cut.sum(), last), y[cut], ">", color=colour, label=layer.open_end)
    if layer.open_end:
        lower, upper = np.where(lower <= last, lower, np.nan), np.minimum(upper, last)
    if np.isfinite(lower).any():
        ax.hlines(y, lower, upper, colour, lw=1.2, alpha=0.6, zorder=1, label="95% interval")
    if layer.sure is not None and (unsure := ~layer.sure & np.isfinite(values)).any():
        hollow = look | style.Keywords(mfc="white", linestyle="none", label="sign not known")
        ax.plot(values[unsure], y[unsure], **hollow)
    margin: style.Keywords = {"transform": ax.get_yaxis_transform(), "clip_on": False}
    for name, places in (layer.flagged | {"no data": layer.absent}).items():
        if places.any():
            marker, shade = ("s", FLAGS[name]) if name in FLAGS else ("x", "0.4")
            ax.plot(np.full(places.sum(), 1.025), y[places], marker, c=shade, label=name, **margin)
    if fit.source is not None:
        ax.axhline(fit.source[1], label="origin", **style.DOTTED)
    _frame(fit, layer, ax)
    style.legend_below(ax, 2)
    return points


def _frame(fit: Fit, layer: Layer, ax: Axes) -> None:
    ax.set(xlabel=layer.label, xmargin=0.08)
    if layer.scale == "dates":
        low, high = ax.get_xlim() if np.isfinite(ax.dataLim.x0) else (0, fit.n_steps)
        ax.set_xlim(low - 0.5, high + 0.5)
        step_ticks(ax.xaxis, fit, 3 if ax.bbox.width < 3 * ax.figure.dpi else 4, brief=True)
    elif layer.scale == "probability":
        ax.set_xlim(-0.04, 1.04)
    else:
        ax.axvline(0, **style.ZERO)
        ax.locator_params(axis="x", nbins=5)
    if fit.kind == "single":
        ax.set_yticks(np.nan_to_num(fit.lat), [style.plain(fit.place(0))])
    else:
        ax.set_ylim(*style.cell_edges(np.unique(fit.lat))[[0, -1]])
        style.degree_axis(ax.yaxis, "lat")
