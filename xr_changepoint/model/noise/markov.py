"""Red plus white noise, whose whitening costs only as much as the record is long."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.signal import lfilter

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import lean
from xr_changepoint.model.priors import (
    SMOOTH_FLOOR,
    SMOOTH_MEMORIES,
    SMOOTHED_NUGGET,
    SUMMED_MEMORIES,
    TOTAL_MEMORY,
    WANDER_FACTORS,
    WANDER_RATIOS,
    WHITE_SHARES,
)


@dataclass(frozen=True)
class RedWhite:
    """An autoregression plus white noise, whose variance is 1 where its `scale` (M,) is.

    It is Markov, so the Kalman filter whitens it through any gaps. The season scales the shocks,
    so a long memory evens it out: a periodic ARMA model.
    """

    #: Steps in which the red part's correlation falls to 1/e.
    memory: float
    white: float
    #: The memory of a second filter, which makes the red part smooth, as a running mean is.
    smoothing: float = 0.0
    #: A memory between those two that is taken out again. This makes them two red parts that add.
    cancelled: float = 0.0

    def _recursion(self, scale: Array) -> tuple[Array, Array, Array]:
        """Of ``x[t] = a x[t-1] + b x[t-2] + shock``, whose ``x[t] - c x[t-1]`` is the red part.

        Gives a, b and c, each shock's variance, and the covariance of two steps of x at first.
        """
        memories = np.maximum([self.memory, self.smoothing, self.cancelled], 1e-3)
        slow, quick, zero = np.exp(-1 / memories)
        correlation = (slow + quick) / (1 + slow * quick)
        red = (1 - self.white) * scale**2 / (1 + zero**2 - 2 * zero * correlation)
        shocks = red * (1 - (slow * quick) ** 2) * (1 - correlation**2)
        state = red.mean() * np.array([[1, correlation], [correlation, 1]])
        return np.array([slow + quick, -slow * quick, zero]), shocks, state

    def whiten(self, steps: Array, columns: Array, scale: Array) -> tuple[Array, float]:
        """Independent unit innovations of rows observed at `steps`, and the log determinant."""
        out, rows = np.empty(columns.shape), np.ascontiguousarray(columns, float)
        white, state = self.white * scale**2, np.zeros((2, columns.shape[1]))
        return out, _innovations(*self._recursion(scale), white, steps, rows, out, *state)

    def covariance_times(self, columns: Array, scale: Array) -> Array:
        """The covariance matrix of all M steps, times (M, k) `columns`."""
        (last, earlier, zero), shocks, state = self._recursion(scale)
        transfer = [1, -zero], [1, -last, -earlier]
        # What came before the record enters as the filter's state.
        entry = np.array([[last - zero, earlier], [earlier, -zero * earlier]])
        early = lfilter([1], transfer[1], np.eye(len(columns), 2), axis=0) @ entry
        later = lfilter(*transfer, columns[::-1], axis=0)[::-1]
        red = lfilter(*transfer, shocks[:, None] * later, axis=0) + early @ state @ (
            early.T @ columns
        )
        return red + self.white * scale[:, None] ** 2 * columns


@lean
def _innovations(
    weights: Array,
    shocks: Array,
    state: Array,
    white: Array,
    steps: Array,
    columns: Array,
    out: Array,
    now: Array,
    before: Array,
) -> float:
    """The Kalman filter, for many series at once. Its state is x `now` and a step `before`."""
    last, earlier, zero = weights[0], weights[1], weights[2]
    variance, shared, older = state[0, 0], state[0, 1], state[1, 1]
    log_determinant, row = 0.0, 0
    for step in range(steps[-1] + 1):
        carried = last * variance + earlier * shared
        grown = last * carried + earlier * (last * shared + earlier * older) + shocks[step]
        variance, shared, older = grown, carried, variance
        with_now, with_before = variance - zero * shared, shared - zero * older
        total = with_now - zero * with_before + white[step]
        seen = steps[row] == step
        gain, revision = seen * with_now / total, seen * with_before / total
        unit = 1 / np.sqrt(total)
        for column in range(columns.shape[1] if seen or row else 0):
            expected = last * now[column] + earlier * before[column]
            surprise = columns[row, column] - expected + zero * now[column]
            out[row, column] = surprise * unit
            before[column] = now[column] + revision * surprise
            # Adding and taking away rounds a faded state to zero: subnormal numbers are slow.
            now[column] = (expected + gain * surprise + 1e-140) - 1e-140
        variance -= gain * with_now
        shared -= gain * with_before
        older -= revision * with_before
        log_determinant += seen * np.log(total)
        row += seen
    return log_determinant


def red_noises(steps_per_year: float, n_steps: int, smoothed: int = 1) -> list[RedWhite]:
    """White and smooth noise, totals, and memories up to three years, or more in a long record.

    For data that were `smoothed`, each holds the white noise that they are taken to have besides.
    """
    longest = max(3 * steps_per_year, n_steps / 20, 5)
    memories = np.geomspace(0.7, longest, 1 + int(np.log2(longest)))
    red = [
        RedWhite(float(memory), white)
        for memory in memories
        for white in (WHITE_SHARES if memory > 2 else WHITE_SHARES[:1])
    ]
    smooth = [
        RedWhite(memory, SMOOTH_FLOOR, memory)
        for memory in SMOOTH_MEMORIES
        if memory < n_steps / 20
    ]
    # Only a long record can tell a memory from its smoothing.
    smooth += [
        RedWhite(float(memory), 0.0, 1.0) for memory in memories if 4 < memory < n_steps / 50
    ]
    wandering = [
        RedWhite(float(quick * ratio), 0.0, float(quick), float(quick * ratio / factor))
        for quick, ratio, factor in product(memories, WANDER_RATIOS, WANDER_FACTORS)
        if steps_per_year > 24 and quick < 20 and quick * ratio < n_steps / 5
    ]
    totals = [RedWhite(TOTAL_MEMORY * longest, 0.0, memory) for memory in SUMMED_MEMORIES]
    least = (smoothed > 1) * SMOOTHED_NUGGET / (1 + SMOOTHED_NUGGET)
    every = RedWhite(1.0, 1.0), *red, *smooth, *wandering, *totals
    return [replace(one, white=max(one.white, least)) for one in every]
