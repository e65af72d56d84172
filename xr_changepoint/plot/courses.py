"""The data and the fit through time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from xr_changepoint._types import Array
from xr_changepoint.analysis.region_series import RegionSeries
from xr_changepoint.errors import InputError
from xr_changepoint.model.evidence.search import thinned
from xr_changepoint.plot import groups, style
from xr_changepoint.plot.dates import TimeLine
from xr_changepoint.plot.fit import Fit, Period, Steps
from xr_changepoint.report.wording import probability
from xr_changepoint.result.periods import mean_over
from xr_changepoint.result.regions import Regions, weighted_mean

#: The forecast's range is worked out at this many steps at most.
_RANGE_STEPS = 150


class Courses:
    """The mean under each row of weights, as ``regional_mean`` gives it. What is lacking is NaN.

    Attributes
    ----------
    observed, background, reach
        (region, step) the data, the forecast from quiet time if it `is_forecast` or else the fit's
        background, and half of the range that the forecast gives the data with 95% probability.
    effect, mean_effect, mean_departure
        (3, region, step), and (3, region) over a period, by default the summary's: estimates
        with the ends of their intervals.
    """

    def __init__(self, fit: Fit, weights: Array, period: Steps | None = None) -> None:
        if not fit.has_draws:  # A scan borrows nothing for a place whose data stop.
            weights = weights * fit.known / np.maximum(weights @ fit.known, 1e-30)[:, None]
        series, mean = RegionSeries(fit, weights), mean_over(fit, *period or fit.headline.period)
        self.observed, self.background = series.observed, series.background + series.other_events
        self.reach = np.full(self.observed.shape, np.nan)
        self.effect = np.array([series.mapped, self.reach, self.reach])
        self.mean_effect = series.mean_effect(mean) if fit.has_draws else self.effect @ mean
        self.effect = series.measures.curve() if fit.has_draws else self.effect
        unknown, present = weights @ fit.known == 0, np.isfinite(self.observed)
        self.effect[:, unknown] = self.mean_effect[:, unknown] = np.nan
        self.mean_departure = self.mean_effect * np.nan
        self.range_of = "at random dates" if fit.is_composite else "of the forecast"
        self.is_forecast = fit.has_draws and np.isfinite(series.forecast[present]).all()
        if self.is_forecast:
            steps = np.arange(fit.n_steps)
            some = thinned(steps[0 if fit.is_composite else fit.start :], _RANGE_STEPS)
            departures = series.departure(np.column_stack([mean, steps[:, None] == some]))
            self.background, self.mean_departure = series.forecast, departures[..., 0]
            for row, half in zip(self.reach, (departures[2] - departures[0])[:, 1:], strict=True):
                if (seen := np.isfinite(half)).any():
                    row[:] = np.interp(steps, some[seen], half[seen], np.nan, np.nan)

    def draw(
        self, ax: Axes, x: Array, i: int, absolute: bool = False, tinted: bool = False, **look: Any
    ) -> Line2D:
        """Region `i`'s data, curve and band. The data are grey, unless `tinted` like the curve."""
        name = "forecast" if self.is_forecast else "background"
        level = self.background[i] if absolute else 0
        label = f"{name} plus effect" if absolute else "fitted effect"
        look = style.with_defaults(look, color=style.MAIN, linewidth=1.8, zorder=2.5, label=label)
        colour, data = look["color"], self.observed[i] - self.background[i] + level
        # A value between two gaps would otherwise not be drawn at all.
        present = np.pad(~np.isnan(data), 1)
        dots: style.Keywords = {"ms": 2, "markevery": (~present[:-2] & ~present[2:]).tolist()}
        dots |= {"color": colour, "alpha": 0.7} if tinted else {"color": "0.45"}
        ax.plot(x, data, ".-", lw=0.7, label="data" if absolute else f"data less {name}", **dots)
        line = style.curve(ax, x, self.effect[:, i] + level, {"label": "95% band"}, **look)
        if absolute:
            ax.plot(x, level, "--", color=colour if tinted else "black", lw=0.9, label=name)
            return line
        ax.axhline(0, **style.ZERO)
        if self.is_forecast and not tinted:
            # It can grow far beyond the data, so it has no say in the axis's limits.
            limits, label = ax.dataLim.frozen(), f"95% range {self.range_of}"
            ax.fill_between(x, -self.reach[i], self.reach[i], fc="0.9", zorder=0.5, label=label)
            ax.dataLim.set(limits)
        return line


def bands(
    fit: Fit,
    regions: Regions | None = None,
    *,
    ax: Axes | None = None,
    period: Period = None,
    absolute: bool = False,
    **kwargs: Any,
) -> list[Line2D]:
    """Draw each latitude band's data, fitted effect with its 95% band, and median onset.

    The curves are those of ``regional_mean``: ``effect``, and ``observed`` less ``background``,
    which is a forecast from the time before the event. A scan has its fitted background,
    and no band.

    Parameters
    ----------
    regions
        As in ``regional_mean``. By default three bands, cut near 20°S and 20°N.
    period
        First and last date to show, such as ``("1991", "1993-06")``.
    absolute
        Draw the data as they are, with the forecast, and the forecast plus the effect.
    **kwargs
        Passed to ``plot`` for the fitted curves, which are returned.
    """
    names, weights = groups.bands(fit, regions)
    time, courses, lines = TimeLine(fit, fit.period(period)), Courses(fit, weights), []
    ax = style.new_axes(ax, (8, 4))
    for i, name in enumerate(names):
        named = {} if fit.kind == "single" else {"label": name}
        look = style.with_defaults(kwargs, color=style.colour(i), linewidth=2, **named)
        lines.append(courses.draw(ax, time.x, i, absolute, len(names) > 1, **look))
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


def panels(
    fit: Fit,
    lat: Sequence[float] | None = None,
    *,
    fig: Figure | None = None,
    col_wrap: int = 4,
    period: Period = None,
    absolute: bool = False,
    **kwargs: Any,
) -> Figure:
    """Draw the data and fit at each latitude or station, with the onset's posterior beneath.

    On a grid each panel averages a ring of cells, their onset probabilities too.

    Parameters
    ----------
    lat
        Show only the nearest latitudes to these. By default all, in at most 24 panels.
    col_wrap
        Panels in a row.
    period, absolute
        As in `bands`.
    **kwargs
        Passed to ``plot`` for the fitted curves.
    """
    if not isinstance(col_wrap, int) or col_wrap < 1:
        raise InputError(f"col_wrap must be a positive integer; got {col_wrap!r}.")
    names, weights = groups.panel_groups(fit, lat)
    time, courses = TimeLine(fit, fit.period(period)), Courses(fit, weights)
    weights = weights * fit.known
    changed = weighted_mean(weights, fit.p_change[:, None])[:, 0]
    dated = "p_onset" in fit and (fit.dated.any() or not fit.not_found)
    onsets = weighted_mean(weights, fit.values("p_onset")) if dated else None
    fig, axes = style.new_panels(fig, len(names), col_wrap, (2.9, 1.8))
    for i, ax in enumerate(axes):
        courses.draw(ax, time.x, i, absolute, **style.with_defaults(kwargs, linewidth=1.5))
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
