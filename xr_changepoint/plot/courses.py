"""Means over regions and latitudes: the data and the fit through time, and their sizes."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from xr_changepoint._types import Array
from xr_changepoint.analysis.region_series import RegionSeries
from xr_changepoint.analysis.relative import Pathway, cause_of
from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.errors import InputError, check_option
from xr_changepoint.model.evidence.search import thinned
from xr_changepoint.plot import style
from xr_changepoint.plot.dates import TimeLine
from xr_changepoint.plot.fit import MOST_ROWS, Fit, Period
from xr_changepoint.report.wording import ends, estimate_text, probability
from xr_changepoint.result.member import Steps
from xr_changepoint.result.regions import Regions, weighted_mean
from xr_changepoint.result.units import per

#: The most steps at which a forecast's range is worked out, and the most latitudes in a profile.
_RANGE_STEPS, _MOST_LATITUDES = 150, 90
_TITLES = {"observed": "Data less background", "effect": "Effect", "residual": "Residual"}


class Courses(RegionSeries):
    """Regions' series as they are drawn. Estimates are NaN without data after the event."""

    def __init__(self, fit: Fit, weights: Array) -> None:
        if not fit.has_draws:  # A scan borrows nothing for a place whose data stop.
            weights = weights * fit.known / np.maximum(weights @ fit.known, 1e-30)[:, None]
        super().__init__(fit, weights)
        self.seen = np.where(weights @ fit.known > 0, 1, np.nan)

    @cached_property
    def effect(self) -> Array:
        """(3, region, step) with the ends of its interval, which are NaN for a scan."""
        plain = np.multiply.outer([1, np.nan, np.nan], self.mapped)
        return (self.measures.curve() if self.member.has_draws else plain) * self.seen[:, None]

    def mean_effect(self, steps: Steps) -> Array:
        """(3, region) the same over a period."""
        mean = self.member.mean_over(*steps)
        if not self.member.has_draws:
            return self.effect @ mean
        return mean_and_interval(self.mean_draws(mean)) * self.seen

    @cached_property
    def is_forecast(self) -> bool:
        """Whether the data are set against a forecast from quiet time, or the fit's background."""
        present = np.isfinite(self.observed)
        return self.member.has_draws and bool(np.isfinite(self.forecast[present]).all())

    @cached_property
    def _reach(self) -> Array:
        """(region, step) half of the range in which the forecast puts 95% of the data."""
        steps = np.arange(self.member.n_steps)
        some = thinned(steps[0 if self.member.is_composite else self.member.start :], _RANGE_STEPS)
        value, _, upper = self.departure(1.0 * (steps[:, None] == some))
        halves = pd.DataFrame((upper - value).T, some).reindex(steps)
        return halves.interpolate(limit_area="inside").to_numpy().T

    def draw(
        self, ax: Axes, x: Array, i: int, absolute: bool = False, tinted: bool = False, **look: Any
    ) -> Line2D:
        """Region `i`'s data, curve and band. The data are grey, unless `tinted` like the curve."""
        name = "forecast" if self.is_forecast else "background"
        expected = self.forecast if self.is_forecast else self.background + self.other_events
        level = expected[i] if absolute else 0
        label = f"{name} plus effect" if absolute else "fitted effect"
        look = style.with_defaults(look, color=style.MAIN, linewidth=1.8, zorder=2.5, label=label)
        colour, data = look["color"], self.observed[i] - expected[i] + level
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
            limits, half = ax.dataLim.frozen(), self._reach[i]
            of = "at random dates" if self.member.is_composite else "of the forecast"
            ax.fill_between(x, -half, half, fc="0.9", zorder=0.5, label=f"95% range {of}")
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
    names, weights = fit.bands(regions)
    time, courses, lines = TimeLine(fit, fit.steps_of(period)), Courses(fit, weights), []
    ax = style.new_axes(ax, (8, 4))
    for i, name in enumerate(names):
        named = {} if fit.kind == "single" else {"label": name}
        look = style.with_defaults(kwargs, color=style.colour(i), linewidth=2, **named)
        lines.append(courses.draw(ax, time.x, i, absolute, len(names) > 1, **look))
        if not np.isnan(onset := fit.median_onset(weights[i])):
            x, dashes = time.x[int(onset)], (3 * i, (4, 4))
            ax.axvline(x, color=look["color"], ls=dashes, lw=1, label="median onset")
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
    names, weights = fit.panels(lat)
    time, courses = TimeLine(fit, fit.steps_of(period)), Courses(fit, weights)
    weights = weights * fit.known
    changed = weighted_mean(weights, fit.estimate("p_change").T)[:, 0]
    dated = "p_onset" in fit and (fit.changed.any() or not fit.not_found)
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


