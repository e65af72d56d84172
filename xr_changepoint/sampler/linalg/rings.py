"""A Gaussian over the places, as one ring at a time sees it.

`gather` takes its gradient and within-ring precision out of its eigenbasis, `shift` changes the
places one by one, and `scatter` puts their changes back. All rings cost N·K·(n_ring + n_lon).
"""

import math
from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.compiled import kernel, leaf, vector_kernel, vector_leaf
from xr_changepoint.model.geometry import Basis
from xr_changepoint.model.model import Model
from xr_changepoint.model.state import LAG, State


class RingView(NamedTuple):
    """A zero-mean Gaussian over (place, column), and one ring's view of it."""

    vectors: Array
    #: (n_lon, n_ring, K) by mode.
    precision: Array
    #: The precision times the current value, by mode.
    weighted: Array
    #: (n_lon, K) on the ring: that product, the precision by lag in longitude, and the changes.
    gradient: Array
    coupling: Array
    change: Array


def ring_view(basis: Basis, precision: Array, modes: Array) -> RingView:
    shape = (basis.geometry.n_lon, basis.geometry.n_ring, -1)
    weighted = (precision * modes).reshape(shape)
    views = np.zeros((3, shape[0], weighted.shape[2]))
    return RingView(basis.vectors, precision.reshape(shape), weighted, *views)


def field_prior(model: Model, state: State, field: int) -> RingView:
    """The prior of one of the state's three fields."""
    basis, anomaly, variance = model.basis(state, field), state.fields[field], 1.0
    if field == LAG:
        anomaly, variance = anomaly - model.front.lags @ state.beta, state.lag_variance
    return ring_view(basis, 1 / (basis.values * variance), basis.to_modes(anomaly))


@vector_leaf
def _gather_waves(gaussian: RingView, ring: int) -> None:
    n_lon, n_ring, size = gaussian.weighted.shape
    for column in range(n_lon):
        row = gaussian.vectors[min(column, n_lon - column), ring]
        weighted, precision = gaussian.weighted[column], gaussian.precision[column]
        gradient, coupling = gaussian.gradient[column], gaussian.coupling[column]
        if size == 1:  # A field's prior: vectorise over the modes instead.
            pull = strength = 0.0
            for mode in range(n_ring):
                pull += row[mode] * weighted[mode, 0]
                strength += row[mode] * row[mode] * precision[mode, 0]
            gradient[0], coupling[0] = pull, strength
            continue
        for k in range(size):
            gradient[k] = coupling[k] = 0.0
        # Four modes at a time, which quarters the loads and stores of the sums.
        for m in range(0, n_ring - 3, 4):
            a, b, c, d = row[m], row[m + 1], row[m + 2], row[m + 3]
            for k in range(size):
                first = a * weighted[m, k] + b * weighted[m + 1, k]
                gradient[k] += first + c * weighted[m + 2, k] + d * weighted[m + 3, k]
            for k in range(size):
                first = a * a * precision[m, k] + b * b * precision[m + 1, k]
                coupling[k] += first + c * c * precision[m + 2, k] + d * d * precision[m + 3, k]
        for m in range(n_ring - n_ring % 4, n_ring):
            for k in range(size):
                gradient[k] += row[m] * weighted[m, k]
                coupling[k] += row[m] * row[m] * precision[m, k]


@vector_kernel
def _across_ring(values: Array, hartley: Array, factor: float) -> None:
    transformed = np.dot(hartley, values)
    for column in range(len(values)):
        for k in range(values.shape[1]):
            values[column, k] = factor * transformed[column, k]


@kernel
def gather(gaussian: RingView, ring: int, hartley: Array) -> None:
    _gather_waves(gaussian, ring)
    gaussian.change.fill(0.0)
    if len(hartley) > 1:
        _across_ring(gaussian.gradient, hartley, 1.0)
        _across_ring(gaussian.coupling, hartley, 1 / math.sqrt(len(hartley)))


@vector_leaf
def shift(gaussian: RingView, column: int, change: Array) -> None:
    """Change one place's value, as it and the rest of the ring see it."""
    gradient, coupling = gaussian.gradient[column:], gaussian.coupling
    if len(change) == 1:
        for lag in range(len(gradient)):
            gradient[lag, 0] += coupling[lag, 0] * change[0]
    else:
        for lag in range(len(gradient)):
            for k in range(len(change)):
                gradient[lag, k] += coupling[lag, k] * change[k]
    for k in range(len(change)):
        gaussian.change[column, k] += change[k]


@vector_leaf
def _scatter_waves(gaussian: RingView, ring: int) -> None:
    n_lon, n_ring, size = gaussian.weighted.shape
    for column in range(n_lon):
        row, change = gaussian.vectors[min(column, n_lon - column), ring], gaussian.change[column]
        weighted, precision = gaussian.weighted[column], gaussian.precision[column]
        if size == 1:
            for mode in range(n_ring):
                weighted[mode, 0] += row[mode] * precision[mode, 0] * change[0]
            continue
        for mode in range(n_ring):
            entry = row[mode]
            for k in range(size):
                weighted[mode, k] += entry * precision[mode, k] * change[k]


@leaf
def _any(values: Array) -> bool:
    for row in range(len(values)):
        for k in range(values.shape[1]):
            if values[row, k] != 0:
                return True
    return False


@kernel
def scatter(gaussian: RingView, ring: int, hartley: Array) -> None:
    if not _any(gaussian.change):
        return
    if len(hartley) > 1:
        _across_ring(gaussian.change, hartley, 1.0)
    _scatter_waves(gaussian, ring)
