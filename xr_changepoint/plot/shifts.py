"""The size of the change by latitude and by region, from the joint draws."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from xr_changepoint._types import Array
from xr_changepoint.analysis.region_series import RegionSeries
from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.plot import groups, style
from xr_changepoint.plot.fit import Fit
from xr_changepoint.plot.layers import size_of
from xr_changepoint.report.wording import ends
from xr_changepoint.result.regions import Regions, regional_draws, weighted_mean

_MOST_ROWS = 90


def _draws(fit: Fit, weights: Array) -> Array:
    """(draw, region) as ``regional_mean`` has them; NaN where nothing was seen after the event."""
    if "mean_shift" in fit:
        draws = regional_draws(fit, weights).T
    else:
        draws = RegionSeries(fit, weights).measures.draws["peak"]
    return np.where(weights @ fit.known > 0, draws, np.nan)


def draw_shift_by_latitude(fit: Fit, ax: Axes | None, **kwargs: Any) -> Line2D:
    """The size of each latitude's mean change, with its 95% interval."""
    lat, weights = groups.latitude_rows(fit, _MOST_ROWS)
    if fit.has_draws or "shift_draws" in fit:
        mean, lower, upper = mean_and_interval(_draws(fit, weights))
    else:
        sizes = np.where(fit.dated, fit.values(size_of(fit)[0]), 0)
        mean = weighted_mean(weights * fit.known, sizes[:, None])[:, 0]
        lower = upper = mean * np.nan
    ax, joined = style.new_axes(ax, (6, 3.8)), fit.kind != "points" and np.isfinite(mean).all()
    dots: style.Keywords = {"marker": "o", "markersize": 3, "linestyle": "-" if joined else "none"}
    look = style.with_defaults(kwargs, color=style.MAIN, label="mean", **dots)
    (line,) = ax.plot(lat, mean, **look)
    band: style.Keywords = {"color": line.get_color(), "alpha": 0.25, "lw": 0 if joined else 6}
    if np.isfinite(lower).any():
        (ax.fill_between if joined else ax.vlines)(lat, lower, upper, label="95% interval", **band)
    ax.axhline(0, **style.ZERO)
    if fit.source is not None:
        ax.axvline(fit.source[1], label="origin", **style.DOTTED)
    ax.set_ylabel(size_of(fit)[1])
    ax.legend(fontsize="small", edgecolor="none")
    style.degree_axis(ax.xaxis, "lat")
    return line


def draw_shift_by_region(
    fit: Fit, regions: Regions, ax: Axes | None, **kwargs: Any
) -> list[Artist]:
    """A histogram of the size of each region's mean change, with its interval in the legend."""
    names, weights = groups.bands(fit, regions)
    names, draws = names[::-1], _draws(fit, weights[::-1])
    edges = np.histogram_bin_edges(
        draws[np.isfinite(draws)], int(np.clip(2 * np.sqrt(len(draws)), 10, 50))
    )
    ax, artists = style.new_axes(ax, (6, 3.8)), list[Artist]()
    for i, estimate in enumerate(mean_and_interval(draws).T):
        text = "{}: {} ({} to {})".format(names[i], *ends(estimate))
        look = style.with_defaults(kwargs, color=style.colour(i), fill=True, alpha=0.55, label=text)
        artists.append(ax.stairs(np.histogram(draws[:, i], edges)[0] / len(draws), edges, **look))
    ax.set(xlabel=size_of(fit)[1], ylabel="Posterior probability", ymargin=0.35)
    ax.legend(title="Mean (95% interval)", fontsize="small", title_fontsize="small", frameon=False)
    return artists
