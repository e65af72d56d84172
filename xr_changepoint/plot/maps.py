"""The quantities that can be mapped, each with its interval and its label."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from xr_changepoint._types import Array
from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.errors import InputError, check_option
from xr_changepoint.plot.fit import Fit, Period
from xr_changepoint.plot.layers import Layer, draw_layer
from xr_changepoint.report.findings import origin_region
from xr_changepoint.result.member import Steps
from xr_changepoint.result.stored import Stored
from xr_changepoint.result.variables import has_sign


def effect(fit: Fit, period: Period = None, *, ax: Axes | None = None, **kwargs: Any) -> Artist:
    """Map the mean effect over a period in the input's units, stippled where its sign is known.

    A place is stippled if it is ``significant`` and the 95% interval of this mean excludes
    zero. Where that is nearly all, the others are crossed instead. For zonal data they are
    drawn hollow.

    Parameters
    ----------
    period
        First and last date, or for a composite lag. By default two years from the event, or
        until half of the dated places have recovered if that comes sooner.
    stipple : bool, default True
    **kwargs
        As in `onset`.

    Examples
    --------
    >>> import xr_changepoint as xcp
    >>> y = xcp.simulate(shift=0, lat=[-10, 10], lon=0, seed=0).y
    >>> result = y.cpd.fit(seed=0, progress=False)
    >>> result.cpd.plot.effect(("2003", "2003")).axes.get_xlabel().splitlines()[-1]
    '2003-01 to 2003-12'
    """
    first_years = fit.opening(fit.two_years) if fit.lasts else fit.period
    return draw_layer(fit, mean_effect(fit, fit.steps_of(period) or first_years), ax, **kwargs)


def mean_effect(fit: Fit, steps: Steps) -> Layer:
    """Over some steps."""
    draws = Stored.of(fit, "plot.effect()").projected(fit.mean_over(*steps))
    label = f"{fit.label('Mean effect')}\n{fit.period_text(steps)}"
    return _sizes(fit, mean_and_interval(draws), label, fit.known)


def peak(fit: Fit, *, ax: Axes | None = None, **kwargs: Any) -> Artist:
    """Map the effect at its largest, in the input's units. Keywords as in `effect`.

    Noise alone has a peak too, so read the stippled places only.

    Examples
    --------
    >>> import xr_changepoint as xcp
    >>> y = xcp.simulate(shift=0, lat=[-10, 10], lon=0, seed=0).y
    >>> y.cpd.fit(seed=0, progress=False).cpd.plot.peak().axes.get_xlabel()
    'simulated anomaly\\nPeak effect'
    """
    fit.require("peak", "plot.peak()")
    layer = _sizes(fit, fit.estimate("peak"), fit.label("Peak effect"), fit.known)
    return draw_layer(fit, layer, ax, **kwargs)


def shift(fit: Fit, *, ax: Axes | None = None, **kwargs: Any) -> Artist:
    """Map ``mean_shift``, or else ``peak``, where places change. Keywords as in `effect`."""
    layer = _sizes(fit, fit.estimate(fit.size_name), fit.size_label, fit.changed)
    layer.flagged["no change found"] = fit.known & ~fit.changed
    return draw_layer(fit, layer, ax, **kwargs)


def onset(fit: Fit, *, ax: Axes | None = None, **kwargs: Any) -> Artist:
    """Map the first affected step, with the origin marked.

    "No change" is grey and "no data" is hatched. Zonal data and single series are drawn
    against latitude, with 95% intervals.

    Parameters
    ----------
    ax
        Axes to draw in, plain or cartopy's.
    projection : cartopy.crs.Projection, optional
        The projection of new axes.
    coastlines : bool, optional
        Drawn unless False. They need neither cartopy nor a network.
    add_colorbar : bool, default True
    cbar_kwargs : dict, optional
        Passed to ``Figure.colorbar``.
    **kwargs
        Passed to ``pcolormesh`` for a grid, ``scatter`` for stations and ``plot`` for zonal
        data. ``vmin`` and ``vmax`` count steps, as ``tau`` does.
    """
    layer = _dates(fit, fit.estimate("tau"), "Onset", "interval includes no change")
    if fit.sought_origin and fit.changed.any():
        layer.origin, cells = np.zeros(fit.valid.size), origin_region(fit)
        layer.origin[cells] = np.nan_to_num(fit.values("p_origin")[cells])
    return draw_layer(fit, layer, ax, **kwargs)


def onset_spread(fit: Fit, **kwargs: Any) -> Artist:
    """Map how many steps the onset's 95% interval covers."""
    estimate = np.full((3, fit.valid.size), np.nan)
    estimate[0, fit.known] = (fit.values("tau_upper") - fit.values("tau_lower") + 1)[fit.known]
    layer = Layer(estimate, f"95% onset range\n({fit.step_unit}s)", "count")
    return draw_layer(fit, layer, **kwargs)


