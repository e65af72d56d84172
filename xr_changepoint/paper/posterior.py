"""From finished chains to one `Posterior`, and the choice among several by DIC."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.chain import Chain
from xr_changepoint.paper.diagnostics import Diagnosis
from xr_changepoint.paper.likelihood import observed_log_density
from xr_changepoint.paper.model import Model, model_of
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.walker import Walker

#: Evaluations of the likelihood at the posterior mean, where each is a stochastic estimate.
_REPEATS = 8
#: Chains that have not converged can be this far off in DIC.
_CLOSE_DIC = 30
#: A lead in DIC below this, plus two of its Monte Carlo errors, is a tie.
_TIED_DIC = 2


@dataclass
class Posterior:
    """One fit of N places and M steps, in the units of the anomalies that were fitted."""

    #: (chain, draw). ``tau0`` is M in a draw without a change, and the other names in `of_change`
    #: then hold draws of their prior.
    scalars: dict[str, Array]
    of_change: tuple[str, ...]
    #: ``(r_hat, ess_bulk, ess_tail)`` of each scalar, and why the chains have not converged.
    diagnostics: dict[str, tuple[float, float, float]]
    problems: list[str]
    #: (N, M + 1) probability that each step is the first affected one; last, of no change.
    onset_probability: Array
    #: (N, M) the means of the change, and of the level with the free regressors.
    signal: Array
    background: Array
    #: (draw, 3 + covariates, N) as in `Tally.fields`. An arrival of M means none. The data inform
    #: only its whole part, and the prior of the lags gives the rest.
    fields: Array
    #: (N, M) residuals that are independent standard normal if the model is right; NaN in gaps.
    whitened: Array
    #: Degrees in one unit of the lags that ``beta_lon`` and ``beta_lat`` multiply, or NaN.
    lag_scale: tuple[float, float]
    #: Flat facts for the result, such as ``dic``.
    attrs: dict[str, str | int | float]


def combine(problem: Problem, diagnosis: Diagnosis, chains: list[Chain]) -> Posterior:
    """Pool the chains."""
    model, scalars = model_of(problem), diagnosis.scalars
    position, (n_chains, n_draws) = model.layout.position, scalars["any_change"].shape
    tallies = [chain.kept for chain in chains]
    signal, noise, onset_probability = (
        reduce(np.add, parts) / (n_chains * n_draws)
        for parts in zip(*((t.signal, t.noise, t.onsets) for t in tallies), strict=True)
    )
    mean = signal + np.mean(scalars.get("level", 0.0))
    residual = model.record.data - mean
    if model.record.has_gaps:
        residual -= np.mean([chain.state.extra for chain in chains], axis=0) * model.record.gaps
    deviance, deviance_error = diagnosis.deviance
    extra = _mean_extra_variance(model, onset_probability, scalars)
    at_mean, at_mean_error = _deviance_at(model, residual, noise, extra)
    if given := model.record.n_given_regressors:
        whole = model.whole_noise.covariance(noise)
        coefficients = whole.free_coefficients(model.record.regressors, residual)
        mean = mean + coefficients[:, :given] @ model.record.regressors[:, :given].T

    # The residual of one draw, unlike that of the mean, is white if the model is right.
    last = Walker(model, chains[0].state, np.random.default_rng(0))
    white = last.covariance.from_modes(np.sqrt(last.covariance.precision) * last.residual)
    known = problem.priors.fixed
    return Posterior(
        scalars={name: values for name, values in scalars.items() if name not in known},
        of_change=tuple(name for name in diagnosis.of_change if name not in known),
        diagnostics=diagnosis.statistics,
        problems=diagnosis.problems,
        onset_probability=onset_probability,
        signal=signal[position],
        background=(mean - signal)[position],
        fields=np.array([draw for tally in tallies for draw in tally.fields]),
        whitened=np.where(model.record.missing, np.nan, white)[position],
        lag_scale=(float(model.front.lag_scale[0]), float(model.front.lag_scale[1])),
        attrs={
            "response": "step",
            "variance": problem.variance,
            "noise": "separable",
            "operator": model.layout.operator,
            "dic": 2 * deviance - at_mean,
            "dic_mcse": math.hypot(2 * deviance_error, at_mean_error),
            "effective_parameters": deviance - at_mean,
            "p_any_change_mcse": diagnosis.change_error,
            "chains": n_chains,
            "draws": n_draws,
            "chains_replaced": sum(chain.replacements for chain in chains),
            "distinct_starts": len({chain.start for chain in chains}),
            **(_two_fronts(diagnosis.between_fronts) if diagnosis.between_fronts else {}),
        },
    )


def _two_fronts(share: float) -> dict[str, str | int]:
    note = (
        "The data support two fronts that the chains cannot cross between. They differ at "
        f"{share:.0%} of places, and are too close in probability to choose one. Each was run and "
        "judged for convergence by itself, and the intervals span both: quote those, not the means."
    )
    return {"fronts": 2, "fronts_note": note}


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
        -2 * observed_log_density(covariance, residual, model.record.gaps, extra, seed=seed)
        for seed in range(_REPEATS if model.has_extra else 1)
    ]
    return float(np.mean(values)), float(np.std(values)) / math.sqrt(_REPEATS - 1)


def _dic(posterior: Posterior) -> float:
    return float(posterior.attrs["dic"])


def lowest_dic(candidates: list[Posterior]) -> Posterior:
    """The fit of lowest DIC, but that with equal variance wherever it ties with that one."""
    best = min(candidates, key=_dic)
    if len(candidates) == 1:
        return best
    equal = next(c for c in candidates if c.attrs["variance"] == "equal")
    error = math.hypot(*(float(c.attrs.get("dic_mcse", 0)) for c in (equal, best)))
    margin = min(_TIED_DIC + 2 * error, _CLOSE_DIC)
    best = equal if _dic(equal) - _dic(best) <= margin else best
    best.attrs["variance_margin"] = margin
    rivals = [c for c in candidates if _dic(c) < _dic(best) + _CLOSE_DIC]
    if doubtful := [c.attrs["variance"] for c in rivals if c.problems and c is not best]:
        best.problems.append(
            f"The fits with variance {' and '.join(map(repr, doubtful))} have not converged, so "
            "the choice of a variance model is in doubt."
        )
    best.attrs |= {f"dic_{c.attrs['variance']}": c.attrs["dic"] for c in candidates}
    return best
