"""One page that tells the story of a fit."""

from string import ascii_lowercase
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from xr_changepoint.plot import comparison, groups, layers, page, style
from xr_changepoint.plot.courses import Courses, onset_strip
from xr_changepoint.plot.dates import TimeLine
from xr_changepoint.plot.fit import Fit
from xr_changepoint.result.layout import further_dims

#: In a longer record the event would be a sliver, so only the years around it are shown.
_LONG_YEARS = 20


def overview(
    result: xr.Dataset,
    *,
    fig: Figure | None = None,
    projection: Any = None,
    coastlines: bool | None = None,
) -> Figure:
    """One page: the finding, how much, when, how long, how sure, and the data with the fit.

    If nothing is found, the page shows what the fit rules out. A result with several events
    gives `events`, and one with other further dimensions `members`.

    Parameters
    ----------
    fig
        An empty figure to draw in.
    projection, coastlines
        As in `onset`.
    """
    several = [dim for dim in further_dims(result) if result.sizes[dim] > 1]
    if several == ["event"] and "effect_weights" in result:
        return comparison.events(result, fig=fig, projection=projection, coastlines=coastlines)
    if several:
        return comparison.members(result, fig=fig)
    fit = Fit(result)
    shown, profiles = {} if fit.kind == "single" else _layers(fit), fit.drawn_as == "profile"
    across = max(len(shown), 2) if profiles else 2
    rows = -(-len(shown) // across)
    heights = [rows * (page.map_height(fit) + 0.5 * profiles), page.ROW] if rows else [3.8]
    fig = style.new_figure(fig, (page.WIDTH if rows else 10, sum(heights) + page.MARGIN))
    parts = fig.add_gridspec(len(heights), height_ratios=heights)
    grid = parts[0].subgridspec(max(rows, 1), across)
    names, weights = groups.bands(fit, None)
    bands = Courses(fit, weights)
    panels = {
        title: page.add_map(fig, grid[i], fit, layer, projection, coastlines=coastlines)
        for i, (title, layer) in enumerate(shown.items())
    }
    if len(shown) % across:
        title = "Each band's mean" if fit.dated.any() else "What the fit rules out"
        panels[title] = _add_means(fit, fig.add_subplot(grid[-1]), names, bands)
    panels |= zip(names, _add_curves(fit, parts[-1], bands), strict=True)
    for letter, (title, ax) in zip(ascii_lowercase, panels.items(), strict=False):
        page.name_panel(ax, "" if fit.kind == "single" else f"({letter}) {title}")
    title = ": ".join(filter(None, [fit.headline.verdict, fit.headline.size]))
    return page.finish(fig, title, _about(fit), fit.data, fit.unconverged)


def _layers(fit: Fit) -> dict[str, layers.Layer]:
    """The maps that have something to show."""
    size = layers.effect(fit, steps=fit.headline.period) if fit.has_draws else layers.shift(fit)
    if not fit.dated.any() and fit.has_draws:
        return {"If there was an effect" if fit.not_found else "How much": size}
    shown = {"How much": size, "When": layers.onset(fit)} if fit.dated.any() else {}
    fades = fit.text("response") != "step" and "recovery_date" in fit
    if fades and np.isfinite(fit.steps("recovery_date")[fit.dated]).any():
        shown["How long"] = layers.recovery(fit)
    if "p_change" in fit:
        # Where every place is sure to change, what is left to doubt is the date.
        certain = (fit.p_change[fit.known] > 0.99).all()
        shown["How sure"] = (layers.onset_spread if certain else layers.probability)(fit)
    return shown


def _add_means(fit: Fit, ax: Axes, names: list[str], bands: Courses) -> Axes:
    """Each band's mean effect; if no change is dated, its departure from the forecast."""
    forecast = not fit.dated.any() and np.isfinite(bands.mean_departure).all()
    value, lower, upper = bands.mean_departure if forecast else bands.mean_effect
    ax.hlines(range(len(names)), lower, upper, color=style.MAIN, linewidth=1.4)
    ax.plot(value, range(len(names)), "o", color=style.MAIN, markersize=4)
    name = "Mean departure from the forecast" if forecast else "Mean effect"
    interval = ", with its 95% interval" * fit.has_draws
    page.label_rows(ax, names, style.label(name, fit.units("effect")) + interval)
    return ax


def _add_curves(fit: Fit, slot: SubplotSpec, bands: Courses) -> list[Axes]:
    """The data and the fit of each band side by side, on one scale."""
    long = fit.has_draws and fit.n_steps > _LONG_YEARS * fit.steps_per_year
    time = TimeLine(fit, fit.surroundings if long else None)
    axes = list(slot.subgridspec(1, len(bands.observed)).subplots(sharey=True, squeeze=False)[0])
    for i, ax in enumerate(axes):
        bands.draw(ax, time.x, i)
        time.apply(ax, 5 if len(axes) > 1 else 8, event=True)
    axes[0].set_ylabel(fit.label("Effect"))
    if fit.kind == "single" and fit.dated.any() and "p_onset" in fit:
        onset_strip(axes[0], time, fit.values("p_onset")[0], fit.values("p_onset").max())
    return axes


def _about(fit: Fit) -> list[str]:
    pooled, resolution = fit.number("pooled_members"), fit.text("resolution")
    composite = f"composite of {fit.text('composite_of')}"
    return [
        fit.text("source_name"),
        composite if fit.is_composite else fit.text("event_name").title(),
        "against a control" if fit.text("control") else "",
        f"{pooled:.0f} members pooled" if pooled > 1 else "",
        "" if resolution in ("", "full") else f"fitted at {resolution}",
    ]
