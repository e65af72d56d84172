"""The edge between two dates, with the smooth noise integrated out and gaps held.

Beside smooth noise an edge moves by a random walk of many small flips, and the sizes must give way
as it does. In a patch of places at two successive dates, the posterior is Gaussian in a few numbers
at each place. Hundreds of sweeps of those cost what one sweep of the data does.
"""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import vector_kernel, vector_leaf
from xr_changepoint.paper.moves.metropolis import Tuning
from xr_changepoint.paper.moves.onsets import add_row
from xr_changepoint.paper.state import LAG, SHIFT, SLOPE
from xr_changepoint.paper.walker import Walker

_PATCH = 128
#: The sizes are drawn in every so many sweeps.
_RESIZE_EVERY = 8
#: Each proposal overshoots its conditional mean by this share, which moves large scales sooner.
_OVERRELAXATION = 0.8


def move_edge(walker: Walker, tuning: Tuning) -> None:
    """Sweeps of the places nearest a random one that change at a certain step or at the next.

    The patch keeps both dates, so it is as likely to be chosen after the move as before.
    """
    model, state, rng, front = walker.model, walker.state, walker.rng, walker.model.front
    onsets, points, centre = (
        front.onsets(state),
        model.geometry.points,
        rng.integers(model.n_places),
    )
    step, places = onsets[centre] - rng.integers(2), np.argsort(-points @ points[centre])
    movable = (step <= onsets) & (onsets <= step + 1) & (np.arange(len(onsets)) != front.pinned)
    places = places[movable[places]][:_PATCH]
    seen = model.observed[places]
    if len(set(onsets[places][seen])) < 2:
        return

    def prior(field: int, values: Array, sd: float) -> tuple[Array, Array]:
        precision = model.geometry.inverse_among(model.decay(state, field), places)
        return -model.basis(state, field).power(values, -1)[places] / sd, precision / sd**2

    # The data know the middle of a line best, so it is turned about a point near there.
    tilt = -1.5 / (model.n_steps - step) * model.problem.slope
    curves = np.array([walker.covariance.time[step], [1, tilt] @ walker.table[step + 1]])
    score, precision = np.zeros((3, len(places))), np.zeros((3, len(places)) * 2)
    score[:2], precision[:2, :, :2] = walker.covariance.among(places, curves, walker.residual)
    sd = state.effects[SHIFT:] * state.spread
    score[2], precision[2, :, 2] = prior(SHIFT, state.fields[SHIFT], sd[0])
    if tilt:
        slope_score, slope_precision = prior(SLOPE, state.fields[SLOPE], sd[1] / tilt)
        score[1] += slope_score
        precision[1, :, 1] += slope_precision
    lag_sd, before = math.sqrt(state.lag_variance), model.coefficients(state)[:, places]
    fields, sizes, log_lag = state.fields.copy(), before.copy(), state.fields[LAG, places]
    _sweep(
        log_lag, *prior(LAG, front.anomaly(state) / lag_sd, lag_sd),
        front.thresholds(state)[step : step + 3], sizes, score.ravel(),
        precision.reshape(score.size, -1), tilt, seen, rng,
    )  # fmt: skip
    fields[LAG, places] = log_lag
    fields[SHIFT:, places] += (sizes - before) / sd[:, None]
    walker.move_to(state.replace(fields=fields))


@vector_kernel
def _sweep(
    log_lag: Array,
    lag_score: Array,
    lag_precision: Array,
    thresholds: Array,
    sizes: Array,
    score: Array,
    precision: Array,
    tilt: float,
    seen: Array,
    rng: np.random.Generator,
) -> None:
    """In place. Each log lag is proposed from its prior given the others.

    `score` and `precision` are of three numbers at each place: the change at the earlier step, the
    line after that step, and the shift as its prior sees it. A place keeps its line as it flips.
    """
    n_early, n_seen = np.sum(seen & (log_lag < thresholds[1])), seen.sum()
    lag_sd = np.diag(lag_precision) ** -0.5
    for sweep in range(2 * len(log_lag)):
        for s in range(len(log_lag)):
            early = log_lag[s] < thresholds[1]
            if sweep % _RESIZE_EVERY == 0:
                direction = (1.0 * early, 1.0, 1 - tilt * early)
                rise, bend = _along(direction, score, precision, s)
                step = rise / bend + rng.standard_normal() / math.sqrt(bend)
                _advance(direction, step, score, precision, s)
                sizes[0, s] += step * direction[2]
                sizes[1, s] += step * tilt
            step = (1 + _OVERRELAXATION) * lag_sd[s] ** 2 * lag_score[s]
            step += math.sqrt(1 - _OVERRELAXATION**2) * lag_sd[s] * rng.standard_normal()
            if not thresholds[0] <= log_lag[s] + step < thresholds[2]:
                continue
            if (log_lag[s] + step < thresholds[1]) != early:
                gained = -1 if early else 1
                direction = (sizes[0, s] + early * sizes[1, s], 0.0, -sizes[1, s])
                rise, bend = _along(direction, score, precision, s)
                fits = bend / 2 - gained * rise < rng.standard_exponential()
                if not (fits and 0 < n_early + gained * seen[s] < n_seen):
                    continue
                _advance(direction, 1.0 * gained, score, precision, s)
                sizes[0, s] += gained * direction[2]
                n_early += gained * seen[s]
            log_lag[s] += step
            add_row(lag_score, -step, lag_precision, s)


@vector_leaf
def _along(direction: tuple, score: Array, precision: Array, s: int) -> tuple[float, float]:
    """The score and the precision of a `direction` in the three numbers of place `s`."""
    size, rise, bend = len(score) // 3, 0.0, 0.0
    for a in range(3):
        rise += direction[a] * score[a * size + s]
        for b in range(3):
            bend += direction[a] * direction[b] * precision[a * size + s, b * size + s]
    return rise, bend


@vector_leaf
def _advance(direction: tuple, step: float, score: Array, precision: Array, s: int) -> None:
    for a in range(3):
        if direction[a]:
            add_row(score, -step * direction[a], precision, a * (len(score) // 3) + s)
