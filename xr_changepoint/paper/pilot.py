"""A search over smooth fronts, for starting points.

Chains started at random stick at late dates or at the wrong sign, and look stable there.
"""

import itertools
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from xr_changepoint._types import Array
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.noise_mode import approximate_noise
from xr_changepoint.paper.moves.sweep import sweep
from xr_changepoint.paper.regression import Regression
from xr_changepoint.paper.state import LAG, State, with_entry
from xr_changepoint.paper.walker import Walker

_BETAS = {"beta_lon": (0.0, 0.6, 1.4), "beta_lat": (0.0, 0.3, 0.6, 1.0, 1.5)}
_LOOSENING_SWEEPS = 3
#: How far a start is put back at a time, and how often at most.
_RETREAT, _RETREATS = 8, 4
_NODES = 5
_REFINEMENTS = 5
_POLISHING_TRIES = 30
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
    """Fit the noise, score a grid of fronts, and polish the best `count`."""
    walker = Walker(model, _quiet_state(model), rng)
    walker.set_noise(approximate_noise(walker)[0])
    Regression(walker, walker.state).settle()
    quiet, without = walker.state, walker.log_likelihood()
    fronts = _smooth_fronts(model, walker.state)
    scores = np.array([_score_starts(walker, front, True) for front in fronts])
    # Without a change the noise has swallowed the signal, so fit it again beside the best front.
    Regression(walker, _best_fronts(model, fronts, scores, 1)[0]).settle()
    walker.set_noise(fitted := approximate_noise(walker, max_steps=8)[0])
    decisive = walker.log_likelihood() - without + model.log_odds > _DECISIVE
    # An early ramp can imitate a ragged front better than any smooth step does, so some starts
    # are found without a slope. Noise with long memory sees only a front's sharpest edge, so
    # some are found by least squares.
    ways = [
        (True, False),
        (not model.sizes.has_slope, True),
        (not model.sizes.has_slope, False),
        (True, True),
    ]
    shares = Counter(itertools.islice(itertools.cycle(ways), count))
    states: list[State] = []
    hint = model.front.start_weights / 2
    for (sloped, white), share in shares.items():
        noise = model.noise.white if white else fitted
        walker.set_noise(noise)
        fronts = [front.replace(noise=noise) for front in fronts]
        scores = np.array([_score_starts(walker, front, sloped) for front in fronts])
        hint = hint + softmax(scores, axis=None).sum(axis=0) / (2 * len(shares))
        for front in _best_fronts(model, fronts, scores, share):
            walker.set_noise(noise)
            Regression(walker, _polish(walker, front, sloped), sloped).settle()
            if not sloped:
                walker.move_to(walker.state.replace(effects=walker.state.effects * [1, 1, 1e-3]))
            if states:
                _loosen(walker, (1 + len(states)) // 2)
            _refit_noise(walker, fitted)
            for _ in range(0 if model.variance_sign else _RETREATS):
                if not _retreat(walker):
                    break
            states.append(walker.state)
    return Starts(states, hint, quiet, bool(decisive))


def _refit_noise(walker: Walker, guess: Array) -> None:
    walker.set_noise(guess)
    walker.set_noise(approximate_noise(walker, max_steps=8)[0])


def _retreat(walker: Walker) -> bool:
    """Put the start well back, if places then choose earlier dates and fit better for it.

    A start that is too late is a trap: places pile up behind it and none can leave.
    """
    model, state = walker.model, walker.state
    lead = min(_RETREAT, int(state.start) - int(np.argmax(model.front.allowed)))
    before = walker.covariance.log_normaliser - walker.misfit
    if lead < 2:
        return False
    _loosen(walker, lead)
    earlier = model.front.arrival(walker.state) < state.start - 1
    if earlier.sum() >= max(2, 0.05 * np.sum(model.front.arrival(state) < model.n_steps)):
        _refit_noise(walker, state.noise)
        if walker.covariance.log_normaliser - walker.misfit > before + 5:
            return True
    walker.set_noise(state.noise)
    walker.move_to(state)
    return False


def _loosen(walker: Walker, lead: int) -> None:
    """Let each place of a smooth front choose its own date, up to `lead` steps sooner.

    No place can move ahead of the start, and beside spatially smooth noise none can move alone.
    So the start is put back, and the noise is taken as white for these sweeps.
    """
    model, state = walker.model, walker.state
    if model.front.start_log_prior(state.start - lead) > -np.inf:
        fields = with_entry(state.fields, LAG, np.logaddexp(state.fields[LAG], np.log(lead)))
        state = state.replace(start=state.start - lead, fields=fields)
    walker.move_to(state)
    walker.set_noise(model.noise.white)
    for _ in range(_LOOSENING_SWEEPS):
        sweep(walker)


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


def _with_front(model: Model, state: State, beta: Array, offset: float) -> State:
    fields = with_entry(state.fields, LAG, model.front.lags @ beta + offset)
    return state.replace(changed=True, beta=beta, fields=fields)


def _smooth_fronts(model: Model, quiet: State) -> list[State]:
    grid = itertools.product(*(_BETAS[name] for name in model.front.beta_names))
    betas = [
        np.clip(beta, *(model.front.beta_mean + np.outer([-3, 3], model.front.beta_sd)))
        for beta in grid
    ]
    return [_with_front(model, quiet, beta, -0.5) for beta in betas]


def _score_starts(walker: Walker, front: State, sloped: bool) -> Array:
    """Approximate log posterior of each start for one front, with the same size everywhere.

    The front's score in the data is exact. Its norm, which needs a transform but
    varies slowly with the start, is interpolated, and made exact wherever the score peaks.
    """
    model, covariance = walker.model, walker.covariance
    starts = np.flatnonzero(model.front.allowed)
    quiet = walker.modes.residual_without_change(
        front.replace(changed=False, effects=model.sizes.effect_mean)
    )
    force = covariance.space.from_modes(covariance.precision * quiet)
    lag = model.front.arrival(front.replace(start=0.0)).astype(int)
    used = 1 + (sloped and model.sizes.has_slope)
    units = [with_entry(np.zeros((2, model.n_places)), i, 1.0) for i in range(used)]
    pair = walker.modes.table
    along = [_along_front(force, pair[:, i], lag, starts) for i in range(used)]
    score = np.column_stack([np.full(len(starts), force.sum(axis=0) @ walker.modes.level), *along])

    prior = np.log(model.front.start_weights[starts])
    if model.variance_sign:
        prior += _variance_gain(model, force @ covariance.time.vectors.T, lag, starts)
    # Nodes crowd towards the record's end, where the norm changes fastest.
    left = np.geomspace(model.n_steps - starts[0], model.n_steps - starts[-1], _NODES)
    nodes = {*(model.n_steps - left.round()), *np.linspace(starts[0], starts[-1], _NODES).round()}
    grams: dict[float, Array] = {}
    for _ in range(_REFINEMENTS):
        for node in nodes - set(grams):
            moved = front.replace(start=node)
            modes = [
                walker.modes.constant,
                *(walker.modes.signal_modes(moved, unit) for unit in units),
            ]
            grams[node] = np.array(
                [[np.vdot(a, covariance.precision * b) for a in modes] for b in modes]
            )
        known = sorted(grams)
        entries = np.reshape([grams[node] for node in known], (len(known), -1)).T
        gram = np.transpose([np.interp(starts, known, entry) for entry in entries])
        gain = prior + _log_bayes_factor(model, score, gram.reshape(-1, used + 1, used + 1))
        nodes = {float(starts[np.argmax(gain)])}
    scores = np.full(model.n_steps, -np.inf)
    scores[starts] = gain
    return scores


def _log_bayes_factor(model: Model, score: Array, gram: Array) -> Array:
    """For each start, with the level, gamma0 and perhaps gamma1 integrated out."""
    used = score.shape[1]
    mean, sd = with_entry(model.sizes.effect_mean[:used], 0, 0.0), model.sizes.effect_sd[:used]
    matrix, left = gram * np.outer(sd, sd) + np.eye(used), (score - gram @ mean) * sd
    explained = (left * np.linalg.solve(matrix, left[..., None])[..., 0]).sum(axis=1)
    return (score - gram @ mean / 2) @ mean + 0.5 * (explained - np.linalg.slogdet(matrix)[1])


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


def _best_fronts(model: Model, fronts: list[State], scores: Array, count: int) -> list[State]:
    """Each front at its best start, and then, if more are wanted, at its next best."""
    scores, chosen = scores.copy(), []
    for _ in range(count):
        front, start = np.unravel_index(np.argmax(scores), scores.shape)
        chosen.append(fronts[front].replace(start=float(start)))
        if not model.front.admits(chosen[-1]):
            chosen[-1] = _with_front(model, chosen[-1], np.zeros_like(model.front.beta_mean), -0.5)
        scores[front, max(start - 3, 0) : start + 4] -= 1e9
    return chosen


def _polish(walker: Walker, front: State, sloped: bool) -> State:
    """Climb the exact evidence by random steps in the start, beta and the lag."""
    model, rng = walker.model, walker.rng
    if model.variance_sign:
        return front  # The evidence here knows nothing of the variance.
    best, offset = Regression(walker, front, sloped), -0.5
    for _ in range(_POLISHING_TRIES):
        state = best.state
        scale = 0.15 * np.minimum(model.front.beta_sd, 1) * rng.integers(2, size=len(state.beta))
        beta = state.beta + scale * rng.standard_normal(len(state.beta))
        moved = offset + 0.3 * rng.standard_normal()
        start = state.start + round(0.6 * rng.standard_normal())
        trial = _with_front(model, state, beta, moved).replace(start=start)
        if model.front.start_log_prior(trial.start) > -np.inf and model.front.admits(trial):
            fit = Regression(walker, trial, sloped)
            if fit.log_evidence > best.log_evidence:
                best, offset = fit, moved
    return best.state
