"""Sizes and dates without a map: against latitude, or by region."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from xr_changepoint._types import Array
from xr_changepoint.analysis.region_series import RegionSeries
from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.plot import groups, style
from xr_changepoint.plot.dates import step_ticks
from xr_changepoint.plot.fit import Fit
from xr_changepoint.plot.layers import FLAGS, Layer, size_of
from xr_changepoint.report.wording import ends
from xr_changepoint.result.regions import Regions, regional_draws, weighted_mean

_MOST_ROWS = 90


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
        ax.axhline(fit.source[1], label=fit.origin_label, **style.DOTTED)
    if layer.origin is not None:
        label = f"P(origin), 95% region (longest {layer.origin.max():.2f})"
        bars = margin | style.Keywords(color=style.ORIGIN, lw=4, alpha=0.6, label=label, zorder=0.5)
        ax.hlines(y, 0, 0.25 * layer.origin / layer.origin.max(), **bars)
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


def _sizes(fit: Fit, weights: Array) -> tuple[Array, Array]:
    """The estimates and draws of ``regional_mean``; NaN where nothing was seen after the event."""
    seen = np.where(weights @ fit.known > 0, 1, np.nan)
    if "mean_shift" in fit:
        draws = regional_draws(fit, weights).T
        return mean_and_interval(draws) * seen, draws * seen
    measures = RegionSeries(fit, weights).measures
    return measures.estimate("peak") * seen, measures.draws["peak"] * seen


def shift_by_latitude(fit: Fit, *, ax: Axes | None = None, **kwargs: Any) -> Line2D:
    """Draw the zonal mean's ``mean_shift``, or else its ``peak``, with the 95% interval."""
    lat, weights = groups.latitude_rows(fit, _MOST_ROWS)
    if fit.has_draws or "shift_draws" in fit:
        mean, lower, upper = _sizes(fit, weights)[0]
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
        ax.axvline(fit.source[1], label=fit.origin_label, **style.DOTTED)
    ax.set_ylabel(size_of(fit)[1])
    ax.legend(fontsize="small", edgecolor="none")
    style.degree_axis(ax.xaxis, "lat")
    return line


def shift_by_hemisphere(
    fit: Fit, regions: Regions = "hemispheres", *, ax: Axes | None = None, **kwargs: Any
) -> list[Artist]:
    """Draw the posterior of each hemisphere's ``mean_shift``, or else of its ``peak``.

    Parameters
    ----------
    regions
        Other regions, as in ``regional_mean``.
    **kwargs
        Passed to ``stairs``.
    """
    names, weights = groups.bands(fit, regions)
    names, (estimates, draws) = names[::-1], _sizes(fit, weights[::-1])
    edges = np.histogram_bin_edges(
        draws[np.isfinite(draws)], int(np.clip(2 * np.sqrt(len(draws)), 10, 50))
    )
    ax, artists = style.new_axes(ax, (6, 3.8)), list[Artist]()
    for i, estimate in enumerate(estimates.T):
        text = "{}: {} ({} to {})".format(names[i], *ends(estimate))
        look = style.with_defaults(kwargs, color=style.colour(i), fill=True, alpha=0.55, label=text)
        artists.append(ax.stairs(np.histogram(draws[:, i], edges)[0] / len(draws), edges, **look))
    ax.set(xlabel=size_of(fit)[1], ylabel="Posterior probability", ymargin=0.35)
    ax.legend(
        title="Estimate (95% interval)", fontsize="small", title_fontsize="small", frameon=False
    )
    return artists