def latitude_time(
    fit: Fit,
    variable: str = "observed",
    *,
    ax: Axes | None = None,
    period: Period = None,
    add_colorbar: bool = True,
    cbar_kwargs: style.Keywords | None = None,
    **kwargs: Any,
) -> QuadMesh:
    """Draw the zonal mean against time, with each latitude's median onset as a line.

    Parameters
    ----------
    variable : {"observed", "effect", "residual", "p_onset"}
        The data are drawn less their background.
    period
        As in `bands`.
    add_colorbar, cbar_kwargs
        As in `onset`.
    **kwargs
        Passed to ``pcolormesh``.
    """
    check_option("variable", variable, (*_TITLES, "p_onset"))
    centres, weights = fit.rings(MOST_ROWS)
    if variable in ("effect", "p_onset"):
        fit.require(variable, "This figure")
        values = weighted_mean(weights * fit.known, fit.values(variable))
    else:
        values = weighted_mean(weights, fit.residuals() + fit.all_events * (variable == "observed"))
    time, edges = TimeLine(fit, fit.steps_of(period)), style.cell_edges(centres).clip(-90, 90)
    look = style.with_defaults(kwargs, rasterized=True, **_scale(fit, variable, values, weights))
    ax = style.new_axes(ax, (8, 3.8))
    mesh = ax.pcolormesh(time.edges, edges, values, **look)
    ax.patch.set(**style.NO_DATA)
    onsets = [fit.median_onset(row) for row in weights]
    if variable != "p_onset" and not np.isnan(onsets).all():
        x = np.interp(onsets, np.arange(len(time.edges)), time.edges)
        ax.plot(np.repeat(x, 2), np.repeat(edges, 2)[1:-1], "k", linewidth=1.3, label="onset")
        ax.legend(loc="upper left", **style.KEY)
    if add_colorbar:
        title = "Probability of onset" if variable == "p_onset" else fit.label(_TITLES[variable])
        style.add_colour_bar(mesh, ax, title, cbar_kwargs)
    style.degree_axis(ax.yaxis, "lat")
    time.apply(ax, 8)
    return mesh


def _scale(fit: Fit, variable: str, values: Array, weights: Array) -> style.Keywords:
    """Set by the quiet latitudes and by those that change, and not by the noisy ones."""
    if variable == "p_onset":
        return {"cmap": "Purples", "vmin": 0, "vmax": np.nanmax(values, initial=0.05)}
    residual = np.nan_to_num(weighted_mean(weights, fit.residuals())).astype(float)
    precision = ((weights > 0) @ fit.area / (np.mean(residual**2, axis=1) + 1e-150))[:, None]
    # Against the noise, so that an effect that was not found does not look like a pattern.
    most = max(style.reach(rows, precision) for rows in (values, residual * fit.not_found))
    changing = weights @ fit.known_sign > 0.5
    fitted = values - residual * (variable != "effect")
    return style.diverging(np.nanmax(np.abs(fitted[changing]), initial=most))


