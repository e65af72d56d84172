"""From the sampler's `Posterior` to an `Estimate`."""

from collections.abc import Callable

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core import Chains, Estimate, Event, Panel
from xr_changepoint.core import speeds as front
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.intervals import draw_mean, mean_and_interval, median_and_interval
from xr_changepoint.core.measures import PULSE_TIMES, measures_of
from xr_changepoint.model.effect import significance
from xr_changepoint.model.effect.misfit import band_means, wide_misfit
from xr_changepoint.model.noise.local_noise import own_support
from xr_changepoint.paper.posterior import Posterior

#: Joint draws with a change that it takes to describe one.
_FEWEST_DRAWS = 8
_CURVE_DRAWS, _CURVE_BYTES = 400, 256 * 2**20


def describes_a_change(posterior: Posterior) -> bool:
    """Whether enough of the draws have one."""
    return len(_with_change(posterior)) >= _FEWEST_DRAWS


def as_estimate(
    posterior: Posterior,
    panel: Panel,
    event: Event,
    probability: float,
    free_form: Callable[[], Estimate],
    others: list[Estimate],
) -> Estimate:
    """The paper's model of `event`, whose `probability` may come from other evidence.

    The `posterior` is of the panel less the `others`. Where it has no change, or its curves miss
    the data, the dates and sizes stay its own and the curves are those of `free_form()`.
    """
    scale, rest = panel.scale[:, None], panel.less(sum(other.signal for other in others))
    signal = posterior.signal * scale
    background = (posterior.fitted - posterior.signal) * scale + panel.trend
    level = None if panel.normal is None else panel.normal * np.exp(background)
    onsets = _given_probability(posterior, probability)
    p_change = 1 - onsets[:, -1]

    start = int(onsets.argmax(axis=1).min())
    bands = band_means(rest.values - signal - background, panel.places.lat, panel.places.weight)[0]
    misses = wide_misfit(bands, min(start, event.step or start), panel.steps_per_year) is not None
    if free := misses or probability < 0.5 or not describes_a_change(posterior):
        curves, measures = free_form().curves, free_form().measures
        alone = panel.in_input_units().less(sum(other.measures.mean for other in others))
        support = own_support(alone, measures.mean)
        significant = significance.judge(curves, panel.places.weight, probability, support)[0]
    else:
        curves = _curves(posterior, scale, level)
        measures = measures_of(curves, float(posterior.attrs["recovery_fraction"]))
        support = own_support(rest, signal)
        significant = significance.significant(significance.sizes(curves), p_change, support)

    draws = {
        name: values * panel.scale.astype(np.float32) if name in ("shift", "slope") else values
        for name, values in posterior.fields.items()
    }
    parameters = front.with_per_degree(posterior.scalars, posterior.lag_scale)
    diagnostics = {
        name: posterior.diagnostics.get(name.removesuffix("_per_degree"), (np.nan,) * 3)
        for name in parameters
    }
    of_change = (*posterior.of_change, "tau0")
    # A response that reports its arrivals has data on where they lie within a step.
    arrivals, within_step = draws.get("arrival", posterior.arrivals), "arrival" in draws
    lagged = any(len(covariate.lagged) > 1 for covariate in panel.covariates)
    return Estimate(
        curves=curves,
        measures=measures,
        probability=probability,
        dated=True,
        onset_probability=onsets,
        significant=significant,
        signal=signal,
        background=background,
        whitened=posterior.whitened,
        size_draws=draws,
        sizes=_sizes(draws, panel.n_steps),
        parameters=parameters,
        of_change=tuple(n for n in parameters if n.removesuffix("_per_degree") in of_change),
        attrs=posterior.attrs
        | {"dates_model": "paper", "effect_model": "free" if free else "paper"},
        front_speeds=front.speeds(
            arrivals, p_change, panel.places, posterior.origin, parameters, within_step
        ),
        covariate_effects=_covariate_effects(posterior.covariate_effects, panel.scale),
        lag_weights=free_form().lag_weights if lagged else None,
        level=level,
        chains=Chains(diagnostics, posterior.problems),
    )


def _with_change(posterior: Posterior) -> Array:
    return np.flatnonzero(~np.isnan(posterior.fields["shift"]).all(axis=1))


def _given_probability(posterior: Posterior, probability: float) -> Array:
    """The onsets as they are given a change, when a change has this `probability`."""
    drawn = float(posterior.scalars["any_change"].mean())
    if probability == drawn:
        return posterior.onset_probability
    changes = posterior.onset_probability[:, :-1] * (probability / drawn)
    return np.hstack([changes, np.maximum(1 - changes.sum(axis=1, keepdims=True), 0)])


def _curves(posterior: Posterior, scale: Array, level: Array | None) -> Curves:
    """The draws with a change, in the input's units."""
    draws, (n_places, n_steps) = _with_change(posterior), posterior.signal.shape
    most = int(np.clip(_CURVE_BYTES // (4 * n_places * n_steps), 40, _CURVE_DRAWS))
    kept = np.linspace(0, len(draws) - 1, min(most, len(draws))).round().astype(int)
    values = posterior.curves(draws[kept], np.arange(n_places))
    first = int(np.argmax(values.any(axis=(0, 1))))
    values = values[..., first:] * scale.astype(np.float32)
    if level is not None:
        values = np.expm1(values) * np.nan_to_num(level[:, first:]).astype(np.float32)
    return Curves(None, values, np.arange(first, n_steps), n_steps)


def _sizes(draws: dict[str, Array], n_steps: int) -> dict[str, Array]:
    sizes = {name: mean_and_interval(draws[name]) for name in ("shift", "slope")}
    # Medians, because a slow decay gives the time of recovery a very long tail.
    sizes |= {name: median_and_interval(draws[name]) for name in PULSE_TIMES if name in draws}
    if (recovery := draws.get("recovery")) is not None:
        sizes["p_recovered"] = draw_mean(np.where(np.isnan(recovery), np.nan, recovery < n_steps))
    return sizes


def _covariate_effects(draws: Array, scale: Array) -> Array | None:
    if not draws.size:
        return None
    return mean_and_interval(draws.reshape(len(draws), -1)).reshape(3, *draws.shape[1:]) * scale
