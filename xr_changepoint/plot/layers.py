"""The quantities that can be mapped, each with its interval, label and colour scale."""

from dataclasses import dataclass, field, replace

import matplotlib as mpl
import numpy as np
from matplotlib.colors import BoundaryNorm

from xr_changepoint._types import Array
from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.errors import InputError, check_option
from xr_changepoint.plot.fit import Fit, Period
from xr_changepoint.plot.style import Keywords, with_defaults
from xr_changepoint.report.findings import origin_region
from xr_changepoint.result.member import Steps
from xr_changepoint.result.stored import Stored
from xr_changepoint.result.variables import has_sign

#: The colours of places that have no value, though they have data.
FLAGS = {"no change found": "#c8c8c8", "beyond the record": "#4d4d4d"}
_MOST_DISCRETE_DATES = 24
#: The share of the weight that may lie beyond a scale's end.
_BEYOND = 0.01
#: A sign whose values stay within this share of the scale does not need half of it.
_NEGLIGIBLE = 0.02


@dataclass
class Layer:
    """A quantity over the places. Those with neither a value nor a flag have no data."""

    #: (3, place) the values and the ends of their intervals, which are NaN if it has none.
    estimate: Array
    label: str
    #: ``"size"``, ``"dates"``, ``"probability"`` or ``"count"``.
    scale: str = "size"
    #: The places to stipple, if any could be.
    sure: Array | None = None
    #: The places that get each of the `FLAGS`.
    flagged: dict[str, Array] = field(default_factory=dict)
    #: What an interval of dates says if it runs past the last step.
    open_end: str = ""
    #: Where an origin was sought, ``p_origin`` in the region that holds 95% of it, and 0 outside.
    origin: Array | None = None

    @property
    def values(self) -> Array:
        return self.estimate[0]

    @property
    def absent(self) -> Array:
        return ~np.any([np.isfinite(self.values), *self.flagged.values()], axis=0)

    def colours(self, area: Array, given: Keywords) -> Keywords:
        """The user's keywords over a scale that is set by the bulk of the `area`."""
        values, most = self.values, reach(self.values, area)
        if self.scale == "dates":
            scale = _scale_of_dates(values, mpl.colormaps.get_cmap(given.get("cmap", "viridis")).N)
        elif self.scale == "probability":
            scale = {"cmap": "Purples", "vmin": 0, "vmax": 1}
        elif self.scale == "count":
            scale = {"cmap": "Purples_r", "vmin": 0, "vmax": max(most, 3) + 1}
        elif self.sure is None or not most:
            scale = signed(values, most)
        elif self.sure.any():
            # Noise, as near the poles, is large just where the sign is unknown.
            typical = float(np.nanmedian(np.abs(values)))
            scale = signed(values, max(reach(values, area * self.sure), typical))
        else:
            # Stretched over the whole scale, mere noise would look like a strong pattern.
            scale = diverging(max(most, np.nanmedian(self.estimate[2] - self.estimate[1])))
        return with_defaults(given, **scale)


def reach(values: Array, weights: Array) -> float:
    """The size that nearly all of the weight stays within; zero if there is none."""
    weights = np.broadcast_to(weights, values.shape)
    used = np.isfinite(values) & (weights > 0)
    if not used.any():
        return 0.0
    sizes = np.abs(values[used])
    return float(np.quantile(sizes, 1 - _BEYOND, weights=weights[used], method="inverted_cdf"))


def signed(values: Array, most: float) -> Keywords:
    """A scale from zero to `most`, on both sides unless the values keep to one."""
    rises, falls = (most > 0 and (side * values > _NEGLIGIBLE * most).any() for side in (1, -1))
    if rises and not falls:
        return {"cmap": "YlOrRd", "vmin": 0, "vmax": most}
    if falls and not rises:
        return {"cmap": "Blues_r", "vmin": -most, "vmax": 0}
    return diverging(most)


def diverging(most: float) -> Keywords:
    """A scale with white at zero."""
    return {"cmap": "RdBu_r", "vmin": -(most or 1.0), "vmax": most or 1.0}


