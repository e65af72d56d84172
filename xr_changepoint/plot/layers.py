"""The quantities that can be mapped, each with its interval, label and colour scale."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from xr_changepoint._types import Array
from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.errors import InputError, check_option
from xr_changepoint.plot.fit import Fit, Period, Steps
from xr_changepoint.report.findings import origin_region
from xr_changepoint.report.headline import Headline, place_estimates, two_years
from xr_changepoint.report.wording import period_text
from xr_changepoint.result.stored import Stored

#: The colours of places that have no value, though they have data.
FLAGS = {"no change found": "#c8c8c8", "beyond the record": "#4d4d4d"}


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


def _sizes(estimate: Array, label: str, shown: Array, significant: Array | None) -> Layer:
    """A size, stippled where it is `significant` and its interval excludes zero."""
    estimate = np.where(shown, estimate, np.nan)
    signed = (estimate[1] > 0) | (estimate[2] < 0)
    return Layer(estimate, label, sure=None if significant is None else significant & signed)


def _borne_out(fit: Fit) -> Array | None:
    """The significant places, if others are dated too: those may owe it to their neighbours."""
    if fit.significant is None or fit.significant[fit.dated].all():
        return None
    return fit.significant & fit.dated


def _dates(fit: Fit, estimate: Array, title: str, open_end: str) -> Layer:
    title += f",\n{fit.step_unit}s since the event" * fit.is_composite
    estimate = np.where(fit.dated, estimate, np.nan)
    flagged = {"no change found": fit.known & ~fit.dated}
    return Layer(estimate, title, "dates", _borne_out(fit), flagged, open_end)


def onset(fit: Fit) -> Layer:
    """The first affected step."""
    layer = _dates(fit, place_estimates(fit, "tau"), "Onset", "interval includes no change")
    if fit.sought_origin and fit.dated.any():
        layer.origin, cells = np.zeros(fit.valid.size), origin_region(fit)
        layer.origin[cells] = np.nan_to_num(fit.values("p_origin")[cells])
    return layer


def recovery(fit: Fit) -> Layer:
    """The step in which the effect is back to the stated fraction of its peak."""
    if fit.text("response") == "step" or "recovery_date" not in fit:
        raise InputError("A step never recovers. Use `.cpd.fit()`, which lets an effect fade.")
    fraction, estimate = fit.number("recovery_fraction"), np.full((3, fit.valid.size), np.nan)
    blank = pd.isna(fit.values("recovery_date"))
    estimate[0] = np.where(blank, fit.n_steps, fit.steps("recovery_date"))
    if fit.drawn_as == "profile" and fit.has_draws:
        lower, upper = np.floor(Stored.of(fit, "").measures(fraction).estimate("recovery")[1:])
        estimate[1:] = np.minimum(lower, estimate[0]), np.maximum(upper, estimate[0])
    layer = _dates(fit, estimate, f"Recovery (to {fraction:.0%})", "interval runs past the record")
    beyond = layer.flagged["beyond the record"] = layer.values >= fit.n_steps
    layer.values[beyond] = np.nan
    return layer


def size_of(fit: Fit) -> tuple[str, str]:
    """The variable that gives the size of a change, and its label."""
    if "mean_shift" not in fit:
        return "peak", fit.label("Peak effect")
    word = "Peak" if fit.text("response") == "pulse" else "Shift"
    return "mean_shift", fit.label(word, fit.units("mean_shift"))


def shift(fit: Fit) -> Layer:
    """The size of the change where one is found."""
    name, label = size_of(fit)
    layer = _sizes(place_estimates(fit, name), label, fit.dated, fit.significant)
    layer.flagged["no change found"] = fit.known & ~fit.dated
    return layer


def peak(fit: Fit) -> Layer:
    """The effect at its largest."""
    fit.require("peak", "plot.peak()")
    return _sizes(
        place_estimates(fit, "peak"), fit.label("Peak effect"), fit.known, fit.significant
    )


def effect(fit: Fit, period: Period = None, steps: Steps | None = None) -> Layer:
    """The mean effect over a period or some steps, by default the first years."""
    first_years = Headline(fit, two_years(fit)) if fit.headline.lasts else fit.headline
    steps = steps or fit.period(period) or first_years.period
    estimate = mean_and_interval(Stored.of(fit, "plot.effect()").mean_over(*steps))
    label = f"{fit.label('Mean effect')}\n{period_text(fit, *steps)}"
    return _sizes(estimate, label, fit.known, fit.significant)


def probability(fit: Fit) -> Layer:
    """The probability of a change."""
    fit.require("p_change", "plot.probability()")
    estimate = np.where(fit.known, place_estimates(fit, "p_change"), np.nan)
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
    return _sizes(place_estimates(fit, "covariate_effect")[..., index], label, fit.valid, fit.valid)
