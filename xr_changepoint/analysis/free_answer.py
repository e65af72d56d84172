"""The answer for one event from the free-form effect."""

from dataclasses import replace

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.analysis.free_form import FreeForm, lasting_share
from xr_changepoint.analysis.routing import Question
from xr_changepoint.effect import significance
from xr_changepoint.effect.life import Life
from xr_changepoint.model.response import NAMED
from xr_changepoint.posterior import Posterior
from xr_changepoint.results.effects import Effect
from xr_changepoint.series.local_noise import background_fit, own_support, whitened

#: Draws of each scalar in all, unless more are asked for.
_SCALAR_DRAWS = 320


def process_effect(question: Question, chance: float, dated: bool) -> tuple[Effect, Array]:
    """The free-form effect, and the probability that it reaches each place."""
    inquiry, event = question.inquiry, question.event
    curves, panel = inquiry.processes[event].curves, inquiry.physical
    size = significance.sizes(curves)
    reached = significance.reached(size, panel.places.weight)
    others = sum(own.curves.mean for own in inquiry.processes if own.curves is not curves)
    support = own_support(replace(panel, values=panel.values - others), curves.mean)
    marked = significance.significant(size, chance * reached, support)
    life, scalars = inquiry.lives[event], {"p_any_change": chance}
    effect = Effect(panel.places, inquiry.series.scale, curves, life, marked, dated, scalars)
    # If there is a change, some place has it.
    return effect, reached / reached.max()


def free_answer(question: Question) -> tuple[Posterior, Effect]:
    """The whole answer, with no chain run."""
    inquiry, event = question.inquiry, question.event
    options, series, panel = inquiry.options, inquiry.series, inquiry.panel
    verdict, process = inquiry.verdicts[event], inquiry.processes[event]
    effect, reached = process_effect(question, verdict.probability, verdict.found)
    life, rng = inquiry.fitted_lives[event], inquiry.generator(2)
    lasts, reason = _lasts(life, reached, str(options.response), verdict.found)
    form = FreeForm(
        life,
        series.places,
        series.scale,
        lasts,
        verdict.probability,
        reached,
        float(options.recovery_fraction),
    )
    signal = life.mean + inquiry.others(event)
    scale = series.scale[:, None]
    # Preprocessing's trend is out of the anomalies, and so must be out of their fit.
    trend = background_fit(panel.values - series.anomalies * scale, panel.terms)
    fitted = (signal + background_fit(panel.values - signal, panel.terms) - trend) / scale
    left = series.anomalies - fitted
    dof = panel.n_steps - panel.background.shape[1]
    scalars = {"start": process.start}
    if not lasts:
        scalars |= {"rise": process.rise, "decay": np.minimum(process.decay, 10 * panel.n_steps)}
    squares = panel.n_steps * np.nanmean(left**2)
    scalars["noise_variance"] = squares / rng.chisquare(max(dof, 1), len(process.start))
    draws = options.draws or max(_SCALAR_DRAWS // options.chains, 8)
    chains = min(options.chains, len(process.start) // 8)
    shape = chains, min(draws, len(process.start) // chains)
    start = None if verdict.found else verdict.evidence.start
    posterior = form.posterior(scalars, inquiry.subject.problems[event].origin, shape, start, rng)
    posterior.fitted, posterior.whitened = fitted, whitened(left)
    posterior.attrs |= _facts(question) | {"response_reason": reason}
    if inquiry.setup.terms.names:
        posterior.covariate_effects = inquiry.covariate_draws / series.scale.astype(np.float32)
    effect.estimates = form.estimates()
    return posterior, effect


def _lasts(life: Life, reached: Array, asked: str, found: bool) -> tuple[bool, str]:
    """Whether to describe the effect as lasting, and a sentence that says why."""
    if asked in NAMED:
        return not NAMED[asked].recovers, f"A {asked} was asked for."
    left = lasting_share(life, reached)
    shape = "Its shape follows the data" if found else "The shape of a change was left free"
    return left > 1 / 2, f"{shape}; {left:.0%} of the peak is left at the end of the record."


def _facts(question: Question) -> dict[str, str | int | float]:
    inquiry, options = question.inquiry, question.inquiry.options
    at_mean, effective = inquiry.deviance
    problem = inquiry.subject.problems[question.event]
    return {
        "variance": "equal" if options.variance == "auto" else options.variance,
        "noise": options.noise,
        "operator": problem.layout.operator,
        "dic": float(at_mean + 2 * effective),
        "effective_parameters": float(effective),
        "warmup": options.warmup,
        "seed": inquiry.seed,
    }
