"""Heavy tails: lone wild values are set aside, and brief storms are brought to Gaussian size."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import KDTree
from scipy.special import betaln, softmax

from xr_changepoint._types import Array
from xr_changepoint.core import Event, Panel
from xr_changepoint.core.least_squares import residuals
from xr_changepoint.model.noise.filling import nearest_present

#: A wild value stands out from those on both sides of it by this many times the ninth decile of
#: its place's jumps, which is 7 standard deviations of white noise, and of any jump next to it.
WILD = 3.0
#: Student's degrees of freedom for the noise's tails, and their odds.
TAILS = {1.5: 0.03, 2.5: 0.05, 4.0: 0.07, 8.0: 0.1, 1000.0: 0.75}
#: Steps in the running median that storms stand out from.
STORM_WINDOW = 13
_ROUNDS, _NEIGHBOURS, _FEWEST_STEPS = 4, 4, 20


def without_wild_values(panel: Panel, events: list[Event]) -> Panel:
    """With NaN for each value that neither the steps nor the places next to it bear out.

    This is a Hampel filter. A spike may be an event's own if it comes at the origin on the day, or
    soon after at several places, unless its place has such spikes at other times too.
    """
    values, points, steps = panel.values.copy(), panel.places.points, np.arange(panel.n_steps)
    soon, spared = np.zeros(panel.n_steps, bool), np.zeros(values.shape, bool)
    for event in events:
        since = steps - event.window[0]
        soon |= (since >= 0) & (event.step is None or since < max(panel.steps_per_year, 3))
        if event.step is not None and (event.origin_place is not None or len(values) == 1):
            spared[event.origin_place or 0, event.step : event.step + 2] = True
    terms, rows = panel.terms(), np.arange(len(values))
    spikes, wild = _spikes(residuals(values, terms))
    if not wild.any():
        return panel
    for near in (
        KDTree(points).query(points, range(2, min(2 + _NEIGHBOURS, len(rows) + 1)) or [1])[1].T
    ):
        shared = spikes[near] * np.sign(spikes) > np.maximum(np.abs(spikes) / 5, 1)
        spared |= shared & soon & (near != rows)[:, None]
    spared &= ~(wild & ~soon).any(axis=1, keepdims=True)
    for _ in range(_ROUNDS):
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
        (count >= _FEWEST_STEPS) & (usual > 1e-6 * np.fmax.reduce(back, 1)[:, None]), usual, np.inf
    )
    nearby = np.fmax(np.abs(after - before), np.fmax(at(back, sides[0]), at(ahead, sides[1])))
    spikes = residual - np.clip(residual, np.fmin(before, after), np.fmax(before, after))
    return np.nan_to_num(spikes / usual), np.abs(spikes) > WILD * np.fmax(usual, nearby)


def with_light_tails(series: Array, quiet: Array) -> Array:
    """(K, M) series whose departures from a running median have Gaussian tails.

    Each series' tails are Student's, as heavy as its `quiet` (M,) steps show, and a departure
    becomes its deviance residual. What lasts over half the median's window is left as it is.
    """
    if quiet.sum() < _FEWEST_STEPS:
        return series
    half = STORM_WINDOW // 2
    padded = np.pad(series, ((0, 0), (half, half)), "reflect")
    median = median_filter(padded.ravel(), STORM_WINDOW).reshape(padded.shape)[:, half:-half]
    away = series - median
    # A value that is its own median says nothing of the tails.
    squares = away[:, quiet] ** 2
    count = np.count_nonzero(squares, axis=1, keepdims=True) + 1e-9
    dof = np.array(list(TAILS))[:, None, None]
    width = dof * np.abs(away[:, quiet]).sum(axis=1, keepdims=True) ** 2 / count**2 + 1e-100
    for _ in range(4):  # The EM algorithm for Student's scale.
        shares = np.sum(squares / (width + squares), axis=2, keepdims=True) / count
        width = np.maximum(width * (dof + 1) * shares, 1e-100)
    logs = -(dof + 1) / 2 * np.log1p(squares / width).sum(axis=2, keepdims=True)
    logs -= count * (np.log(width) / 2 + betaln(dof / 2, 0.5))
    chance = softmax(logs + np.log(list(TAILS.values()))[:, None, None], axis=0)
    width = 1 / np.sum(chance / width, axis=0)
    tamed = median + np.sign(away) * np.sqrt(width * np.log1p(away**2 / width))
    return np.where(count > _FEWEST_STEPS / 2, tamed, series)