def _scale_of_dates(values: Array, shades: int) -> Keywords:
    """A scale of steps: one of the `shades` for each, if they are few."""
    steps = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    # A few stray dates far from the rest would leave the front all one colour.
    low, high = np.quantile(steps, [_BEYOND, 1 - _BEYOND], method="nearest")
    margin = max(high - low, 3) / 2
    usual = steps[(steps >= low - margin) & (steps <= high + margin)]
    first, last = usual.min(), usual.max()
    if last - first >= min(_MOST_DISCRETE_DATES, shades):
        return {"cmap": "viridis", "vmin": first, "vmax": last}
    return {"cmap": "viridis", "norm": BoundaryNorm(np.arange(first - 0.5, last + 1), shades)}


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


def onset(fit: Fit) -> Layer:
    """The first affected step."""
    layer = _dates(fit, fit.estimate("tau"), "Onset", "interval includes no change")
    if fit.sought_origin and fit.changed.any():
        layer.origin, cells = np.zeros(fit.valid.size), origin_region(fit)
        layer.origin[cells] = np.nan_to_num(fit.values("p_origin")[cells])
    return layer


def recovery(fit: Fit) -> Layer:
    """The step in which the effect is back to the stated fraction of its peak."""
    if fit.text("response") == "step" or "recovery_date" not in fit:
        raise InputError("A step never recovers. Use `.cpd.fit()`, which lets an effect fade.")
    fraction, estimate = fit.number("recovery_fraction"), np.full((3, fit.valid.size), np.nan)
    estimate[0], steps = fit.recovery, np.nan_to_num(fit.recovery, nan=fit.n_steps)
    if fit.drawn_as == "profile" and fit.has_draws:
        lower, upper = np.floor(Stored.of(fit, "").measures(fraction).estimate("recovery")[1:])
        estimate[1:] = np.minimum(lower, steps), np.maximum(upper, steps)
    layer = _dates(fit, estimate, f"Recovery (to {fraction:.0%})", "interval runs past the record")
    layer.flagged["beyond the record"] = fit.changed & np.isnan(fit.recovery)
    return layer


def shift(fit: Fit) -> Layer:
    """The size of the change where one is found."""
    layer = _sizes(fit, fit.estimate(fit.size_name), fit.size_label, fit.changed)
    return replace(layer, flagged={"no change found": fit.known & ~fit.changed})


def peak(fit: Fit) -> Layer:
    """The effect at its largest."""
    fit.require("peak", "plot.peak()")
    return _sizes(fit, fit.estimate("peak"), fit.label("Peak effect"), fit.known)


def effect(fit: Fit, period: Period = None, steps: Steps | None = None) -> Layer:
    """The mean effect over a period or some steps, by default the first years."""
    first_years = fit.opening(fit.two_years) if fit.lasts else fit.period
    steps = steps or fit.steps_of(period) or first_years
    draws = Stored.of(fit, "plot.effect()").projected(fit.mean_over(*steps))
    label = f"{fit.label('Mean effect')}\n{fit.period_text(steps)}"
    return _sizes(fit, mean_and_interval(draws), label, fit.known)


def p_change(fit: Fit) -> Layer:
    """The probability of a change."""
    fit.require("p_change", "plot.probability()")
    estimate = np.where(fit.known, fit.estimate("p_change"), np.nan)
    return Layer(estimate, "Probability of a change", "probability", _borne_out(fit))


def onset_spread(fit: Fit) -> Layer:
    """How many steps the onset's 95% interval covers."""
    estimate = np.full((3, fit.valid.size), np.nan)
    estimate[0, fit.known] = (fit.values("tau_upper") - fit.values("tau_lower") + 1)[fit.known]
    return Layer(estimate, f"95% onset range\n({fit.step_unit}s)", "count")


def covariate(fit: Fit, name: str | None) -> Layer:
    """The effect of one covariate, by default the first."""
    if "covariate_effect" not in fit:
        raise InputError("This result has no covariates; pass covariates= to fit().")
    names = [str(known) for known in fit.data["covariate"].values]
    check_option("name", name, (None, *names))
    index = 0 if name is None else names.index(name)
    units = str(fit.data["covariate_effect_units"].values[index])
    label = fit.label(f"Effect of {names[index]}", units)
    estimate = fit.estimate("covariate_effect")[..., index]
    return Layer(estimate, label, sure=has_sign(estimate))
