"""The start, beta and the lag prior, with the lags following as far as the data let them.

Each place's arrival is confined to a few steps about its own, weighted by their likelihood (or,
for a pulse that has arrived, to a point). Its log lag is written as a quantile of its weighted
normal given earlier places, the GHK construction, and the parameters move with those quantiles
held. The conditionals are approximate, so a short reversible chain on them serves as one proposal,
which the exact prior then accepts or rejects.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.compiled import kernel, leaf
from xr_changepoint.model.state import LAG, State, with_entry
from xr_changepoint.sampler.moves.neighbours import Conditionals
from xr_changepoint.sampler.normal import any_scale, between, mass, quantile, tail
from xr_changepoint.sampler.walker import Walker

_INNER_STEPS = 24
#: How many steps an onset may range over.
_SPAN = 4
#: Entries of the parameter vector; beta follows them.
_START, _LOG_VARIANCE, _DECAY, _BETA = range(4)


class _Held(NamedTuple):
    """What the move leaves as it is."""

    #: (N, B + 1) edges in time of the intervals that each arrival may lie in, and (N, B) their
    #: likelihoods. An arrival whose first and last edge are equal stays there.
    edges: Array
    weights: Array
    lags: Array
    #: Log prior of each start, plus the log likelihood of the pinned place's arriving then.
    start_score: Array
    continuous: bool
    beta_mean: Array
    beta_sd: Array
    variance_shape: float
    variance_scale: float
    #: How beta follows the start: least-squares weights on the places that have changed, and
    #: the middle of their intervals.
    middle: Array
    follow: Array


def has_room(walker: Walker) -> bool:
    """Whether a pulse has yet to reach a place; otherwise no lag is free to move."""
    model = walker.model
    return model.pinned < 0 and bool(model.arrival(walker.state).max() == model.n_steps)


def move_pulse_front(walker: Walker, approximation: Conditionals) -> None:
    """One proposal for a pulse that `has_room`, which it never changes."""
    model, state = walker.model, walker.state
    arrival = model.arrival(state)
    edges = np.column_stack([arrival, np.where(arrival < model.n_steps, arrival, np.inf)])
    moved = _move(walker, state, approximation, edges, np.ones((model.n_places, 1)), 0.0)
    walker.move_to(moved, walker.residual)


def move_step_front(
    walker: Walker, state: State, scores: Array, approximation: Conditionals
) -> State:
    """`state` after one proposal, given the log likelihood of each place's onsets."""
    model = walker.model
    # Each span is as likely from any onset within it, so it favours none of them.
    first = model.arrival(state).astype(int) - walker.rng.integers(_SPAN, size=model.n_places)
    origin = scores[model.pinned, :-1] if model.pinned >= 0 else 0.0
    return _move(walker, state, approximation, *_spans(scores, first, model.pinned), origin)


@kernel
def _spans(scores: Array, first: Array, pinned: int) -> tuple[Array, Array]:
    """`_Held.edges` and `_Held.weights`. The pinned place's lag has no effect, and no bounds."""
    n_steps = scores.shape[1] - 1
    edges, weights = np.full((len(first), _SPAN + 1), np.inf), np.zeros((len(first), _SPAN))
    for s in range(len(first)):
        if s == pinned:
            edges[s, 0], weights[s, 0] = 0.0, 1.0
            continue
        low, high, best = max(first[s], 0), min(first[s] + _SPAN, n_steps + 1), -np.inf
        for step in range(low, high):
            best = max(best, scores[s, step])
        for step in range(low, high):
            edges[s, step - low], weights[s, step - low] = step, math.exp(scores[s, step] - best)
        for i in range(high - low, _SPAN + 1 if high <= n_steps else 0):
            edges[s, i] = high
    return edges, weights


