"""The effect of every event, one after another."""

from dataclasses import replace
from functools import reduce
from itertools import chain, islice, zip_longest
from typing import Any

import numpy as np

from xr_changepoint._levels import LOWER, UPPER
from xr_changepoint._types import Array
from xr_changepoint.core import Estimate, Event, Evidence, Panel, Settings
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.core.progress import advance
from xr_changepoint.model.effect import drivers
from xr_changepoint.model.effect.description import describe
from xr_changepoint.model.effect.layers import with_layers
from xr_changepoint.model.effect.process import fit_process, with_travelling
from xr_changepoint.model.evidence.search import thinned
from xr_changepoint.model.front.draws import Front
from xr_changepoint.model.noise.context import NoiseContext, background_of, records_of, steps_for
from xr_changepoint.model.noise.filling import filled, imputations
from xr_changepoint.model.noise.season import shared_scale
from xr_changepoint.model.priors import (
    EFFECT_DRAWS,
    EFFECT_IMPUTATIONS,
    EFFECT_MOST_DRAWS,
    EFFECT_SAMPLED,
    EFFECT_TAILS,
    GAP_MARGIN,
    UNDATED_LEEWAY,
)


def estimate(
    panel: Panel,
    events: list[Event],
    evidence: list[Evidence],
    fronts: list[Front],
    settings: Settings,
    rng: np.random.Generator,
) -> list[Estimate]:
    """Gaussian process regression in space and time about each event's front."""
    physical, n_draws = (
        panel.in_input_units(),
        int(np.clip(settings.draws, EFFECT_DRAWS, EFFECT_MOST_DRAWS)),
    )
    curves = _processes(physical, events, evidence, fronts, n_draws, rng)
    means = [effect.mean for effect in curves]
    total, signals = np.sum(means, axis=0), means
    background, level = background_of(physical.less(total)), None
    if panel.normal is not None:
        level = np.maximum(panel.normal + background, 0.1 * panel.normal).astype(np.float32)
        signals = [np.log(np.maximum(1 + np.nan_to_num(mean / level), 0.01)) for mean in means]
    effects = weights = None
    if panel.covariates:
        rest = filled(panel, rng) - np.sum(signals, axis=0)
        effects = _covariate_effects(panel, rest, curves, rng)
        weights = _lag_weights(panel, rest, rng)
    estimates = []
    shared: dict[str, Any] = {"covariate_effects": effects, "lag_weights": weights, "level": level}
    for index, signal in enumerate(signals):
        given = events[index], evidence[index], fronts[index], curves[index]
        described = describe(panel, *given, background, settings.recovery_fraction)
        estimates.append(replace(described, signal=signal, **shared))
    return estimates


