"""From joint draws of an effect of any shape to an `Estimate`: onsets, sizes and a front."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.core import Estimate, Panel, Settings
from xr_changepoint.core import speeds as front
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.measures import PULSE_TIMES, Measures
from xr_changepoint.model.effect import significance
from xr_changepoint.model.effect.delay import Front

#: Standard deviations of one step's noise.
_STANDS_OUT = 2.0
#: Means over whole steps blur a front in a way that no noise accounts for: its time by the first
#: of these, in steps, and its delays by this share.
_FRONT_ERROR = (0.25, 0.08)
#: An arrival this close to the record's end stands for one beyond it.
_LAST = 0.01


def describe(
    panel: Panel,
    curves: Curves,
    measures: Measures,
    fitted: Measures,
    *,
    probability: float,
    support: Array,
    starts: Array,
    onsets: Array | None,
    origin: int | None,
    travelling: Front | None = None,
    background: Array,
    whitened: Array,
    settings: Settings,
    rng: np.random.Generator,
) -> Estimate:
    """`measures` are those of the `curves`, and `fitted` the same in the panel's units.

    `support` (N,) is each place's own log likelihood ratio for the effect, and `starts` (D,) the
    start in each draw. `onsets` (M,) is the distribution of every place's onset, for an effect too
    faint to read them off.
    """
    places, n_steps = panel.places, curves.n_steps
    significant, reached = significance.judge(curves, places.weight, probability, support)
    if travelling is not None and travelling.probability > FOUND:
        fitted = _behind(travelling, fitted, panel.values - fitted.mean - background, rng)
        reached = reached * np.maximum(
            np.mean(fitted.draws["arrival"] < n_steps - _LAST, axis=0), _LAST
        )
    lasts, reason = _lasts(fitted.lasting_share(reached), settings.response, probability > FOUND)
    of_mean, draws = (
        _sizes(some, lasts, settings.recovery_fraction) for some in (fitted.of_mean, fitted.draws)
    )
    sizes = {name: replace(fitted, of_mean=of_mean, draws=draws).estimate(name) for name in draws}
    if not lasts:
        sizes["p_recovered"] = np.mean(draws["recovery"] < n_steps, axis=0)

    arrival, weight = fitted.draws["arrival"], places.weight * reached
    # Evenly spread, so that any first few draws hold the event in the right share.
    happened = np.diff(np.floor(np.arange(len(arrival) + 1) * probability + 0.5)) > 0
    changes = (rng.random((len(arrival), 1)) < reached) & happened[:, None]
    p_change = probability * reached[:, None]
    if onsets is None:
        onsets = _distribution(arrival.astype(int), n_steps)
    of_change = {
        "tau0": np.where(changes, arrival.astype(int), n_steps).min(axis=1),
        "gamma0": draws["shift"] / panel.scale @ weight / weight.sum(),
        "gamma1": draws["slope"] / panel.scale @ weight / weight.sum(),
        **front.lag_regression(arrival - starts[:, None], places, origin, weight),
        "start": starts,
    }
    arrivals = np.where(changes, arrival, np.nan)
    radial = None
    if travelling is not None and travelling.probability > FOUND:
        radial = travelling.distance if travelling.radial else None
    elif travelling is not None:
        # The curves have no delay, which does not show that there is none.
        delayed = rng.random((len(arrival), 1)) < travelling.probability
        arrivals = arrivals + delayed * travelling.delay
    speeds = front.speeds(arrivals, p_change[:, 0], places, origin, of_change, True, radial)
    return Estimate(
        curves=curves,
        measures=measures,
        probability=probability,
        dated=probability > FOUND,
        onset_probability=np.hstack([p_change * onsets, 1 - p_change]),
        significant=significant,
        signal=fitted.mean,
        background=background,
        whitened=whitened,
        size_draws={name: np.where(changes, values, np.nan) for name, values in draws.items()},
        sizes=sizes,
        parameters={"any_change": happened, **of_change},
        of_change=tuple(of_change),
        attrs={
            "recovery_fraction": settings.recovery_fraction,
            "response": "step" if lasts else "pulse",
            "response_reason": reason,
            "dates_model": "free",
            "effect_model": "free",
        },
        front_speeds=speeds,
    )


def _behind(
    travelling: Front, fitted: Measures, residual: Array, rng: np.random.Generator
) -> Measures:
    """With no onset ahead of the front, unless the place's effect then stands out of its noise."""
    arrival = travelling.departure[:, None] + travelling.delay
    ahead = np.arange(residual.shape[1]) < np.floor(np.median(arrival, axis=0))[:, None]
    noise = np.sqrt(np.nanmean(residual**2, axis=1))
    behind = np.max(np.abs(fitted.mean) * ahead, axis=1) < _STANDS_OUT * noise
    last = residual.shape[1] - _LAST
    earliest = np.where(behind, np.minimum(arrival, last), 0)
    drawn = np.maximum(fitted.draws["arrival"], earliest)
    shift, stretch = rng.standard_normal((2, len(drawn), 1)) * np.reshape(_FRONT_ERROR, (2, 1, 1))
    slack = np.where(drawn < last, shift + stretch * travelling.delay, 0)
    draws = fitted.draws | {"arrival": np.clip(drawn + slack, np.floor(drawn.min()), last)}
    of_mean = np.maximum(fitted.of_mean["arrival"], np.median(earliest, axis=0))
    return replace(fitted, draws=draws, of_mean=fitted.of_mean | {"arrival": of_mean})


def _lasts(left: float, asked: str | None, found: bool) -> tuple[bool, str]:
    """Whether to describe the effect as lasting, and a sentence that says why."""
    if asked is not None:
        return asked == "step", f"A {asked} was asked for."
    if not found:  # Or the variables of a result would depend on its noise.
        return False, "The shape of a change was left free, and is described as a pulse."
    kept = f"{left:.0%} of the peak is left at the end of the record"
    return left > 1 / 2, f"Its shape follows the data; {kept}."


def _sizes(measures: dict[str, Array], lasts: bool, fraction: float) -> dict[str, Array]:
    """A pulse's shift is its peak, and its slope the mean rate from there to recovery."""
    if lasts:
        return {name: measures[name] for name in ("shift", "slope")}
    fall = np.maximum(measures["recovery"] - measures["peak_time"], 0.5)
    sizes = {"shift": measures["peak"], "slope": (fraction - 1) * measures["peak"] / fall}
    return sizes | {name: measures[name] for name in PULSE_TIMES}


def _distribution(onsets: Array, n_steps: int) -> Array:
    """(N, M) from (D, N) draws; smoothed where they scatter, since they are few."""
    first, count = int(onsets.min()), onsets.shape[1]
    span = int(onsets.max()) + 1 - first
    flat = (onsets - first + span * np.arange(count)).ravel()
    shares = np.bincount(flat, minlength=count * span).reshape(count, span) / len(onsets)
    # Silverman's width, from the quartiles.
    scatter = np.subtract(*np.quantile(onsets, [0.75, 0.25], axis=0, method="nearest"))
    for own in np.unique(scatter[scatter > 0]):
        width = own / 1.34 * len(onsets) ** -0.2
        shares[scatter == own] = gaussian_filter1d(shares[scatter == own], width, mode="reflect")
    return np.pad(shares, ((0, 0), (first, n_steps - first - span)))
