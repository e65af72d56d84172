"""Learning one event's noise and prior from the record, in a few alternating rounds."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from xr_changepoint._types import Array
from xr_changepoint.core import Evidence
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.fields import noise_size
from xr_changepoint.core.least_squares import principal
from xr_changepoint.model.effect.drawing import Draws, draw_effect
from xr_changepoint.model.effect.mode_noise import ModeNoise, learn_noise, spectra
from xr_changepoint.model.effect.space import SpacePrior
from xr_changepoint.model.effect.time import TimePrior
from xr_changepoint.model.evidence.factors import gains, gains_from, log_factors
from xr_changepoint.model.noise.context import NoiseContext
from xr_changepoint.model.noise.family import Knowledge

#: Modes that the course is learnt from, and directions in time that the patterns are.
_LEADING_MODES, _LEADING_DIRECTIONS = 30, 5
#: The prior chance that any one direction in space holds much of the effect.
_CHANCE_OF_EFFECT = 0.1
#: A mode is dropped if the effect's prior variance in it is below this share of the noise's.
_NEGLIGIBLE = 0.03
#: The share of a place's variance that is taken to be its own error: a nugget. Without it, the
#: difference of two places that repeat one series would be an exact measurement.
_NUGGET = 1e-3
#: The rounds go on while the effect grows by this factor.
_MOST_ROUNDS, _GROWTH = 5, 1.2


def learn_effect(
    values: Array,
    shifts: list[Array],
    noise: NoiseContext,
    time: TimePrior,
    evidence: Evidence,
    origin: int | None,
    n_draws: int,
    rng: np.random.Generator,
) -> tuple[Curves, Draws]:
    """Joint draws of the effect in (N, M) `values` without gaps; `shifts` are draws of their error.

    `n_draws` is rounded up to a multiple of 64.
    """
    learner = Learner(values, noise, time, evidence, origin)
    for turn in range(_MOST_ROUNDS):
        before = learner.mean
        learner.resolve()
        learner.learn(seek_patches=True)
        # A huge effect is first mistaken for noise in part, and takes more rounds to come out.
        if turn and np.linalg.norm(learner.mean) <= _GROWTH * np.linalg.norm(before):
            break
    learner.learn(seek_patches=False)
    draws, basis = draw_effect(learner, shifts, n_draws, rng), time.basis
    patterns = learner.modes.patterns
    return Curves(patterns, draws.weights, basis.knots, values.shape[1], basis.columns), draws


@dataclass(frozen=True, eq=False)
class Modes:
    """K series, ``filters @ values``, in which both the effect and the noise are independent."""

    filters: Array
    #: (N, K) the way back.
    patterns: Array
    #: The effect's prior variance in each, largest first.
    strength: Array
    noise: ModeNoise
    #: Each one's typical member of the noise's family, and its variance.
    member: Array
    variance: Array

    @property
    def pull(self) -> Array:
        """(K, J) each mode's products with the basis in time, under its typical noise."""
        return self.noise.pull[self.member, :, np.arange(len(self.member))]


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
        self.values, self.noise, self.time, self._origin = values, noise, time, origin
        self.basis = time.basis.columns
        #: (members, J, J) the basis's products with itself.
        self.gram = noise.family.gram(self.basis)
        self._size = np.zeros(len(values))
        series, known = evidence.leading @ values, self._knowledge(evidence.leading)
        _, pull, total = noise.family.products(self.basis, series.T)
        columns = time.columns.astype(np.float32)
        grip = np.stack(
            [np.einsum("jc,jc->c", one @ columns, columns) for one in self.gram.astype(np.float32)]
        )
        logs = log_factors(gains_from(noise.family, grip, time.columns.T @ pull, total, known))
        time.weigh(logsumexp(logs + evidence.leading_odds, axis=1))
        #: (N, J) the effect's mean so far.
        self.mean = np.zeros((len(values), self.basis.shape[1]))
        self._main = time.root()[:, -2:]
        self._space: SpacePrior | None = None

    def _knowledge(self, filters: Array) -> Knowledge:
        known = self.noise.knowledge(lambda record, _: filters @ record)
        nugget = _NUGGET * (self.noise.family.dof + known.dof) * filters**2 @ self._size**2
        return replace(known, squares=known.squares + nugget)

    def resolve(self) -> None:
        """Resolve the field into smooth and rough directions, in units of each place's noise.

        The directions do not depend on the data's covariances, which in a short record would fit
        its own noise. They span all that the prior can make.
        """
        places = self.noise.panel.places
        # With the main courses out at every place, so that one where the effect is not yet
        # followed does not pass for a noisy one.
        left = self.noise.residual(self.values - self.mean @ self.basis.T, self.basis @ self._main)
        size, unit = noise_size(places, left, self.noise.window)
        if self._space is None:
            self._space = SpacePrior(places, unit, self._origin)
        self._space.follow(size)
        self._size = size
        root = (np.sqrt(places.weight) / size)[:, None]
        kinds = [kind.columns * root for kind in self._space.kinds]
        stacked = np.hstack([own * np.sqrt(own.shape[1] / np.sum(own**2)) for own in kinds])
        span, held = principal(stacked, len(places))
        span = span[:, held > 1e-3]
        inside, turns = span.T @ (left * root), []
        # Noise may be smooth in standard deviations, as aerosol's is, or in its own units.
        for power in (0, 0.5, 1):
            scaled = np.sqrt(places.weight) * (unit / size) ** power
            smooth = span.T @ (self._space.smooth * scaled[:, None])
            turns.append(np.linalg.eigh(smooth @ smooth.T)[1][:, ::-1])
        plain = np.hstack(kinds[:2])
        directions = span @ min(
            turns, key=lambda one: _misjudged(one.T @ inside, one.T @ (span.T @ plain))
        )
        self._filters, self._patterns = (directions * root).T, directions / root
        self._known = self._knowledge(self._filters)

    def learn(self, seek_patches: bool) -> None:
        """One round: the patterns given the course, and then the course given the patterns."""
        root = self.time.root()
        white, scores, signal = self._scores(root)
        loading, main = self._filters * white[:, None], self.basis @ root[:, -1:]

        def judge(weights: Array) -> float:
            own = weights[None] @ loading
            return gains(self.noise.family, main, own @ self.values, self._knowledge(own)).item()

        assert self._space is not None
        prior = self._space.learn(loading, scores, signal, judge if seek_patches else None)
        turn, strength = principal(prior, len(prior))
        kept = strength >= _NEGLIGIBLE * min(strength[0] / 3, 1)
        filters, strength = turn[:, kept].T @ loading, strength[kept]
        series, known = filters @ self.values, self._knowledge(filters)
        noise = learn_noise(self.noise, known, self.basis, self.gram, series, strength, root)
        member, variance = noise.typical(self._grip(root))
        self.modes = Modes(
            filters, self._patterns / white @ turn[:, kept], strength, noise, member, variance
        )
        lead, pull = slice(_LEADING_MODES), self.modes.pull
        # The clearest modes are often fine ripples, whose course is not that of the bulk.
        share = strength[lead] * (
            self.noise.panel.places.weight @ self.modes.patterns[:, lead] ** 2
        )
        votes = np.minimum(2 * np.sqrt(share / share.max()), 1)
        self.time.learn(
            self.gram[member[lead]] * (strength / variance)[lead, None, None],
            pull[lead] * (np.sqrt(strength) / variance)[lead, None],
            votes,
        )
        distinct, inverse = np.unique(member, return_inverse=True)
        directions, grip = (own[inverse] for own in spectra(self.gram[distinct], self.time.root()))
        shrink = strength[:, None] / (variance[:, None] + strength[:, None] * grip)
        mean = (directions @ (shrink * (pull[:, None] @ directions)[:, 0])[..., None])[..., 0]
        self.mean = self.modes.patterns @ mean
        self._main = principal(mean.T / np.sqrt(variance), 2)[0]

    def take_out(self, known: Array) -> None:
        """From here on, learn what is left beside a `known` (N, J) part of the effect."""
        self.values, self.mean = self.values - known @ self.basis.T, self.mean - known

    def _grip(self, root: Array) -> Array:
        return self.gram @ root[:, -1] @ root[:, -1]

    def _scores(self, root: Array) -> tuple[Array, Array, Array]:
        """Each direction's precision for the main course; and its scores and their signal."""
        series = self._filters @ self.values
        # Were every direction taken to hold an effect, none would be left to show its slow noise.
        wide = 3 * np.var(series[:, self.noise.seen], axis=1) * len(self.basis) / np.sum(root**2)
        noise = learn_noise(
            self.noise, self._known, self.basis, self.gram, series, wide, root, _CHANCE_OF_EFFECT
        )
        member, variance = noise.typical(self._grip(root))
        usual = self.gram[[noise.probability[:, :_LEADING_MODES].sum(axis=1).argmax()]]
        directions = spectra(usual, root)[0][0, :, ::-1][:, :_LEADING_DIRECTIONS]
        weighted = (self.gram @ directions)[member]
        precision = np.einsum("jr,kjr->kr", directions, weighted) / variance[:, None]
        precision = np.maximum(precision, 1e-12 * precision.max(axis=1, keepdims=True) + 1e-300)
        pull = noise.pull[member, :, np.arange(len(member))] @ directions
        signal = np.exp(np.log(precision / precision[:, :1])[:_LEADING_MODES].mean(axis=0))
        kept = signal > 1e-4
        scores = pull / variance[:, None] / np.sqrt(precision)
        return np.sqrt(precision[:, 0]), scores[:, kept], signal[kept]


def _misjudged(noise: Array, patterns: Array) -> float:
    """The log score, on (K, M) `noise`, of measuring `patterns` as if its rows were independent."""
    filters = patterns / (np.mean(noise**2, axis=1, keepdims=True) + 1e-300)
    precision = np.sum(filters * patterns, axis=0)
    return float(np.sum(np.mean((filters.T @ noise) ** 2, axis=1) / precision - np.log(precision)))
