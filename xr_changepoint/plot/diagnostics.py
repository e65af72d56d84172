"""Figures for judging a fit: its residuals, its covariates' lags, its chains and its power."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtr, ndtri

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.model.evidence.power import MOSTLY
from xr_changepoint.plot import style
from xr_changepoint.plot.dates import TimeLine
from xr_changepoint.plot.fit import Fit
from xr_changepoint.result.member import posterior
from xr_changepoint.result.regions import weighted_mean
from xr_changepoint.result.units import units_in_words
from xr_changepoint.result.variables import with_ends

_MOST_SERIES, _MOST_CHECKED, _MOST_LAGS = 150, 5000, 24


def residuals(fit: Fit, *, fig: Figure | None = None, **kwargs: Any) -> Figure:
    """Draw the residuals through time, and their whitened quantiles and autocorrelation."""
    cells = np.random.default_rng(0).permutation(np.flatnonzero(fit.valid))
    errors, white = fit.residuals(), fit.residuals(whitened=True)[cells[:_MOST_CHECKED]]
    checked = bool(np.nan_to_num(white).any())
    fig = style.new_figure(fig, (8, 6 if checked else 3.5))
    grid = fig.add_gridspec(1 + checked, 2)
    ax, time = fig.add_subplot(grid[0, :]), TimeLine(fit)
    lines = ax.plot(time.x, errors[cells[:_MOST_SERIES]].T, c="0.6", lw=0.4, alpha=0.5)
    look = style.with_defaults(kwargs, color="black", linewidth=1.3, label="area mean")
    ax.plot(time.x, weighted_mean(fit.area[None], errors)[0], **look)
    ax.set_ylabel(fit.label("Residual"))
    if len(cells) > 1:
        lines[0].set_label(f"{len(lines)} places" + " at random" * (len(lines) < len(cells)))
        ax.legend(ncols=2, loc="upper left", **style.KEY)
    time.apply(ax, 8)
    if checked:
        _quantiles(fig.add_subplot(grid[1, 0]), white[~np.isnan(white)])
        _autocorrelation(fig.add_subplot(grid[1, 1]), np.nan_to_num(white), fit.step_unit)
    return fig


def _quantiles(ax: Axes, white: Array) -> None:
    reach = -ndtri(0.5 / max(white.size, 2))
    normal = np.linspace(-reach, reach, min(white.size, 101))
    ax.axline((0, 0), slope=1, **style.ZERO)
    ax.plot(normal, np.quantile(white, ndtr(normal), method="hazen"), ".", color=style.MAIN)
    ax.set(xlabel="Standard normal quantile", ylabel="Whitened residual")


def _autocorrelation(ax: Axes, white: Array, unit: str) -> None:
    lags = np.arange(1, np.clip(white.shape[1] // 3, 1, _MOST_LAGS) + 1)
    values = np.array([np.sum(white[:, lag:] * white[:, :-lag]) for lag in lags]) / np.sum(white**2)
    chance = 1.96 / np.sqrt(np.count_nonzero(white))
    ax.axhspan(-chance, chance, color="0.85", label="95% range of white noise")
    ax.bar(lags, values, color=style.MAIN, width=0.6)
    ax.axhline(0, **style.ZERO)
    reach, label = max(0.2, 1.3 * np.abs(values).max(), 1.3 * chance), f"Lag ({unit}s)"
    ax.set(xlabel=label, ylabel="Whitened autocorrelation", ylim=(-reach, reach))
    ax.legend(fontsize="small", frameon=False, loc="lower right")


def lag_weights(fit: Fit, *, ax: Axes | None = None, **kwargs: Any) -> list[Line2D]:
    """Draw the share of each covariate's effect that comes at each lag, with 95% intervals.

    Keywords are passed to ``plot``. There is one line for each covariate that has lags.

    Examples
    --------
    >>> import xr_changepoint as xcp
    >>> y = xcp.simulate(shift=0, lat=[-10, 10], lon=0, seed=0).y
    >>> index = xcp.simulate(shift=0, lat=0, lon=0, seed=1).y.squeeze(drop=True)
    >>> result = y[6:].cpd.fit(covariates={"index": index}, lags=3, seed=0, progress=False)
    >>> result.cpd.plot.lag_weights()[0].get_xdata().tolist()
    [0, 1, 2, 3]
    """
    if "lag_weight" not in fit or (fit.data["lag_weight"].count("covariate_lag") < 2).all():
        raise InputError("No covariate here has lags; pass covariates= and lags= to fit().")
    ax, lines = style.new_axes(ax, (6, 3.8)), []
    lags, ends = fit.data["covariate_lag"].values, fit.data[list(with_ends("lag_weight"))]
    for i, name in enumerate(fit.data["covariate"].values):
        weights, label = ends.isel(covariate=i).to_dataarray().values, style.plain(name)
        if np.isfinite(weights[0]).sum() > 1:
            look = style.with_defaults(kwargs, color=style.colour(i), marker="o", label=label)
            lines.append(style.curve(ax, lags, weights, {}, **look))
    ax.fill_between([], [], color="0.3", label="95% interval", **style.BAND)
    ax.axhline(0, **style.ZERO)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=f"Lag ({fit.step_unit}s)", ylabel="Share of the covariate's effect")
    style.legend_below(ax, 4)
    return lines


def traces(
    fit: Fit, names: str | Sequence[str] | None = None, *, fig: Figure | None = None, **kwargs: Any
) -> Figure:
    """Draw the chains of the paper's model for the parameters `names`, by default all."""
    if "parameter_draws" not in fit:
        raise InputError(
            "plot.traces() draws the chains of the paper's model, and this result has none. "
            'Use `.cpd.fit(model="paper")`, or judge this fit by plot.residuals().'
        )
    draws = posterior(fit.data)
    known = [str(name) for name in draws.data_vars]
    if names is None:
        names = [name for name in known if not name.endswith("_per_degree")]
    names = [names] if isinstance(names, str) else list(names)
    if not names or not set(names) <= set(known):
        raise InputError(f"Choose parameters among {', '.join(known)}; got {names!r}.")
    fig, axes = style.new_panels(fig, len(names), 3, (3.5, 1.6))
    for ax, name in zip(axes, names, strict=True):
        ax.set_prop_cycle(color=style.PALETTE)
        ax.margins(x=0)
        ax.plot(draws[name].values.T, **style.with_defaults(kwargs, linewidth=0.6, alpha=0.8))
        ax.set_title(style.plain(name), loc="left", fontsize="medium")
        if (row := fit.statistics(name)) and not np.isnan(row["r_hat"]):
            ax.set_title(f"R-hat {row['r_hat']:.2f}, ESS {row['ess_bulk']:.0f}", **style.NOTE)
    fig.supxlabel("Draw (one colour for each chain)", fontsize="medium")
    return fig


def power(table: xr.Dataset, *, ax: Axes | None = None, **kwargs: Any) -> list[Line2D]:
    """Draw the table from ``anomalies.cpd.power``: ``p_found`` by size, for each of its steps.

    The legend gives ``smallest_size``. Keywords are passed to ``plot``.
    """
    if "p_found" not in table:
        raise InputError("plot.power() draws what `anomalies.cpd.power()` returns. Call it first.")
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
    ax.axhline(MOSTLY, **style.DOTTED)
    ax.set_xlabel(style.label("Peak of the effect", units_in_words(sizes)))
    ax.set(ylim=(-0.03, 1.03), ylabel="Probability that it is found")
    ax.legend(title="Data after the event:\nsize found 4 times in 5", **style.KEY)
    return lines
