"""Figures of the questions that follow a fit: could it be seen, and what came of it."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from xr_changepoint.analysis.relative import Pathway, cause_of
from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.errors import InputError
from xr_changepoint.plot import style
from xr_changepoint.plot.dates import TimeLine
from xr_changepoint.plot.fit import Fit, Period
from xr_changepoint.report.wording import estimate_text
from xr_changepoint.result.regions import Regions
from xr_changepoint.result.units import per


def power(table: xr.Dataset, ax: Axes | None, **kwargs: Any) -> list[Line2D]:
    """See `Plots.power`."""
    if "p_found" not in table:
        raise InputError(
            "plot.power() draws what `anomalies.cpd.power()` returns. Call that first."
        )
    table = table.expand_dims([dim for dim in ("size", "steps") if dim not in table.dims])
    if table["p_found"].size > table.sizes["size"] * table.sizes["steps"]:
        others = " and ".join(map(str, set(table.dims) - {"size", "steps"}))
        raise InputError(f"This table has a part for each {others}. Choose one with .isel.")
    table, ax, lines = table.sortby("size"), style.new_axes(ax, (6, 3.8)), []
    unit, sizes = table.attrs.get("step_unit", "step"), table["size"]
    for i, steps in enumerate(table["steps"].values):
        part = table.isel(steps=i)
        label = f"{steps} {unit}{'s' * int(steps > 1)}: {part['smallest_size'].max().item():.2g}"
        look = style.with_defaults(kwargs, color=style.colour(i), marker=".", label=label)
        lines += ax.plot(sizes, part["p_found"].values.ravel(), **look)
    ax.axhline(0.8, **style.DOTTED)
    units = sizes.attrs.get("display_units", sizes.attrs.get("units", "1"))
    ax.set_xlabel(style.label("Peak of the effect", units * (units != "1")))
    ax.set(ylim=(-0.03, 1.03), ylabel="Probability that it is found")
    title = "Data after the event:\nsize found 4 times in 5"
    ax.legend(title=title, fontsize="small", title_fontsize="small", edgecolor="none")
    return lines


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
    other = Fit(cause_of(fit, cause, {}).data)
    both, time = (
        Pathway.of(fit, other, regions),
        TimeLine(fit, fit.period(period) or fit.surroundings),
    )
    fig = style.new_figure(fig, (max(4.4 * len(both.regions), 7), 5.2))
    grid = fig.subplots(2, len(both.regions), sharex=True, sharey="row", squeeze=False)
    units = per(fit.units("effect") or "1", other.units("effect") or "unit")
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
