"""Joint draws of a front, and the part of the effect that travels with it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import expit

from xr_changepoint._types import Array
from xr_changepoint.core.intervals import draw_mean
from xr_changepoint.model.priors import (
    EDGES_SHARE,
    EVEN_GAIN,
    FAINT_SIZE,
    FRONT_CHAINS,
    FRONT_STEPS,
    MOST_R_HAT,
    ONSET_SHARE,
    REAL_SIZE,
)


def log_odds_of_size(squares: Array) -> Array:
    """The log Bayes factor of a real size against zero, given estimates' squared z-scores."""
    return (squares * (1 - 1 / REAL_SIZE) - np.log(REAL_SIZE)) / 2


@dataclass(frozen=True)
class Trust:
    """How far, from 0 to 1, the data bear out what a front says beside a smooth effect."""

    #: That it fits a change at all; that some places are never reached; that others are reached
    #: late; and their sizes.
    change: float = 0.0
    extent: float = 0.0
    delays: float = 0.0
    sizes: float = 0.0

    @classmethod
    def of(cls, gain: float, of_edges: float, of_delays: float) -> "Trust":
        """From the front's whole gain, and the parts of it that its edges and its delays give."""
        parts = np.maximum([gain, of_edges, of_delays], 0) ** 2
        change, extent, delays = (parts / (parts + EVEN_GAIN**2)).tolist()
        sizes = min(of_delays / (EDGES_SHARE * max(gain, EVEN_GAIN)), 1) ** 2
        return cls(change, extent, delays, sizes)


@dataclass(frozen=True, eq=False)
class Front:
    """In draw d, place s has the effect ``size[d, s] * curve[d, t - arrival[d, s]]``.

    Its T steps begin at the record's step `first`, and an arrival of T is none. The draws of each
    of the `chains` follow each other.
    """

    first: int
    chains: int
    #: Whether the record goes on after them, with no other event.
    cut_short: bool
    #: (N,) the size of each place's noise.
    unit: Array
    trust: Trust
    #: (D, N), (D, N) in the input's units, and (D, T).
    arrival: Array
    size: Array
    curve: Array
    #: A step by which other evidence shows that the change has begun.
    begun: float = field(default=np.inf, kw_only=True)

    @classmethod
    def at_one_place(cls, start: Array, draws: int) -> "Front":
        """There is no front to fit: it arrives as the (M,) probabilities of the `start` say."""
        best, reach = int(start.argmax()), FRONT_STEPS[0] // 2
        first = max(best - reach, int(np.argmax(start > 0)))
        below = np.cumsum(start[first : best + reach])
        arrival = np.searchsorted(below, below[-1] * (np.arange(draws) + 0.5) / draws)
        arrival = np.tile(arrival, FRONT_CHAINS)[:, None]
        drawn = arrival, np.zeros(arrival.shape), np.ones((len(arrival), len(below)))
        return cls(first, FRONT_CHAINS, best + reach < len(start), np.ones(1), Trust(), *drawn)

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.curve.shape[1])

    @cached_property
    def onset(self) -> Array:
        """(D, N) the first affected step of the record; the end of the span for none."""
        steps = self.curve.shape[1]
        shown = np.abs(self.curve) * (np.arange(steps) < steps - self.arrival.min(axis=1)[:, None])
        dormant = np.argmax(shown >= ONSET_SHARE * shown.max(axis=1, keepdims=True), axis=1)
        return self.first + np.minimum(self.arrival + dormant[:, None], steps)

    @property
    def start(self) -> float:
        """The median step at which the first place is affected, unless it has `begun` before."""
        first = min(np.median(self.onset.min(axis=1)), max(self.begun, self.first))
        return float(min(first, self.span.stop - 1))

    @property
    def latest(self) -> int:
        """The step by which the front has reached nearly all the places that it does."""
        reached = self.onset[self.onset < self.span.stop]
        return int(np.quantile(reached, 0.98)) if reached.size else self.first

    def agreement(self, onsets: Array, dated: Array | slice = slice(None)) -> float:
        """The share of the places whose (D, N) onsets pass R-hat, or that are not `dated`.

        One step is the least scatter. The dates assume a change, as those reported do, so a draw
        that never reaches a place says nothing of its date.
        """
        dates = np.where(onsets < self.span.stop, onsets, np.nan)
        dates = np.nan_to_num(dates - draw_mean(dates))
        dates = dates.reshape(self.chains, -1, dates.shape[1])[..., dated]
        within, between = 1 + dates.var(axis=1).mean(axis=0), dates.mean(axis=1).var(axis=0, ddof=1)
        return 1 - np.count_nonzero(1 + between / within >= MOST_R_HAT**2) / onsets.shape[1]

    @property
    def chance_of_size(self) -> Array:
        """(N,) the probability that a place has more than a trace of the effect, if it is reached.

        Its size is either clearly not zero, or as far as is known no small share of the usual one,
        be that in the input's units or beside the noise.
        """
        squares = self.size.mean(axis=0) ** 2 / (self.size.var(axis=0) + 1e-300)
        clear = expit(log_odds_of_size(squares))
        sizes = np.stack([self.size, self.size / self.unit], axis=1)
        mean = np.abs(sizes.mean(axis=0))
        usual = np.sum(mean**2, axis=1, keepdims=True) / (mean.sum(axis=1, keepdims=True) + 1e-300)
        like_others = np.any(np.abs(sizes) > FAINT_SIZE * usual, axis=1).mean(axis=0)
        return self.trust.change * np.maximum(clear, like_others)

    @property
    def mean_effect(self) -> Array:
        """(N, T)"""
        return self._mean_of(self._delayed)

    def _mean_of(self, curves: Array) -> Array:
        draws = zip(self.size, self.arrival, curves, strict=True)
        return np.divide(
            sum(size[:, None] * at[arrival] for size, arrival, at in draws), len(curves)
        )

    @property
    def _delayed(self) -> Array:
        """(D, T + 1, T) the curve from each arrival."""
        steps = self.curve.shape[1]
        ages = steps + np.arange(steps) - np.arange(steps + 1)[:, None]
        return np.pad(self.curve, ((0, 0), (steps, 0)))[:, ages]

    @cached_property
    def _delays(self) -> Array:
        """The same less the curve that the places average to, as far as edges do not show it."""
        (count, steps), delayed = self.curve.shape, self._delayed
        weight = np.zeros((count, steps + 1))
        np.add.at(weight, (np.arange(count)[:, None], self.arrival), self.size**2)
        weight = weight[:, None, :-1] / (weight[:, :-1].sum(axis=1)[:, None, None] + 1e-300)
        delayed[:, :-1] -= (1 - self.trust.sizes) * weight @ delayed[:, :-1]
        return self.trust.delays * delayed

    def travelling(self) -> Array:
        """(N, D, T) the part of the effect that the front knows best.

        It is zero if all places change at once, since sizes are then hard to tell from slow noise,
        and it is the whole effect if the front's edge gives all the evidence.
        """
        delays = self._delays[np.arange(len(self.curve)), self.arrival.T]
        return self.size.T[..., None].astype(np.float32) * delays

    def mean_travelling(self, n_steps: int) -> Array:
        """(N, M)"""
        around = self.first, n_steps - self.span.stop
        return np.pad(self._mean_of(self._delays), ((0, 0), around))
