"""Heavy tails: lone wild values are set aside, and storms are brought to Gaussian size."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import KDTree
from scipy.special import betaln, softmax

from xr_changepoint._types import Array
from xr_changepoint.core import Event, Panel
from xr_changepoint.core.least_squares import residuals
from xr_changepoint.model.noise.filling import nearest_present
from xr_changepoint.model.priors import (
    LARGEST_LONE_STORM,
    LARGEST_STORM,
    STORM_WINDOW,
    TAILS,
    WILD,
    WILD_FEWEST_STEPS,
    WILD_NEIGHBOURS,
    WILD_ROUNDS,
)


def without_wild_values(panel: Panel, events: list[Event]) -> Panel:
    """With NaN for each value that neither the steps nor the places next to it bear out.

    This is a Hampel filter, which spares the spikes of storms and events.
    """
    values, terms, rows = panel.values.copy(), panel.terms(), np.arange(len(panel.values))
    spikes, wild = _spikes(residuals(values, terms))
    if not wild.any():
        return panel
    spared = _real(panel, events, spikes, wild)
    for _ in range(WILD_ROUNDS):
        # The largest first, since each leaks into its place's fitted cycle.
        size = np.abs(spikes) * (wild & ~spared[rows])
        worst = size > size.max(axis=1, keepdims=True) / 2
        values[rows] = np.where(worst, np.nan, values[rows])
        if not len(rows := rows[worst.any(axis=1)]):
            break
        spikes, wild = _spikes(residuals(values[rows], terms))
    kept = np.isfinite(values) | np.isnan(panel.values)
    unlogged = None if panel.unlogged is None else np.where(kept, panel.unlogged, np.nan)
    return replace(panel, values=values, unlogged=unlogged)


def _real(panel: Panel, events: list[Event], spikes: Array, wild: Array) -> Array:
    """(N, M) where a spike may be real.

    Places share a storm, and large ones recur. An event's spike has no like at other times. It
    comes at once, at the origin or at several places, or else as part of a plume that moves on.
    """
    points, shared = panel.places.points, np.zeros(wild.shape, bool)
    ranks = 1 + np.arange(min(WILD_NEIGHBOURS + 1, len(points)))
    for near in KDTree(points).query(points, ranks)[1].T[1:]:
        shared |= spikes[near] * np.sign(spikes) > np.maximum(np.abs(spikes) / 5, 1)
    storms = wild & (shared | (len(points) == 1)) & (np.abs(spikes) < LARGEST_STORM)
    storms &= storms.sum(axis=1, keepdims=True) > 1
    storms |= shared & (np.abs(spikes) < LARGEST_LONE_STORM)
    of_events, soon = np.zeros(wild.shape, bool), np.zeros(panel.n_steps, bool)
    moves = np.convolve(wild.any(axis=0), [1, 0, 1], "same") > 0
    for event in events:
        first, dated = event.window[0], event.step is not None
        at_once = slice(first, first + 2 if dated else None)
        of_events[:, at_once] = shared[:, at_once]
        if dated and (event.origin_place is not None or len(points) == 1):
            of_events[event.origin_place or 0, at_once] = True
        soon[first : first + max(round(panel.steps_per_year), 3) if dated else None] = True
    of_events |= shared & soon & moves
    return storms | of_events & ~(wild & ~soon).any(axis=1, keepdims=True)


def _spikes(residual: Array) -> tuple[Array, Array]:
    """How far each value lies beyond both its neighbours, in large jumps, and whether wildly."""
    present = np.isfinite(residual)
    sides, count = nearest_present(present), present.sum(axis=1, keepdims=True)

    def at(values: Array, side: Array) -> Array:
        return np.where(side < 0, np.nan, np.take_along_axis(values, side, axis=1))

    before, after = (at(residual, side) for side in sides)
    back, ahead = np.abs(residual - before), np.abs(residual - after)
    usual = np.take_along_axis(np.sort(back, axis=1), (0.9 * (count - 2)).astype(int), axis=1)
    usual = np.where(
        (count >= WILD_FEWEST_STEPS) & (usual > 1e-6 * np.fmax.reduce(back, 1)[:, None]),
        usual,
        np.inf,
    )
    nearby = np.fmax(np.abs(after - before), np.fmax(at(back, sides[0]), at(ahead, sides[1])))
    spikes = residual - np.clip(residual, np.fmin(before, after), np.fmax(before, after))
    return np.nan_to_num(spikes / usual), np.abs(spikes) > WILD * np.fmax(usual, nearby)


def with_light_tails(series: Array, quiet: Array) -> Array:
    """(K, M) series whose shocks, as autoregressions about a running median, have Gaussian tails.

    Each series' shocks are Student's, as heavy as its `quiet` (M,) steps show. A shock becomes
    its deviance residual, and what it loses is also taken from the steps that remember it.
    """
    if quiet.sum() < WILD_FEWEST_STEPS:
        return series
    half = STORM_WINDOW // 2
    padded = np.pad(series, ((0, 0), (half, half)), "reflect")
    away = (padded - median_filter(padded.ravel(), STORM_WINDOW).reshape(padded.shape))[
        :, half:-half
    ]
    before = np.pad(away[:, :-1], ((0, 0), (1, 0)))
    memory = np.clip((away * before) @ quiet / (before**2 @ quiet + 1e-300), 0, 0.95)
    shocks = away - memory[:, None] * before
    width = _tail_width(shocks[:, quiet] ** 2)
    lost = np.sign(shocks) * np.sqrt(width * np.log1p(shocks**2 / width)) - shocks
    # A series that mostly repeats its value has no tails to measure.
    lost *= np.mean(away[:, quiet] != 0, axis=1, keepdims=True) > 0.5
    for step in range(1, series.shape[1]):
        lost[:, step] += memory * lost[:, step - 1]
    return series + lost


def _tail_width(squares: Array) -> Array:
    """(K, 1) Student's squared scale times its degrees of freedom, averaged over the `TAILS`."""
    unit = np.median(squares, axis=1, keepdims=True) + 1e-100
    squares = np.minimum(squares / unit, 1e30).astype(np.float32)
    dof = np.array(list(TAILS), np.float32)[:, None, None]
    width = 2 * dof
    for _ in range(3):  # The EM algorithm.
        shares = np.mean(squares / (width + squares), axis=2, keepdims=True)
        width = np.maximum(width * (dof + 1) * shares, 1e-6)
    logs = -(dof + 1) / 2 * np.log(1 + squares / width).sum(axis=2, keepdims=True, dtype=float)
    logs -= squares.shape[1] * (np.log(width) / 2 + betaln(dof / 2, 0.5))
    chance = softmax(logs + np.log(list(TAILS.values()))[:, None, None], axis=0)
    return unit / np.sum(chance / width, axis=0)
