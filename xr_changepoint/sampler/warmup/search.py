"""A search for a better front of whole steps, by each of the chains that disagree on it.

Beside smooth noise a band of places can only change its date as one, which no move does. Nor can
the likelihood rank such fronts: a ragged one may fit better and yet be far less probable.
"""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial import KDTree

from xr_changepoint._types import Array
from xr_changepoint.model.state import LAG, State, with_entry
from xr_changepoint.sampler.move import Aids
from xr_changepoint.sampler.schedule import iterate
from xr_changepoint.sampler.walker import Walker

#: Charged in log probability for two neighbours with different dates. The lag prior takes about
#: 0.7, but a new edge has yet to find its best course.
_EDGE = 0.5
#: The most hops, and how many of each hop's rivals have their sizes refitted, and are then run.
_HOPS, _REFITTED, _RUN = 8, 60, 3


def search_front(walker: Walker, aids: Aids) -> None:
    """Give a band of latitudes one date, for as long as that makes the front more probable."""
    model, points, held = walker.model, walker.model.geometry.points, walker.covariance.misfit
    near = KDTree(points).query(points, k=range(1, min(5, len(points)) + 1))[1]

    def cost(state: State, refit: bool = False) -> float:
        onsets = model.front.arrival(state).astype(int)
        misfit = _refitted(walker, state) if refit else held(walker.modes.residual(state))
        return misfit + _EDGE * np.sum(onsets[near] != onsets[:, None]) / 2

    def run(state: State) -> tuple[float, State]:
        other, states = Walker(model, state, walker.rng), []
        for turn in range(80):
            iterate(other, aids, turn)
            states.append(other.state)
        return sum(cost(each, refit=True) for each in states[39::10]), other.state

    for _ in range(_HOPS):
        rivals = sorted(sorted(_rivals(walker), key=cost)[:_REFITTED], key=lambda s: cost(s, True))
        costs, ends = zip(*map(run, [walker.state, *rivals[:_RUN]]), strict=True)
        walker.move_to(ends[np.argmin(costs)].replace(noise=walker.state.noise))
        if np.argmin(costs) == 0:
            return


def _rivals(walker: Walker) -> Iterator[State]:
    front, state, lat = walker.model.front, walker.state, walker.model.geometry.lat
    arrival, cuts = front.arrival(state), np.unique(np.quantile(lat, np.linspace(0, 1, 17)))
    dates = np.quantile(arrival, np.linspace(0.1, 0.9, 5)).astype(int) + np.c_[-1:2]
    for (south, north), date in product(combinations(cuts, 2), np.unique(dates)):
        moved = np.where((south <= lat) & (lat <= north), date + 0.5, arrival)
        start = float(np.floor(moved[front.pinned] if front.pinned >= 0 else moved.min()))
        fields = with_entry(state.fields, LAG, np.log(np.maximum(moved - start, 0.5)))
        rival = state.replace(start=start, fields=fields)
        differs = np.mean(front.arrival(rival).astype(int) != arrival.astype(int)) > 0.05
        if differs and front.start_log_prior(start) > -np.inf and front.admits(rival):
            yield rival


def _refitted(walker: Walker, front: State) -> float:
    """Minus the log posterior of the walker's state at another front, with the best sizes there."""
    model, noise, own, modes = walker.model, walker.covariance, walker.state, walker.modes
    state = own.replace(start=front.start, fields=front.fields * np.c_[[1, 0, 0]])
    scale, residual = model.sizes.coefficient_map(own)[1], modes.residual(state)
    parts = [
        (model.basis(own, f), scale[f - 1] * modes.derivative(state, f)) for f in model.sizes.fields
    ]

    def pull(left: Array) -> Array:
        force = noise.space.from_modes(noise.precision * left)
        return np.hstack([b.values**0.5 * b.to_modes((force * x).sum(axis=1)) for b, x in parts])

    def curvature(white: Array) -> Array:
        rows = zip(parts, white.reshape(len(parts), -1), strict=True)
        change = np.sum([x * b.from_modes(b.values**0.5 * w)[:, None] for (b, x), w in rows], 0)
        return white + pull(noise.space.to_modes(change))

    gradient = pull(residual)
    best = cg(LinearOperator(2 * gradient.shape, curvature, dtype=float), gradient, rtol=1e-3)[0]
    return noise.misfit(residual) - float(gradient @ best) / 2