def recovery(fit: Fit, *, ax: Axes | None = None, **kwargs: Any) -> Artist:
    """Map ``recovery_date``; dark grey is beyond the record. Keywords as in `onset`."""
    if fit.text("response") == "step" or "recovery_date" not in fit:
        raise InputError("A step never recovers. Use `.cpd.fit()`, which lets an effect fade.")
    fraction, estimate = fit.number("recovery_fraction"), np.full((3, fit.valid.size), np.nan)
    estimate[0], steps = fit.recovery, np.nan_to_num(fit.recovery, nan=fit.n_steps)
    if fit.drawn_as == "profile" and fit.has_draws:
        lower, upper = np.floor(Stored.of(fit, "").measures(fraction).estimate("recovery")[1:])
        estimate[1:] = np.minimum(lower, steps), np.maximum(upper, steps)
    layer = _dates(fit, estimate, f"Recovery (to {fraction:.0%})", "interval runs past the record")
    layer.flagged["beyond the record"] = fit.changed & np.isnan(fit.recovery)
    return draw_layer(fit, layer, ax, **kwargs)


def probability(fit: Fit, *, ax: Axes | None = None, **kwargs: Any) -> Artist:
    """Map the probability of a change. Keywords as in `onset`."""
    fit.require("p_change", "plot.probability()")
    estimate = np.where(fit.known, fit.estimate("p_change"), np.nan)
    layer = Layer(estimate, "Probability of a change", "probability", _borne_out(fit))
    return draw_layer(fit, layer, ax, **kwargs)


def covariate(
    fit: Fit, name: str | None = None, *, ax: Axes | None = None, **kwargs: Any
) -> Artist:
    """Map the effect of the covariate `name`, by default the first. Keywords as in `onset`."""
    if "covariate_effect" not in fit:
        raise InputError("This result has no covariates; pass covariates= to fit().")
    names = [str(known) for known in fit.data["covariate"].values]
    check_option("name", name, (None, *names))
    index = 0 if name is None else names.index(name)
    units = str(fit.data["covariate_effect_units"].values[index])
    label = fit.label(f"Effect of {names[index]}", units)
    estimate = fit.estimate("covariate_effect")[..., index]
    return draw_layer(fit, Layer(estimate, label, sure=has_sign(estimate)), ax, **kwargs)


def _sizes(fit: Fit, estimate: Array, label: str, shown: Array) -> Layer:
    """A size, stippled where the place is ``significant`` and this interval excludes zero."""
    estimate = np.where(shown, estimate, np.nan)
    sure = fit.known_sign & has_sign(estimate) if "significant" in fit else None
    return Layer(estimate, label, sure=sure)


def _borne_out(fit: Fit) -> Array | None:
    """The significant places, if others are dated too: those may owe it to their neighbours."""
    return None if fit.known_sign[fit.changed].all() else fit.known_sign & fit.changed


def _dates(fit: Fit, estimate: Array, title: str, open_end: str) -> Layer:
    title += f",\n{fit.step_unit}s since the event" * fit.is_composite
    estimate = np.where(fit.changed, estimate, np.nan)
    flagged = {"no change found": fit.known & ~fit.changed}
    return Layer(estimate, title, "dates", _borne_out(fit), flagged, open_end)
