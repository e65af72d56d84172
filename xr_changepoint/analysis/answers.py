"""The answer for one event in one member, from the sampler or from the free-form effect."""

from dataclasses import replace

import numpy as np

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.analysis.free_answer import free_answer, process_effect
from xr_changepoint.analysis.inquiry import Inquiry
from xr_changepoint.analysis.routing import Question, convinces
from xr_changepoint.effect import significance
from xr_changepoint.effect.curves import Curves
from xr_changepoint.effect.life import life_of
from xr_changepoint.effect.misfit import band_means, wide_misfit
from xr_changepoint.evidence.factors import thinned
from xr_changepoint.posterior import Posterior
from xr_changepoint.results.effects import Effect
from xr_changepoint.series.local_noise import own_support

#: Joint draws with a change that it takes to describe one.
_FEWEST_DRAWS = 8
_CURVE_DRAWS, _CURVE_BYTES = 400, 256 * 2**20


def answer(question: Question, sampled: Posterior | None) -> tuple[Posterior, Effect]:
    """`sampled` is the paper's model, if that was run."""
    inquiry, event = question.inquiry, question.event
    chance = trusted_probability(question, sampled)
    if sampled is not None and inquiry.options.noise == "separable":
        posterior, effect = sampled, _sampled_effect(question, sampled, chance)
    elif sampled is not None and chance > FOUND and len(_with_change(sampled)) >= _FEWEST_DRAWS:
        posterior = _rescaled(sampled, chance)
        effect = _sampled_effect(question, posterior, chance)
    else:
        posterior, effect = free_answer(question)
    effect.scalars |= _evidence_facts(question) | _origin(inquiry, event)
    effect.lag_weights = inquiry.lag_weights
    return posterior, effect


def trusted_probability(question: Question, sampled: Posterior | None) -> float:
    """The search's probability of a change, or the sampler's where that can be trusted."""
    inquiry = question.inquiry
    own = 0.0 if sampled is None else float(sampled.scalars["any_change"].mean())
    if inquiry.options.noise == "separable":
        return own
    verdict = inquiry.verdicts[question.event]
    if sampled is None or own <= FOUND:
        return verdict.probability
    counts = inquiry.suits_sampler if verdict.found else convinces(question, sampled)
    return max(verdict.probability, own * counts)


def _with_change(posterior: Posterior) -> Array:
    return np.flatnonzero(~np.isnan(posterior.fields["shift"]).all(axis=1))


def _rescaled(sampled: Posterior, chance: float) -> Posterior:
    """With its onsets as they are given a change, whose probability is `chance`."""
    own = float(sampled.scalars["any_change"].mean())
    changes = sampled.onset_probability[:, :-1] * (chance / own)
    none = np.maximum(1 - changes.sum(axis=1, keepdims=True), 0)
    return replace(sampled, onset_probability=np.hstack([changes, none]))


def _sampled_effect(question: Question, posterior: Posterior, chance: float) -> Effect:
    """The sampler's own curves, unless it found no change or they miss the data."""
    inquiry, event, series = question.inquiry, question.event, question.inquiry.series
    left = (question.problems()[0].values - posterior.fitted) * series.scale[:, None]
    start = int(posterior.onset_probability.argmax(axis=1).min())
    start = min(start, inquiry.setup.occasions[event].step or start)
    bands = band_means(left, series.places.lat, series.places.weight)[0]
    too_few = len(_with_change(posterior)) < _FEWEST_DRAWS or chance < 0.5
    free = too_few or wide_misfit(bands, start, inquiry.year) is not None
    posterior.attrs |= {"dates_model": "paper", "effect_model": "free" if free else "paper"}
    if free:
        return process_effect(question, chance, dated=True)[0]
    curves = _curves(inquiry, posterior)
    life = life_of(curves, inquiry.options.recovery_fraction)
    signal = posterior.signal * series.scale[:, None]
    support = own_support(
        replace(inquiry.panel, values=inquiry.panel.values - inquiry.others(event)), signal
    )
    p_change = 1 - posterior.onset_probability[:, -1]
    marked = significance.significant(significance.sizes(curves), p_change, support)
    return Effect(series.places, series.scale, curves, life, marked, True, {"p_any_change": chance})


def _curves(inquiry: Inquiry, posterior: Posterior) -> Curves:
    """The sampler's draws with a change, in the input's units."""
    series, draws = inquiry.series, _with_change(posterior)
    assert posterior.curves is not None
    most = int(np.clip(_CURVE_BYTES // (4 * series.anomalies.size), 40, _CURVE_DRAWS))
    values = posterior.curves(thinned(draws, most), np.arange(len(series.places)))
    first = int(np.argmax(values.any(axis=(0, 1))))
    values = values[..., first:] * series.scale[:, None].astype(np.float32)
    if series.normal is not None:
        # The sampler's baseline is relative to anomalies whose trend was taken out.
        shown = posterior.fitted - posterior.signal - np.nan_to_num(series.anomalies)
        departure = np.nan_to_num(shown * series.scale[:, None] + series.restored)
        normal = np.nan_to_num(series.normal) * np.exp(departure)
        values = np.expm1(values) * normal[:, first:].astype(np.float32)
    n_steps = series.anomalies.shape[1]
    return Curves(None, values, np.arange(first, n_steps), n_steps)


def _evidence_facts(question: Question) -> dict[str, float]:
    if question.inquiry.options.noise == "separable":
        return {}
    verdict = question.inquiry.verdicts[question.event]
    others = verdict.search.placebo(verdict.evidence)
    rank = 1 + np.sum(others >= verdict.evidence.at_best) if len(others) else np.nan
    return {
        "log_bayes_factor": verdict.evidence.log_bayes_factor,
        "placebo_rank": float(rank),
        "placebo_dates": len(others),
    }


def _origin(inquiry: Inquiry, event: int) -> dict[str, float]:
    origin, kind = inquiry.subject.origins[event], inquiry.setup.field.space.kind
    if origin is None or kind == "single":
        return {}
    return {"origin_lat": origin[1]} | ({} if kind == "zonal" else {"origin_lon": origin[0]})
