"""A Gaussian over the places, as one ring at a time sees it.

`gather` takes its gradient and within-ring precision out of its eigenbasis, `shift` changes the
places one by one, and `scatter` puts their changes back. All rings cost N·K·(n_ring + n_lon).
"""

from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import vector_kernel, vector_leaf
from xr_changepoint.paper.geometry import Basis
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.state import State


class RingView(NamedTuple):
    """A zero-mean Gaussian over (place, column), and one ring's view of it."""

    vectors: Array
    #: (n_lon, K, n_ring) by mode: the precision, and that times the current value.
    precision: Array
    score: Array
    #: (n_lon, n_ring, K) `Basis.couplings`.
    couplings: Array
    #: (n_lon, K) on the ring: the score, the precision by lag in longitude, and the changes.
    gradient: Array
    coupling: Array
    change: Array


def ring_view(basis: Basis, precision: Array, modes: Array) -> RingView:
    couplings = basis.couplings(precision)
    # Modes come last, so that the inner loops are long even where K is 1.
    weight, value = (x.reshape(couplings.shape).swapaxes(1, 2).copy() for x in (precision, modes))
    views = np.zeros((3, *weight.shape[:2]))
    return RingView(basis.vectors, weight, weight * value, couplings, *views)


def field_prior(model: Model, state: State, field: int) -> RingView:
    """The prior of one of the state's three fields."""
    basis, (anomaly, variance) = model.basis(state, field), model.anomaly(state, field)
    return ring_view(basis, 1 / (basis.values * variance), basis.to_modes(anomaly))


@vector_kernel
def gather(gaussian: RingView, ring: int, hartley: Array) -> None:
    gradient, n_lon = gaussian.gradient, len(hartley)
    waves = gradient if n_lon == 1 else gaussian.change
    for column in range(n_lon):
        row = gaussian.vectors[min(column, n_lon - column), ring]
        np.dot(gaussian.score[column], row, waves[column])
        for k in range(waves.shape[1]):
            gaussian.coupling[column, k] = gaussian.couplings[column, ring, k]
    if n_lon > 1:
        np.dot(hartley, waves, gradient)
    gaussian.change.fill(0.0)


@vector_leaf
def shift(gaussian: RingView, column: int, change: Array) -> None:
    """Change one place's value, as it and the rest of the ring see it."""
    gradient, coupling = gaussian.gradient[column:], gaussian.coupling
    for lag in range(len(gradient)):
        for k in range(len(change)):
            gradient[lag, k] += coupling[lag, k] * change[k]
    for k in range(len(change)):
        gaussian.change[column, k] += change[k]


@vector_kernel
def scatter(gaussian: RingView, ring: int, hartley: Array) -> None:
    n_lon, size, n_ring = gaussian.score.shape
    waves = gaussian.change if n_lon == 1 else np.dot(hartley, gaussian.change)
    for column in range(n_lon):
        row = gaussian.vectors[min(column, n_lon - column), ring]
        score, precision = gaussian.score[column], gaussian.precision[column]
        for k in range(size):
            change = waves[column, k]
            if change != 0:
                for mode in range(n_ring):
                    score[k, mode] += row[mode] * precision[k, mode] * change


@vector_leaf
def add_row(target: Array, factor: float, rows: Array, place: int) -> None:
    """Add a multiple of one place's row of a matrix, given as `Basis.rows`."""
    n_ring, size = len(rows), len(target)
    row = rows[place % n_ring, size - place // n_ring * n_ring :]
    for s in range(size):
        target[s] += factor * row[s]
