"""Hovmöller diagrams: a mean against time, by latitude or by height."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from xr_changepoint._types import Array
from xr_changepoint.errors import check_option
from xr_changepoint.plot import colours, style
from xr_changepoint.plot.dates import TimeLine
from xr_changepoint.plot.fit import Fit, Period
from xr_changepoint.plot.groups import MOST_ROWS, latitude_rows, median_onset
from xr_changepoint.plot.sections import Section
from xr_changepoint.result.regions import weighted_mean

_TITLES = {"observed": "Data less background", "effect": "Effect", "residual": "Residual"}


def draw_latitude_time(
    fit: Fit, variable: str, ax: Axes | None, period: Period, **kwargs: Any
) -> QuadMesh:
    """The zonal mean against time, with each latitude's median onset."""
    check_option("variable", variable, (*_TITLES, "p_onset"))
    (centres, weights), time = latitude_rows(fit, MOST_ROWS), TimeLine(fit, fit.steps(period))
    edges = style.cell_edges(centres).clip(-90, 90)
    mesh, ax = _draw(fit, variable, weights, edges, ax, time, **kwargs)
    onsets = [median_onset(fit, row) for row in weights]
    if variable != "p_onset" and not np.isnan(onsets).all():
        x = np.interp(onsets, np.arange(len(time.edges)), time.edges)
        ax.plot(np.repeat(x, 2), np.repeat(edges, 2)[1:-1], "k", linewidth=1.3, label="onset")
        ax.legend(loc="upper left", fontsize="small", edgecolor="none")
    style.degree_axis(ax.yaxis, "lat")
    return mesh


def draw_height_time(fit: Fit, ax: Axes) -> None:
    """The effect's mean by area at each level, in the years around the event."""
    section = Section(fit)
    weights = (section.row == np.arange(fit.levels.size)[:, None]) * fit.valid * fit.area
    section.level_axis(ax)
    _draw(fit, "effect", weights, section.edges[1], ax, TimeLine(fit, fit.surroundings))


def _draw(
    fit: Fit,
    variable: str,
    weights: Array,
    edges: Array,
    ax: Axes | None,
    time: TimeLine,
    add_colorbar: bool = True,
    cbar_kwargs: style.Keywords | None = None,
    **kwargs: Any,
) -> tuple[QuadMesh, Axes]:
    """A row for each of the `weights`. What a fit infers is drawn only where there were data."""
    if variable in ("effect", "p_onset"):
        fit.require(variable, "This figure")
        values = weighted_mean(weights * fit.known, fit.values(variable))
    else:
        values = weighted_mean(weights, fit.residual if variable == "residual" else fit.anomaly)
    title = "Probability of onset" if variable == "p_onset" else fit.label(_TITLES[variable])
    ax, scale = style.new_axes(ax, (8, 3.8)), _scale(fit, variable, values, weights)
    look = style.with_defaults(kwargs, rasterized=True, **scale)
    mesh = ax.pcolormesh(time.edges, edges, values, **look)
    ax.patch.set(**style.NO_DATA)
    if add_colorbar:
        style.add_colour_bar(mesh, ax, title, cbar_kwargs)
    time.apply(ax, 6)
    return mesh, ax


def _scale(fit: Fit, variable: str, values: Array, weights: Array) -> style.Keywords:
    """Set by the quiet rows and by those that change, and not by the noisy ones."""
    if variable == "p_onset":
        return {"cmap": "Purples", "vmin": 0, "vmax": max(np.nanmax(values), 0.05)}
    residual = weighted_mean(weights, fit.residual).astype(float)
    variance = np.mean(np.nan_to_num(residual) ** 2, axis=1, keepdims=True)
    precision = (weights @ fit.area)[:, None] / (variance + 1e-150)
    # Against the noise, so that an effect that was not found does not look like a pattern.
    most = max(colours.reach(rows, precision) for rows in (values, residual * fit.not_found))
    if variable != "residual":
        sure = fit.dated if fit.significant is None else fit.significant
        changing = weighted_mean(weights, sure[:, None] * 1.0) > 0.5
        fitted = values - residual if variable == "observed" else values
        most = max(most, np.nan_to_num(np.abs(fitted) * changing).max())
    return colours.diverging(most)
