"""A state's change and residual in the modes of the noise."""

from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.compiled import vector_kernel
from xr_changepoint.model.covariance import Covariance
from xr_changepoint.model.model import Model
from xr_changepoint.model.response.base import Tables
from xr_changepoint.model.response.tables import condense, curves
from xr_changepoint.model.state import LAG, State, with_entry

#: Multiplications that a smaller frame must save to pay for making it.
_WORTH_CONDENSING = 500_000


class Frame(NamedTuple):
    """A response in the J series that span it.

    Arrivals often lie within a few steps. Then J is far below K, and so is the cost of a spatial
    transform.
    """

    table: Array
    form: Array
    #: (J, K) the series in the temporal basis; None where they are that basis.
    series: Array | None

    def curves(self, arrival: Array, coefficients: Array) -> Array:
        return curves(self.table, self.form, arrival, coefficients[0], coefficients[1])

    def expand(self, x: Array) -> Array:
        return x if self.series is None else x @ self.series

    def contract(self, x: Array) -> Array:
        """The transpose of `expand`."""
        return x if self.series is None else x @ self.series.T


class Projection:
    """Onto one covariance's two bases, with what has been costly to project."""

    def __init__(self, model: Model, covariance: Covariance) -> None:
        self.model, self.space, self.time = model, covariance.space, covariance.time
        self.table = Tables(model.response, self.time.vectors)
        #: A constant series in the temporal basis.
        self.level = self.time.vectors.sum(axis=0)
        self._data: tuple[Array | None, bytes, Array] = (None, b"", np.empty(0))

    def frame(self, shape: Array, arrival: Array) -> Frame:
        """The cheapest frame for these arrivals."""
        (table, form), geometry = self.table(shape), self.model.geometry
        first, last = _onset_range(arrival, self.model.n_steps)
        count, size = last - first + table.shape[1], table.shape[2]
        transform = geometry.n_ring + geometry.n_lon
        if geometry.size * (size * transform - count * (size + transform)) < _WORTH_CONDENSING:
            return Frame(table, form, None)
        small, series = condense(table, form, first, last)
        return Frame(small, form, series)

    def data(self, state: State) -> Array:
        """(N, K) the complete, equal-variance data in modes."""
        model = self.model
        onsets = model.front.arrival(state).astype(int).tobytes() if model.variance_sign else b""
        if self._data[0] is not state.extra or self._data[1] != onsets:
            modes = self.space.to_modes(model.complete_data(state) @ self.time.vectors)
            self._data = state.extra, onsets, modes
        return self._data[2]

    def signal(self, state: State, coefficients: Array | None = None) -> Array:
        """(N, K) the change in the temporal basis."""
        first, second = (
            self.model.sizes.coefficients(state) if coefficients is None else coefficients
        )
        return curves(*self.table(state.shape), self.model.front.arrival(state), first, second)

    def derivative(self, state: State, field: int) -> Array:
        """Of `signal`, by each place's log lag or by one of its coefficients."""
        if field != LAG:
            return self.signal(state, np.outer(np.eye(3)[field, 1:], np.ones(self.model.n_places)))
        later = state.replace(fields=with_entry(state.fields, LAG, state.fields[LAG] + 1e-5))
        return (self.signal(later) - self.signal(state)) / 1e-5

    def signal_modes(self, state: State, coefficients: Array | None = None) -> Array:
        """(N, K) the change in modes."""
        coefficients = (
            self.model.sizes.coefficients(state) if coefficients is None else coefficients
        )
        arrival = self.model.front.arrival(state)
        frame = self.frame(state.shape, arrival)
        return frame.expand(self.space.to_modes(frame.curves(arrival, coefficients)))

    def residual(self, state: State, signal: Array | None = None) -> Array:
        """(N, K) residual in modes. A given `signal` stands for the change, and is overwritten."""
        signal = self.signal_modes(state) if signal is None else signal
        return _subtract(
            self.data(state), self.space.constant, state.effects[0] * self.level, signal
        )

    def residual_without_change(self, state: State) -> Array:
        """`residual`, were the shift and the slope zero."""
        return self.residual(state, np.zeros((self.model.n_places, len(self.level))))


@vector_kernel
def _onset_range(arrival: Array, n_steps: int) -> tuple[int, int]:
    """The first and last onset within the record."""
    first, last = n_steps - 1, 0
    for time in arrival:
        if time < n_steps:
            first, last = min(first, int(time)), max(last, int(time))
    return first, max(first, last)


@vector_kernel
def _subtract(data: Array, constant: Array, level: Array, signal: Array) -> Array:
    for m in range(len(constant)):
        for k in range(len(level)):
            signal[m, k] = data[m, k] - constant[m] * level[k] - signal[m, k]
    return signal
