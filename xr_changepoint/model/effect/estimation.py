"""The free-form effect of every event, one after another."""

from dataclasses import replace
from functools import reduce
from itertools import islice, zip_longest

import numpy as np

from xr_changepoint._levels import LOWER, UPPER
from xr_changepoint._types import Array
from xr_changepoint.core import Estimate, Event, Evidence, Panel, Settings
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.intervals import interval_error, mean_and_interval
from xr_changepoint.core.measures import Measures, measures_of, measures_on_scales
from xr_changepoint.model.effect import drivers
from xr_changepoint.model.effect.description import describe
from xr_changepoint.model.effect.layers import with_layers
from xr_changepoint.model.effect.process import Process, fit_process
from xr_changepoint.model.evidence.search import thinned
from xr_changepoint.model.noise.context import NoiseContext, background_of, records_of, steps_for
from xr_changepoint.model.noise.filling import filled, imputations
from xr_changepoint.model.noise.local_noise import log_likelihood, own_support, whitened
from xr_changepoint.model.noise.outliers import without_wild_values
from xr_changepoint.model.noise.season import shared_scale

_DRAWS, _MOST_DRAWS = 320, 1920
#: The most imputations of the gaps, and the draws of the last event's tail.
_IMPUTATIONS, _TAILS = 16, 8
#: Places that show which noises the field may have.
_SAMPLED = 16


def estimate(
    panel: Panel,
    events: list[Event],
    evidence: list[Evidence],
    settings: Settings,
    rng: np.random.Generator,
) -> list[Estimate]:
    """Gaussian process regression in space and time, with variance components for a prior."""
    missing, panel = np.isnan(panel.values).sum(), without_wild_values(panel, events)
    wild = {"wild_values": int(np.isnan(panel.values).sum() - missing)}
    physical, fraction = panel.in_input_units(), settings.recovery_fraction
    n_draws = int(np.clip(settings.draws, _DRAWS, _MOST_DRAWS))
    processes = _processes(physical, events, evidence, n_draws, rng)
    curves = [process.curves for process in processes]
    total, level = sum(effect.mean for effect in curves), None
    if panel.normal is not None:
        departure = background_of(physical.less(total))
        level = np.maximum(panel.normal + departure, 0.1 * panel.normal).astype(np.float32)
    measures, fitted = zip(*(_measured(effect, level, fraction) for effect in curves), strict=True)
    signal = sum(effect.mean for effect in fitted)
    background = background_of(panel.less(signal))
    left = (panel.values - signal - background) / panel.scale[:, None]
    squares, white = panel.n_steps * np.nanmean(left**2), whitened(left)
    dof, deviance = panel.seen.sum() - panel.terms().shape[1], _deviance(panel, curves, signal)
    effects = weights = None
    if panel.covariates:
        rest = filled(panel, rng) - signal
        effects = _covariate_effects(panel, rest, curves, rng)
        weights = _lag_weights(panel, rest, rng)

    estimates = []
    for index, (event, weighed, process) in enumerate(
        zip(events, evidence, processes, strict=True)
    ):
        mean = process.curves.mean
        described = describe(
            panel,
            process.curves,
            measures[index],
            fitted[index],
            probability=weighed.probability,
            support=own_support(physical.less(total - mean), mean),
            starts=process.draws.start,
            onsets=None if weighed.found else weighed.start,
            origin=event.origin_place,
            travelling=process.front,
            background=background,
            whitened=white,
            settings=settings,
            rng=rng,
        )
        shape = {
            "rise": np.minimum(process.draws.rise, 10 * panel.n_steps),
            "decay": np.minimum(process.draws.decay, 10 * panel.n_steps),
        }
        shape = shape if "recovery" in described.sizes else {}
        variance = squares / rng.chisquare(max(dof, 1), len(process.draws.start))
        error = interval_error(measures[index].draws["peak"], process.draws.batch, rng)
        estimates.append(
            replace(
                described,
                parameters=described.parameters | shape | {"noise_variance": variance},
                of_change=(*described.of_change, *shape),
                attrs=described.attrs | wild | deviance | {"interval_mcse": error},
                covariate_effects=effects,
                lag_weights=weights,
                level=level,
            )
        )
    return estimates


