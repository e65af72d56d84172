"""Several fits in one figure: members fitted apart, and the events of one record."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from xr_changepoint._types import Array
from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.errors import InputError
from xr_changepoint.plot import colours, groups, layers, page, series, style
from xr_changepoint.plot.dates import Period, TimeLine
from xr_changepoint.plot.fit import Fit
from xr_changepoint.plot.notices import mark_axes, verdict
from xr_changepoint.report.periods import reports_change
from xr_changepoint.report.wording import probability
from xr_changepoint.result.layout import each_member, further_dims
from xr_changepoint.result.regions import Regions, regional_draws

_STATUSES = ("change found", "not found", "not converged")
_DASHES = ("-", "--", ":", "-.")


def _fits(result: xr.Dataset) -> list[tuple[str, Fit]]:
    """Each fit that has data, with its label."""
    fits = [(label, Fit(own.data)) for label, own in each_member(result) if own.valid.any()]
    if not fits:
        raise InputError("Every place in this selection is masked, so there is nothing to draw.")
    if len({fit.units("effect" if fit.has_effect else "mean_shift") for _, fit in fits}) > 1:
        raise InputError(
            "These fits differ in units, so they cannot share a figure. Select one with .sel."
        )
    return fits


def _status(fit: Fit) -> str:
    if fit.unconverged:
        return "not converged"
    found = not fit.not_found if "p_any_change" in fit else fit.found.any()
    return "change found" if found else "not found"


def draw_members(
    result: xr.Dataset, regions: Regions, period: Period, fig: Figure | None
) -> Figure:
    """Every member's regional curve, beside a row for each with its mean and interval."""
    if not further_dims(result):
        raise InputError("This result holds one fit, with no members; use plot.overview().")
    labels, fits = zip(*_fits(result), strict=True)
    names, weights = zip(*(groups.bands(fit, regions) for fit in fits), strict=True)
    if len(names[0]) != 1:
        raise InputError(
            f"plot.members() compares one region, such as [-20, 20] or a mask; got {names[0]}."
        )
    sizes = [_size(fit, own, period) for fit, own in zip(fits, weights, strict=True)]
    courses = [fit.course(own) for fit, own in zip(fits, weights, strict=True)]
    if len({course.units for course in courses}) > 1:
        courses = [fit.plain_course(own) for fit, own in zip(fits, weights, strict=True)]
    fig = style.new_figure(fig, (page.WIDTH, max(0.21 * len(fits) + 1.2, 3.6) + page.MARGIN))
    left, right = fig.subplots(1, 2, width_ratios=[3, 2])
    statuses = [_status(fit) for fit in fits]
    # Faint enough that the bands of many members do not merge into a solid.
    alpha = float(np.clip(0.6 / len(fits), 0.03, 0.2))
    for index, (fit, course) in enumerate(zip(fits, courses, strict=True)):
        time, colour = TimeLine(fit), _look(index)["color"]
        left.plot(time.x, course.curve[0], linewidth=1.3, **_look(index))
        if course.band is not None:
            left.fill_between(time.x, *course.band[:, 0], color=colour, alpha=alpha, linewidth=0)
    key = series.mark_event(fit, left, time) if _agree(fits, "event_step") else []
    if all(fit.has_effect and fit.labels == fits[0].labels for fit in fits):
        near = [fit.surroundings for fit in fits]
        time.shown = slice(min(own.start for own in near), max(own.stop for own in near))
    time.apply(left, 7)
    left.axhline(0, color="0.3", linewidth=0.5)
    left.set_ylabel(fit.label(course.name, course.units))
    page.name_panel(left, f"(a) Mean over {names[0][0]}")
    _add_rows(right, labels, fits, sizes)
    key += [
        Line2D([], [], color="0.3", linestyle="none", label=status, **_dot(status, "0.3"))
        for status in _STATUSES
        if status in statuses
    ]
    if course.band is not None:
        key.append(Patch(color="0.5", alpha=0.25, linewidth=0, label="95% band of each fit"))
    style.legend_for_figure(fig, key)
    title = f"A change was found in {statuses.count('change found')} of {len(fits)} fits"
    if bad := statuses.count("not converged"):
        title += f"; {bad} did not converge"
    page.add_heading(fig, title, [fit.text("source_name")], result, bad > 0)
    return fig


def _agree(fits: tuple[Fit, ...], fact: str) -> bool:
    return len({fit.text(fact) for fit in fits}) == 1


def _look(index: int) -> dict[str, Any]:
    """A member's colour and dashes. Its row has the same, and so serves as the legend."""
    turn, colour = divmod(index, len(style.PALETTE))
    return {"color": style.PALETTE[colour], "linestyle": _DASHES[turn % len(_DASHES)]}


def _dot(status: str, colour: str) -> dict[str, Any]:
    if status == "not converged":
        return {"marker": "x"}
    return {"marker": "o", "mfc": colour if status == "change found" else "white"}


def _size(fit: Fit, weights: Array, period: Period) -> tuple[Array, str, str]:
    """A region's estimate with its interval, its label, and the period that it covers."""
    if fit.has_effect or period is not None:
        steps = fit.steps(period, until_recovery=False)
        label = fit.label("Mean effect", fit.units("effect") if fit.has_effect else "")
        return fit.mean_effect(*steps, weights)[:, 0], label, fit.period_text(*steps)
    if "shift_draws" in fit:
        return mean_and_interval(regional_draws(fit, weights).T)[:, 0], fit.shift_label, ""
    shift = weights[0] @ np.where(fit.found, fit.values("mean_shift"), 0.0)
    return np.array([shift, np.nan, np.nan]), fit.shift_label, ""


