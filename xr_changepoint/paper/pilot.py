"""A search over smooth fronts, for starting points.

Chains started at random stick at late dates or at the wrong sign, and look stable there.
"""

import itertools

import numpy as np
from scipy.special import softmax

from xr_changepoint._types import Array
from xr_changepoint.paper.chain import Chain
from xr_changepoint.paper.hops import loosen, white_noise
from xr_changepoint.paper.model import Model, model_of
from xr_changepoint.paper.moves.effects import Regression
from xr_changepoint.paper.moves.metropolis import Tuning
from xr_changepoint.paper.moves.noise_parameters import approximate_noise
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.state import LAG, State, with_entry
from xr_changepoint.paper.walker import Walker

_BETAS = {"beta_lon": (0.0, 0.6, 1.4), "beta_lat": (0.0, 0.3, 0.6, 1.0, 1.5)}
#: How each start is found: whether with a slope, whether by least squares, and how far its
#: start is put back. An early ramp can imitate a ragged front better than any smooth step
#: does, and noise with long memory sees only a front's sharpest edge.
_WAYS = ((False, True, 0.7), (True, False, 0), (False, False, 0.1), (True, True, 0.3))
#: A lead in log likelihood that the few parameters of a smooth front cannot get from noise.
_DECISIVE = 30.0


def start_chains(problem: Problem, count: int, seed: int) -> list[Chain]:
    """`count` chains at fronts found in different ways; unless decisive, the last has no change."""
    model = model_of(problem)
    walker = Walker(model, _quiet_state(model), np.random.default_rng(seed))
    walker.set_noise(approximate_noise(walker, max_steps=30)[0])
    Regression(walker, walker.state).settle()
    quiet, without = walker.state, walker.log_likelihood()
    # Without a change the noise has swallowed the signal, so fit it again beside the best front.
    _find_front(walker, quiet, sloped=True)
    walker.set_noise(fitted := approximate_noise(walker)[0])
    sure = walker.log_likelihood() - without + model.log_odds > _DECISIVE
    chains, hint, ruled_out = [], model.front.start_weights / 2, problem.changed is False
    for i, (sloped, white, lead) in zip(range(count), itertools.cycle(_WAYS)):
        walker.set_noise(white_noise(model, fitted) if white else fitted)
        hint += _find_front(walker, quiet, sloped) / (2 * count)  # All the chains share it.
        if lead:
            loosen(walker, lead, sloped)
        walker.set_noise(fitted)
        tuning = Tuning(*approximate_noise(walker), hint, weak=not sure)
        state = walker.state.replace(noise=tuning.noise_centre)
        is_quiet = ruled_out or (0 < i == count - 1 and not sure)
        chains.append(Chain(quiet if is_quiet else state, tuning, i, sure or ruled_out))
    return chains


def _quiet_state(model: Model) -> State:
    extra, seen, priors = np.zeros((0, 0)), ~model.missing, model.priors
    if model.has_extra:
        # Gaps start at each step's mean, with noise: zeros would look like very smooth data.
        mean = model.data.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        noise = np.random.default_rng(0).normal(0, (model.data - mean)[seen].std() / 2, seen.shape)
        extra = np.where(model.gaps, -mean - noise, 0.0)
    half = model.data[seen].var() / 2
    guesses = np.log([half, half / 2, 3 / model.geometry.diameter, 1.0])
    noise = [prior.typical_log(x) for prior, x in zip(model.noise.priors, guesses, strict=True)]
    return State(
        changed=False,
        start=float(np.argmax(model.front.allowed)),
        fields=np.zeros((3, model.n_places)),
        beta=model.front.beta_mean,
        lag_variance=(priors.lag_variance.scale + 5) / (priors.lag_variance.shape + 5),
        decay_index=np.array([len(values) // 3 for values in model.decays]),
        spread=np.full(2, min(priors.max_spread / 2, 0.2)),
        effects=model.effect_mean,
        noise=np.array(noise),
        extra_variance=float(np.exp(priors.extra_variance.typical_log(np.log(half)))),
        extra=extra,
    )


def _find_front(walker: Walker, quiet: State, sloped: bool) -> Array:
    """Move to a good smooth front under the walker's noise. Returns each start's rough chance."""
    front, quiet = walker.model.front, quiet.replace(noise=walker.state.noise)
    candidates, scores = [], []
    for values in itertools.product(*(_BETAS[name] for name in front.betas)):
        beta = np.clip(values, *(front.beta_mean + np.outer([-3, 3], front.beta_sd)))
        fields = with_entry(quiet.fields, LAG, front.lags @ beta - 0.5)
        state = quiet.replace(changed=True, start=0.0, beta=beta, fields=fields)
        scores.append(_score_starts(walker, quiet, front.onsets(state), sloped))
        drawn = scores[-1] + walker.rng.gumbel(size=len(scores[-1]))
        fit = Regression(walker, state.replace(start=float(drawn.argmax())), sloped)
        # The exact evidence knows nothing of the variance.
        candidates.append((drawn.max() if walker.model.variance_sign else fit.log_evidence, fit))
    max(candidates, key=lambda pair: pair[0])[1].settle()
    return softmax(scores, axis=None).sum(axis=0)


def _score_starts(walker: Walker, quiet: State, lag: Array, sloped: bool) -> Array:
    """Rough log posterior of each start of a front: one size, and independent places."""
    model, noise, seen = walker.model, walker.covariance, ~walker.model.missing
    starts, used = np.flatnonzero(model.front.allowed), 2 + (sloped and model.problem.slope)
    lags, group, counts = np.unique(lag, return_inverse=True, return_counts=True)
    onsets = np.minimum(starts[:, None] + lags, model.n_steps)

    def along_front(values: Array, rows: Array) -> Array:
        """For each start, the sum over places of their `values` times the row of their onset."""
        by_lag = (group == np.arange(len(lags))[:, None]) @ values
        return (by_lag @ rows.T)[np.arange(len(lags)), onsets].sum(axis=1)

    # (onset, effect, K) in units of each effect's prior, whitened in time.
    root, modes = np.mean(1 / noise.precision, axis=0) ** -0.5, walker.without_signal(quiet)
    design = np.insert(walker.table, 0, walker.table[0, 0], axis=1) * model.effect_sd[:, None]
    design, whitened = design[:, :used] * root, noise.space.from_modes(modes) * root
    score = np.transpose([along_front(whitened, design[:, i]) for i in range(used)])
    score[:, 1:] += (model.effect_mean / model.effect_sd)[1:used]
    precision = np.einsum("l,slab->sab", counts, (design @ design.mT)[onsets]) + np.eye(used)
    gain = np.vecdot(score, np.linalg.solve(precision, score[..., None])[..., 0])
    gain -= np.linalg.slogdet(precision)[1]
    if model.variance_sign:  # Twice the log likelihood ratio of two variances against one.
        squares, size = noise.from_modes(noise.precision * modes) ** 2 * seen, seen.sum()
        after = np.triu(np.ones((model.n_steps + 1, model.n_steps)))
        count = np.clip(along_front(seen * 1.0, after), 0.5, size - 0.5)
        total = np.clip(along_front(squares * size / squares.sum(), after), 1e-6, size - 1e-6)
        late, early = total / count, (size - total) / (size - count)
        split = count * np.log(late) + (size - count) * np.log(early)
        gain -= np.where(model.variance_sign * (late - early) > 0, split, 0.0)
    log_prior = np.log(model.front.start_weights[starts])
    return with_entry(np.full(model.n_steps, -np.inf), starts, log_prior + gain / 2)
