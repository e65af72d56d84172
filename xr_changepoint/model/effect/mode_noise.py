"""The noise in time of each of many series, with the effect integrated out."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from xr_changepoint._types import Array
from xr_changepoint.model.noise.context import NoiseContext
from xr_changepoint.model.noise.family import Knowledge
from xr_changepoint.model.priors import (
    MODE_NOISE_MOST_DIRECTIONS,
    MODE_NOISE_MOST_EXCESS,
    MODE_NOISE_NEGLIGIBLE,
)


@dataclass(frozen=True, eq=False)
class ModeNoise:
    """For each member of the noise's family and each series: (members, K) and (members, J, K)."""

    probability: Array
    variance: Array
    #: The series' products with the basis in time, X'Qy.
    score: Array
    dof: float

    def typical(self, precision: Array) -> tuple[Array, Array]:
        """Each series' likely member whose error is that of all on average, and its variance.

        `precision` (members,) is that with which each measures the effect's main course.
        """
        error = self.variance / np.maximum(precision, 1e-300)[:, None]
        miss = np.log(error / np.sum(self.probability * error, axis=0))
        member = np.argmax(np.log(self.probability + 1e-300) - (miss / 0.1) ** 2 / 2, axis=0)
        return member, self.variance[member, np.arange(len(member))]


def spectra(gram: Array, root: Array) -> tuple[Array, Array]:
    """For each member, the prior's independent directions (J, r), and the precision of each."""
    precision, turn = np.linalg.eigh(root.T @ gram @ root)
    return root @ turn, np.maximum(precision, 0)


def learn_noise(
    noise: NoiseContext,
    known: Knowledge,
    basis: Array,
    gram: Array,
    series: Array,
    strength: Array,
    root: Array,
    chance: float = 1.0,
) -> ModeNoise:
    """Each (K, M) series holds, with this `chance`, an effect of prior `strength` × `root`."""
    family, dof = noise.family, max(noise.family.dof + known.dof, 1)
    directions, precision = spectra(gram, root[:, -MODE_NOISE_MOST_DIRECTIONS:])
    _, score, total = family.products(basis, series.T)
    total = total + known.squares
    variance, likelihood = np.empty((2, *total.shape))
    matter = (
        np.outer(np.median(precision, axis=0), strength)
        > MODE_NOISE_NEGLIGIBLE * total.min(axis=0) / dof
    )
    ranks = 2 ** np.ceil(np.log2(matter.sum(axis=0) + 1)).astype(int)
    for rank in np.unique(ranks):
        alike = ranks == rank
        squares = (directions[..., -rank:].transpose(0, 2, 1) @ score[..., alike]) ** 2
        variance[:, alike], likelihood[:, alike] = _profile(
            squares * strength[alike],
            precision[:, -rank:, None] * strength[alike],
            total[:, alike],
            dof,
        )
    if chance < 1:
        lacking = np.log1p(-chance) - dof * (1 + np.log(total / dof)) / 2
        likelihood = np.logaddexp(lacking, likelihood + np.log(chance))
        variance += np.exp(lacking - likelihood) * (total / dof - variance)
    likelihood += known.log_weight - family.log_determinant[:, None] / 2
    prior = np.exp(family.log_prior)[:, None]
    probability = softmax(likelihood + np.log(prior), axis=0)
    # Series of like scale have like noise, which steadies the estimate in a short record.
    rank = np.arange(len(series))
    closeness = np.exp(-np.abs(np.subtract.outer(*2 * [np.log(rank + 2)])) / 0.2) - np.eye(
        len(rank)
    )
    pooled = 0.9 * rank / (rank + 6)
    closeness *= pooled / np.maximum(closeness.sum(axis=0), 1e-300)
    for _ in range(2):
        learnt = (1 - pooled) * prior + probability @ closeness
        probability = softmax(likelihood + np.log(learnt), axis=0)
    if (quiet := noise.from_quiet_time(series, known)) is not None:
        # What the prior cannot yet follow must not become noise. So quiet time may overrule the
        # noise, though not the drift.
        shape = len(family.models), -1, len(series)
        calm = quiet[0].reshape(shape) + 1e-300
        calm = calm / calm.sum(axis=0) * probability.reshape(shape).sum(axis=0)
        calm = calm.reshape(probability.shape)
        ramp = np.maximum(np.arange(len(basis)) - noise.start + 1, 0) @ basis
        by_error = 1 / np.maximum([gram @ one @ one for one in (root[:, -1], ramp)], 1e-300)
        errors = by_error @ (probability * variance), by_error @ (calm * quiet[1])
        hidden = (errors[0] > MODE_NOISE_MOST_EXCESS * errors[1]).any(axis=0)
        probability[:, hidden], variance[:, hidden] = calm[:, hidden], quiet[1][:, hidden]
    return ModeNoise(probability, variance, score, dof)


def _profile(squares: Array, signal: Array, total: Array, dof: float) -> tuple[Array, Array]:
    """The likeliest variance and its log likelihood, by MacKay's fixed-point iteration."""
    variance = total / dof
    for _ in range(4):
        inverse = 1 / (signal + variance[:, None])
        left = total - np.einsum("mrk,mrk->mk", squares, inverse)
        left -= variance * np.einsum("mrk,mrk,mrk->mk", squares, inverse, inverse)
        fitted = np.einsum("mrk,mrk->mk", signal, inverse)
        variance = np.maximum(left, 1e-10 * total) / np.maximum(dof - fitted, 1)
    inflated = signal + variance[:, None]
    misfit = np.maximum(total - (squares / inflated).sum(axis=1), 0) / variance
    volume = np.log(inflated / variance[:, None]).sum(axis=1) + dof * np.log(variance)
    return variance, -(misfit + volume) / 2