def _processes(
    panel: Panel,
    events: list[Event],
    evidence: list[Evidence],
    fronts: list[Front],
    n_draws: int,
    rng: np.random.Generator,
) -> list[Curves]:
    """Each event in order of time, from the data before the next and less the earlier ones.

    What is not known of the gaps, and of the last event's tail, is carried into the draws.
    """
    records, season = records_of(panel, rng), shared_scale(panel)
    listed = [
        event.window[0] if weighed.earlier_start is None else weighed.earlier_start
        for event, weighed in zip(events, evidence, strict=True)
    ]
    found: dict[int, Curves] = {}
    tails: list[Array] = []
    for index in np.argsort(listed, kind="stable"):
        event, weighed = events[index], evidence[index]
        # The evidence has ruled on the date: it is either a wall, or no likelier than its rival.
        prior = event.start_prior * (np.arange(panel.n_steps) >= event.window[0])
        if weighed.earlier_start is not None:
            prior = np.minimum(event.start_prior, event.start_prior[weighed.earlier_start])
        elif event.step is None:
            # Or an early start would let the departures follow the noise that came before.
            prior = (prior > 0) * (weighed.start + UNDATED_LEEWAY * prior)
        event = replace(event, start_prior=prior)
        first = int(fronts[index].start) if event.step is None else listed[index]
        seen = steps_for(panel, listed, listed[index])
        front = fronts[index]
        smooth = panel.less(front.mean_travelling(panel.n_steps))
        values, gaps = _completed(smooth, seen, first, rng)
        shifts = [np.add(gap, tail) for gap, tail in zip_longest(gaps, tails, fillvalue=0.0)]
        noise = _narrowed(
            NoiseContext(smooth, seen, first, records, season), values, weighed.leading
        )
        given = values, shifts, noise, event, weighed, front
        process = with_layers(fit_process(*given, n_draws, rng), *given, rng)
        found[index] = with_travelling(process, front, rng)
        advance(0.3 / len(events))
        if len(found) < len(events):
            panel = panel.less(found[index].mean)
            errors = _errors(found[index], EFFECT_TAILS // 2)
            tails = [*errors, *-errors]
    return [found[index] for index in range(len(events))]


def _narrowed(noise: NoiseContext, values: Array, averages: Array) -> NoiseContext:
    """With the noises that suit these averages, or some places, or differences of neighbours."""
    rows = thinned(np.arange(len(values)), EFFECT_SAMPLED)

    def sampled(record: Array, *_: Array) -> Array:
        differences = record[rows[1:]] - record[rows[1:] - 1]
        return np.vstack([averages @ record, record[rows], differences])

    series = sampled(values)
    noise = noise.with_quiet_cycle(series)
    return noise.narrowed(series, noise.knowledge(sampled))


def _completed(
    panel: Panel, seen: Array, start: int, rng: np.random.Generator
) -> tuple[Array, list[Array]]:
    """One imputation, and how each differs from it. Larger gaps get more of them."""
    share, drawn = panel.gaps[:, seen].mean(axis=1).max(), imputations(panel, seen, start, rng)
    values, count = next(drawn), 2 * int(np.ceil(min(4 * share, 1) * EFFECT_IMPUTATIONS / 2))
    shifts = [
        (other - values).astype(np.float32) for other in islice(chain([values], drawn), count)
    ]
    mean = sum(shifts) / max(count, 1)
    return values, [mean + GAP_MARGIN * (shift - mean) for shift in shifts]


def _errors(curves: Curves, count: int) -> Array:
    """(count, N, M) draws less their mean."""
    errors = (curves.weights[:count] - curves.weights.mean(axis=0)) @ curves.in_time.T
    return errors if curves.patterns is None else curves.patterns @ errors


def error_draws(panel: Panel, curves: list[Curves], count: int) -> Array:
    """(count, N, M) draws of all events' effect less its mean, in the panel's units."""
    spread = reduce(np.add, (_errors(effect, count).astype(np.float32) for effect in curves))
    if panel.normal is None:
        return spread
    total = sum(effect.mean for effect in curves)
    return np.nan_to_num(spread / np.maximum(panel.normal + total, 0.1 * panel.normal))


def _covariate_effects(
    panel: Panel, left: Array, curves: list[Curves], rng: np.random.Generator
) -> Array:
    count = len(panel.covariates)
    draws = drivers.coefficient_draws(panel, left, count, error_draws(panel, curves, 16), rng)
    return mean_and_interval(draws.reshape(len(draws), -1)).reshape(3, count, -1)


def _lag_weights(panel: Panel, left: Array, rng: np.random.Generator) -> Array | None:
    """Medians and bounds, NaN beyond a covariate's longest lag."""
    longest = max(len(covariate.lagged) for covariate in panel.covariates)
    if longest == 1:
        return None
    out = np.full((3, len(panel.covariates), longest), np.nan)
    for index, covariate in enumerate(panel.covariates):
        draws = np.ones((1, 1))
        if len(covariate.lagged) > 1:
            draws = drivers.lag_weight_draws(panel, left, covariate.lagged, covariate.columns, rng)
        out[:, index, : draws.shape[1]] = np.quantile(draws, [0.5, LOWER, UPPER], axis=0)
    return out
