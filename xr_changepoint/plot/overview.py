"""One page that tells the story of a fit."""

from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from xr_changepoint.plot import groups, layers, page, series, style
from xr_changepoint.plot.dates import TimeLine
from xr_changepoint.plot.fit import Fit
from xr_changepoint.plot.heights import draw_height_time
from xr_changepoint.plot.notices import verdict
from xr_changepoint.plot.sections import draw_latitude_time
from xr_changepoint.report.periods import reports_change

#: In a longer record the event would be a sliver, so only the years around it are shown.
_LONG_YEARS = 20


def draw_overview(fit: Fit, fig: Figure | None, projection: Any, coastlines: bool | None) -> Figure:
    """The finding in one line, above maps of the change and its course in time."""
    shown = {} if fit.kind == "single" else _layers(fit)
    profiles = fit.kind == "zonal" and not fit.vertical
    across = max(len(shown), 1) if profiles else 2
    rows = -(-len(shown) // across)
    heights = [rows * (page.map_height(fit) + 0.5 * profiles), page.ROW]
    heights = heights if rows else [3.8]
    fig = style.new_figure(fig, (page.WIDTH if rows else 10, sum(heights) + page.MARGIN))
    parts = fig.add_gridspec(len(heights), height_ratios=heights)
    grid = parts[0].subgridspec(max(rows, 1), across)
    panels: list[tuple[Axes, str]] = []
    key: list[Artist] = []
    for i, (title, layer) in enumerate(shown.items()):
        if layer is None:
            ax, entries = _add_limits(fit, fig.add_subplot(grid[i])), list[Artist]()
        else:
            ax, entries = page.add_map(fig, grid[i], fit, layer, projection, coastlines)
        panels.append((ax, title))
        key += entries
    if len(shown) % across:
        ax = fig.add_subplot(grid[-1])
        if fit.vertical:
            draw_height_time(fit, ax)
        else:
            draw_latitude_time(fit, "observed", ax, None)
        if (legend := ax.get_legend()) is not None:
            legend.remove()
            key += ax.get_legend_handles_labels()[0]
        panels.append((ax, "By height" if fit.vertical else "Zonal mean of the data"))
    curves, entries = _add_curves(fit, fig, parts[-1])
    if fit.kind != "single":
        for letter, (ax, title) in zip(ascii_lowercase, panels + curves, strict=False):
            page.name_panel(ax, f"({letter}) {title}")
    style.legend_for_figure(fig, key + entries)
    page.add_heading(fig, _title(fit), _about(fit), fit.data, fit.unconverged)
    return fig


def _layers(fit: Fit) -> dict[str, layers.Layer | None]:
    """The maps that have something to show; None stands for the limits."""
    size = layers.mean_effect(fit, fit.areas.period) if fit.has_effect else layers.shift(fit)
    if not fit.found.any():
        if fit.has_effect:
            title = "If there was an effect" if fit.not_found else "How much"
            return {title: size, "What the fit rules out": None}
        return {"How sure": layers.probability(fit)} if "p_change" in fit else {}
    shown: dict[str, layers.Layer | None] = {"How much": size, "When": layers.onset(fit)}
    if fit.recovers:
        shown["How long"] = layers.recovery(fit)
    if "p_change" in fit:
        # Where every place is sure to change, what is left to doubt is the date.
        certain = (fit.p_change[fit.valid] > 0.99).all()
        shown["How sure"] = (layers.onset_spread if certain else layers.probability)(fit)
    return shown


def _add_limits(fit: Fit, ax: Axes) -> Axes:
    """The summary's table of what the data allow."""
    tabled = fit.areas.tabled
    forecast = fit.areas.whole.is_forecast
    value, lower, upper = np.hstack(
        [own.departure() if forecast else own.mean_effect for own in tabled]
    )
    rows = np.arange(len(value))
    ax.hlines(rows, lower, upper, color=style.MAIN, linewidth=1.4)
    ax.plot(value, rows, "o", color=style.MAIN, markersize=4)
    ax.axvline(0, color="0.3", linewidth=0.6)
    ax.set_yticks(rows, [style.plain(name) for own in tabled for name in own.names])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    name = "Mean departure from the forecast" if forecast else "Mean effect"
    ax.set_xlabel(f"{style.label(name, fit.units('effect'))}, with its 95% interval")
    return ax


def _add_curves(
    fit: Fit, fig: Figure, slot: SubplotSpec
) -> tuple[list[tuple[Axes, str]], list[Artist]]:
    """The data and the fit of each band side by side, on one scale."""
    names, weights = groups.bands(fit, None)
    course, time, grid = fit.course(weights), TimeLine(fit), slot.subgridspec(1, len(names))
    if fit.has_effect and fit.n_steps > _LONG_YEARS * fit.year:
        time.shown = fit.surroundings
    axes: list[Axes] = []
    for i in range(len(names)):
        ax = fig.add_subplot(grid[i], sharey=axes[0] if i else None)
        series.draw_course(ax, time, course, i, color=style.MAIN, linewidth=1.8)
        key = series.course_key(course, style.MAIN) + series.mark_event(fit, ax, time)
        time.apply(ax, 5 if len(names) > 1 else 8)
        ax.tick_params(labelleft=not i)
        axes.append(ax)
    axes[0].set_ylabel(fit.label(course.name, course.units))
    if fit.kind == "single" and fit.found.any() and "p_onset" in fit:
        dated = fit.values("p_onset")[0]
        key.append(series.onset_strip(axes[0], time, dated, float(dated.max())))
    return list(zip(axes, names, strict=True)), key


def _title(fit: Fit) -> str:
    if not fit.has_effect:
        # Among many places scanned apart, the earliest date is likely a false alarm.
        dated = fit.found.any() and ("p_any_change" in fit or fit.kind == "single")
        return verdict(fit) + (f", beginning in {fit.date(np.nanmin(fit.tau))}" if dated else "")
    whole, period = fit.areas.whole, fit.period_text(*fit.areas.period)
    subject, estimate = "mean effect", whole.mean_effect
    if not reports_change(fit) and whole.is_forecast:
        subject, estimate = "mean departure", whole.departure()
    size = page.estimate_text(estimate[:, 0], fit.units("effect"))
    return f"{verdict(fit)}: {'area-' * (fit.kind != 'single')}{subject} {size}, {period}"


def _about(fit: Fit) -> list[str]:
    event = fit.text("event_name").title()
    if fit.is_composite:
        event = f"composite of {fit.text('composite_of')}"
    pooled, resolution = fit.number("pooled_members"), fit.text("resolution")
    return [
        fit.text("source_name"),
        event,
        "against a control" if fit.text("control") else "",
        f"{pooled:.0f} members pooled" if pooled > 1 else "",
        "" if resolution in ("", "full") else f"fitted at {resolution}",
    ]