def pathway(
    fit: Fit,
    cause: xr.Dataset,
    regions: Regions = "globe",
    *,
    fig: Figure | None = None,
    period: Period = None,
    **kwargs: Any,
) -> Figure:
    """Draw the effect beneath that of its `cause`, with the lag and sensitivity of ``relative_to``.

    The dashed curve is the cause's, delayed and scaled by those two numbers. Where it leaves the
    band, they do not describe the effect.

    Parameters
    ----------
    cause, regions
        As in ``relative_to``. Each region has a column.
    period
        As in `bands`. By default the years around the event.
    **kwargs
        Passed to ``plot`` for the two effects.
    """
    both = Pathway(fit, other := Fit(cause_of(fit, cause)), regions)
    time = TimeLine(fit, fit.steps_of(period) or fit.surroundings)
    fig = style.new_figure(fig, (max(4.4 * len(both.regions), 7), 5.2))
    grid = fig.subplots(2, len(both.regions), sharex=True, sharey="row", squeeze=False)
    units = per(fit.units() or "1", other.units() or "unit")
    steps, shown = np.arange(both.cause.shape[-1]), slice(-fit.n_steps, None)
    for i, (lag, ratio) in enumerate(both.estimates().transpose(2, 0, 1)):
        curves = [mean_and_interval(draws[i]) for draws in (both.cause, both.response)]
        for row, name in enumerate(("cause", "effect")):
            look = style.with_defaults(kwargs, color=style.colour(1 - row), label=name)
            style.curve(grid[row, i], time.x, curves[row][:, shown], {}, **look)
            grid[row, i].axhline(0, **style.ZERO)
        delayed = ratio[0] * np.interp(steps - lag[0], steps, curves[0][0], 0, np.nan)
        label = "cause, delayed and scaled"
        grid[1, i].plot(time.x, delayed[shown], "--", color=style.ACCENT, label=label)
        text = f"Lag {estimate_text(lag, fit.step_unit + 's')}\n{estimate_text(ratio, units)}"
        grid[0, i].set_title(style.plain(both.regions[i]), loc="left", fontsize="medium")
        grid[1, i].set_title(style.plain(text), **style.NOTE)
        time.apply(grid[1, i], event=True)
    grid[0, 0].set_ylabel(other.label("Effect"))
    grid[1, 0].set_ylabel(fit.label("Effect"))
    style.legend_for_figure(fig)
    return fig


def shift_by_latitude(fit: Fit, *, ax: Axes | None = None, **kwargs: Any) -> Line2D:
    """Draw the zonal mean's ``mean_shift``, or else its ``peak``, with the 95% interval."""
    lat, weights = fit.rings(_MOST_LATITUDES)
    if fit.has_draws or "shift_draws" in fit:
        rings = Courses(fit, weights)
        mean, lower, upper = rings.estimate(fit.size_name) * rings.seen
    else:
        sizes = np.where(fit.changed, fit.values(fit.size_name), 0)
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
    ax.set_ylabel(fit.size_label)
    ax.legend(**style.KEY)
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
    names, weights = fit.bands(regions)
    names, series = names[::-1], Courses(fit, weights[::-1])
    estimates, draws = (of(fit.size_name) * series.seen for of in (series.estimate, series.draws))
    bins = int(np.clip(2 * np.sqrt(len(draws)), 10, 50))
    edges = np.histogram_bin_edges(draws[np.isfinite(draws)], bins)
    ax, artists = style.new_axes(ax, (6, 3.8)), list[Artist]()
    for i, estimate in enumerate(estimates.T):
        text = "{}: {} ({} to {})".format(names[i], *ends(estimate))
        look = style.with_defaults(kwargs, color=style.colour(i), fill=True, alpha=0.55, label=text)
        artists.append(ax.stairs(np.histogram(draws[:, i], edges)[0] / len(draws), edges, **look))
    ax.set(xlabel=fit.size_label, ylabel="Posterior probability", ymargin=0.35)
    ax.legend(title="Estimate (95% interval)", **style.KEY)
    return artists
