"""A search over smooth fronts, for starting points.

Chains started at random stick at late dates or at the wrong sign, and look stable there.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from xr_changepoint._types import Array
from xr_changepoint.paper.hops import loosen
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.noise_parameters import approximate_noise
from xr_changepoint.paper.regression import Regression
from xr_changepoint.paper.state import LAG, State, with_entry
from xr_changepoint.paper.walker import Walker

_BETAS = {"beta_lon": (0.0, 0.6, 1.4), "beta_lat": (0.0, 0.3, 0.6, 1.0, 1.5)}
#: How each start is found: whether with a slope, whether by least squares, and how far its
#: start is put back. An early ramp can imitate a ragged front better than any smooth step
#: does, and noise with long memory sees only a front's sharpest edge.
_WAYS = ((True, False, 0), (False, True, 0.7), (False, False, 0.1), (True, True, 0.3))
#: A lead in log likelihood that the few parameters of a smooth front cannot get from noise.
_DECISIVE = 30.0


@dataclass
class Starts:
    """Good fronts found in different ways, and how likely each start step looks."""

    states: list[State]
    hint: Array
    #: The best state without a change, and whether a smooth front alone rules it out.
    quiet: State
    decisive: bool


def find_starts(model: Model, count: int, rng: np.random.Generator) -> Starts:
    """Fit the noise, and find a front for each of `count` chains."""
    walker = Walker(model, _quiet_state(model), rng)
    walker.set_noise(approximate_noise(walker, max_steps=30)[0])
    Regression(walker, walker.state).settle()
    quiet, without = walker.state, walker.log_likelihood()
    # Without a change the noise has swallowed the signal, so fit it again beside the best front.
    _find_front(walker, quiet, sloped=True)
    walker.set_noise(fitted := approximate_noise(walker)[0])
    decisive = walker.log_likelihood() - without + model.log_odds > _DECISIVE
    states, hint = [], model.front.start_weights / 2
    for sloped, white, lead in itertools.islice(itertools.cycle(_WAYS), count):
        walker.set_noise(model.noise.white if white else fitted)
        hint = hint + _find_front(walker, quiet, sloped) / (2 * count)
        if lead:
            loosen(walker, lead, sloped)
        walker.set_noise(fitted)
        walker.set_noise(approximate_noise(walker)[0])
        states.append(walker.state)
    return Starts(states, hint, quiet, bool(decisive))


def _find_front(walker: Walker, quiet: State, sloped: bool) -> Array:
    """Move to a good smooth front under the walker's noise. Returns each start's rough chance."""
    model, quiet = walker.model, quiet.replace(noise=walker.state.noise)
    fronts = _smooth_fronts(model, quiet)
    scores = np.array([_score_starts(walker, front, sloped) for front in fronts])
    drawn = scores + walker.rng.gumbel(size=scores.shape)
    fronts = [f.replace(start=float(row.argmax())) for f, row in zip(fronts, drawn, strict=True)]
    if model.variance_sign:  # The exact evidence knows nothing of the variance.
        best = Regression(walker, fronts[drawn.max(axis=1).argmax()], sloped)
    else:
        fits = (Regression(walker, front, sloped) for front in fronts)
        best = max(fits, key=lambda fit: fit.log_evidence)
    best.settle()
    return softmax(scores, axis=None).sum(axis=0)


def _quiet_state(model: Model) -> State:
    extra = np.zeros((0, 0))
    if model.has_extra:
        # Gaps start at each step's mean, with noise: zeros would look like very smooth data.
        seen = ~model.record.missing
        mean = (model.record.data * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        spread = (model.record.data - mean)[seen].std() / 2
        noise = np.random.default_rng(0).standard_normal(seen.shape)
        extra = np.where(model.record.gaps, -mean - spread * noise, 0.0)
    lag_variance, extra_variance = model.priors.lag_variance, model.priors.extra_variance
    return State(
        changed=False,
        start=float(np.argmax(model.front.allowed)),
        fields=np.zeros((3, model.n_places)),
        beta=model.front.beta_mean,
        lag_variance=(lag_variance.scale + 5) / (lag_variance.shape + 5),
        decay_index=np.array([len(values) // 3 for values in model.decays]),
        spread=np.full(2, min(model.priors.max_spread / 2, 0.2)),
        effects=model.sizes.effect_mean,
        noise=model.noise.start,
        extra_variance=float(np.exp(extra_variance.typical_log(np.log(model.record.scale**2 / 2)))),
        extra=extra,
    )


def _smooth_fronts(model: Model, quiet: State) -> list[State]:
    front, fronts = model.front, []
    for values in itertools.product(*(_BETAS[name] for name in front.beta_names)):
        beta = np.clip(values, *(front.beta_mean + np.outer([-3, 3], front.beta_sd)))
        fields = with_entry(quiet.fields, LAG, front.lags @ beta - 0.5)
        fronts.append(quiet.replace(changed=True, beta=beta, fields=fields))
    return fronts


def _score_starts(walker: Walker, front: State, sloped: bool) -> Array:
    """Rough log posterior of each start for one front: one size, and independent places."""
    model, noise, modes = walker.model, walker.covariance, walker.modes
    starts, used = np.flatnonzero(model.front.allowed), 2 + (sloped and model.sizes.has_slope)
    lag = model.front.arrival(front.replace(start=0.0)).astype(int)
    residual = noise.space.from_modes(modes.residual_without_change(front.replace(changed=False)))
    # (onset, effect, K) in units of each effect's prior, whitened in time.
    design = np.insert(modes.table, 0, modes.level, axis=1) * model.sizes.effect_sd[:, None]
    root = np.mean(1 / noise.precision, axis=0) ** -0.5
    design, whitened = design[:, :used] * root, residual * root
    score = np.transpose([_along_front(whitened, design[:, i], lag, starts) for i in range(used)])
    lags, counts = np.unique(lag, return_counts=True)
    grams = (design @ design.swapaxes(1, 2))[np.minimum(starts[:, None] + lags, model.n_steps)]
    precision = np.einsum("l,slab->sab", counts, grams) + np.eye(used)
    score[:, 1:] += (model.sizes.effect_mean / model.sizes.effect_sd)[1:used]
    explained = np.vecdot(score, np.linalg.solve(precision, score[..., None])[..., 0])
    scores = np.full(model.n_steps, -np.inf)
    scores[starts] = np.log(model.front.start_weights[starts])
    scores[starts] += 0.5 * (explained - np.linalg.slogdet(precision)[1])
    if model.variance_sign:
        innovations = noise.solve(residual @ noise.time.vectors.T)
        scores[starts] += _variance_gain(model, innovations, lag, starts)
    return scores


def _along_front(values: Array, rows: Array, lag: Array, starts: Array) -> Array:
    """For each start, the sum over places of their `values` times the row of their onset."""
    lags, group = np.unique(lag, return_inverse=True)
    by_lag = (group == np.arange(len(lags))[:, None]) @ values
    onsets = np.minimum(starts[:, None] + lags, len(rows) - 1)
    return (by_lag @ rows.T)[np.arange(len(lags)), onsets].sum(axis=1)


def _variance_gain(model: Model, innovations: Array, lag: Array, starts: Array) -> Array:
    """Log likelihood ratio of two variances, split by the front, against one."""
    seen = ~model.record.missing
    after = np.triu(np.ones((model.n_steps + 1, model.n_steps)))
    squares = innovations**2 * seen / np.mean(innovations[seen] ** 2)
    count = np.clip(_along_front(seen.astype(float), after, lag, starts), 0.5, seen.sum() - 0.5)
    total = np.clip(_along_front(squares, after, lag, starts), 1e-6, seen.sum() - 1e-6)
    late, early = total / count, (seen.sum() - total) / (seen.sum() - count)
    gain = -0.5 * (count * np.log(late) + (seen.sum() - count) * np.log(early))
    return np.where(model.variance_sign * (late - early) > 0, gain, 0.0)
