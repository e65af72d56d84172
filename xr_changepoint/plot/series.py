"""The data and the fit through time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.plot import groups, style
from xr_changepoint.plot.dates import Period, TimeLine
from xr_changepoint.plot.fit import Course, Fit, weighted_mean
from xr_changepoint.report.wording import probability
from xr_changepoint.result.regions import Regions

_BAND_ALPHA = 0.25
_FORECAST: dict[str, Any] = {"color": "0.9", "linewidth": 0}
_EVENT: dict[str, Any] = {"color": "0.3", "linestyle": ":", "linewidth": 1}


def draw_course(
    ax: Axes, time: TimeLine, course: Course, row: int, tinted: bool = False, **look: Any
) -> Line2D:
    """One group's data, curve and band. The data are grey, unless `tinted` like the curve."""
    colour = look["color"]
    data: dict[str, Any] = {"color": colour, "alpha": 0.7} if tinted else {"color": style.DATA}
    # A value between two gaps would otherwise not be drawn at all.
    present = np.pad(~np.isnan(course.data[row]), 1)
    alone = (~present[:-2] & ~present[2:]).tolist()
    ax.plot(time.x, course.data[row], ".-", ms=2, markevery=alone, lw=0.7, gid="data", **data)
    if course.band is not None:
        lower, upper = course.band[:, row]
        ax.fill_between(time.x, lower, upper, color=colour, alpha=_BAND_ALPHA, lw=0, gid="band")
    if course.absolute and course.background is not None:
        dashed: dict[str, Any] = {"color": colour if tinted else "black", "ls": "--", "lw": 0.9}
        ax.plot(time.x, course.background[row], gid="background", **dashed)
    else:
        ax.axhline(0, color="0.3", linewidth=0.5, zorder=1)
        if course.reach is not None and not tinted:
            _draw_reach(ax, time, course.reach[row])
    return ax.plot(time.x, course.curve[row], **look)[0]


def _draw_reach(ax: Axes, time: TimeLine, reach: Array) -> None:
    """It can grow far beyond the data, so it has no say in the axis's limits."""
    limits = ax.dataLim.frozen()
    ax.fill_between(time.x, -reach, reach, zorder=0.5, gid="forecast", **_FORECAST)
    ax.dataLim.set(limits)


def course_key(course: Course, colour: str, tinted: bool = False) -> list[Artist]:
    """The legend's entries for what `draw_course` draws."""
    whole, forecast = course.name == "Anomaly", course.reach is not None
    background = "forecast" if forecast else "background"
    data = "data" if whole or course.absolute else f"data less {background}"
    curve = "fitted mean" if whole else f"fitted {course.name.lower()}"
    if course.absolute:
        curve = f"{background} plus effect"
    key: list[Artist] = [
        Line2D([], [], color=style.DATA, linewidth=0.7, label=data),
        Line2D([], [], color=colour, linewidth=2, label=curve),
    ]
    if course.band is not None:
        key.append(Patch(color=colour, alpha=_BAND_ALPHA, linewidth=0, label="95% band"))
    if course.absolute:
        key.append(Line2D([], [], color="black", ls="--", lw=0.9, label=background))
    elif forecast and not tinted:
        key.append(Patch(label="95% range of the forecast", **_FORECAST))
    return key


def mark_event(fit: Fit, ax: Axes, time: TimeLine) -> list[Artist]:
    """A line at the first step after the baseline, if the result knows it."""
    if np.isnan(step := fit.number("event_step")):
        return []
    name = "end of the baseline" if fit.number("baseline_estimated") == 1 else "event"
    return [ax.axvline(time.at(step), label=name, **_EVENT)]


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
    course, time = fit.course(weights, absolute), TimeLine(fit, period)
    ax = style.new_axes(ax, (8, 4))
    lines, key = [], course_key(course, "0.3", len(names) > 1)
    onsets = np.array([groups.median_onset(fit, row) for row in weights])
    for i, name in enumerate(names):
        colour = style.PALETTE[i % len(style.PALETTE)]
        look = style.with_defaults(kwargs, color=colour, linewidth=2, label=name)
        lines.append(draw_course(ax, time, course, i, len(names) > 1, **look))
        if not np.isnan(onsets[i]):
            ax.axvline(time.at(onsets[i]), color=look["color"], ls=(3 * i, (4, 4)), linewidth=1)
    if not np.isnan(onsets).all():
        key.append(Line2D([], [], color="0.3", linewidth=1, linestyle="--", label="median onset"))
    ax.set_ylabel(fit.label(course.name, course.units))
    time.apply(ax, 8)
    style.legend_below(ax, [*(lines if fit.kind != "single" else []), *key], 3)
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
    course, time = fit.course(weights, absolute), TimeLine(fit, period)
    dated = None
    if "p_onset" in fit and not (fit.not_found and not fit.found.any()):
        dated = weighted_mean(weights, fit.values("p_onset"))
    changed = weighted_mean(weights, fit.p_change[:, None])[:, 0]
    columns = min(col_wrap, len(names))
    rows = -(-len(names) // columns)
    fig = style.new_figure(fig, (max(2.9 * columns + 0.5, 7), max(1.8 * rows + 0.8, 3.6)))
    grid = fig.add_gridspec(rows, columns)
    look = style.with_defaults(kwargs, color=style.MAIN, linewidth=1.5)
    for i, name in enumerate(names):
        ax = fig.add_subplot(grid[divmod(i, columns)])
        draw_course(ax, time, course, i, **look)
        ax.set_title(style.plain(name), loc="left", fontsize="medium")
        if "p_change" in fit:
            unchanged = f"P(no change) {probability(1 - changed[i])}"
            ax.set_title(unchanged, loc="right", fontsize="small", color="0.3")
        key = course_key(course, look["color"]) + mark_event(fit, ax, time)
        if dated is not None:
            key.append(onset_strip(ax, time, dated[i], float(np.nanmax(dated))))
        time.apply(ax, 4 if columns > 1 else 6)
        ax.tick_params(labelsize="small")
    fig.supylabel(fit.label(course.name, course.units), fontsize="medium")
    style.legend_for_figure(fig, key)
    return fig


def onset_strip(ax: Axes, time: TimeLine, probabilities: Array, tallest: float) -> Artist:
    """Free the lowest quarter of the panel and draw the bars there, on one scale for all."""
    low, high = ax.get_ylim()
    ticks = [tick for tick in ax.get_yticks() if low <= tick <= high]
    floor = low - (high - low) / 3
    heights = floor + (low - floor) * 0.95 * probabilities / max(tallest, 0.05)
    ax.stairs(heights, time.edges, baseline=floor, fill=True, color=style.ACCENT, gid="p_onset")
    ax.axhline(low, color="0.8", linewidth=0.5)
    ax.set(yticks=ticks, ylim=(floor, high))
    return Patch(color=style.ACCENT, label=f"probability of each onset (tallest {tallest:.2f})")