def _move(
    walker: Walker,
    state: State,
    approximation: Conditionals,
    edges: Array,
    weights: Array,
    origin: Array | float,
) -> State:
    """`origin` is the pinned place's log likelihood of each start."""
    model = walker.model
    middle, centred = _informed(edges, weights, model.lags)
    follow = np.linalg.solve(centred @ centred.T + np.diag(model.beta_sd**-2), centred)
    with np.errstate(divide="ignore"):
        start_score = np.log(model.start_weights) + origin
    prior = model.priors.lag_variance
    held = _Held(
        edges,
        weights,
        model.lags,
        start_score,
        model.is_pulse,
        model.beta_mean,
        model.beta_sd,
        float(prior.shape),
        float(prior.scale),
        middle,
        follow,
    )
    theta = np.array(
        [state.start, math.log(state.lag_variance), state.decay_index[LAG], *state.beta]
    )
    n_steps = _INNER_STEPS if walker.rng.random() < 0.7 else _INNER_STEPS // 6
    theta, log_lag, gain = _walk(
        theta, state.fields[LAG].copy(), held, approximation, n_steps, walker.rng
    )
    proposal = state.replace(
        start=float(theta[_START]),
        lag_variance=math.exp(theta[_LOG_VARIANCE]),
        decay_index=with_entry(state.decay_index, LAG, int(theta[_DECAY])),
        beta=theta[_BETA:],
        fields=with_entry(state.fields, LAG, log_lag),
    )
    log_ratio = model.lag_log_prior(proposal) - model.lag_log_prior(state) - gain
    return proposal if walker.accepts(log_ratio) and model.admits(proposal) else state


@kernel
def _informed(edges: Array, weights: Array, lags: Array) -> tuple[Array, Array]:
    """`_Held.middle`, and (beta, N) the centred lags of the places whose arrival is bounded."""
    middle, centred = np.zeros(len(edges)), np.zeros((lags.shape[1], len(edges)))
    count = 0
    for s in range(len(edges)):
        if edges[s, -1] < np.inf:
            count, total = count + 1, 0.0
            for b in range(weights.shape[1]):
                middle[s] += weights[s, b] * (edges[s, b] + edges[s, b + 1]) / 2
                total += weights[s, b]
            middle[s] /= total
    for j in range(len(centred)):
        mean = 0.0
        for s in range(len(edges)):
            mean += lags[s, j] / count if middle[s] > 0 else 0.0
        for s in range(len(edges)):
            centred[j, s] = lags[s, j] - mean if middle[s] > 0 else 0.0
    return middle, centred


@leaf
def _transport(
    theta: Array,
    share: Array,
    log_lag: Array,
    held: _Held,
    prior: Conditionals,
    forward: bool,
    scratch: Array,
) -> tuple[float, float]:
    """Fill `log_lag` from the quantiles `share` if `forward`, else the reverse.

    Returns the log posterior of (theta, share) and the approximate log prior of the log lags.
    """
    start, decay = theta[_START], int(theta[_DECAY])
    inside = 0 <= start < len(held.start_score) and 0 <= theta[_DECAY] < len(prior.sd)
    if not inside or held.start_score[int(start)] == -np.inf:
        return -np.inf, 0.0
    total = held.start_score[int(start)] - held.variance_shape * theta[_LOG_VARIANCE]
    total -= held.variance_scale * math.exp(-theta[_LOG_VARIANCE])
    for j in range(len(held.beta_sd)):
        total -= 0.5 * ((theta[_BETA + j] - held.beta_mean[j]) / held.beta_sd[j]) ** 2
    anomaly, logs, limits, tails, masses = (
        scratch[0],
        scratch[1],
        scratch[2],
        scratch[3],
        scratch[4],
    )
    for lag in range(1, 0 if held.continuous else len(held.start_score) + 1):
        logs[lag] = math.log(lag)
    scale, n_bins = math.exp(theta[_LOG_VARIANCE] / 2), held.weights.shape[1]
    density = -len(share) * theta[_LOG_VARIANCE] / 2 - prior.log_volume[decay]
    for i in range(len(share)):
        s, trend, sd = prior.order[i], 0.0, scale * prior.sd[decay, i]
        for j in range(len(held.beta_sd)):
            trend += held.lags[s, j] * theta[_BETA + j]
        mean = trend
        for j in range(min(i, prior.weights.shape[2])):
            mean += prior.weights[decay, i, j] * anomaly[prior.neighbours[i, j]]
        longest = held.edges[s, n_bins] - start
        if longest <= 0:
            return -np.inf, 0.0
        if held.edges[s, 0] == held.edges[s, n_bins]:
            standard = (math.log(longest) - mean) / sd
            total -= 0.5 * standard * standard + math.log(sd * longest)
        else:
            for b in range(n_bins + 1):
                lag = held.edges[s, b] - start
                limits[b], tails[b] = np.inf if lag > 0 else -np.inf, 0.0
                if b and held.edges[s, b] == held.edges[s, b - 1]:
                    limits[b], tails[b] = limits[b - 1], tails[b - 1]
                elif 0 < lag < np.inf:
                    limits[b] = ((math.log(lag) if held.continuous else logs[int(lag)]) - mean) / sd
                    tails[b] = tail(limits[b])
            whole = 0.0
            for b in range(n_bins):
                masses[b] = between(limits[b], limits[b + 1], tails[b], tails[b + 1])
                whole += held.weights[s, b] * masses[b]
            b, standard = 0, (log_lag[s] - mean) / sd
            if forward:
                left = share[s] * whole
                while b < n_bins - 1 and left >= held.weights[s, b] * masses[b]:
                    left -= held.weights[s, b] * masses[b]
                    b += 1
                left /= held.weights[s, b]
                if limits[b] > 0:
                    standard = -quantile(tails[b] - left)
                else:
                    standard = quantile(tails[b] + left)
                standard = min(max(standard, limits[b]), limits[b + 1])
            else:
                below = 0.0
                while b < n_bins - 1 and standard >= limits[b + 1]:
                    below += held.weights[s, b] * masses[b]
                    b += 1
                share[s] = (below + held.weights[s, b] * mass(limits[b], standard)) / whole
            # Beyond these limits a quantile no longer pins its value down in floating point.
            if not (whole > 1e-290 and 1e-11 < share[s] < 1 - 1e-11):
                return -np.inf, 0.0
            total += math.log(whole)
        if forward:
            log_lag[s] = mean + sd * standard
        anomaly[s] = log_lag[s] - trend
        density -= 0.5 * standard * standard
    return total, density


