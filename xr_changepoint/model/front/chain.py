"""One Markov chain over fronts."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.front import likelihood, moves
from xr_changepoint.model.front.curve import CurvePrior
from xr_changepoint.model.front.fields import FieldPrior
from xr_changepoint.model.front.likelihood import Change, Table, Tally
from xr_changepoint.model.front.moves import Dates, FieldDraw
from xr_changepoint.model.front.neighbours import Neighbours
from xr_changepoint.model.front.noise import LocalNoise
from xr_changepoint.model.priors import FIRST_STALLS, LAG_TRIES, STALL_MOST, SWEEPS, SWEPT_PLACES


@dataclass(eq=False)
class FrontState:
    lags: FieldDraw
    sizes: FieldDraw
    dates: Dates
    #: (T,) by age.
    curve: Array

    @property
    def effect(self) -> Array:
        """(N, T)"""
        ages = np.arange(len(self.curve)) - self.dates.arrival[:, None]
        return self.sizes.value[:, None] * self.curve[ages] * (ages >= 0)


@dataclass(frozen=True, eq=False)
class Target:
    """The posterior that chains sample."""

    noise: LocalNoise
    #: (N, T) the score of the data without any effect.
    score: Array
    neighbours: Neighbours
    lags: FieldPrior
    sizes: FieldPrior
    curves: CurvePrior
    #: (T,) the log prior of each step as the start.
    starts: Array

    @property
    def sweeps(self) -> int:
        """Over the places in each iteration."""
        return min(max(round(SWEPT_PLACES / len(self.score)), SWEEPS[0]), SWEEPS[1])

    def tempered(self, power: float) -> "Target":
        """With the likelihood raised to a `power`."""
        return replace(self, noise=self.noise._replace(power=power))

    def products(self, effects: Iterable[tuple[Array, Array, Array]]) -> Array:
        """(2, B) the score and the precision of B effects: each a curve, sizes and arrivals."""
        steps, found = self.noise.steps, []
        tally, never = Tally.of(self.score, np.zeros(steps)), np.full(len(self.score), steps)
        change = Change.room(tally)
        for curve, sizes, arrival in effects:
            tally.curve[steps : 2 * steps] = curve
            found.append(likelihood.propose(self.noise, tally, change, sizes, arrival, never))
        return np.transpose(found)


class Sweeper:
    """Moves a state in place while its curve is held. The kernels get chance and room here."""

    def __init__(self, state: FrontState, target: Target, rng: np.random.Generator) -> None:
        self.state, self.target, self.rng = state, target, rng
        self.tally, self.table = Tally.of(target.score, state.curve), Table.room(target.noise)
        self.change, self.left = Change.room(self.tally), np.empty((2, len(target.score)))
        self.never = np.full(len(target.score), target.noise.steps)
        self._propose(state.sizes.value)
        self._accept(1.0)

    def sweep(self, count: int, held: bool) -> float:
        """Every move `count` times, but those of the lags' prior if it is `held`.

        Gives the mean of what `move_places` does.
        """
        divergence = 0.0
        for turn in range(count):
            divergence += self.move_places() / count
            self.move_sizes()
            self.move_prior(self.target.sizes, self.state.sizes)
            if not held:
                self.move_prior(self.target.lags, self.state.lags)
                self.move_stall()
                self.move_front(moves.SCHEDULE[turn % 2])
        return divergence

    def move_places(self) -> float:
        state, target, count = self.state, self.target, len(self.never)
        moves.innovations(target.lags, state.lags, self.left[0])
        moves.innovations(target.sizes, state.sizes, self.left[1])
        fields = state.lags.value, state.sizes.value, state.lags.spread, state.sizes.spread
        chance = self.rng.standard_normal((count, LAG_TRIES)), self.rng.random(count)
        length, process = LAG_TRIES + target.noise.steps, (target.neighbours.root, self.left)
        room = np.empty((4, length)), np.zeros((3, length), np.int64)
        return moves.move_places(
            target.noise, self.tally, self.table, state.dates, fields, process, chance, room
        )

    def move_sizes(self) -> None:
        """Draw one term of the sizes' trend, with all the sizes following.

        Beside smooth noise a size is known far better than their mean, which single moves hardly
        shift.
        """
        field, prior = self.state.sizes, self.target.sizes
        term, scale = int(self.rng.random() * len(prior.mean)), np.exp(field.logs[0])
        along, precision = self._propose(prior.trend[term])
        along += (prior.mean[term] - field.coefficients[term] / scale) / scale
        precision += 1 / scale**2
        step = self.rng.normal(along / precision, precision**-0.5)
        field.coefficients[term] += step
        field.value[:] += step * prior.trend[term]
        self._accept(step)

    def move_prior(self, prior: FieldPrior, field: FieldDraw) -> None:
        squares = moves.innovations(prior, field, self.left[0])
        normal = self.rng.standard_normal((3, moves.PRIOR_STEPS + len(prior.mean)))
        uniform = self.rng.random(moves.PRIOR_STEPS)
        moves.move_prior(prior, field, self.left[0], squares, normal, uniform)

    def move_stall(self) -> None:
        """Under a uniform prior, by Metropolis steps of several lengths."""
        lags, (stalled, arrival, start, stall) = self.state.lags.value, self.state.dates
        now = moves.log_stalled(lags, stalled, stall)
        for length in (0.03, 0.3, 3.0):
            moved = self.rng.normal(stall, length)
            density = moves.log_stalled(lags, stalled, moved)
            if 0 < moved < STALL_MOST and self.rng.exponential() > now - density:
                stall, now = moved, density
        self.state.dates = Dates(stalled, arrival, start, stall)

    def move_front(self, kinds: Array) -> None:
        state, target, rng, fresh = self.state, self.target, self.rng, np.zeros(len(self.never))
        if moves.REDRAW in kinds.tolist():
            moves.colour(target.lags, target.neighbours.order, rng.standard_normal(out=fresh))
        fields, priors = (state.lags, state.sizes.value), (target.lags, target.starts)
        chance = kinds, rng.standard_normal(len(kinds)), rng.random((len(kinds), 3)), fresh
        room = FieldDraw(*map(np.empty_like, state.lags)), self.never.copy(), self.left[0]
        start = moves.move_front(
            target.noise, self.tally, self.change, state.dates, fields, priors, chance, room
        )
        state.dates = state.dates._replace(start=start)

    def _propose(self, sizes: Array) -> tuple[float, float]:
        given = self.target.noise, self.tally, self.change
        return likelihood.propose(*given, sizes, self.state.dates.arrival, self.never)

    def _accept(self, times: float) -> None:
        noise = self.target.noise
        likelihood.accept(noise.weight, noise.steps, self.tally, self.change, times)


def loose_front(
    target: Target, start: int, scale: float, curve: Array, rng: np.random.Generator
) -> FrontState:
    """One whose log lags' prior is held at this `scale` while the places find their dates."""
    coefficients = scale * target.lags.mean
    lags = FieldDraw(coefficients @ target.lags.trend, coefficients, np.log([scale, 0.5]))
    sizes = FieldDraw(np.zeros(len(lags.value)), target.sizes.mean.copy(), np.log([2.0, 1.0]))
    state = FrontState(lags, sizes, Dates.of(lags.value, start, FIRST_STALLS[1], len(curve)), curve)
    Sweeper(state, target, rng).sweep(3 * target.sweeps, True)
    return state


