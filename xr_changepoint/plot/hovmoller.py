"""A Hovmöller diagram: the zonal mean against latitude and time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from xr_changepoint._types import Array
from xr_changepoint.errors import check_option
from xr_changepoint.plot import colours, groups, style
from xr_changepoint.plot.dates import TimeLine
from xr_changepoint.plot.fit import Fit, Period
from xr_changepoint.result.regions import weighted_mean

_TITLES = {"observed": "Data less background", "effect": "Effect", "residual": "Residual"}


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
    centres, weights = groups.latitude_rows(fit, groups.MOST_ROWS)
    if variable in ("effect", "p_onset"):
        fit.require(variable, "This figure")
        values = weighted_mean(weights * fit.known, fit.values(variable))
    else:
        values = weighted_mean(weights, fit.residuals() + fit.all_events * (variable == "observed"))
    time, edges = TimeLine(fit, fit.period(period)), style.cell_edges(centres).clip(-90, 90)
    look = style.with_defaults(kwargs, rasterized=True, **_scale(fit, variable, values, weights))
    ax = style.new_axes(ax, (8, 3.8))
    mesh = ax.pcolormesh(time.edges, edges, values, **look)
    ax.patch.set(**style.NO_DATA)
    onsets = [groups.median_onset(fit, row) for row in weights]
    if variable != "p_onset" and not np.isnan(onsets).all():
        x = np.interp(onsets, np.arange(len(time.edges)), time.edges)
        ax.plot(np.repeat(x, 2), np.repeat(edges, 2)[1:-1], "k", linewidth=1.3, label="onset")
        ax.legend(loc="upper left", fontsize="small", edgecolor="none")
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
    most = max(colours.reach(rows, precision) for rows in (values, residual * fit.not_found))
    changing = weights @ (fit.dated if fit.significant is None else fit.significant) > 0.5
    fitted = values - residual * (variable != "effect")
    return colours.diverging(np.nanmax(np.abs(fitted[changing]), initial=most))
