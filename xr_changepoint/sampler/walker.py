"""A state together with what the likelihood needs of it."""

import math
from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.compiled import vector_kernel
from xr_changepoint.model.covariance import Covariance
from xr_changepoint.model.model import Model
from xr_changepoint.model.response import condense, curves, form_of, tabulate
from xr_changepoint.model.state import State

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


class Walker:
    """Holds the current state, its covariance, and its residual in that covariance's modes."""

    def __init__(self, model: Model, state: State, rng: np.random.Generator) -> None:
        self.model, self.rng = model, rng
        #: The number of the iteration under way.
        self.turn = 0
        self.covariance = model.noise.covariance(state.noise)
        self._forget_bases()
        self.move_to(state)

    def _forget_bases(self) -> None:
        self._tables: dict[bytes, Array] = {}
        self._data: tuple[Array | None, bytes, Array] = (None, b"", np.empty(0))
        #: A constant series in the temporal basis.
        self.level = self.covariance.time.vectors.sum(axis=0)

    def table(self, shape: Array) -> Array:
        """The response's table in the temporal basis."""
        key = shape.tobytes()
        table = self._tables.pop(key, None)
        if table is None:
            table = tabulate(form_of(shape), self.covariance.time.vectors)
        self._tables = {**dict(list(self._tables.items())[-1:]), key: table}
        return table

    def frame(self, shape: Array, arrival: Array) -> Frame:
        """The cheapest frame for these arrivals."""
        table, form, geometry = self.table(shape), form_of(shape), self.model.geometry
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
        onsets = model.arrival(state).astype(int).tobytes() if model.variance_sign else b""
        if self._data[0] is not state.extra or self._data[1] != onsets:
            self._data = (state.extra, onsets, self.covariance.to_modes(model.complete_data(state)))
        return self._data[2]

    def signal(self, state: State, coefficients: Array | None = None) -> Array:
        """(N, K) the change in the temporal basis."""
        c0, c1 = self.model.coefficients(state) if coefficients is None else coefficients
        arrival = self.model.arrival(state)
        return curves(self.table(state.shape), form_of(state.shape), arrival, c0, c1)

    def signal_modes(self, state: State, coefficients: Array | None = None) -> Array:
        """(N, K) the change in modes."""
        coefficients = self.model.coefficients(state) if coefficients is None else coefficients
        arrival = self.model.arrival(state)
        frame = self.frame(state.shape, arrival)
        return frame.expand(self.covariance.space.to_modes(frame.curves(arrival, coefficients)))

    def residual_of(self, state: State, signal: Array | None = None) -> Array:
        """(N, K) residual in modes. A given `signal` stands for the change, and is overwritten."""
        signal = self.signal_modes(state) if signal is None else signal
        level = state.effects[0] * self.level
        return _subtract(self.data(state), self.covariance.space.constant, level, signal)

    def residual_without_change(self, state: State) -> Array:
        """`residual_of`, were the shift and the slope zero."""
        return self.residual_of(state, np.zeros(self.covariance.precision.shape))

    def move_to(self, state: State, residual: Array | None = None) -> None:
        self.state = state
        self.residual = self.residual_of(state) if residual is None else residual
        self.misfit = self.covariance.misfit(self.residual)

    def set_noise(self, theta: Array) -> None:
        self.adopt(theta, self.model.noise.covariance(theta))

    def adopt(self, theta: Array, covariance: Covariance, residual: Array | None = None) -> None:
        """`set_noise`, given the covariance and perhaps the residual in its modes."""
        previous, self.covariance = self.covariance, covariance
        if previous.time is covariance.time and previous.space is covariance.space:
            residual = self.residual
        else:
            self._forget_bases()
        self.move_to(self.state.replace(noise=theta), residual)

    def accepts(self, log_ratio: float) -> bool:
        """The Metropolis-Hastings test; NaN fails it."""
        return log_ratio > math.log1p(-self.rng.random())

    def propose(self, state: State, log_ratio: float) -> bool:
        """Test a state, given every term of the log acceptance ratio but the likelihood's."""
        if not (log_ratio > -math.inf and self.model.admits(state)):
            return False
        residual = self.residual_of(state)
        accepted = self.accepts(log_ratio + self.misfit - self.covariance.misfit(residual))
        if accepted:
            self.move_to(state, residual)
        return accepted

    def any_scale(self, smallest: float, largest: float) -> float:
        """A normal step whose scale is log-uniform: symmetric, and in need of no tuning."""
        return smallest * (largest / smallest) ** self.rng.random() * self.rng.standard_normal()

    def time_step(self, largest: float) -> float:
        """A symmetric step in time: whole for a step response, and any for a pulse."""
        step = self.any_scale(0.1, largest)
        return step if self.model.is_pulse else math.copysign(1 + int(abs(step)), step)

    def tries(self, mean: float) -> range:
        """A whole number of tries, `mean` on average."""
        return range(int(mean + self.rng.random()))

    def turns(self, mean: float) -> range:
        """`tries`, spread evenly over the iterations, which mixes a costly move better."""
        return range(math.ceil(mean * (self.turn + 1)) - math.ceil(mean * self.turn))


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
