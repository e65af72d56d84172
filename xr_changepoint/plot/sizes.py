"""The size of the change by latitude and by region, from the joint draws."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.plot import style
from xr_changepoint.plot.fit import Fit, weighted_mean
from xr_changepoint.plot.groups import latitude_rows
from xr_changepoint.report.wording import ends
from xr_changepoint.result.regions import Regions, region_weights, regional_draws

_MOST_ROWS = 90


def draw_shift_by_latitude(fit: Fit, ax: Axes | None, **kwargs: Any) -> Line2D:
    """The zonal mean of the shift; a place without a change counts as zero."""
    style.require_latitudes(fit, "shift_by_latitude")
    lat, weights = latitude_rows(fit, _MOST_ROWS)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), np.finfo(np.float32).tiny)
    ax = style.new_axes(ax, (6, 3.8))
    look = style.with_defaults(kwargs, color=style.MAIN, marker="o", markersize=3, label="mean")
    if fit.kind == "points":
        look = style.with_defaults(look, linestyle="none")
    if "shift_draws" in fit:
        mean, lower, upper = mean_and_interval(regional_draws(fit, weights).T)
        band: dict[str, Any] = {"color": look["color"], "alpha": 0.25, "label": "95% interval"}
        if fit.kind in ("grid", "zonal") and weights.any(axis=1).all():
            ax.fill_between(lat, lower, upper, linewidth=0, **band)
        else:
            ax.vlines(lat, lower, upper, linewidth=6, **band)
    else:
        shift = np.where(fit.found, fit.values("mean_shift"), 0.0)
        mean = weighted_mean(weights, shift[:, None])[:, 0]
    (line,) = ax.plot(lat, mean, **look)
    ax.axhline(0, color="0.3", linewidth=0.6)
    if fit.source is not None:
        ax.axvline(fit.source[1], color="0.3", linestyle=":", linewidth=1, label="origin")
    ax.set_ylabel(fit.shift_label)
    ax.legend(fontsize="small", edgecolor="none")
    style.degree_axis(ax.xaxis, "lat")
    return line


def draw_shift_by_region(
    fit: Fit, regions: Regions, ax: Axes | None, **kwargs: Any
) -> list[Artist]:
    """A histogram of each region's mean shift, with its 95% interval in the legend."""
    named = {name: w for name, w in region_weights(fit, regions).items() if w.any()}
    draws = regional_draws(fit, np.stack(list(named.values())))
    edges = np.histogram_bin_edges(draws, int(np.clip(2 * np.sqrt(draws.shape[1]), 10, 50)))
    ax = style.new_axes(ax, (6, 3.8))
    artists: list[Artist] = []
    for i, (name, estimate) in enumerate(zip(named, mean_and_interval(draws.T).T, strict=True)):
        text = "{}: {} ({} to {})".format(style.plain(name), *ends(estimate))
        colour = style.PALETTE[i % len(style.PALETTE)]
        look = style.with_defaults(kwargs, color=colour, fill=True, alpha=0.55, label=text)
        artists.append(ax.stairs(np.histogram(draws[i], edges)[0] / draws.shape[1], edges, **look))
    ax.set(xlabel=fit.shift_label, ylabel="Posterior probability")
    ax.margins(y=0.35)
    ax.legend(title="Mean (95% interval)", fontsize="small", title_fontsize="small", frameon=False)
    return artists
