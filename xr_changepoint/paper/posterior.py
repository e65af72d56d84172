"""From finished chains to one `Posterior`, and the choice among several by DIC."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.chain import Chain
from xr_changepoint.paper.diagnostics import Diagnosis, scalar_statistics
from xr_changepoint.paper.model import model_of
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.walker import Walker

#: Evaluations of the likelihood at the posterior mean, where each is a stochastic estimate.
_REPEATS = 8
#: Chains that have not converged can be this far off in DIC.
_CLOSE_DIC = 30
#: A lead in DIC below this, plus two of its Monte Carlo errors, is a tie.
_TIED_DIC = 2
_TWO_FRONTS = (
    "The data support two fronts that the chains cannot cross between. They differ at {:.0%} of "
    "places, and are too close in probability to choose one. Each was run and judged for "
    "convergence by itself, and the intervals span both: quote those, not the means."
)


@dataclass
class Posterior:
    """One fit of N places and M steps, in the units of the anomalies that were fitted."""

    #: (chain, draw). ``tau0`` is M in a draw without a change, and the other scalars of the
    #: change then hold draws of their prior.
    scalars: dict[str, Array]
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
    #: Flat facts for the result, such as ``dic``.
    attrs: dict[str, Any]


def combine(problem: Problem, diagnosis: Diagnosis, chains: list[Chain], warmup: int) -> Posterior:
    """Pool the chains."""
    model, tallies, rng = model_of(problem), [c.tally for c in chains], np.random.default_rng(0)
    position, (n_chains, n_draws) = model.geometry.position, diagnosis.scalars["any_change"].shape
    mean = {k: sum(t.sums[k] for t in tallies) / (n_chains * n_draws) for k in tallies[0].sums}
    covariance = model.noise.covariance(mean["noise"])
    residual = model.data - mean["signal"] - mean["level"]
    if model.has_extra:
        residual -= np.mean([chain.state.extra for chain in chains], axis=0) * model.gaps
    free = covariance.free_coefficients(model.regressors, residual)[position, : model.n_given]

    deviances = -2 * np.array([tally.log_likelihoods for tally in tallies])
    extra = np.broadcast_to(mean["extra"], residual.shape)
    at_mean = [
        -2 * covariance.observed_log_density(residual, model.gaps, extra, rng)
        for _ in range(_REPEATS if model.has_extra else 1)
    ]
    variance = 4 * deviances.var() / np.fmax(scalar_statistics(deviances)[1], 1)
    # A mean between modes fits worse than the draws do, and must not earn the model credit.
    effective = max(float(deviances.mean() - np.mean(at_mean)), 0.0)
    attrs = {
        "response": "step",
        "variance": problem.variance,
        "noise": "separable",
        "operator": "fft" if model.geometry.n_lon > 1 else "dense",
        "dic": float(deviances.mean()) + effective,
        "dic_mcse": math.sqrt(variance + np.var(at_mean) / (_REPEATS - 1)),
        "effective_parameters": effective,
        "p_any_change_mcse": diagnosis.change_error,
        "chains": n_chains,
        "draws": n_draws,
        "warmup": warmup,
        "chains_replaced": sum(chain.replacements for chain in chains),
        "distinct_starts": len({chain.start for chain in chains}),
    }
    if diagnosis.between_fronts:
        attrs |= {"fronts": 2, "fronts_note": _TWO_FRONTS.format(diagnosis.between_fronts)}

    scalars, diagnostics = {}, dict(diagnosis.statistics)
    for name, draws in diagnosis.scalars.items():
        scalars[name] = draws
        if name in model.front.betas:
            scalars[f"{name}_per_degree"] = draws / model.front.betas[name]
            diagnostics[f"{name}_per_degree"] = diagnostics[name]
    # The residual of one draw, unlike that of the mean, is white if the model is right.
    last = Walker(model, chains[0].state, rng)
    white = last.covariance.from_modes(np.sqrt(last.covariance.precision) * last.residual)
    return Posterior(
        scalars=scalars,
        diagnostics=diagnostics,
        problems=diagnosis.problems,
        onset_probability=mean["onsets"],
        signal=mean["signal"][position],
        background=mean["level"] + free @ model.regressors[:, : model.n_given].T,
        fields=np.array([draw for tally in tallies for draw in tally.fields]),
        whitened=np.where(model.missing, np.nan, white)[position],
        attrs=attrs,
    )


def lowest_dic(candidates: list[Posterior]) -> Posterior:
    """The fit of lowest DIC, but that with equal variance wherever it ties with that one."""
    if len(candidates) == 1:
        return candidates[0]
    fits = {one.attrs["variance"]: one for one in candidates}
    dic = {name: one.attrs["dic"] for name, one in fits.items()}
    best = min(dic, key=dic.__getitem__)
    error = math.hypot(*(fits[name].attrs["dic_mcse"] for name in ("equal", best)))
    margin = min(_TIED_DIC + 2 * error, _CLOSE_DIC)
    best = "equal" if dic["equal"] - dic[best] <= margin else best
    rivals = [name for name in fits if name != best and dic[name] < dic[best] + _CLOSE_DIC]
    if doubtful := [repr(name) for name in rivals if fits[name].problems]:
        fits[best].problems.append(
            f"The fits with variance {' and '.join(doubtful)} have not converged, so "
            "the choice of a variance model is in doubt."
        )
    fits[best].attrs |= {"variance_margin": margin} | {f"dic_{name}": dic[name] for name in dic}
    return fits[best]