def move_curve(state: FrontState, target: Target, rng: np.random.Generator) -> float:
    """Draw the curve with the start, among two steps; gives the log likelihood ratio to no change.

    A curve that rises later makes up for an earlier start, so neither moves far on its own.
    """
    (stalled, _, start, stall), steps = state.dates, len(state.curve)
    start -= int(rng.random() < 0.5)
    starts = range(max(start, 0), min(start + 2, steps))
    arrival = moves.arrivals(state.lags.value, stalled, starts[0], steps)
    score, precision = likelihood.curve_products(
        target.noise, target.neighbours.parents, target.score, state.sizes.value, arrival
    )
    delay, state.curve = target.curves.draw(score, precision, target.starts[starts], rng)
    state.dates = Dates(stalled, np.minimum(arrival + delay, steps), starts[delay], stall)
    shown = state.curve[: steps - delay]
    return float((score[delay:] - precision[delay:, delay:] @ shown / 2) @ shown)


def iterate(state: FrontState, target: Target, rng: np.random.Generator) -> float:
    """Move every part of a state; gives its gain.

    That is its log likelihood ratio to no change, less what is owed to fitting each place, as in
    the variational bound on a Bayes factor.
    """
    divergence = Sweeper(state, target, rng).sweep(target.sweeps, False)
    return move_curve(state, target, rng) - divergence
