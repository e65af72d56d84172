"""The noise's parameters, given the residual.

Each exact likelihood needs an eigendecomposition. But the eigenvectors change little with the
decays, so a likelihood in fixed bases, with like modes grouped, is close and costs almost nothing.
A reversible chain on it is one proposal, which the exact likelihood accepts or rejects.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel
from xr_changepoint.paper.moves.move import Aids
from xr_changepoint.paper.moves.noise_mode import LARGEST, propose_standard
from xr_changepoint.paper.noise import autocorrelation
from xr_changepoint.paper.walker import Walker, accepts

_SPACE_GROUPS, _TIME_GROUPS = 16, 8
#: The step in a log decay over which a mode's variance is fitted by a parabola.
_REACH = 0.3
_INNER_STEPS = 40
#: The chance of one plain step instead, which gets along where the fixed bases are poor.
_PLAIN = 0.04


class _Groups(NamedTuple):
    """The fixed bases' likelihood and the prior, for compiled code."""

    centre: Array
    #: (3, group) coefficients of a mode's log variance in the offset of its log decay.
    space: Array
    time: Array
    #: (space group, time group) number of modes.
    counts: Array
    #: (4, 6) each parameter's `LogTerms`.
    priors: Array
    #: (2,) the Fisher information on the log decays that lies in the turning of the bases.
    information: Array


def _group(variances: Array, count: int) -> tuple[Array, Array]:
    """(group, mode) membership and each group's parabola, from variances at three decays."""
    low, middle, high = np.log(np.maximum(variances, 1e-13 * variances.max()))
    level = np.rint((middle - middle.min()) * (count - 1) / max(np.ptp(middle), 1e-6))
    members = (level == np.unique(level)[:, None]).astype(float)
    terms = [middle, (high - low) / (2 * _REACH), (high + low - 2 * middle) / (2 * _REACH**2)]
    return members, np.array(terms) @ members.T / members.sum(axis=1)


class FixedBases:
    """The likelihood in the eigenbases `at` some parameters."""

    def __init__(self, reference: Walker, *at: float) -> None:
        noise, centre = reference.model.noise, np.array(at)
        self.covariance, geometry = noise.covariance(centre), noise.geometry
        space, time = self.covariance.space.vectors, self.covariance.time.vectors
        spatial, temporal = np.exp(centre[2:, None] + _REACH * np.arange(-1, 2))
        in_space = [space.transpose(0, 2, 1) @ geometry.correlation(d) @ space for d in spatial]
        in_time = [time.T @ autocorrelation(math.exp(-d), len(time)) @ time for d in temporal]
        variances = np.diagonal(in_space, 0, 2, 3)[:, geometry.wave].reshape(3, -1)
        self._places, by_space = _group(variances, _SPACE_GROUPS)
        in_steps = np.diagonal(in_time, 0, 1, 2)
        self._steps, by_time = _group(in_steps, _TIME_GROUPS)
        self._space_turn, self._time_turn = (
            math.exp(centre[0]) * (high - low) * (1 - np.eye(low.shape[-1])) / (2 * _REACH)
            for low, _, high in (in_space, in_time)
        )
        precision = self.covariance.precision
        information = self._mixing(precision, self._space_turn**2, self._time_turn**2, 2)
        counts = np.outer(self._places.sum(axis=1), self._steps.sum(axis=1))
        priors = np.array([prior.log_terms for prior in noise.priors], dtype=float)
        self.groups = _Groups(centre, by_space, by_time, counts, priors, information)
        smooth = np.exp(centre[0] + by_space[0][:, None] + by_time[0])
        self._unit = smooth + math.exp(centre[1])
        # Real residuals are uneven within a group, so what grouping does to the score matters.
        exact = (
            math.exp(centre[0]) * np.outer(variances[1], self.covariance.time.values) * precision
        )
        shared = self._places.T @ (smooth / self._unit) @ self._steps
        slopes = [
            (high - low) / (2 * _REACH * middle) for low, middle, high in (variances, in_steps)
        ]
        by_decay = (
            exact * slopes[0][:, None] - shared * (by_space[1] @ self._places)[:, None],
            exact * slopes[1] - shared * (by_time[1] @ self._steps),
        )
        self._lost = np.array([exact - shared, shared - exact, *by_decay]).reshape(4, -1) / 2

    def _mixing(self, modes: Array, in_space: Array, in_time: Array, power: int) -> Array:
        """Half of each matrix's quadratic form, weighted by the other basis's eigenvalues."""
        space, time = self.covariance.space, self.covariance.time
        across = (modes * space.geometry.by_wavenumber(in_space, modes)) @ time.values**power
        along = space.values**power @ (modes * (modes @ in_time))
        return np.array([across.sum(), along.sum()]) / 2

    def summarise(self, residual: Array) -> tuple[Array, Array]:
        """What the likelihood needs of a (N, M) residual.

        That is each group's sum of squares, as if its modes had one variance, and the part
        of the score that the grouping and the turning of the bases leave out.
        """
        modes = self.covariance.to_modes(residual)
        weighted = modes * self.covariance.precision
        squares = self._unit * (self._places @ (modes * weighted) @ self._steps.T)
        score = self._lost @ (modes * weighted - 1).ravel()
        score[2:] += self._mixing(weighted, self._space_turn, self._time_turn, 1)
        return squares, score


