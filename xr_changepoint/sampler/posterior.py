"""From finished chains to one `Posterior`."""

from functools import reduce

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.free_terms import free_coefficients
from xr_changepoint.model.likelihood import log_likelihood
from xr_changepoint.model.model import Model
from xr_changepoint.model.problem import Problem
from xr_changepoint.model.state import State
from xr_changepoint.sampler.chain import model_of
from xr_changepoint.sampler.curves import ChangeCurves
from xr_changepoint.sampler.diagnostics import Diagnosis
from xr_changepoint.sampler.output import Posterior
from xr_changepoint.sampler.tally import (
    PULSE_FIELDS,
    STEP_FIELDS,
    Tally,
    change_scalars,
    response_fields,
)
from xr_changepoint.sampler.walker import Walker


def combine(
    problem: Problem, states: list[State], tallies: list[Tally], diagnosis: Diagnosis
) -> Posterior:
    """Pool the chains, given each one's last state and tally."""
    model, scalars = model_of(problem), diagnosis.scalars
    position, n_draws = model.layout.position, scalars["any_change"].size
    signal, noise, onset_probability = (
        reduce(np.add, parts) / n_draws
        for parts in zip(*((t.signal, t.noise, t.onsets) for t in tallies), strict=True)
    )
    mean = signal + np.mean([tally.scalars.get("level", 0.0) for tally in tallies])

    imputed = np.zeros((1, 1))
    if model.has_gaps:
        imputed = -np.mean([state.extra for state in states], axis=0) * model.gaps
    residual = model.data + imputed - mean
    arrival = np.full(model.n_places, float(model.n_steps))
    arrival[position] = onset_probability.argmax(axis=1)
    extra_variance = np.mean([tally.scalars.get("extra_variance", 1.0) for tally in tallies])
    at_mean = -2 * log_likelihood(
        model.noise.covariance(noise),
        residual,
        model.gaps,
        model.noisier(arrival),
        float(extra_variance),
    )
    deviance = -2 * float(np.mean([tally.log_likelihoods for tally in tallies]))
    if given := model.n_given_regressors:
        coefficients = free_coefficients(
            model.whole_noise.covariance(noise), model.regressors, residual
        )
        mean = mean + coefficients[:, :given] @ model.regressors[:, :given].T

    names = PULSE_FIELDS if model.is_pulse else STEP_FIELDS
    changes = np.array([draw for tally in tallies for draw in tally.changes])
    shapes = np.array([shape for tally in tallies for shape in tally.shapes])
    draws = np.array([response_fields(model, *draw) for draw in zip(shapes, changes, strict=True)])
    of_change = change_scalars(model, states[0], arrival[position])
    return Posterior(
        scalars=scalars,
        of_change=tuple(name for name in of_change if name in scalars),
        diagnostics=diagnosis.statistics,
        problems=diagnosis.problems,
        onset_probability=onset_probability,
        signal=signal[position],
        fitted=mean[position],
        fields={name: draws[:, i] for i, name in enumerate(names)},
        covariate_effects=np.array([draw for tally in tallies for draw in tally.covariate_effects]),
        whitened=_whitened(model, states[0])[position],
        lag_scale=(float(model.lag_scale[0]), float(model.lag_scale[1])),
        origin=problem.origin,
        attrs={
            "response": problem.response,
            "variance": problem.variance,
            "noise": problem.noise,
            "operator": model.layout.operator,
            "dic": 2 * deviance - at_mean,
            "effective_parameters": deviance - at_mean,
            "recovery_fraction": problem.recovery_fraction,
            "chains": len(tallies),
            "draws": n_draws // len(tallies),
        },
        curves=ChangeCurves(changes, shapes, model.n_steps),
    )


def _whitened(model: Model, state: State) -> Array:
    """The residual of one draw, which unlike that of the mean is white if the model is right."""
    walker = Walker(model, state, np.random.default_rng(0))
    covariance, free = walker.covariance, walker.covariance.time.free
    modes = np.sqrt(covariance.precision) * walker.residual
    # Variance that is lacking only because of the nugget's floor is no fault of the model.
    lacking = np.clip(
        1 - np.mean(modes**2, axis=1, keepdims=True), 0, covariance.floor * covariance.precision
    )
    white = covariance.from_modes(
        modes + np.sqrt(lacking) * walker.rng.standard_normal(modes.shape)
    )
    # The free directions hold no residual; unit noise there keeps the whole field white.
    white += walker.rng.standard_normal((model.n_places, free.shape[1])) @ free.T
    return np.where(model.missing, np.nan, white)
