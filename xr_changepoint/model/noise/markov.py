"""Red plus white noise, whose whitening costs only as much as the record is long."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel
from xr_changepoint.model.noise.protocol import TimeNoise

#: Shares of the variance that are white, beside a red part of more than two steps' memory.
_WHITE_SHARES = (0.0, 0.4, 0.8)


@dataclass(frozen=True)
class RedWhite:
    """A first-order autoregression plus white noise: the ARMA(1, 1) process.

    It is Markov, so the Kalman filter whitens it however the steps are spaced.
    """

    #: Steps in which the red part's correlation falls to 1/e.
    memory: float
    white: float

    def whiten(self, steps: Array, columns: Array, scale: Array) -> tuple[Array, float]:
        kept = np.exp(-np.diff(steps, prepend=-np.inf) / self.memory)
        red, white = self._red_variance(scale)[steps], self.white * scale[steps] ** 2
        added, out = np.maximum(red - kept**2 * np.roll(red, 1), 0), np.empty(columns.shape)
        return out, _innovations(kept, added, white, np.ascontiguousarray(columns, float), out)

    def covariance_times(self, columns: Array, scale: Array) -> Array:
        poles, red = [1, -np.exp(-1 / self.memory)], self._red_variance(scale)[:, None]
        later = lfilter([1], poles, columns[::-1], axis=0)[::-1] - columns
        own = self.white * scale[:, None] ** 2 * columns
        return lfilter([1], poles, red * columns, axis=0) + red * later + own

    def _red_variance(self, scale: Array) -> Array:
        """The season scales the shocks, so a long memory evens it out: a periodic ARMA model."""
        kept = np.exp(-2 / self.memory)
        first = [kept * np.mean(scale**2)]
        return (1 - self.white) * lfilter([1 - kept], [1, -kept], scale**2, zi=first)[0]


@kernel
def _innovations(kept: Array, added: Array, white: Array, columns: Array, out: Array) -> float:
    """The Kalman filter, for many series at once. `kept` is the correlation with the last step."""
    state, variance, log_determinant = np.zeros(columns.shape[1]), 0.0, 0.0
    for step in range(len(kept)):
        variance = kept[step] ** 2 * variance + added[step]
        gain, unit = variance / (variance + white[step]), 1 / np.sqrt(variance + white[step])
        for column in range(columns.shape[1]):
            expected = kept[step] * state[column]
            surprise = columns[step, column] - expected
            out[step, column] = surprise * unit
            # Adding and taking away rounds a faded state to zero: subnormal numbers are slow.
            state[column] = (expected + gain * surprise + 1e-140) - 1e-140
        log_determinant += np.log(variance + white[step])
        variance *= 1 - gain
    return log_determinant


def red_noises(steps_per_year: float, n_steps: int) -> Sequence[TimeNoise]:
    """White noise, and memories from under a step to three years, or more in a long record."""
    longest = max(3 * steps_per_year, n_steps / 20, 5)
    memories = np.geomspace(0.7, longest, 2 + int(np.log2(longest)))
    return [RedWhite(1.0, 1.0)] + [
        RedWhite(float(memory), white)
        for memory in memories
        for white in (_WHITE_SHARES if memory > 2 else _WHITE_SHARES[:1])
    ]
