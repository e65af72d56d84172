"""Drawing the effect. Given its course, scales and noise it is Gaussian, so it needs no chain."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import polar
from scipy.special import softmax

from xr_changepoint._types import Array
from xr_changepoint.model.effect.mode_noise import ModeNoise, spectra
from xr_changepoint.model.effect.time import TimePrior
from xr_changepoint.model.effect.variances import root_of
from xr_changepoint.model.priors import BATCHES, LOCAL_SCALES, NOISE_MARGIN


@dataclass(frozen=True, eq=False)
class Modes:
    """K series, ``filters @ values``, each of which is given its own effect and noise."""

    filters: Array
    #: (N, K) the way back.
    patterns: Array
    #: The effect's prior variance in each.
    strength: Array
    noise: ModeNoise

    def joined(self, other: "Modes") -> "Modes":
        probability, variance, score = (
            np.concatenate([getattr(one.noise, name) for one in (self, other)], axis=-1)
            for name in ("probability", "variance", "score")
        )
        return Modes(
            np.vstack([self.filters, other.filters]),
            np.hstack([self.patterns, other.patterns]),
            np.append(self.strength, other.strength),
            ModeNoise(probability, variance, score, self.noise.dof),
        )


def draw_modes(
    modes: Modes,
    time: TimePrior,
    gram: Array,
    scores: list[Array],
    weather: Array,
    n_draws: int,
    rng: np.random.Generator,
) -> Array:
    """(D, K, J) weights of the modes in the basis in time, D being a multiple of 160.

    `gram` (members, J, J) and `scores` (members, J, K) are the products of that basis with itself
    and with the modes. The batches take the `scores` in turn, one for each filling of the gaps.
    The modes' errors are correlated as the rows of `weather` (K, samples) are.
    """
    count, rows = len(modes.strength), np.arange(len(modes.strength))
    directions, precisions = spectra(gram, root_of(time.departures, 1e-5))
    single, pairs = directions.astype(np.float32), -(-n_draws // (2 * BATCHES))
    picks = np.searchsorted(
        np.cumsum(time.probability), (np.arange(BATCHES) + rng.random()) / BATCHES
    )
    # The modes go through their scales' quantiles together. Shrinkage pulls them all towards zero
    # at once, so its uncertainty must not average out over a region.
    shares = (rng.permutation(BATCHES)[:, None] + rng.random(count)) / BATCHES
    main = time.columns @ time.probability
    members, variances = _noises(modes.noise, gram @ main @ main, rng)
    mixing = np.asarray(np.linalg.qr(weather.T, mode="r"), np.float32).T
    mixing *= np.sqrt(NOISE_MARGIN) / (np.linalg.norm(mixing, axis=1, keepdims=True) + 1e-30)
    # The sizes' shocks have exactly unit variances, which steadies the ends of the intervals.
    of_size = polar(rng.standard_normal((mixing.shape[1], BATCHES * pairs)))[0]
    of_size = of_size.reshape(-1, BATCHES, pairs) * np.sqrt(max(of_size.shape))
    order = rng.permutation(2 * pairs * BATCHES).reshape(BATCHES, 2, pairs)
    weights = np.empty((order.size, count, len(time.columns)), np.float32)
    for turn, pick in enumerate(np.minimum(picks, len(time.probability) - 1)):
        member, variance = members[turn], variances[turn]
        course, score = time.columns[:, pick], scores[turn % len(scores)][member, :, rows]
        weighted, departures = gram @ course, single[member]
        overlap = (weighted[:, None] @ directions)[member, 0]
        along = (score[:, None].astype(np.float32) @ departures)[:, 0]
        # The course's size with the departures integrated out, and then those given the size.
        ratio = np.outer(list(LOCAL_SCALES), modes.strength / variance)
        gain = 1 + ratio[..., None] * precisions[member]
        shrink = ratio[..., None] / gain
        lost, taken, explained = (
            np.einsum("skr,kr->sk", shrink, both)
            for both in (overlap**2, overlap * along, along**2)
        )
        precision, left = np.maximum((weighted @ course)[member] - lost, 0), score @ course - taken
        # Axes: the course's scale, the departures' scale, mode.
        spread = ratio[:, None] / (1 + ratio[:, None] * precision)
        logs = (explained + spread * left**2) / variance
        logs -= np.log(gain).sum(axis=2) + np.log1p(ratio[:, None] * precision)
        of_course, of_rest = _local_scales(logs / 2, shares[turn])
        shrink, spread = shrink[of_rest, rows], spread[of_course, of_rest, rows]
        size = spread * left[of_rest, rows]
        shocks = rng.standard_normal((mixing.shape[1], pairs, 1 + along.shape[1]), np.float32)
        shocks[..., 0] = of_size[:, turn]
        shocks = np.tensordot(mixing, shocks, 1)
        moves = (np.sqrt(spread * variance)[:, None] * shocks[..., 0]).astype(np.float32)
        rest = np.sqrt(shrink * variance[:, None]).astype(np.float32)[:, None] * shocks[..., 1:]
        rest -= (shrink * overlap).astype(np.float32)[:, None] * moves[..., None]
        centre = (shrink * (along - overlap * size[:, None])).astype(np.float32)
        sizes = np.column_stack([size, moves]).astype(np.float32)
        both = np.concatenate([centre[:, None], rest], axis=1) @ departures.mT
        both += sizes[..., None] * course.astype(np.float32)
        # In opposite pairs, so that the draws' mean has no Monte Carlo error from this step.
        mean, away = both[:, 0], both[:, 1:].transpose(1, 0, 2)
        weights[order[turn, 0]], weights[order[turn, 1]] = mean + away, mean - away
    return weights


def _noises(noise: ModeNoise, precision: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """(batch, K) each mode's member and variance, given each member's `precision` for the course.

    The ends of an interval hang on the few batches whose noise errs most, so those are stratified.
    """
    rows = np.arange(noise.probability.shape[1])
    ranked = np.argsort(noise.variance / np.maximum(precision, 1e-300)[:, None], axis=0)
    below = noise.probability[ranked, rows].cumsum(axis=0)[:-1, None]
    shares = (rng.random((BATCHES, len(rows))).argsort(axis=0) + 0.5) / BATCHES
    members = ranked[(below < shares).sum(axis=0), rows]
    scatter = noise.dof / rng.chisquare(noise.dof, members.shape)
    return members, noise.variance[members, rows] * scatter


def _local_scales(log_likelihood: Array, shares: Array) -> tuple[Array, Array]:
    """For each mode, the pair of `LOCAL_SCALES` at its share of their posterior.

    One prior for all modes would shrink a pattern that it did not expect, and be sure of it. A
    scale for each gives it heavy tails: global-local shrinkage, as in the horseshoe of Carvalho,
    Polson and Scott (2010), Biometrika 97, 465-480.
    """
    odds = np.log(list(LOCAL_SCALES.values()))
    logs = log_likelihood / NOISE_MARGIN + (odds[:, None] + odds)[..., None]
    below = softmax(logs.reshape(-1, len(shares)), axis=0).cumsum(axis=0)[:-1] < shares
    return np.divmod(below.sum(axis=0), len(odds))