def _add_rows(
    ax: Axes, labels: tuple[str, ...], fits: tuple[Fit, ...], sizes: list[tuple[Array, str, str]]
) -> None:
    estimates, titles, periods = zip(*sizes, strict=True)
    shared = len(set(periods)) == 1
    for row, (fit, (value, lower, upper)) in enumerate(zip(fits, estimates, strict=True)):
        colour = _look(row)["color"]
        ax.hlines(row, lower, upper, linewidth=1.4, **_look(row))
        ax.plot(value, row, color=colour, markersize=6, **_dot(_status(fit), colour))
        if "p_any_change" in fit:
            chance = probability(fit.number("p_any_change"))
            ax.text(
                1.02, row, chance, transform=ax.get_yaxis_transform(), va="center", size="small"
            )
    if "p_any_change" in fits[0]:
        ax.text(1.02, 1.01, "P(change)", transform=ax.transAxes, va="bottom", size="small")
    if not shared:
        labels = tuple(f"{own} ({period})" for own, period in zip(labels, periods, strict=True))
    ax.set_yticks(range(len(fits)), [style.plain(own) for own in labels], size="small")
    ax.set_ylim(len(fits) - 0.5, -0.5)
    ax.axvline(0, color="0.3", linewidth=0.6)
    ax.locator_params(axis="x", nbins=5)
    # The other panel names the quantity.
    what = " or ".join(dict.fromkeys(title.splitlines()[-1] for title in titles))
    ax.set_xlabel(f"{what}, {periods[0]}" if shared and periods[0] else what)
    bounded = np.isfinite(np.array(estimates)[:, 1]).any()
    page.name_panel(ax, "(b) Each fit" + ", with its 95% interval" * bool(bounded))


def draw_events(
    result: xr.Dataset, fig: Figure | None, projection: Any, coastlines: bool | None
) -> Figure:
    """For each event its mean effect over space, and its area mean through time."""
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
    labels, fits = zip(*_fits(result), strict=True)
    mapped = fits[0].kind != "single"
    periods = [fit.steps(None, until_recovery=False) for fit in fits]
    means = [layers.mean_effect(fit, steps) for fit, steps in zip(fits, periods, strict=True)]
    most = max(max(-own.colours["vmin"], own.colours["vmax"]) for own in means)
    scale = colours.signed(np.concatenate([own.values for own in means]), most)
    height = page.map_height(fits[0]) + 0.2
    fig = style.new_figure(fig, (page.WIDTH, height * len(fits) + page.MARGIN))
    grid = fig.add_gridspec(len(fits), 1 + mapped)
    key: list[Artist] = []
    first: dict[str, Axes] = {}
    for row, (fit, steps, mean) in enumerate(zip(fits, periods, means, strict=True)):
        name = labels[row].rpartition("event=")[2].partition(", ")[0].title()
        title = style.plain(f"{name}: {verdict(fit).lower()}")
        if mapped:
            mean.colours = scale
            ax, entries = page.add_map(fig, grid[row, 0], fit, mean, projection, coastlines)
            key += entries
            page.name_panel(ax, title)
            if fit.kind == "zonal" and first.setdefault("profile", ax) is not ax:
                ax.sharex(first["profile"])
                ax.autoscale(axis="x")
        ax = fig.add_subplot(grid[row, -1], sharey=first.get("curve"))
        first.setdefault("curve", ax)
        key += _add_event_curve(fit, ax, steps)
        if not mapped:
            page.name_panel(ax, title)
    if any(own.sure is not None and own.sure.any() for own in means):
        key = [entry for entry in key if not str(entry.get_label()).endswith("(nowhere)")]
    style.legend_for_figure(fig, key)
    found = sum(not fit.not_found for fit in fits)
    title = f"A change was found after {found} of {len(fits)} events"
    about = [fit.text("source_name"), "each map assumes that its event had an effect"]
    page.add_heading(fig, title, about, result, any(fit.unconverged for fit in fits))
    return fig


def _add_event_curve(fit: Fit, ax: Axes, steps: tuple[int, int]) -> list[Artist]:
    course, time = fit.course(fit.globe), TimeLine(fit)
    time.shown = fit.surroundings
    series.draw_course(ax, time, course, 0, color=style.MAIN, linewidth=1.8)
    edges = time.edges[steps[0]], time.edges[steps[1] + 1]
    period = ax.axvspan(*edges, ymax=0.025, color=style.ACCENT, lw=0, label="period of the mean")
    time.apply(ax, 6)
    ax.set_ylabel(fit.label(course.name, course.units))
    subject, estimate = "effect", fit.mean_effect(*steps, fit.globe)
    if not reports_change(fit) and fit.areas.whole.is_forecast:
        subject, estimate = "departure", fit.areas.whole.departure()
    size = page.estimate_text(estimate[:, 0], fit.units("effect"))
    subject = f"{'Mean' if fit.kind == 'single' else 'Area-mean'} {subject}"
    ax.set_title(style.plain(f"{subject} {size}"), loc="right", size="medium")
    mark_axes(fit, ax, of_change=False)
    return [*series.course_key(course, style.MAIN), *series.mark_event(fit, ax, time), period]