def update_noise(walker: Walker, aids: Aids) -> float:
    """One proposal, whose steps are shaped by the tuning's normal approximation."""
    noise, theta, rng = walker.model.noise, walker.state.noise, walker.rng
    fixed, factor = aids.prepared(FixedBases, *aids.tuning.noise_centre), aids.tuning.noise_factor
    residual = walker.covariance.from_modes(walker.residual)
    if rng.random() < _PLAIN:
        moved, expected = theta + factor @ rng.standard_normal(4) * 2 ** rng.uniform(-1, 1), 0.0
    else:
        standard = np.linalg.solve(factor, theta - fixed.groups.centre)
        target = np.ascontiguousarray(factor), fixed.groups, *fixed.summarise(residual)
        moved, expected = _walk(standard, *target, rng)
    log_ratio = noise.log_prior(moved) - noise.log_prior(theta) - expected
    if not (log_ratio > -math.inf and np.abs(moved).max() < LARGEST):
        return 0
    covariance = noise.covariance(moved)
    modes = covariance.to_modes(residual)
    log_ratio += covariance.log_normaliser - walker.covariance.log_normaliser
    if accepted := accepts(walker.rng, log_ratio + walker.misfit - covariance.misfit(modes)):
        walker.set_noise(moved, covariance, modes)
    return accepted


@kernel
def _parameters(standard: Array, factor: Array, centre: Array) -> Array:
    theta = centre.copy()
    for i in range(4):
        for j in range(4):
            theta[i] += factor[i, j] * standard[j]
    return theta


@kernel
def _along(parabolas: Array, offset: float) -> Array:
    out = np.empty(parabolas.shape[1])
    for g in range(len(out)):
        out[g] = math.exp(parabolas[0, g] + offset * (parabolas[1, g] + offset * parabolas[2, g]))
    return out


@kernel
def _log_posterior(theta: Array, groups: _Groups, squares: Array, score: Array) -> float:
    total = 0.0
    for i in range(4):
        x, terms = theta[i], groups.priors[i]
        if not terms[4] <= x <= terms[5]:
            return -np.inf
        total += score[i] * (x - groups.centre[i])
        total += terms[0] * x - terms[1] * math.exp(-x) - 0.5 * terms[3] * (x - terms[2]) ** 2
    offsets = theta[2] - groups.centre[2], theta[3] - groups.centre[3]
    for i in range(2):
        total -= 0.5 * offsets[i] ** 2 * groups.information[i]
    space, time = _along(groups.space, offsets[0]), _along(groups.time, offsets[1])
    smooth, nugget = math.exp(theta[0]), math.exp(theta[1])
    for g in range(len(space)):
        for h in range(len(time)):
            variance = smooth * space[g] * time[h] + nugget
            total -= 0.5 * (groups.counts[g, h] * math.log(variance) + squares[g, h] / variance)
    return total


@kernel
def _walk(
    standard: Array,
    factor: Array,
    groups: _Groups,
    squares: Array,
    score: Array,
    rng: np.random.Generator,
) -> tuple[Array, float]:
    """The end of the inner chain, and its gain in the approximate log posterior."""
    theta = _parameters(standard, factor, groups.centre)
    current = first = _log_posterior(theta, groups, squares, score)
    for _ in range(_INNER_STEPS):
        moved, correction = propose_standard(standard, 0.4, rng)
        proposal = _parameters(moved, factor, groups.centre)
        value = _log_posterior(proposal, groups, squares, score)
        if value - current + correction > math.log1p(-rng.random()):
            theta, standard, current = proposal, moved, value
    return theta, current - first
