"""The data and the fit through time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.plot import groups, style
from xr_changepoint.plot.dates import TimeLine
from xr_changepoint.plot.fit import Course, Fit, Period
from xr_changepoint.report.wording import probability
from xr_changepoint.result.regions import Regions, weighted_mean


def draw_course(
    ax: Axes, time: TimeLine, course: Course, absolute: bool, tinted: bool = False, **look: Any
) -> Line2D:
    """One group's data, curve and band. The data are grey, unless `tinted` like the curve."""
    name = "forecast" if course.is_forecast else "background"
    level = course.background if absolute else 0
    label = f"{name} plus effect" if absolute else "fitted effect"
    look = style.with_defaults(look, color=style.MAIN, linewidth=1.8, zorder=2.5, label=label)
    colour, (curve, lower, upper) = look["color"], course.effect + level
    data = course.observed - course.background + level
    # A value between two gaps would otherwise not be drawn at all.
    present = np.pad(~np.isnan(data), 1)
    dots: style.Keywords = {"ms": 2, "markevery": (~present[:-2] & ~present[2:]).tolist()}
    dots |= {"color": colour, "alpha": 0.7} if tinted else {"color": "0.45"}
    ax.plot(time.x, data, ".-", lw=0.7, label="data" if absolute else f"data less {name}", **dots)
    (line,) = ax.plot(time.x, curve, **look)
    if np.isfinite(lower).any():
        ax.fill_between(time.x, lower, upper, color=colour, label="95% band", **style.BAND)
    if absolute:
        ax.plot(time.x, level, "--", color=colour if tinted else "black", lw=0.9, label=name)
        return line
    ax.axhline(0, **style.ZERO)
    if course.is_forecast and not tinted:
        # It can grow far beyond the data, so it has no say in the axis's limits.
        limits, label = ax.dataLim.frozen(), "95% range of the forecast"
        ax.fill_between(time.x, -course.reach, course.reach, fc="0.9", zorder=0.5, label=label)
        ax.dataLim.set(limits)
    return line


def draw_bands(
    fit: Fit,
    regions: Regions | None,
    ax: Axes | None,
    period: Period,
    absolute: bool,
    **kwargs: Any,
) -> list[Line2D]:
    """Each region's data with its fitted curve, credible band and median onset."""
    names, weights = groups.bands(fit, regions)
    time, courses, lines = TimeLine(fit, fit.period(period)), fit.courses(weights), []
    ax = style.new_axes(ax, (8, 4))
    for i, course in enumerate(courses):
        named = {} if fit.kind == "single" else {"label": names[i]}
        look = style.with_defaults(kwargs, color=style.colour(i), linewidth=2, **named)
        lines.append(draw_course(ax, time, course, absolute, len(names) > 1, **look))
        if not np.isnan(onset := groups.median_onset(fit, weights[i])):
            dashes = 3 * i, (4, 4)
            ax.axvline(
                time.x[int(onset)], color=look["color"], ls=dashes, lw=1, label="median onset"
            )
    ax.set_ylabel(fit.label("Mean" if absolute else "Effect"))
    time.apply(ax, 8)
    if (legend := style.legend_below(ax, 3, lines)) and len(names) > 1:
        for shared in legend.legend_handles[len(names) :]:
            shared.set(color="0.3" if isinstance(shared, Line2D) else "0.8")  # type: ignore[union-attr]
    return lines


def draw_panels(
    fit: Fit,
    lat: Sequence[float] | None,
    fig: Figure | None,
    col_wrap: int,
    period: Period,
    absolute: bool,
    **kwargs: Any,
) -> Figure:
    """A panel for each latitude or station, with the onset's posterior beneath it."""
    if not isinstance(col_wrap, int) or col_wrap < 1:
        raise InputError(f"col_wrap must be a positive integer; got {col_wrap!r}.")
    names, weights = groups.panel_groups(fit, lat)
    time, courses = TimeLine(fit, fit.period(period)), fit.courses(weights)
    weights = weights * fit.known
    changed = weighted_mean(weights, fit.p_change[:, None])[:, 0]
    dated = "p_onset" in fit and (fit.dated.any() or not fit.not_found)
    onsets = weighted_mean(weights, fit.values("p_onset")) if dated else None
    fig, axes = style.new_panels(fig, len(names), col_wrap, (2.9, 1.8))
    for i, ax in enumerate(axes):
        draw_course(ax, time, courses[i], absolute, **style.with_defaults(kwargs, linewidth=1.5))
        ax.set_title(style.plain(names[i]), loc="left", fontsize="medium")
        if "p_change" in fit:
            ax.set_title(f"P(no change) {probability(1 - changed[i])}", **style.NOTE)
        if onsets is not None:
            onset_strip(ax, time, onsets[i], np.nanmax(onsets))
        time.apply(ax, 4 if min(col_wrap, len(names)) > 1 else 6, event=True)
    fig.supylabel(fit.label("Mean" if absolute else "Effect"), fontsize="medium")
    style.legend_for_figure(fig)
    return fig


def onset_strip(ax: Axes, time: TimeLine, probabilities: Array, tallest: float) -> None:
    """Free the lowest quarter of the panel and draw the bars there, on one scale for all."""
    low, high = ax.get_ylim()
    ticks = [tick for tick in ax.get_yticks() if low <= tick <= high]
    floor, label = low - (high - low) / 3, f"probability of each onset (tallest {tallest:.2f})"
    heights = floor + (low - floor) * 0.95 * probabilities / max(tallest, 0.05)
    ax.stairs(heights, time.edges, baseline=floor, fill=True, color=style.ACCENT, label=label)
    ax.axhline(low, color="0.8", linewidth=0.5)
    ax.set(yticks=ticks, ylim=(floor, high))
