"""The priors over places of the lags and of the sizes: a trend plus a Gaussian process."""

from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.sphere import Places, great_circle, wrap_longitude
from xr_changepoint.model.front.neighbours import Neighbours
from xr_changepoint.model.priors import LAG_SCALES, LAG_TERMS, SIZE_SCALES, SIZE_TERMS


class FieldPrior(NamedTuple):
    """``coefficients @ trend + spread * process``, with coefficients ``scale * N(mean, 1)``."""

    #: (p, N), turned so that its rows' `innovations` are orthogonal.
    trend: Array
    innovations: Array
    mean: Array
    #: Means and standard deviations of the log of the scale, and of the spread over the scale.
    scales: tuple[tuple[float, float], ...]
    #: As in `Neighbours`.
    parents: Array
    root: Array

    @classmethod
    def of(
        cls, terms: list[tuple[Array, float, float]], scales: tuple, neighbours: Neighbours
    ) -> "FieldPrior":
        """Each term is a column, with its coefficient's mean and standard deviation."""
        terms = [term for term in terms if term[0].any()]
        trend = np.column_stack([column * sd for column, _, sd in terms])
        innovations = np.einsum("kj,kjp->kp", neighbours.root, trend[neighbours.parents])
        turn = np.linalg.eigh(innovations.T @ innovations)[1]
        mean = np.array([mean / sd for _, mean, sd in terms]) @ turn
        return cls(
            turn.T @ trend.T,
            turn.T @ innovations.T,
            mean,
            scales,
            neighbours.parents,
            neighbours.root,
        )


def _share(values: Array) -> Array:
    largest = np.abs(values).max()
    return values / largest if largest > 1e-6 else 0 * values


def steady_spread(share: Array) -> Array:
    """The log lag behind a front of steady speed."""
    return np.log1p(4 * share) / np.log(5)


def distance_from(places: Places, origin: int | None) -> Array:
    """(N,) as a share of the furthest place's; zero without an origin."""
    if origin is None:
        return np.zeros(len(places))
    return _share(great_circle(places.points, places.points[origin]))


def lag_prior(places: Places, origin: int | None, neighbours: Neighbours) -> FieldPrior:
    """With an origin the lag grows with distance, at its own pace in each direction."""
    level = np.ones(len(places))
    if origin is None:
        axes = [_share(axis - axis.mean()) for axis in places.points.T]
        kinds = {"level without an origin": [level], "other distance": [*axes, axes[2] ** 2]}
    else:
        far = distance_from(places, origin)
        sides = [_share(wrap_longitude(axis - axis[origin])) for axis in (places.lat, places.lon)]
        kinds = {
            "level at the origin": [level],
            "steady spread": [steady_spread(far)],
            "other distance": [far, *np.abs(sides), *steady_spread(np.abs(sides))],
            "side": sides,
        }
    if places.height is not None:
        up = places.section[:, 1]
        kinds["height"] = [steady_spread(up), steady_spread(up.max() - up)]
    terms = [(column, *LAG_TERMS[kind]) for kind, columns in kinds.items() for column in columns]
    return FieldPrior.of(terms, LAG_SCALES, neighbours)


def size_prior(
    places: Places, origin: int | None, relative: Array, neighbours: Neighbours
) -> FieldPrior:
    """The same size everywhere, one that follows the noise, and one that fades with distance.

    Sizes are in units of the root of each place's `relative` noise.
    """
    even = 1 / np.sqrt(relative)
    columns = even, 1 / even, even * distance_from(places, origin)
    terms = [(column, 0.0, sd) for column, sd in zip(columns, SIZE_TERMS, strict=True)]
    return FieldPrior.of(terms, SIZE_SCALES, neighbours)
