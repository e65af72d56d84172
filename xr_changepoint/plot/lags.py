"""How a covariate's effect is spread over its lags."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from xr_changepoint.errors import InputError
from xr_changepoint.plot import style
from xr_changepoint.plot.fit import Fit


def draw_lag_weights(fit: Fit, ax: Axes | None, **kwargs: Any) -> list[Line2D]:
    """A line with its 95% band for each covariate that has lags."""
    if "lag_weight" not in fit:
        raise InputError("This result has no lags; pass covariates= and lags= to fit().")
    weights, lower, upper = (
        fit.data[f"lag_weight{end}"].transpose("covariate", "covariate_lag").values
        for end in ("", "_lower", "_upper")
    )
    lags, names = fit.data["covariate_lag"].values, fit.data["covariate"].values
    lagged = np.flatnonzero(np.isfinite(weights).sum(axis=1) > 1)
    if not lagged.size:
        raise InputError("No covariate in this selection has lags; select one that has.")
    ax, lines = style.new_axes(ax, (6, 3.8)), []
    for i in lagged:
        colour = style.PALETTE[i % len(style.PALETTE)]
        look = style.with_defaults(kwargs, color=colour, marker="o", label=style.plain(names[i]))
        lines += ax.plot(lags, weights[i], **look)
        ax.fill_between(lags, lower[i], upper[i], color=look["color"], alpha=0.25, linewidth=0)
    ax.axhline(0, color="0.3", linewidth=0.6)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=style.label("Lag", f"{fit.step_unit}s"), ylabel="Share of the covariate's effect")
    band = Patch(color="0.3", alpha=0.25, linewidth=0, label="95% interval")
    style.legend_below(ax, [*lines, band], 4)
    return lines
