"""From finished chains to one `Posterior`."""

import math
from functools import reduce

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.model.likelihood import log_likelihood
from xr_changepoint.paper.model.model import Model
from xr_changepoint.paper.model.state import State
from xr_changepoint.paper.posterior import Posterior
from xr_changepoint.paper.sampler.chain import Body
from xr_changepoint.paper.sampler.curves import ChangeCurves
from xr_changepoint.paper.sampler.diagnostics import Diagnosis
from xr_changepoint.paper.sampler.walker import Walker
from xr_changepoint.paper.sampler.workspace import Workspace

#: Evaluations of the likelihood at the posterior mean, where each is a stochastic estimate.
_REPEATS = 8


def combine(workspace: Workspace, diagnosis: Diagnosis, *bodies: Body) -> Posterior:
    """Pool the chains."""
    model, problem, scalars = workspace.model, workspace.problem, diagnosis.scalars
    position, (n_chains, n_draws) = model.layout.position, scalars["any_change"].shape
    tallies = [body.tally for body in bodies if body.tally]
    signal, noise, onset_probability = (
        reduce(np.add, parts) / (n_chains * n_draws)
        for parts in zip(*((t.signal, t.noise, t.onsets) for t in tallies), strict=True)
    )
    mean = signal + np.mean(scalars.get("level", 0.0))
    residual = model.record.data - mean
    if model.record.has_gaps:
        residual -= np.mean([body.state.extra for body in bodies], axis=0) * model.record.gaps
    deviance, deviance_error = diagnosis.deviance
    extra = _mean_extra_variance(model, onset_probability, scalars)
    at_mean, at_mean_error = _deviance_at(model, residual, noise, extra)
    if given := model.record.n_given_regressors:
        whole = model.whole_noise.covariance(noise)
        coefficients = whole.free_coefficients(model.record.regressors, residual)
        mean = mean + coefficients[:, :given] @ model.record.regressors[:, :given].T

    changes = np.array([draw for tally in tallies for draw in tally.changes])
    shapes = np.array([shape for tally in tallies for shape in tally.shapes])
    curves = ChangeCurves(model.response, changes, shapes, model.n_steps)
    known = problem.priors.fixed
    return Posterior(
        scalars={name: values for name, values in scalars.items() if name not in known},
        of_change=tuple(name for name in diagnosis.of_change if name not in known),
        diagnostics=diagnosis.statistics,
        problems=diagnosis.problems,
        onset_probability=onset_probability,
        signal=signal[position],
        fitted=mean[position],
        fields=curves.fields(problem.recovery_fraction),
        covariate_effects=np.array([draw for tally in tallies for draw in tally.covariate_effects]),
        whitened=_whitened(model, bodies[0].state)[position],
        lag_scale=(float(model.front.lag_scale[0]), float(model.front.lag_scale[1])),
        origin=problem.origin,
        attrs={
            "response": model.response.name,
            "variance": problem.variance,
            "noise": problem.noise,
            "operator": model.layout.operator,
            "dic": 2 * deviance - at_mean,
            "dic_mcse": math.hypot(2 * deviance_error, at_mean_error),
            "effective_parameters": deviance - at_mean,
            "p_any_change_mcse": diagnosis.change_error,
            "recovery_fraction": problem.recovery_fraction,
            "chains": n_chains,
            "draws": n_draws,
        },
        curves=curves,
        arrivals=np.where(changes[:, 0] < model.n_steps, changes[:, 0], np.nan),
    )


def _mean_extra_variance(
    model: Model, onset_probability: Array, scalars: dict[str, Array]
) -> Array:
    """(N, M) the posterior mean of each value's extra variance.

    The most probable onsets would serve too, but they jump about from one run to the next.
    """
    share = np.zeros(model.record.data.shape)
    if not model.variance_sign:
        return share
    after = onset_probability.cumsum(axis=1)[:, :-1]
    share[model.layout.position] = after if model.variance_sign > 0 else 1 - after
    # Without a change, an increase is switched on nowhere and its size follows the prior.
    active = (scalars["any_change"] > 0) | (model.variance_sign < 0)
    size = scalars["extra_variance"][active].mean() if active.any() else 0.0
    return np.where(model.record.missing | (share < 1e-6), 0.0, size * share)


def _deviance_at(model: Model, residual: Array, noise: Array, extra: Array) -> tuple[float, float]:
    """The deviance of a residual, and the standard error of that estimate."""
    covariance = model.noise.covariance(noise)
    values = [
        -2 * log_likelihood(covariance, residual, model.record.gaps, extra, seed=seed)
        for seed in range(_REPEATS if model.has_extra else 1)
    ]
    return float(np.mean(values)), float(np.std(values)) / math.sqrt(_REPEATS - 1)


def _whitened(model: Model, state: State) -> Array:
    """The residual of one draw, which unlike that of the mean is white if the model is right."""
    walker = Walker(model, state, np.random.default_rng(0))
    covariance = walker.covariance
    modes = np.sqrt(covariance.precision) * walker.residual
    # Variance that is lacking only because of the nugget's floor is no fault of the model, so
    # those modes are scaled up to make it good.
    own = np.maximum(np.mean(modes**2, axis=1, keepdims=True), 1e-12)
    lacking = np.clip(1 - own, 0, covariance.floor * covariance.precision.mean(1, keepdims=True))
    white = covariance.from_modes(modes * np.sqrt(1 + lacking / own))
    return np.where(model.record.missing, np.nan, white)
