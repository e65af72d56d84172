"""From the sampler's `Posterior` to an `Estimate`."""

import numpy as np

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.core import Chains, Estimate, Evidence, Panel
from xr_changepoint.core import speeds as front
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.intervals import draw_mean, mean_and_interval, median_and_interval
from xr_changepoint.core.least_squares import background_fit
from xr_changepoint.core.measures import PULSE_TIMES, measures_of
from xr_changepoint.paper.posterior import Posterior

_CURVE_DRAWS, _CURVE_BYTES = 400, 256 * 2**20


def as_estimates(
    posteriors: list[Posterior], panel: Panel, evidence: list[Evidence | None]
) -> list[Estimate]:
    """Each event's estimate. Its `evidence`, if any, gives the probability of a change."""
    scale, first = panel.scale[:, None], posteriors[0]
    background = (first.fitted - first.signal) * scale + panel.trend
    if len(posteriors) > 1:
        signal = sum(one.signal for one in posteriors) * scale
        background = background_fit(panel.values - signal, panel.terms())
    return [
        _estimate(posterior, panel, background, weighed)
        for posterior, weighed in zip(posteriors, evidence, strict=True)
    ]


def _estimate(
    posterior: Posterior, panel: Panel, background: Array, evidence: Evidence | None
) -> Estimate:
    drawn = float(posterior.scalars["any_change"].mean())
    probability = drawn if evidence is None else evidence.probability
    scale = panel.scale[:, None]
    signal = posterior.signal * scale
    level = None if panel.normal is None else panel.normal * np.exp(background)
    onsets = posterior.onset_probability[:, :-1] * (probability / drawn if drawn else 0.0)
    p_change = np.minimum(onsets.sum(axis=1), 1)
    curves = _curves(posterior, scale, level)
    size = curves.projected(np.ones(panel.n_steps))
    rises, falls = np.sum(size > 0, axis=0), np.sum(size < 0, axis=0)
    sure = np.maximum(rises, falls) / np.maximum(rises + falls, 1)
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
    return Estimate(
        curves=curves,
        measures=measures_of(curves, float(posterior.attrs["recovery_fraction"])),
        probability=probability,
        dated=evidence is None or evidence.found,
        onset_probability=np.column_stack([onsets, 1 - p_change]),
        significant=p_change * sure > FOUND,
        signal=signal,
        background=background,
        whitened=posterior.whitened,
        size_draws=draws,
        sizes=_sizes(draws, panel.n_steps),
        parameters=parameters,
        of_change=tuple(n for n in parameters if n.removesuffix("_per_degree") in of_change),
        attrs=posterior.attrs | {"dates_model": "paper", "effect_model": "paper"},
        front_speeds=front.speeds(
            arrivals, p_change, panel.places, posterior.origin, parameters, within_step
        ),
        covariate_effects=_covariate_effects(posterior.covariate_effects, panel.scale),
        level=level,
        chains=Chains(diagnostics, posterior.problems),
    )


def _curves(posterior: Posterior, scale: Array, level: Array | None) -> Curves:
    """The draws, in the input's units."""
    draws, (n_places, n_steps) = np.arange(len(posterior.arrivals)), posterior.signal.shape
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
