"""Several fits in one figure: members fitted apart, and the events of one record."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xr_changepoint.errors import InputError
from xr_changepoint.plot import colours, groups, layers, page, style
from xr_changepoint.plot.courses import Courses
from xr_changepoint.plot.dates import TimeLine
from xr_changepoint.plot.fit import Fit, Period
from xr_changepoint.report.headline import Headline, two_years
from xr_changepoint.report.wording import period_text, probability
from xr_changepoint.result.layout import each_member, further_dims
from xr_changepoint.result.regions import Regions

_DASHES = ("-", "--", ":", "-.")
_MARKS: dict[str, style.Keywords] = {
    "change found": {"marker": "o"},
    "not found": {"marker": "o", "mfc": "white"},
    "not converged": {"marker": "x"},
}


def _fits(result: xr.Dataset) -> tuple[list[str], list[Fit]]:
    """The labels of the fits that have data, and those fits, each with a period of two years."""
    each = list(each_member(result))
    kept = [(label, member) for label, member in each if member.valid.any()] or each
    if len({member.units("effect") for _, member in kept}) > 1:
        raise InputError("Fits that differ in units cannot share a figure. Select one with .sel.")
    fits = [Fit(member.data) for _, member in kept]
    for fit in fits:
        fit.headline = Headline(fit, two_years(fit))
    return [style.plain(label) for label, _ in kept], fits


def _status(fit: Fit) -> str:
    status = "change found" if fit.headline.found else "not found"
    return "not converged" if fit.unconverged else status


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
    labels, fits = _fits(result)
    names, weights = zip(*(groups.bands(fit, regions) for fit in fits), strict=True)
    if len(names[0]) != 1:
        raise InputError(f"plot.members() compares one region, such as [-20, 20]; got {names[0]}.")
    steps = [fit.period(period) or fit.headline.period for fit in fits]
    means = [Courses(fit, weights[i], steps[i]) for i, fit in enumerate(fits)]
    fig = style.new_figure(fig, (page.WIDTH, max(0.21 * len(fits) + 1.2, 3.6) + page.MARGIN))
    left, right = fig.subplots(1, 2, width_ratios=[3, 2])
    for row, (fit, mean) in enumerate(zip(fits, means, strict=True)):
        _add_member(left, right, row, len(fits), fit, mean)
    time = TimeLine(fit)
    if all(other.labels == fit.labels for other in fits):
        near = np.array([other.surroundings for other in fits])
        time = TimeLine(fit, (near.min(), near.max()))
    time.apply(left, 7, event=len({other.text("event_step") for other in fits}) == 1)
    left.axhline(0, **style.ZERO)
    left.set_ylabel(fit.label("Effect"))
    periods = [period_text(fit, *span) for fit, span in zip(fits, steps, strict=True)]
    quantity = style.label("Mean effect", fit.units("effect"))
    if len(set(periods)) == 1:
        page.label_rows(right, labels, f"{quantity}, {periods[0]}")
    else:
        page.label_rows(right, list(map("{} ({})".format, labels, periods)), quantity)
    if "p_any_change" in fit:
        chances = [probability(other.number("p_any_change")) for other in fits]
        margin = right.secondary_yaxis("right", ylabel="Probability of a change")
        margin.set_yticks(range(len(fits)), chances, size="small")
    page.name_panel(left, f"(a) Mean over {names[0][0]}")
    page.name_panel(right, "(b) Each fit" + ", with its 95% interval" * fit.has_draws)
    statuses = [_status(fit) for fit in fits]
    title = f"A change was found in {statuses.count('change found')} of {len(fits)} fits"
    if bad := statuses.count("not converged"):
        title += f"; {bad} did not converge"
    return page.finish(fig, title, [fit.text("source_name")], result, bad > 0)


def _add_member(left: Axes, right: Axes, row: int, count: int, fit: Fit, mean: Courses) -> None:
    """A member's curve, and its row, which has the same colour and dashes and so is its key."""
    colour, status = style.colour(row), _status(fit)
    look: style.Keywords = {"color": colour, "ls": _DASHES[row // len(style.PALETTE) % 4]}
    # Faint enough that the bands of many members do not merge into a solid.
    band = {"alpha": float(np.clip(0.6 / count, 0.03, 0.2))}
    style.curve(left, TimeLine(fit).x, mean.effect[:, 0], band, linewidth=1.3, **look)
    if fit.has_draws:
        right.fill_between([], [], color="0.5", label="95% band of each fit", **style.BAND)
    right.hlines(row, *mean.mean_effect[1:], linewidth=1.4, **look)
    right.plot(mean.mean_effect[0], row, color=colour, **_MARKS[status])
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
    if "event" not in dims:
        raise InputError(
            "This result has no `event` dimension. Fit several events, as in "
            "preprocess(['el chichon', 'pinatubo']).cpd.fit(), or use plot.overview()."
        )
    if others := [str(dim) for dim in dims if dim != "event" and result.sizes[dim] > 1]:
        raise InputError(
            f"This result also holds one fit for each {' and '.join(others)}. Choose one first "
            "with .sel or .isel, or use plot.members()."
        )
    labels, fits = _fits(result)
    means = [layers.effect(fit, steps=fit.headline.period) for fit in fits]
    mapped, scale = fits[0].kind != "single", _shared_scale(fits, means)
    fig = style.new_figure(fig, (page.WIDTH, (page.map_height(fits[0]) + 0.3) * len(fits) + 1))
    grid, maps, curves = fig.add_gridspec(len(fits), 1 + mapped), [], list[Axes]()
    for row, (fit, mean) in enumerate(zip(fits, means, strict=True)):
        if mapped:
            keywords = scale | {"coastlines": coastlines}
            maps.append(page.add_map(fig, grid[row, 0], fit, mean, projection, **keywords))
        curves.append(fig.add_subplot(grid[row, -1], sharey=curves[0] if row else None))
        _add_event_curve(fit, curves[-1])
        name = labels[row].rpartition("event=")[2].partition(", ")[0].title()
        page.name_panel((maps or curves)[-1], name)
    for profile in maps[1:] * (fit.drawn_as == "profile"):
        profile.sharex(maps[0])
        profile.autoscale(axis="x")
    found = sum(not fit.not_found for fit in fits)
    title = f"A change was found after {found} of {len(fits)} events"
    about = [fit.text("source_name"), "each map assumes that its event had an effect" * mapped]
    return page.finish(fig, title, about, result, any(fit.unconverged for fit in fits))


def _shared_scale(fits: list[Fit], means: list[layers.Layer]) -> style.Keywords:
    """The widest of the maps' scales."""
    scales = [colours.of_layer(mean, fit.area, {}) for fit, mean in zip(fits, means, strict=True)]
    most = max(max(-scale["vmin"], scale["vmax"]) for scale in scales)
    values = np.concatenate([mean.values for mean in means])
    return {} if fits[0].drawn_as == "profile" else colours.signed(values, most)


def _add_event_curve(fit: Fit, ax: Axes) -> None:
    time, headline = TimeLine(fit, fit.surroundings), fit.headline
    Courses(fit, groups.bands(fit, "globe")[1]).draw(ax, time.x, 0)
    start, end = time.span(headline.period)
    ax.axvspan(start, end, ymax=0.025, color=style.ACCENT, lw=0, label="period of the mean")
    time.apply(ax, event=True)
    ax.set_ylabel(fit.label("Effect"))
    title = style.plain(f"{headline.verdict}:\n{headline.size}").replace(" -", " −")
    ax.set_title(title, loc="right", size="medium")
    page.stamp(fit, ax, of_change=False)
