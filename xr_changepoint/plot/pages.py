"""Whole pages: the story of one fit, the events of one record, and fits made apart."""

import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from string import ascii_lowercase
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.text import Annotation

from xr_changepoint.errors import InputError
from xr_changepoint.plot import maps, style
from xr_changepoint.plot.cells import Cells
from xr_changepoint.plot.courses import Courses, onset_strip
from xr_changepoint.plot.dates import TimeLine
from xr_changepoint.plot.fit import UNCONVERGED, Fit, Period
from xr_changepoint.plot.layers import draw_layer
from xr_changepoint.report.checks import checks
from xr_changepoint.report.headline import Reported
from xr_changepoint.report.summarise import comparable
from xr_changepoint.report.wording import probability
from xr_changepoint.result.joins import further_dims
from xr_changepoint.result.regions import Regions

#: Inches across a page, for a row of curves, and for the heading and the legend.
_WIDTH, _ROW, _MARGIN = 12.0, 2.9, 1.0
#: In a longer record the event would be a sliver, so only the years around it are shown.
_LONG_YEARS = 20
_DASHES = ("-", "--", ":", "-.")
_MARKS: dict[str, style.Keywords] = {
    "change found": {"marker": "o"},
    "not found": {"marker": "o", "mfc": "white"},
    "not converged": {"marker": "x"},
}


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
        return events(result, fig=fig, projection=projection, coastlines=coastlines)
    if several:
        return members(result, fig=fig)
    fit = Fit(result)
    projection = projection if fit.drawn_as == "map" else None
    shown, profiles = {} if fit.kind == "single" else _maps(fit), fit.drawn_as == "profile"
    across = max(len(shown), 2) if profiles else 2
    rows = -(-len(shown) // across)
    heights = [rows * (_map_height(fit) + 0.5 * profiles), _ROW] if rows else [3.8]
    fig = style.new_figure(fig, (_WIDTH if rows else 10, sum(heights) + _MARGIN))
    parts = fig.add_gridspec(len(heights), height_ratios=heights)
    grid = parts[0].subgridspec(max(rows, 1), across)
    names, weights = fit.bands()
    bands, panels = Courses(fit, weights), {}
    for i, (title, draw) in enumerate(shown.items()):
        panels[title] = fig.add_subplot(grid[i], projection=projection)
        draw(fit, ax=panels[title], coastlines=coastlines)
    if len(shown) % across:
        title = "Each band's mean" if fit.changed.any() else "What the fit rules out"
        panels[title] = _add_means(fit, fig.add_subplot(grid[-1]), names, bands)
    panels |= zip(names, _add_curves(fit, parts[-1], bands), strict=True)
    for letter, (title, ax) in zip(ascii_lowercase, panels.items(), strict=False):
        ax.set_title("" if fit.kind == "single" else f"({letter}) {title}", **style.HEADING)
    pooled, averaged = fit.number("pooled_members"), fit.text("composite_of")
    about = [
        fit.text("source_name"),
        f"composite of {averaged}" if averaged else fit.text("event_name").title(),
        "against a control" if fit.text("control") else "",
        f"{pooled:.0f} members pooled" if pooled > 1 else "",
        f"fitted at {fit.blocks}" if fit.blocks else "",
    ]
    return _finish(fig, ": ".join(filter(None, [fit.verdict, fit.size])), about, [fit])


def _maps(fit: Fit) -> dict[str, Callable[..., Any]]:
    """Those that have something to show, by their titles."""
    size: Callable[..., Any] = maps.shift
    if fit.has_draws:
        size = partial(draw_layer, layer=maps.mean_effect(fit, fit.period))
        if not fit.changed.any():
            return {"If there was an effect" if fit.not_found else "How much": size}
    shown = {"How much": size, "When": maps.onset} if fit.changed.any() else {}
    if fit.text("response") != "step" and np.isfinite(fit.recovery[fit.changed]).any():
        shown["How long"] = maps.recovery
    if "p_change" in fit:
        # Where every place is sure to change, what is left to doubt is the date.
        certain = (fit.values("p_change")[fit.known] > 0.99).all()
        shown["How sure"] = maps.onset_spread if certain else maps.probability
    return shown


def _add_means(fit: Fit, ax: Axes, names: list[str], bands: Courses) -> Axes:
    """Each band's mean effect; if no change is dated, its departure from the forecast."""
    name, means = "Mean effect", bands.mean_effect(fit.period)
    if not fit.changed.any() and bands.is_forecast:
        departures = bands.departure(fit.mean_over(*fit.period)[:, None])[..., 0]
        if np.isfinite(departures).all():
            name, means = "Mean departure from the forecast", departures
    ax.hlines(range(len(names)), *means[1:], color=style.MAIN, linewidth=1.4)
    ax.plot(means[0], range(len(names)), "o", color=style.MAIN, markersize=4)
    interval = ", with its 95% interval" * fit.has_draws
    _label_rows(ax, names, style.label(name, fit.units()) + interval)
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
    if fit.kind == "single" and fit.changed.any() and "p_onset" in fit:
        onset_strip(axes[0], time, fit.values("p_onset")[0], fit.values("p_onset").max())
    return axes


def _fits(result: xr.Dataset) -> list[Fit]:
    """The fits that have data, each with a period of two years."""
    fits = [fit for fit in Fit.each(result) if fit.n_places]
    if len({fit.units() for fit in fits}) != 1:
        raise InputError("These fits are all masked, or differ in units. Select others with .sel.")
    for fit in fits:
        fit.period = fit.opening(fit.two_years)
    return fits


def members(
    result: xr.Dataset,
    regions: Regions = "globe",
    *,
    period: Period = None,
    fig: Figure | None = None,
) -> Figure:
    """Compare fits made apart, such as a model's runs: their curves, and their mean effects.

    Parameters
    ----------
    regions
        One region to average over, as in ``regional_mean``: ``[-20, 20]``, or a mask.
    period
        First and last date of the mean. By default the two years from each fit's start.
    fig
        An empty figure to draw in.

    Examples
    --------
    >>> import xr_changepoint as xcp
    >>> runs = [xcp.simulate(shift=0, lat=[-10, 10], lon=0, seed=n).y for n in (0, 1)]
    >>> result = xr.concat(runs, "run").cpd.fit(seed=0, progress=False)
    >>> figure = result.cpd.plot.members(period=("2003", "2004"))
    >>> [label.get_text() for label in figure.axes[1].get_yticklabels()]
    ['run=0', 'run=1']
    """
    if not further_dims(result):
        raise InputError("This result holds one fit, with no members; use plot.overview().")
    fits = _fits(result)
    names, weights = zip(*(fit.bands(regions) for fit in fits), strict=True)
    if len(names[0]) != 1:
        raise InputError(f"plot.members() compares one region, such as [-20, 20]; got {names[0]}.")
    for fit in fits:
        fit.period = fit.steps_of(period) or fit.period
    fig = style.new_figure(fig, (_WIDTH, max(0.21 * len(fits) + 1.2, 3.6) + _MARGIN))
    left, right = fig.subplots(1, 2, width_ratios=[3, 2])
    for row, fit in enumerate(fits):
        _add_member(left, right, row, len(fits), fit, Courses(fit, weights[row]))
    near = np.array([other.surroundings for other in fits])
    alike = all(other.labels == fit.labels for other in fits)
    time = TimeLine(fit, (near.min(), near.max()) if alike else None)
    time.apply(left, 7, event=len({other.text("event_step") for other in fits}) == 1)
    left.axhline(0, **style.ZERO)
    left.set_ylabel(fit.label("Effect"))
    labels = [style.plain(other.name) for other in fits]
    quantity = style.label("Mean effect", fit.units())
    if len(set(periods := [other.period_text() for other in fits])) == 1:
        _label_rows(right, labels, f"{quantity}, {periods[0]}")
    else:
        _label_rows(right, list(map("{} ({})".format, labels, periods)), quantity)
    if "p_any_change" in fit:
        margin = right.secondary_yaxis("right", ylabel="Probability of a change")
        margin.set_yticks(range(len(fits)), [probability(x.chance) for x in fits], size="small")
    left.set_title(f"(a) Mean over {names[0][0]}", **style.HEADING)
    right.set_title("(b) Each fit" + ", with its 95% interval" * fit.has_draws, **style.HEADING)
    sound = [other.found for other in fits if other.converged]
    title = f"A change was found in {sum(sound)} of {len(fits)} fits"
    if failed := len(fits) - len(sound):
        title += f"; {failed} did not converge"
    return _finish(fig, title, [fit.text("source_name")], comparable(result))


def _add_member(left: Axes, right: Axes, row: int, count: int, fit: Fit, mean: Courses) -> None:
    """A member's curve, and its row, which has the same colour and dashes and so is its key."""
    status = ("change found" if fit.found else "not found") if fit.converged else "not converged"
    colour, (value, *bounds) = style.colour(row), mean.mean_effect(fit.period)
    look: style.Keywords = {"color": colour, "ls": _DASHES[row // len(style.PALETTE) % 4]}
    # Faint enough that the bands of many members do not merge into a solid.
    band = {"alpha": float(np.clip(0.6 / count, 0.03, 0.2))}
    style.curve(left, TimeLine(fit).x, mean.effect[:, 0], band, linewidth=1.3, **look)
    if fit.has_draws:
        right.fill_between([], [], color="0.5", label="95% band of each fit", **style.BAND)
    right.hlines(row, *bounds, linewidth=1.4, **look)
    right.plot(value, row, color=colour, **_MARKS[status])
    right.plot([], [], color="0.3", linestyle="none", label=status, **_MARKS[status])


def events(
    result: xr.Dataset,
    *,
    fig: Figure | None = None,
    projection: Any = None,
    coastlines: bool | None = None,
) -> Figure:
    """A row for each event: its verdict, its mean effect, and the area mean through time.

    The rows share their scales, and each mean is over two years. Keywords as in `overview`.

    Examples
    --------
    >>> import xr_changepoint as xcp
    >>> y = xcp.simulate(shift=0, lat=[-10, 10], lon=0, seed=0).y
    >>> result = y.cpd.preprocess(["2002-01", "2003-07"]).cpd.fit(seed=0, progress=False)
    >>> len(result.cpd.plot.events().axes)
    4
    """
    dims = further_dims(result)
    if "event" not in dims or any(result.sizes[dim] > 1 for dim in dims if dim != "event"):
        raise InputError(
            f"plot.events() needs fits along `event` alone, and these lie along {list(dims)}. Fit "
            "several events, as in preprocess(['el chichon', 'pinatubo']), and select one member."
        )
    fits = _fits(result)
    means = [maps.mean_effect(fit, fit.period) for fit in fits]
    mapped, keywords = fits[0].kind != "single", style.Keywords(coastlines=coastlines)
    if fits[0].drawn_as != "profile":  # The widest of the maps' scales serves them all.
        scales = [mean.colours(fit.area, {}) for fit, mean in zip(fits, means, strict=True)]
        most = max(max(-scale["vmin"], scale["vmax"]) for scale in scales)
        keywords |= style.signed(np.concatenate([mean.values for mean in means]), most)
    fig = style.new_figure(fig, (_WIDTH, (_map_height(fits[0]) + 0.3) * len(fits) + _MARGIN))
    projection = projection if fits[0].drawn_as == "map" else None
    grid, left, curves = fig.add_gridspec(len(fits), 1 + mapped), [], list[Axes]()
    for row, (fit, mean) in enumerate(zip(fits, means, strict=True)):
        if mapped:
            left.append(fig.add_subplot(grid[row, 0], projection=projection))
            draw_layer(fit, mean, left[-1], **keywords)
        curves.append(fig.add_subplot(grid[row, -1], sharey=curves[0] if row else None))
        _add_event_curve(fit, curves[-1])
        name = fit.name.rpartition("event=")[2].partition(", ")[0].title()
        (left or curves)[-1].set_title(style.plain(name), **style.HEADING)
    for profile in left[1:] * (fit.drawn_as == "profile"):
        profile.sharex(left[0])
        profile.autoscale(axis="x")
    title = f"A change was found after {sum(fit.found for fit in fits)} of {len(fits)} events"
    about = [fit.text("source_name"), "each map assumes that its event had an effect" * mapped]
    return _finish(fig, title, about, comparable(result))


def _add_event_curve(fit: Fit, ax: Axes) -> None:
    time = TimeLine(fit, fit.surroundings)
    Courses(fit, fit.bands("globe")[1]).draw(ax, time.x, 0)
    start, end = time.span(fit.period)
    ax.axvspan(start, end, ymax=0.025, color=style.ACCENT, lw=0, label="period of the mean")
    time.apply(ax, event=True)
    ax.set_ylabel(fit.label("Effect"))
    title = style.plain(f"{fit.verdict}:\n{fit.size}").replace(" -", " −")
    ax.set_title(title, loc="right", size="medium")
    fit.stamp(ax, of_change=False)


def _finish(fig: Figure, title: str, about: list[str], fits: Sequence[Reported]) -> Figure:
    """Add the legend, a title of one line, what was fitted and whether the summary warns."""
    style.legend_for_figure(fig)
    parts = [textwrap.shorten(part, 80, placeholder="…") for part in about if part]
    if count := sum(bool(check.warning) for fit in fits for check in checks(fit)):
        parts.append(f"summary() has {count} warning{'s' * (count > 1)}")
    sound = all(fit.converged for fit in fits)
    title, colour = (title, "black") if sound else (f"{UNCONVERGED}. {title}", style.WARNING)
    # Shrunk to the page, since a line that ran off it would lose the interval.
    size = float(min(13, 112 * fig.bbox.width / fig.dpi / len(title)))
    # The blank line reserves the room for the second one.
    title = style.plain(title).replace(" -", " −") + "\n"
    heading = fig.suptitle(title, x=0.01, ha="left", size=size, weight="bold", color=colour)
    below = Annotation(style.plain(" · ".join(parts)), (0, 0.1), xycoords=heading, color="0.3")
    fig.add_artist(below).set_in_layout(False)
    return fig


def _map_height(fit: Fit) -> float:
    """Inches for a row with two maps across the page."""
    return min(max(4.5 * Cells(fit).aspect + 0.6, 2.1), 3.6) if fit.drawn_as == "map" else _ROW


def _label_rows(ax: Axes, names: list[str], quantity: str) -> None:
    """Axes for one interval a row, from the top down."""
    ax.set_yticks(range(len(names)), names, size="small")
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=quantity)
    ax.axvline(0, **style.ZERO)
    ax.locator_params(axis="x", nbins=5)