def _processes(
    panel: Panel,
    events: list[Event],
    evidence: list[Evidence],
    n_draws: int,
    rng: np.random.Generator,
) -> list[Process]:
    """Each event in order of time, from the data before the next and less the earlier ones.

    What is not known of the gaps, and of the last event's tail, is carried into the draws.
    """
    records, season = records_of(panel, rng), shared_scale(panel)
    listed = [
        event.window[0] if weighed.earlier_start is None else weighed.earlier_start
        for event, weighed in zip(events, evidence, strict=True)
    ]
    found: dict[int, Process] = {}
    tails: list[Array] = []
    for index in np.argsort(listed, kind="stable"):
        event, weighed = events[index], evidence[index]
        if weighed.earlier_start is None:
            allowed = np.arange(panel.n_steps) >= event.window[0]
            event = replace(event, start_prior=event.start_prior * allowed)
        first = weighed.likeliest_start if event.step is None else listed[index]
        seen = steps_for(panel, listed, listed[index])
        values, gaps = _completed(panel, seen, first, rng)
        shifts = [np.add(gap, tail) for gap, tail in zip_longest(gaps, tails, fillvalue=0.0)]
        noise = NoiseContext(panel, seen, first, records, season)
        given = values, shifts, _narrowed(noise, values, weighed.leading), event, weighed
        whole = fit_process(*given, n_draws, rng)
        found[index] = replace(whole, curves=with_layers(whole.curves, *given, rng))
        if len(found) < len(events):
            panel = panel.less(found[index].curves.mean)
            errors = _errors(found[index].curves, _TAILS // 2)
            tails = [*errors, *-errors]
    return [found[index] for index in range(len(events))]


def _narrowed(noise: NoiseContext, values: Array, averages: Array) -> NoiseContext:
    """With the noises that suit these averages, or some places, or differences of neighbours."""
    rows = thinned(np.arange(len(values)), _SAMPLED)

    def sampled(record: Array, *_: Array) -> Array:
        differences = record[rows[1:]] - record[rows[1:] - 1]
        return np.vstack([averages @ record, record[rows], differences])

    return noise.narrowed(sampled(values), noise.knowledge(sampled))


def _completed(
    panel: Panel, seen: Array, start: int, rng: np.random.Generator
) -> tuple[Array, list[Array]]:
    """One imputation, and how others differ from it. Larger gaps get more of them."""
    share, drawn = panel.gaps[:, seen].mean(axis=1).max(), imputations(panel, seen, start, rng)
    values, count = next(drawn), 2 * int(np.ceil(min(4 * share, 1) * _IMPUTATIONS / 2))
    return values, [(other - values).astype(np.float32) for other in islice(drawn, count)]


def _errors(curves: Curves, count: int) -> Array:
    """(count, N, M) draws less their mean."""
    errors = (curves.weights[:count] - curves.weights.mean(axis=0)) @ curves.in_time.T
    return errors if curves.patterns is None else curves.patterns @ errors


def _measured(curves: Curves, level: Array | None, fraction: float) -> tuple[Measures, Measures]:
    """In the input's units, and in the panel's: as log ratios to the `level`, after a log."""
    if level is None:
        return (measures_of(curves, fraction),) * 2
    known = np.where(np.isnan(level), np.inf, level)[:, None, curves.span]

    def as_log_ratios(rows: slice, block: Array) -> Array:
        return np.log(np.maximum(1 + block / known[rows], 0.01))

    given, logged = measures_on_scales(curves, fraction, [None, as_log_ratios])
    return given, logged


def _spread(panel: Panel, curves: list[Curves], count: int) -> Array:
    """(count, N, M) draws of all events' effect less its mean, in the panel's units."""
    spread = reduce(np.add, (_errors(effect, count).astype(np.float32) for effect in curves))
    if panel.normal is None:
        return spread
    total = sum(effect.mean for effect in curves)
    return np.nan_to_num(spread / np.maximum(panel.normal + total, 0.1 * panel.normal))


def _deviance(panel: Panel, curves: list[Curves], signal: Array | float) -> dict[str, float]:
    """The deviance information criterion, of the standardised anomalies."""
    units = np.sum(np.isfinite(panel.values).sum(axis=1) * np.log(panel.scale))
    at_mean = log_likelihood(panel, signal)
    drawn = np.mean([log_likelihood(panel, signal + draw) for draw in _spread(panel, curves, 2)])
    effective = max(2 * float(at_mean - drawn), 0.0)
    return {"dic": float(2 * (effective - at_mean - units)), "effective_parameters": effective}


def _covariate_effects(
    panel: Panel, left: Array, curves: list[Curves], rng: np.random.Generator
) -> Array:
    count = len(panel.covariates)
    draws = drivers.coefficient_draws(panel, left, count, _spread(panel, curves, 16), rng)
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
