"""The start, beta and the lag prior, with the lags following as far as the data let them.

Each place's onset is confined to a few steps about its present one, weighted by their likelihood.
Its log lag is written as a quantile of its weighted normal given earlier places, the GHK
construction, and the parameters move with those quantiles held. The conditionals are approximate,
so a short reversible chain on them is one proposal, which the exact prior accepts or rejects.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel, leaf
from xr_changepoint.paper.held_noise import HeldNoise
from xr_changepoint.paper.moves.normal import any_scale, between, mass, quantile, tail
from xr_changepoint.paper.moves.tuning import Tuning
from xr_changepoint.paper.state import LAG, with_entry
from xr_changepoint.paper.vecchia import Conditionals
from xr_changepoint.paper.walker import accepts

_INNER_STEPS = 24
#: How many steps an onset may range over.
_SPAN = 4
#: Entries of the parameter vector; beta follows them.
_START, _LOG_VARIANCE, _DECAY, _BETA = range(4)


class _Held(NamedTuple):
    """What the move leaves as it is."""

    #: (N, B + 1) edges in time of the intervals that each arrival may lie in, and (N, B) their
    #: likelihoods.
    edges: Array
    weights: Array
    lags: Array
    #: Log prior of each start, plus the log likelihood of the pinned place's arriving then.
    start_score: Array
    beta_mean: Array
    beta_sd: Array
    variance_shape: float
    variance_scale: float
    #: How beta follows the start: least-squares weights on the places that have changed, and
    #: the middle of their intervals.
    middle: Array
    follow: Array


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


def move_front(noise: HeldNoise, tuning: Tuning) -> float:
    """One proposal, given the log likelihood of each place's onsets."""
    model, state, rng, front = noise.model, noise.state, noise.rng, noise.model.front
    # Each span is as likely from any onset within it, so it favours none of them.
    first = front.onsets(state) - rng.integers(_SPAN, size=model.n_places)
    edges, weights = _spans(noise.onset_scores, first, front.pinned)
    origin = noise.onset_scores[front.pinned, :-1] if front.pinned >= 0 else 0.0
    middle, centred = _informed(edges, weights, front.lags)
    follow = np.linalg.solve(centred @ centred.T + np.diag(front.beta_sd**-2), centred)
    with np.errstate(divide="ignore"):
        start_score = np.log(front.start_weights) + origin
    prior = model.priors.lag_variance
    held = _Held(
        edges, weights, front.lags, start_score, front.beta_mean, front.beta_sd,
        float(prior.shape), float(prior.scale), middle, follow,
    )  # fmt: skip
    theta = np.array(
        [state.start, math.log(state.lag_variance), state.decay_index[LAG], *state.beta]
    )
    n_steps = _INNER_STEPS if rng.random() < 0.7 else _INNER_STEPS // 6
    conditionals = noise.walker.conditionals(tuning.order.tobytes())
    theta, log_lag, gain = _walk(theta, state.fields[LAG].copy(), held, conditionals, n_steps, rng)
    proposal = state.replace(
        start=float(theta[_START]),
        lag_variance=math.exp(theta[_LOG_VARIANCE]),
        decay_index=with_entry(state.decay_index, LAG, int(theta[_DECAY])),
        beta=theta[_BETA:],
        fields=with_entry(state.fields, LAG, log_lag),
    )
    log_ratio = front.lag_log_prior(proposal) - front.lag_log_prior(state) - gain
    noise.state = proposal if accepts(rng, log_ratio) and front.admits(proposal) else state
    return noise.state is proposal


def _informed(edges: Array, weights: Array, lags: Array) -> tuple[Array, Array]:
    """`_Held.middle`, and (beta, N) the centred lags of the places whose arrival is bounded."""
    bounded = edges[:, -1] < np.inf
    finite = np.where(bounded[:, None], edges, 0.0)
    middle = np.average(finite[:, :-1] + finite[:, 1:], axis=1, weights=weights) / 2
    return middle, (lags - bounded @ lags / max(bounded.sum(), 1)).T * bounded


@leaf
def _transport(
    theta: Array,
    share: Array,
    log_lag: Array,
    held: _Held,
    prior: Conditionals,
    forward: bool,
    scratch: tuple[Array, ...],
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
    anomaly, logs, limits, tails, masses = scratch
    scale, n_bins = math.exp(theta[_LOG_VARIANCE] / 2), held.weights.shape[1]
    density = -len(share) * theta[_LOG_VARIANCE] / 2 - prior.log_volume[decay]
    for i in range(len(share)):
        s, trend, sd = prior.order[i], 0.0, scale * prior.sd[decay, i]
        for j in range(len(held.beta_sd)):
            trend += held.lags[s, j] * theta[_BETA + j]
        mean = trend
        for j in range(min(i, prior.weights.shape[2])):
            mean += prior.weights[decay, i, j] * anomaly[prior.neighbours[i, j]]
        if held.edges[s, n_bins] <= start:
            return -np.inf, 0.0
        for b in range(n_bins + 1):
            lag = held.edges[s, b] - start
            limits[b], tails[b] = np.inf if lag > 0 else -np.inf, 0.0
            if b and held.edges[s, b] == held.edges[s, b - 1]:
                limits[b], tails[b] = limits[b - 1], tails[b - 1]
            elif 0 < lag < np.inf:
                limits[b] = (logs[int(lag)] - mean) / sd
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
            standard = -quantile(tails[b] - left) if limits[b] > 0 else quantile(tails[b] + left)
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
        start = theta[_START]
        theta[_START] += sign * (1 + int(abs(any_scale(rng, 0.1, 3.0))))
        for s in range(len(share)):
            middle = held.middle[s]
            if middle > 0:
                stretch = math.log(max(middle - theta[_START], 0.7) / max(middle - start, 0.7))
                for j in range(len(held.beta_sd)):
                    theta[_BETA + j] += held.follow[j, s] * stretch
    elif kind < 0.55:
        for j in range(len(held.beta_sd)):
            theta[_BETA + j] += any_scale(rng, 0.05, 0.6) * min(held.beta_sd[j], 1.0)
    elif kind < 0.7:
        theta[_LOG_VARIANCE] += any_scale(rng, 0.1, 1.0)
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
    rows = np.zeros((5, max(len(share), len(held.start_score), _SPAN) + 1))
    scratch = rows[0], rows[1], rows[2], rows[3], rows[4]
    for lag in range(1, len(held.start_score) + 1):
        rows[1, lag] = math.log(lag)
    current, first = _transport(theta, share, log_lag, held, prior, forward, scratch)
    density = first
    for _ in range(n_steps if current > -np.inf else 0):
        moved, shares, lags = theta.copy(), share.copy(), log_lag.copy()
        _propose(moved, shares, held, prior, rng)
        value, moved_density = _transport(moved, shares, lags, held, prior, not forward, scratch)
        if value - current > math.log1p(-rng.random()):
            theta, share, log_lag, current, density = moved, shares, lags, value, moved_density
    return theta, log_lag, density - first