@kernel
def _propose(
    theta: Array, share: Array, held: _Held, prior: Conditionals, rng: np.random.Generator
) -> None:
    """Change `theta` or `share` in place by a symmetric proposal."""
    kind, sign = rng.random(), 1.0 if rng.random() < 0.5 else -1.0
    if kind < 0.3:
        step = any_scale(0.1, 3.0, rng)
        start = theta[_START]
        theta[_START] += step if held.continuous else sign * (1 + int(abs(step)))
        for s in range(len(share)):
            middle = held.middle[s]
            if middle > 0:
                stretch = math.log(max(middle - theta[_START], 0.7) / max(middle - start, 0.7))
                for j in range(len(held.beta_sd)):
                    theta[_BETA + j] += held.follow[j, s] * stretch
    elif kind < 0.55:
        for j in range(len(held.beta_sd)):
            theta[_BETA + j] += any_scale(0.05, 0.6, rng) * min(held.beta_sd[j], 1.0)
    elif kind < 0.7:
        theta[_LOG_VARIANCE] += any_scale(0.1, 1.0, rng)
    elif kind < 0.85:
        index = int(theta[_DECAY])
        theta[_DECAY] += sign * (1 + int(8 * rng.random() ** 2))
        if 0 <= theta[_DECAY] < len(prior.sd) and rng.random() < 0.85:
            theta[_LOG_VARIANCE] += prior.log_decays[index] - prior.log_decays[int(theta[_DECAY])]
    else:
        refreshed = rng.random()
        for s in range(len(share)):
            if rng.random() < refreshed * (refreshed / 4 if held.middle[s] > 0 else 1.0):
                share[s] = rng.random()


@kernel
def _walk(
    theta: Array,
    log_lag: Array,
    held: _Held,
    prior: Conditionals,
    n_steps: int,
    rng: np.random.Generator,
) -> tuple[Array, Array, float]:
    """The end of the inner chain, and its gain in the approximate log prior of the log lags."""
    share, forward = np.zeros(len(log_lag)), n_steps < 0
    scratch = np.zeros((5, max(len(share), len(held.start_score), _SPAN) + 1))
    current, first = _transport(theta, share, log_lag, held, prior, forward, scratch)
    density = first
    for _ in range(n_steps if current > -np.inf else 0):
        moved, shares, lags = theta.copy(), share.copy(), log_lag.copy()
        _propose(moved, shares, held, prior, rng)
        value, moved_density = _transport(moved, shares, lags, held, prior, not forward, scratch)
        if value - current > math.log1p(-rng.random()):
            theta, share, log_lag, current, density = moved, shares, lags, value, moved_density
    return theta, log_lag, density - first
