"""Other fronts that may be more probable than a walker's, found by moving bands of places as one.

Fronts are compared here with the sizes refitted, but with a charge for each edge between dates in
place of the lag prior. That is quick and rough, so what is found has yet to be weighed.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow
from scipy.spatial import KDTree

from xr_changepoint._types import Array
from xr_changepoint.paper.diagnostics import PLACE_SHARE
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.size_priors import MANY_PLACES
from xr_changepoint.paper.search.refit import SizeFit
from xr_changepoint.paper.state import LAG, State, with_entry
from xr_changepoint.paper.step import step_curves
from xr_changepoint.paper.walker import Walker

#: About what the lag prior takes, in log probability, for two neighbours a step apart.
_EDGE = 0.7
#: How many of a place's nearest places it shares edges with, and noise with.
_ADJACENT, _COUPLED = 4, 12
#: Into how many belts the places are cut, and how many runs of belts have their sizes refitted.
_BELTS, _REFITTED = 16, 40
#: The share of the places that must have one date for a front to be stiff.
_LEAST_SHARE = 0.1
#: The cost of a lone flip from which an Ising model on a square grid freezes into domains.
_CRITICAL = 4 * np.log(1 + np.sqrt(2))
#: The flow is in whole numbers, and all capacities add up to this.
_CAPACITY = 2**30


def is_stiff(walker: Walker) -> bool:
    """Whether many places share a date, and the noise ties each one's date to its neighbours'."""
    model, state, noise = walker.model, walker.state, walker.covariance
    if model.n_places < MANY_PLACES or not state.changed:
        return False
    commonest = np.bincount(model.front.onsets(state), minlength=model.n_steps)[
        : model.n_steps
    ].max()
    # What it costs a place to move by a step alone, beyond its share of moving with all others.
    together = noise.space.constant**2 @ noise.precision.mean(axis=1) / model.n_places
    tension = np.mean(model.sizes.coefficients(state)[0] ** 2) * (noise.precision.mean() - together)
    return bool(commonest > _LEAST_SHARE * model.n_places and tension / 2 > _CRITICAL)


def with_onsets(model: Model, state: State, onsets: Array) -> State:
    """`state` at another front. No place is put before the origin, or before the window."""
    front = model.front
    onsets = np.clip(onsets, np.argmax(front.allowed), model.n_steps)
    start = onsets[front.pinned] if front.pinned >= 0 else min(state.start, onsets.min())
    onsets = np.maximum(onsets, start)
    (low, high), now = front.walls(start, onsets), state.fields[LAG]
    log_lag = np.where((low < now) & (now < high), now, np.log(onsets - start + 0.5))
    return state.replace(start=float(start), fields=with_entry(state.fields, LAG, log_lag))


def _is_new(onsets: Array, known: list[Array]) -> bool:
    return all(np.mean(onsets != other) > PLACE_SHARE for other in known)


class Rivals:
    """Under the noise and the sizes' priors of a walker's state."""

    def __init__(self, walker: Walker) -> None:
        self._walker, self._model, self._sizes = walker, walker.model, SizeFit(walker)
        points = walker.model.geometry.points
        near = KDTree(points).query(points, k=range(1, min(_COUPLED + 1, len(points)) + 1))[1]
        ends = np.sort([np.indices(near.shape)[0], near], axis=0)
        # Nearest first, so that a pair is adjacent if it is so from either end.
        pairs, first = np.unique(ends.swapaxes(1, 2).reshape(2, -1), axis=1, return_index=True)
        distinct = pairs[0] != pairs[1]
        self._pairs, self._adjacent = pairs[:, distinct], first[distinct] // len(near) <= _ADJACENT
        self._couplings = walker.covariance.pair_precision(*self._pairs)

    def fused(self, others: Sequence[Array] = ()) -> State:
        """The front after cuts towards other dates and `others`, until none improves it."""
        best, score = self.refitted(self._walker.state)
        before = -np.inf
        while score > before + 0.5:
            before = score
            for other in [*self._other_dates(best), *others]:
                costs, weights = self.mixing_costs(best, other)
                moves = minimum_cut(costs, self._pairs, np.maximum(weights, 0))
                if moves.any():
                    found = self.refitted(self._mixed(best, other, moves))
                    best, score = found if found[1] > score else (best, score)
        return best

    def banded(self, known: Sequence[Array] = ()) -> list[State]:
        """Fronts with a band of latitudes at another date, the best first, better or not.

        They are unlike each other and the `known` fronts.
        """
        state, lat = self.refitted(self._walker.state)[0], self._model.geometry.lat
        limits = np.append(np.unique(np.quantile(lat, np.arange(_BELTS) / _BELTS)), np.inf)
        bands = np.array([(low <= lat) & (lat < high) for low, high in combinations(limits, 2)])
        parted, now = bands[:, self._pairs[0]] != bands[:, self._pairs[1]], self._onsets(state)
        rough, seen = {}, [now, *known]
        for other in self._other_dates(state):
            costs, weights = self.mixing_costs(state, other)
            for band, cost in zip(bands, bands @ costs + parted @ weights, strict=True):
                onsets = self._onsets(mixed := self._mixed(state, other, band))
                if _is_new(onsets, seen):
                    rough[onsets.tobytes()] = cost, mixed
        shortlist = sorted(rough.values(), key=lambda entry: entry[0])[:_REFITTED]
        refitted = sorted((self.refitted(front) for _, front in shortlist), key=lambda f: -f[1])
        found = []
        for front, score in refitted:
            if score > -np.inf and _is_new(self._onsets(front), seen):
                found.append(front)
                seen.append(self._onsets(front))
        return found

    def mixing_costs(self, state: State, other: Array) -> tuple[Array, Array]:
        """The cost to each place of taking its `other` onset, and to each pair of being parted.

        The line after the onset is held. The costs are exact but for the pairs that are left out.
        """
        model, modes, noise = self._model, self._walker.modes, self._walker.covariance
        now, (shift, slope) = self._onsets(state), model.sizes.coefficients(state)
        moved = step_curves(modes.table, other, shift + slope * (other - now), slope)
        change, (i, j) = moved - modes.signal(state), self._pairs
        halfway = noise.space.to_modes(change) / 2 - modes.residual(state)
        costs = np.einsum("sk,sk->s", change, noise.space.from_modes(noise.precision * halfway))
        weights = -np.einsum("pk,pk,pk->p", change[i], self._couplings, change[j]) / 2
        neither, second, first, both = (
            self._edges(a, b) for a in (now, other) for b in (now, other)
        )
        costs += np.bincount(i, both - neither + first - second, len(now)) / 2
        costs += np.bincount(j, both - neither + second - first, len(now)) / 2
        return costs, weights + (first + second - neither - both) / 2

    def _onsets(self, state: State) -> Array:
        return self._model.front.onsets(state)

    def _other_dates(self, state: State) -> list[Array]:
        """A step sooner or later everywhere, and each of the common dates everywhere."""
        now, first = self._onsets(state), np.argmax(self._model.front.allowed)
        dates = np.unique(np.quantile(now, [0.1, 0.5, 0.9]).astype(int) + np.c_[-1:2])
        fronts = [now + 1, now - 1, *(np.full(len(now), date) for date in dates)]
        return [np.clip(front, first, self._model.n_steps) for front in fronts]

    def _mixed(self, state: State, other: Array, moves: Array) -> State:
        return with_onsets(self._model, state, np.where(moves, other, self._onsets(state)))

    def _edges(self, first: Array, second: Array) -> Array:
        """The charge for each pair. A smooth lag can seldom skip a date, so that costs more."""
        apart = np.abs(first[self._pairs[0]] - second[self._pairs[1]])
        return _EDGE * self._adjacent * np.where(apart > 1, apart + 1, apart)

    def refitted(self, state: State) -> tuple[State, float]:
        front, onsets = self._model.front, self._onsets(state)
        if front.start_log_prior(state.start) == -np.inf or not front.admits(state):
            return state, -np.inf
        best, score = self._sizes.best(state)
        return best, score + front.start_log_prior(state.start) - self._edges(onsets, onsets).sum()


def minimum_cut(costs: Array, pairs: Array, weights: Array) -> Array:
    """The set of places that minimises its `costs` plus the `weights` of the `pairs` it parts.

    As a fusion move, it finds the best mixture of two fronts, and so moves whole bands as one.
    """
    size, (first, second) = len(costs), pairs
    places, source, sink = np.arange(size), size, size + 1
    tails = np.r_[first, second, np.where(costs < 0, source, places)]
    heads = np.r_[second, first, np.where(costs < 0, places, sink)]
    capacity = np.r_[weights, weights, np.abs(costs)]
    whole = (capacity / (capacity.sum() or 1.0) * _CAPACITY).astype(np.int32)
    ends = tails[whole > 0].astype(np.int32), heads[whole > 0].astype(np.int32)
    graph = coo_array((whole[whole > 0], ends), shape=(size + 2, size + 2)).tocsr()
    spare = graph - maximum_flow(graph, source, sink).flow > 0
    return np.isin(places, breadth_first_order(spare, source, return_predecessors=False))
