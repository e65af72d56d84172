"""Learning one event's noise and prior from the record, in a few alternating rounds."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit, logsumexp

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.core import Evidence
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.least_squares import orthonormal, principal, running_means, span_of
from xr_changepoint.model.effect import shrinkage
from xr_changepoint.model.effect.drawing import Modes, draw_modes
from xr_changepoint.model.effect.mode_noise import ModeNoise, learn_noise, spectra
from xr_changepoint.model.effect.space import SpacePrior
from xr_changepoint.model.effect.time import TimePrior, precisions
from xr_changepoint.model.evidence.factors import Gains, gains_from, log_factors
from xr_changepoint.model.fields import noise_size
from xr_changepoint.model.noise.context import NoiseContext
from xr_changepoint.model.noise.family import Knowledge
from xr_changepoint.model.priors import (
    BROAD_MODES,
    FINE_REACH,
    LEADING_DIRECTIONS,
    LEADING_MODES,
    MODE_CHANCE_OF_EFFECT,
    MODE_GROWTH,
    MODE_MOST_ROUNDS,
    MODE_NEGLIGIBLE,
    MODE_NUGGET,
    NOISE_MARGIN,
    OWN_DIRECTIONS,
)


def learn_effect(
    values: Array,
    shifts: list[Array],
    noise: NoiseContext,
    time: TimePrior,
    evidence: Evidence,
    origin: int | None,
    n_draws: int,
    rng: np.random.Generator,
) -> Curves:
    """Joint draws of the effect in (N, M) `values` without gaps; `shifts` are draws of their error.

    `n_draws` is rounded up to a multiple of 160.
    """
    learner = Learner(values, noise, time, evidence, origin)
    for turn in range(MODE_MOST_ROUNDS):
        before = learner.mean
        learner.learn()
        # A huge effect is first mistaken for noise in part, and takes more rounds to come out.
        if turn and np.linalg.norm(learner.mean) <= MODE_GROWTH * np.linalg.norm(before):
            break
    return learner.draw(shifts, n_draws, rng)


class Learner:
    """A Gaussian process that is separable in space and time, and the noise that it lies in."""

    modes: Modes

    def __init__(
        self,
        values: Array,
        noise: NoiseContext,
        time: TimePrior,
        evidence: Evidence,
        origin: int | None,
    ) -> None:
        """`values` have no gaps. The first course is the one that the `evidence` shows."""
        self.values, self.noise, self.time = values, noise, time
        #: How far the effect so far is built on, by half if the change is just found. In noise
        #: alone each round would make the last one's guess seem surer.
        self._trust = float(expit(logit(evidence.probability) - logit(FOUND)))
        self.basis, self._area = time.basis.columns, noise.panel.places.weight
        #: (members, J, J) the basis's products with itself.
        self.gram = noise.family.gram(self.basis)
        # Learning rescales the courses, which changes no Bayes factor.
        self._courses, self._precision = time.columns, precisions(self.gram, time.columns)
        time.weigh(logsumexp(self._course_logs(evidence.leading) + evidence.leading_odds, axis=1))
        #: (N, J) the effect's mean so far.
        self.mean = np.zeros((len(values), self.basis.shape[1]))
        self._measure_noise(time.root()[:, -2:])
        #: Noise may be smooth in standard deviations, as aerosol's is, or in its own units. The
        #: first round picks the power of its size that tells them apart.
        self._powers = [0, 0.5, 1]
        self._space = SpacePrior(noise.panel.places, self._unit, origin)

    def _course_logs(self, filters: Array) -> Array:
        """(C, K) each course's log Bayes factor in each of some averages, whatever its noise."""
        family, known = self.noise.family, self.noise.knowledge(lambda record, _: filters @ record)
        _, score, total = family.products(self.basis, (filters @ self.values).T)
        return log_factors(
            gains_from(family, self._precision, self._courses.T @ score, total, known)
        )

    def _measure_noise(self, main: Array) -> None:
        """With the `main` courses out at every place, or a missed effect would pass for noise."""
        noise = self.noise
        self._left = noise.residual(self.values - self.mean @ self.basis.T, self.basis @ main)
        self._weather = running_means(self._left, noise.window)
        self._size, self._unit = noise_size(noise.panel.places, self._left, noise.window)

    def _knowledge(self, filters: Array) -> Knowledge:
        known = self.noise.knowledge(lambda record, _: filters @ record)
        nugget = MODE_NUGGET * (self.noise.family.dof + known.dof) * filters**2 @ self._size**2
        return replace(known, squares=known.squares + nugget)

    def _ample(self, series: Array, root: Array) -> Array:
        """(K,) a prior variance that allows any effect which the series could hold."""
        return 3 * np.var(series[:, self.noise.seen], axis=1) * len(self.basis) / np.sum(root**2)

    def _noise_in(
        self, filters: Array, within: Array, strength: Array, root: Array, chance: float = 1.0
    ) -> ModeNoise:
        """With products in the (J, j) directions `within` the basis, which hold the `root`.

        It is learnt from what the effect so far leaves. An effect that is spread over many series
        is faint in each, where it would pass for slow noise, and so stay hidden in every round.
        """
        mean, across = filters @ (self._trust * self.mean), within.T @ self.gram
        given = self.basis @ within, across @ within, filters @ self.values - mean @ self.basis.T
        known = self._knowledge(filters)
        noise = learn_noise(self.noise, known, *given, strength, within.T @ root, chance)
        return replace(noise, score=noise.score + across @ mean.T)

    def _modes(self, filters: Array, patterns: Array, strength: Array, root: Array) -> Modes:
        noise = self._noise_in(filters, np.eye(len(root)), strength, root)
        return Modes(filters, patterns, strength, noise)

    def _directions(self) -> tuple[Array, Array]:
        """Filters for smooth and rough directions, in units of each place's noise; their patterns.

        The directions do not depend on the data's covariances, which in a short record would fit
        its own noise. They span all that the prior can make.
        """
        root = (np.sqrt(self._area) / self._size)[:, None]
        kinds = [kind.columns * root for kind in self._space.kinds]
        stacked = np.hstack([one * np.sqrt(one.shape[1] / np.sum(one**2)) for one in kinds])
        span = span_of(stacked, 1e-3)
        inside, plain, turns = span.T @ (self._left * root), span.T @ np.hstack(kinds[:2]), {}
        for power in self._powers:
            scaled = np.sqrt(self._area) * (self._unit / self._size) ** power
            smooth = span.T @ (self._space.smooth * scaled[:, None])
            # Rounding would decide the directions that are not smooth at all, but for this ramp.
            ramp = np.linspace(1e-8 * np.sum(smooth**2), 0, len(smooth))
            turns[power] = np.linalg.eigh(smooth @ smooth.T + np.diag(ramp))[1][:, ::-1]
        best = min(turns, key=lambda one: _misjudged(turns[one].T @ inside, turns[one].T @ plain))
        self._powers, directions = [best], span @ turns[best]
        return (directions * root).T, directions / root

    def learn(self) -> None:
        """One round: the patterns given the course, and then the course given the patterns."""
        self._space.follow(self._size, self._weather)
        (filters, patterns), root = self._directions(), self.time.root()
        self._broad = patterns[:, :BROAD_MODES], filters[:BROAD_MODES]
        white, scores, signal = self._scores(filters, root)
        loading, main = filters * white[:, None], self.basis @ root[:, -1:]
        main /= np.abs(main).max()

        def judge(weights: Array) -> Array:
            mixed = weights @ loading
            return Gains(self.noise.family, mixed @ self.values, self._knowledge(mixed)).of(main)[0]

        prior = self._space.learn(loading, scores, signal, judge)
        turn, strength = principal(prior, len(prior))
        kept = strength >= MODE_NEGLIGIBLE * min(strength[0] / 3, 1)
        filters, patterns = turn[:, kept].T @ loading, patterns / white @ turn[:, kept]
        self.modes = self._modes(filters, patterns, strength[kept], root)
        noise, strength = self.modes.noise, self.modes.strength
        member, variance = noise.typical(self.gram @ root[:, -1] @ root[:, -1])
        lead, score = slice(LEADING_MODES), noise.score[member, :, np.arange(len(member))]
        # The clearest modes are often fine ripples, whose course is not that of the bulk.
        share = strength[lead] * (self._area @ patterns[:, lead] ** 2)
        self.time.learn(
            self.gram[member[lead]] * (strength / variance)[lead, None, None],
            score[lead] * (np.sqrt(strength) / variance)[lead, None],
            np.minimum(2 * np.sqrt(share / share.max()), 1),
        )
        distinct, inverse = np.unique(member, return_inverse=True)
        courses, precision = (
            part[inverse] for part in spectra(self.gram[distinct], self.time.root())
        )
        shrink = strength[:, None] / (variance[:, None] + strength[:, None] * precision)
        mean = (courses @ (shrink * (score[:, None] @ courses)[:, 0])[..., None])[..., 0]
        self.mean = patterns @ mean
        # The modes' noise was held, but in the core a course that misfits must pay for its own.
        core = shrinkage.core_of(self.mean, self._area)[0]
        self.time.update(self._trust / NOISE_MARGIN * self._course_logs(core[None])[:, 0])
        self._measure_noise(principal(mean.T / np.sqrt(variance), 2)[0])

    def _scores(self, filters: Array, root: Array) -> tuple[Array, Array, Array]:
        """Each direction's precision for the main course; and its scores and their signal."""
        # There are many directions, so only a few courses are allowed for, and a ramp.
        ramp = np.maximum(np.arange(len(self.basis)) - self.noise.start + 1, 0) @ self.basis
        few = orthonormal(np.column_stack([root[:, -2 * LEADING_DIRECTIONS :], ramp]))
        root = root[:, -2 * LEADING_DIRECTIONS :]
        ample = self._ample(filters @ self.values, root)
        # Were every direction taken to hold more effect, none would be left to show its slow noise.
        chance = float(np.interp(self._trust, [0, 1], MODE_CHANCE_OF_EFFECT))
        noise = self._noise_in(filters, few, ample, root, chance)
        gram, root = few.T @ self.gram @ few, few.T @ root
        member, variance = noise.typical(gram @ root[:, -1] @ root[:, -1])
        usual = gram[[noise.probability[:, :LEADING_MODES].sum(axis=1).argmax()]]
        courses = spectra(usual, root)[0][0, :, ::-1][:, :LEADING_DIRECTIONS]
        weighted = (gram @ courses)[member]
        precision = np.einsum("jr,kjr->kr", courses, weighted) / variance[:, None]
        precision = np.maximum(precision, 1e-12 * precision.max(axis=1, keepdims=True) + 1e-300)
        score = noise.score[member, :, np.arange(len(member))] @ courses
        signal = np.exp(np.log(precision / precision[:, :1])[:LEADING_MODES].mean(axis=0))
        kept = signal > 1e-4
        scores = score / variance[:, None] / np.sqrt(precision)
        return np.sqrt(precision[:, 0]), scores[:, kept], signal[kept]

    def draw(self, shifts: list[Array], n_draws: int, rng: np.random.Generator) -> Curves:
        """The modes and the core's own series are drawn together, and the shrinkage allowed for."""
        family, root = self.noise.family, self.time.root()
        core, pattern = shrinkage.core_of(self.mean, self._area)
        strength = self._ample(core[None] @ self.values, root)
        modes = self.modes.joined(self._modes(core[None], pattern[:, None], strength, root))
        scores = [
            modes.noise.score + family.products(self.basis, (modes.filters @ shift).T)[1]
            for shift in shifts
        ] or [modes.noise.score]
        weather = modes.filters @ self._weather
        weights = draw_modes(modes, self.time, self.gram, scores, weather, n_draws, rng)
        pooled = (core @ self.modes.patterns).astype(np.float32) @ weights[:, :-1]
        weights[:, -1] = shrinkage.core_corrections(pooled, weights[:, -1])
        mean = modes.patterns @ weights.mean(axis=0, dtype=float) @ self.basis.T
        residual = self.values + sum(shifts) / max(len(shifts), 1) - mean
        root = self.time.loose_root()[:, -OWN_DIRECTIONS:]
        unseen, reach = shrinkage.unseen_shrinkage(
            residual, self.noise, self.basis @ root, len(weights), rng
        )
        # In fine detail a place's own estimate is mostly noise.
        unseen = FINE_REACH * unseen + (1 - FINE_REACH) * self._broad[0] @ (self._broad[1] @ unseen)
        weights = np.hstack([weights, np.multiply.outer(reach, root.T)], dtype=np.float32)
        patterns, knots = np.hstack([modes.patterns, unseen]), self.time.basis.knots
        return Curves(patterns, weights, knots, len(self.basis), self.basis)


def _misjudged(noise: Array, patterns: Array) -> float:
    """The log score, on (K, M) `noise`, of measuring `patterns` as if its rows were independent."""
    filters = patterns / (np.mean(noise**2, axis=1, keepdims=True) + 1e-300)
    precision = np.sum(filters * patterns, axis=0)
    return float(np.sum(np.mean((filters.T @ noise) ** 2, axis=1) / precision - np.log(precision)))
