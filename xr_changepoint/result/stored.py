"""The joint draws of the effect that a result keeps, for figures, summaries and composites.

They are kept as a few patterns with weights at a few steps. The arrays have one size for all fits
of one grid and record, so that fits can be joined; the zeros that fill them compress away.
"""

from dataclasses import dataclass, replace

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.curves import Curves, hats
from xr_changepoint.core.measures import Measures, measures_of
from xr_changepoint.errors import InputError
from xr_changepoint.result.member import Member
from xr_changepoint.result.variables import VARIABLES

_DRAWS, _PATTERNS, _KNOTS = 320, 32, 48
#: The most steps among which the knots are chosen.
_CANDIDATES = 160
#: The share of the draws' variance that may go with the patterns left out, and with the steps.
_LOST = 0.01
#: About the most weights that the patterns are learnt from.
_SAMPLE = 1_000_000


def to_store(curves: Curves, area: Array, n_cells: int) -> tuple[Array, Array, Array]:
    """Patterns (K, N), weights (D, K, J) and the J steps; unused draws and steps are NaN."""
    count, steps = min(_PATTERNS, n_cells), min(_KNOTS, curves.n_steps)
    knots = curves.knots[_evenly(len(curves.knots), _CANDIDATES)]
    if len(curves.weights) > _DRAWS:
        curves = replace(curves, weights=curves.weights[_evenly(len(curves.weights), _DRAWS)])
    patterns, weights = leading(curves, knots, area, count)
    spread = weights.var(axis=0, dtype=float)
    squares = np.sum(spread + weights.mean(axis=0, dtype=float) ** 2, axis=1)
    needed = max(int(np.sum(np.cumsum(squares[::-1]) > _LOST * spread.sum())), 1)
    patterns, weights = patterns[:, :needed], weights[:, :needed]
    kept = _telling_knots(weights.astype(float), knots, steps, _LOST * spread.sum())
    padded = np.zeros((_DRAWS, count, steps), np.float32)
    padded[: len(weights), :needed, : len(kept)] = weights[..., kept]
    padded[len(weights) :] = np.nan
    knots = np.append(knots[kept], np.full(steps - len(kept), np.nan))
    return np.pad(patterns.T, ((0, count - needed), (0, 0))), padded, knots


def leading(curves: Curves, knots: Array, area: Array, count: int) -> tuple[Array, Array]:
    """Up to `count` patterns (N, K) that hold the most of the draws, and their weights at `knots`.

    They are found by subspace iteration. In a large fit each draw counts at every few knots only.
    """
    in_time, root = curves.in_time[knots].astype(np.float32), np.sqrt(area)[:, None]
    given = (np.eye(curves.n_places) if curves.patterns is None else curves.patterns) * root
    stride = curves.weights.size // _SAMPLE + 1
    parts = [in_time[k::stride] @ curves.weights[k::stride].mT for k in range(stride)]
    rows = np.vstack([part.reshape(-1, given.shape[1]) for part in parts], dtype=float)
    products, span = rows.T @ rows, np.random.default_rng(0).normal(size=(len(given), 2 * count))
    for _ in range(2):
        span = np.linalg.qr(given @ (products @ (given.T @ span)))[0]
    inside = span.T @ given
    turn = np.linalg.eigh(inside @ products @ inside.T)[1][:, ::-1][:, :count]
    weights = (turn.T @ inside).astype(np.float32) @ curves.weights @ in_time.T
    return (span @ turn / root).astype(np.float32), weights.astype(np.float32)


def _evenly(count: int, most: int) -> Array:
    return np.linspace(0, count - 1, min(most, count)).round().astype(int)


def _telling_knots(weights: Array, knots: Array, most: int, tolerance: float) -> list[int]:
    """Which `knots` lines must pass through to miss a draw by under `tolerance`, in mean square.

    As in the method of Douglas and Peucker, the knot that is missed most is added next.
    """
    rows = weights.reshape(-1, len(knots))
    products, kept = rows.T @ rows / len(weights), sorted({0, len(knots) - 1})
    while len(kept) < min(most, len(knots)):
        misses = np.eye(len(knots))
        misses[:, kept] -= hats(knots[kept], knots[-1] + 1)[knots]
        squares = np.sum(misses @ products * misses, axis=1)
        if squares.sum() <= tolerance:
            break
        kept = sorted([*kept, int(squares.argmax())])
    return kept


@dataclass(frozen=True, eq=False)
class Stored:
    """The kept draws at N places, and what they lack of the fit's own."""

    curves: Curves
    #: (N, M) the fit's mean, and the variance that the kept patterns leave out.
    mean: Array
    lacking: Array

    @classmethod
    def of(cls, member: Member, purpose: str) -> "Stored":
        if "effect_weights" not in member:
            raise InputError(
                f"{purpose} needs the joint draws of `effect`. A scan, a result saved in format 1 "
                "and a map joined from several fits have none: fit the data again, as one."
            )
        knots = member.data["effect_knots"].values
        if not np.isfinite(knots).any():  # A member with no usable place.
            empty = np.zeros((len(member.valid), member.n_steps))
            weights, steps = np.zeros((1, 1, 1)), np.zeros(1, int)
            return cls(Curves(empty[:, :1], weights, steps, member.n_steps), empty, empty)
        padded = member.data["effect_weights"].transpose(*VARIABLES["effect_weights"].dims).values
        weights = padded[np.isfinite(padded[:, 0, 0])][..., np.isfinite(knots)]
        patterns = np.nan_to_num(member.values("effect_patterns"))
        steps = knots[np.isfinite(knots)].astype(int)
        curves = Curves(patterns, np.nan_to_num(weights), steps, member.n_steps)
        mean, lower, upper = np.nan_to_num(member.estimate("effect"))
        # In double precision, since the squares of a count of molecules overflow single.
        spread = curves.weights.astype(float).var(axis=0) @ hats(steps, member.n_steps).T
        lacking = np.square((upper - lower) / 3.92, dtype=float) - patterns**2 @ spread
        return cls(curves, mean, np.maximum(lacking, 0))

    def averaged(self, weights: Array) -> "Stored":
        """Under (region, place) weights. What is lacking is fine detail, which averages away."""
        mixed = replace(self.curves, patterns=weights @ np.asarray(self.curves.patterns))
        return Stored(mixed, weights @ self.mean, weights**2 @ self.lacking)

    @property
    def _shocks(self) -> Array:
        """(D,) normal values with a mean of zero, one for each draw."""
        shocks = np.random.default_rng(0).standard_normal(len(self.curves.weights))
        return shocks - shocks.mean()

    def completed(self, rows: slice, block: Array) -> Array:
        """A block of the kept draws, about the fit's mean and with the lacking variance."""
        span = self.curves.span
        detail = np.sqrt(self.lacking[rows, None, span]) * self._shocks[:, None]
        centred = block - block.mean(axis=1, keepdims=True)
        return (centred + detail + self.mean[rows, None, span]).astype(np.float32)

    def measures(self, fraction: float) -> Measures:
        return measures_of(self.curves, fraction, self.completed)

    def projected(self, course: Array) -> Array:
        """(D, N) each completed draw, summed over time with the weights `course` (M,)."""
        drawn, detail = self.curves.projected(course), np.sqrt(self.lacking) @ course
        return drawn - drawn.mean(axis=0) + self.mean @ course + np.outer(self._shocks, detail)
