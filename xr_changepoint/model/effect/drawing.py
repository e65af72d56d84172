"""Drawing the effect. Given its course, scales and noise it is Gaussian, so it needs no chain."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import softmax

from xr_changepoint._types import Array
from xr_changepoint.model.effect.mode_noise import spectra
from xr_changepoint.model.effect.variances import NOISE_MARGIN, root_of

if TYPE_CHECKING:
    from xr_changepoint.model.effect.learning import Learner

#: Draws of the course and of the noise. Each serves for a batch of draws of the effect.
BATCHES = 32
#: Factors on one mode's prior variance, and their odds.
LOCAL_SCALES = {0.0625: 0.25, 0.25: 0.25, 1.0: 0.37, 4.0: 0.08, 16.0: 0.035, 128.0: 0.015}


@dataclass(frozen=True, eq=False)
class Draws:
    """(D, K, J) weights of the modes, and (D,) what each draw was given."""

    weights: Array
    batch: Array
    start: Array
    rise: Array
    decay: Array


def draw_effect(
    learner: "Learner", shifts: list[Array], n_draws: int, rng: np.random.Generator
) -> Draws:
    """`shifts` are (N, M) changes to the data that the batches take in turn, as for their gaps."""
    modes, time, gram = learner.modes, learner.time, learner.gram
    count, rows = len(modes.strength), np.arange(len(modes.strength))
    pulls = [
        modes.noise.pull
        + learner.noise.family.products(learner.basis, (modes.filters @ shift).T)[1]
        for shift in shifts
    ] or [modes.noise.pull]
    directions, grips = spectra(gram, root_of(time.departures, 1e-5))
    single, pairs = directions.astype(np.float32), -(-n_draws // (2 * BATCHES))
    picks = np.searchsorted(
        np.cumsum(time.probability), (np.arange(BATCHES) + rng.random()) / BATCHES
    )
    # Each mode goes through its scales' quantiles in an order of its own.
    shares = (rng.random((BATCHES, count)).argsort(axis=0) + rng.random(count)) / BATCHES
    order, settings = rng.permutation(2 * pairs * BATCHES).reshape(BATCHES, 2, pairs), []
    weights = np.empty((order.size, count, len(time.columns)), np.float32)
    for turn, pick in enumerate(np.minimum(picks, len(time.probability) - 1)):
        member, variance = modes.noise.draw(rng)
        course, own = time.columns[:, pick], single[member]
        pull = pulls[turn % len(pulls)][member, :, rows]
        weighted = gram @ course
        overlap = (weighted[:, None] @ directions)[member, 0]
        along = (pull[:, None].astype(np.float32) @ own)[:, 0]
        # The course's size with the departures integrated out, and then those given the size.
        ratio = np.outer(list(LOCAL_SCALES), modes.strength / variance)
        gain = 1 + ratio[..., None] * grips[member]
        shrink = ratio[..., None] / gain
        lost, taken, explained = (
            np.einsum("skr,kr->sk", shrink, both)
            for both in (overlap**2, overlap * along, along**2)
        )
        grip, left = np.maximum((weighted @ course)[member] - lost, 0), pull @ course - taken
        # Axes: the course's scale, the departures' scale, mode.
        spread = ratio[:, None] / (1 + ratio[:, None] * grip)
        logs = (explained + spread * left**2) / variance
        logs -= np.log(gain).sum(axis=2) + np.log1p(ratio[:, None] * grip)
        of_course, of_rest = _local_scales(logs / 2, shares[turn])
        shrink, spread = shrink[of_rest, rows], spread[of_course, of_rest, rows]
        size = spread * left[of_rest, rows]
        shocks = rng.standard_normal((count, pairs, 1 + along.shape[1]), np.float32)
        moves = (np.sqrt(spread * variance)[:, None] * shocks[..., 0]).astype(np.float32)
        rest = np.sqrt(shrink * variance[:, None]).astype(np.float32)[:, None] * shocks[..., 1:]
        rest -= (shrink * overlap).astype(np.float32)[:, None] * moves[..., None]
        centre = (shrink * (along - overlap * size[:, None])).astype(np.float32)
        both = np.concatenate([centre[:, None], rest], axis=1) @ own.mT
        both += np.column_stack([size, moves]).astype(np.float32)[..., None] * course.astype(
            np.float32
        )
        # In opposite pairs, so that the draws' mean has no Monte Carlo error from this step.
        mean, away = both[:, 0], both[:, 1:].transpose(1, 0, 2)
        weights[order[turn, 0]], weights[order[turn, 1]] = mean + away, mean - away
        shape, start = time.course(pick)
        settings.append((start, shape.rise, shape.decay))
    batch = order.argsort(axis=None) // (2 * pairs)
    return Draws(weights, batch, *np.array(settings)[batch].T)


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
