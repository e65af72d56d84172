"""Figures for judging a fit: its residuals and its chains."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.plot import style
from xr_changepoint.plot.dates import TimeLine
from xr_changepoint.plot.fit import Fit, weighted_mean
from xr_changepoint.result.views import posterior

_MOST_SERIES, _MOST_CHECKED, _MOST_LAGS = 150, 5000, 24


def draw_residuals(fit: Fit, fig: Figure | None, **kwargs: Any) -> Figure:
    """Residuals through time, and the whitened residuals' distribution and autocorrelation."""
    residual = fit.unscaled("residual")
    cells = np.random.default_rng(0).permutation(np.flatnonzero(fit.valid))
    white = fit.values("whitened")[cells[:_MOST_CHECKED]] if "whitened" in fit else None
    checked = white is not None and bool(np.nan_to_num(white).any())
    fig = style.new_figure(fig, (8, 6 if checked else 3.5))
    grid = fig.add_gridspec(1 + checked, 2)
    ax, time = fig.add_subplot(grid[0, :]), TimeLine(fit)
    shown = cells[:_MOST_SERIES]
    name = "each place" if len(shown) == len(cells) else f"{len(shown)} places at random"
    curves = [np.column_stack([time.x, series]) for series in residual[shown]]
    ax.add_collection(LineCollection(curves, color="0.6", linewidth=0.4, alpha=0.5, label=name))
    mean = weighted_mean(np.where(fit.valid, fit.area, 0)[None], residual)[0]
    look = style.with_defaults(kwargs, color="black", linewidth=1.3, label="area mean")
    ax.plot(time.x, mean, **look)
    ax.set_ylabel(fit.label("Residual", fit.units("mean_shift")))
    if len(cells) > 1:
        ax.legend(fontsize="small", ncols=2, edgecolor="none", loc="upper left")
    time.apply(ax, 8)
    if white is not None and checked:
        _quantiles(fig.add_subplot(grid[1, 0]), white)
        _autocorrelation(fig.add_subplot(grid[1, 1]), white, fit.step_unit)
    return fig


def _quantiles(ax: Axes, white: Array) -> None:
    from scipy.special import ndtr, ndtri

    values = white[~np.isnan(white)]
    reach = -ndtri(0.5 / max(values.size, 2))
    normal = np.linspace(-reach, reach, min(values.size, 101))
    ax.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
    ax.plot(normal, np.quantile(values, ndtr(normal), method="hazen"), ".", color=style.MAIN)
    ax.set(xlabel="Standard normal quantile", ylabel="Whitened residual")


def _autocorrelation(ax: Axes, white: Array, unit: str) -> None:
    lags = np.arange(1, min(_MOST_LAGS, max(white.shape[1] // 3, 1)) + 1)
    filled = np.nan_to_num(white).astype(float)
    values = np.array([np.sum(filled[:, lag:] * filled[:, :-lag]) for lag in lags])
    values /= np.sum(filled**2)
    chance = 1.96 / np.sqrt(np.count_nonzero(filled))
    ax.axhspan(-chance, chance, color="0.85", label="95% range of white noise")
    ax.bar(lags, values, color=style.MAIN, width=0.6)
    ax.axhline(0, color="0.3", linewidth=0.6)
    reach = max(0.2, 1.3 * np.abs(values).max(), 1.3 * chance)
    ax.set(xlabel=style.label("Lag", f"{unit}s"), ylabel="Whitened autocorrelation")
    ax.set_ylim(-reach, reach)
    ax.legend(fontsize="small", frameon=False, loc="lower right")


def draw_traces(
    fit: Fit, names: str | Sequence[str] | None, fig: Figure | None, **kwargs: Any
) -> Figure:
    """Each scalar parameter against the draw, one line a chain if there were chains."""
    draws = posterior(fit.data)
    known = [str(name) for name in draws.data_vars]
    if names is None:
        names = [name for name in known if not name.endswith("_per_degree")]
    names = [names] if isinstance(names, str) else list(names)
    if not names or not set(names) <= set(known):
        raise InputError(f"Choose parameters among {', '.join(known)}; got {names!r}.")
    columns = min(3, len(names))
    rows = -(-len(names) // columns)
    fig = style.new_figure(fig, (max(3.6 * columns, 6), 1.6 * rows + 0.8))
    grid = fig.add_gridspec(rows, columns)
    for i, name in enumerate(names):
        ax = fig.add_subplot(grid[divmod(i, columns)])
        runs = draws[name].values if fit.has_chains else [draws[name].values.ravel()]
        for chain, values in enumerate(runs):
            colour = style.PALETTE[chain % len(style.PALETTE)]
            ax.plot(values, **style.with_defaults(kwargs, color=colour, linewidth=0.6, alpha=0.8))
        ax.set_title(style.plain(name), loc="left", fontsize="medium")
        row = fit.statistics(name)
        if fit.has_chains and row and not np.isnan(row["r_hat"]):
            text = f"R-hat {row['r_hat']:.2f}, ESS {row['ess_bulk']:.0f}"
            ax.set_title(text, loc="right", fontsize="small", color="0.3")
        ax.margins(x=0)
        ax.tick_params(labelsize="small")
    order = "one colour for each chain" if fit.has_chains else "in no order"
    fig.supxlabel(f"Draw ({order})", fontsize="medium")
    return fig
