"""The paper's model at a single place, solved by quadrature.

The noise is a stationary AR(1) process plus white noise, so the parts of a series before and
after a change depend on each other only through the process's value at the change. One Kalman
filter run forwards and one run backwards therefore give every changepoint's likelihood in
linear time, whatever the gaps and whichever side has the extra variance.
"""

from functools import cache

import numpy as np
from scipy.special import ndtr, softmax

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel
from xr_changepoint.core.intervals import LOWER, UPPER, mode_and_interval

_MAX_DECAY = 5.0
#: Nodes on each axis: for a short record, and for a long one's first look and its closer one.
_ORDER, _FIRST_ORDER, _CLOSER_ORDER = 12, 6, 11
#: A node that is this far behind the best, in log probability, needs no closer look.
_NEGLIGIBLE = 6.0
_WHOLE = np.array([[0.0, 1.0]] * 3)
# A filter follows three columns: ones, the position along the pass, and the data. Each row of
# its trace holds their whitened cross products, their filtered states, and two scalars.
_OO, _OP, _PP, _OY, _PY, _YY, _STATE_O, _STATE_P, _STATE_Y, _VARIANCE, _LOG_DET = range(11)


def scan_bayes(
    y: Array, allowed: Array, variance: str, slope: bool, no_change: float | str, shift_scale: float
) -> dict[str, Array]:
    """Posterior summaries for each row of `y`, on the scale of `y`."""
    # A priori the trend moves the mean over half the record by as much as the shift does.
    priors = float(shift_scale) ** 2, (shift_scale * 2 / y.shape[1]) ** 2 * slope
    log_prior = np.pad(np.where(allowed, 0, -np.inf), ((0, 0), (0, 1)))
    if not isinstance(no_change, str):
        log_prior[:, -1] = np.log(no_change / (1 - no_change) * allowed.sum(axis=1))
    rows = [_evidence(*row, variance, priors) for row in zip(y, log_prior, strict=True)]
    log_mass, moments = (np.array(part) for part in zip(*rows, strict=True))
    log_mass += log_prior
    posterior, given_change = softmax(log_mass, axis=1), softmax(log_mass[:, :-1], axis=1)

    level, shift, rate = np.moveaxis(posterior[..., None] * moments[..., :3], -1, 0)
    change = (shift + rate.cumsum(axis=1)).cumsum(axis=1)[:, :-1]
    found = dict(zip(("tau", "tau_lower", "tau_upper"), mode_and_interval(posterior), strict=True))
    found |= {"p_change": 1 - posterior[:, -1], "p_onset": posterior[:, :-1]}
    for column, name in enumerate(["mean_shift", "slope"][: 1 + slope], start=1):
        mean = moments[:, :-1, column]
        sd = np.sqrt(np.maximum(moments[:, :-1, column + 2] - mean**2, 1e-24))
        found[name] = (given_change * mean).sum(axis=1)
        found[f"{name}_lower"] = _mixture_quantile(given_change, mean, sd, LOWER)
        found[f"{name}_upper"] = _mixture_quantile(given_change, mean, sd, UPPER)
    return found | {"fitted": level.sum(axis=1, keepdims=True) + change}


def _evidence(
    y: Array, log_prior: Array, variance: str, priors: tuple[float, float]
) -> tuple[Array, Array]:
    """A long record's posterior is narrow, so the nodes close in on it: adaptive quadrature."""
    if len(y) <= _ORDER**2:
        return changepoint_evidence(y, noise_nodes(_ORDER, variance), log_prior, *priors)[:2]
    logs = changepoint_evidence(y, noise_nodes(_FIRST_ORDER, variance), log_prior, *priors)[2]
    # Each model's nodes are a lattice whose last axis, the extra variance, may be missing.
    flat = _FIRST_ORDER**2 * (variance in ("equal", "auto"))
    lattice = (_FIRST_ORDER,) * 3
    likely = np.append(logs[:flat].repeat(_FIRST_ORDER), logs[flat:]) > logs.max() - _NEGLIGIBLE
    kept = np.argwhere(likely.reshape(-1, *lattice).any(axis=0))
    points = np.r_[0, _rule(_FIRST_ORDER)[0], 1]
    box = np.column_stack([points[kept.min(axis=0)], points[kept.max(axis=0) + 2]])
    nodes = noise_nodes(_CLOSER_ORDER, variance, box)
    return changepoint_evidence(y, nodes, log_prior, *priors)[:2]


@cache
def _rule(order: int) -> tuple[Array, Array]:
    points, weights = np.polynomial.legendre.leggauss(order)
    return (points + 1) / 2, weights / 2


def noise_nodes(order: int, variance: str, box: Array = _WHOLE) -> Array:
    """Gauss-Legendre nodes for the noise in a `box` of the unit cube, for `changepoint_evidence`.

    As in the paper, the decay of the AR(1) process's correlation has a uniform prior, here from
    0 to 5 per step. Its share of the base variance, and the extra variance's share of the
    noisier side's, are uniform on (0, 1).
    """
    if variance == "auto":
        models = [noise_nodes(order, model, box) for model in ("equal", "increase", "decrease")]
        return np.concatenate(models) - [np.log(3), 0, 0, 0, 0]
    points, weights = (np.diff(box) * part for part in _rule(order))
    points += box[:, :1]
    # Nodes in the root of the correlation resolve long memory, which nodes in the decay miss.
    roots = np.interp(points[0], [0, 1], [np.exp(-_MAX_DECAY / 2), 1])
    extras, chances = ([0.0], [1.0]) if variance == "equal" else (points[2], weights[2])
    memory, share, extra = np.reshape(
        np.meshgrid(roots**2, points[1], extras, indexing="ij"), (3, -1)
    )
    density = -np.expm1(-_MAX_DECAY / 2) / (_MAX_DECAY / 2) / roots
    mass = np.einsum("i,j,k->ijk", weights[0] * density, weights[1], chances).ravel()
    quiet, noisy = 1 - share, 1 - share + extra / (1 - extra)
    whites = (noisy, quiet) if variance == "decrease" else (quiet, noisy)
    return np.column_stack([np.log(mass), memory, share, *whites])


def _mixture_quantile(weights: Array, mean: Array, sd: Array, probability: float) -> Array:
    """A quantile of each row's mixture of normals, by bisection.

    Given the changepoint a size is taken as normal with its exact mean and variance: at these
    quantiles a scale mixture of normals differs little from that.
    """
    low, high = (mean - 3 * sd).min(axis=1), (mean + 3 * sd).max(axis=1)
    for _ in range(24):
        middle = (low + high) / 2
        below = (weights * ndtr((middle[:, None] - mean) / sd)).sum(axis=1) < probability
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


@kernel
def _filter(y: Array, memory: float, share: float, white: float, trace: Array) -> None:
    """Fill row ``t`` of `trace` with the filter's state once it has seen ``y[:t]``."""
    oo = op = pp = oy = py = yy = state_o = state_p = state_y = log_det = 0.0
    variance = trace[0, _VARIANCE] = share
    for t in range(y.size):
        state_o, state_p, state_y = memory * state_o, memory * state_p, memory * state_y
        variance = share + memory * memory * (variance - share)
        if not np.isnan(y[t]):
            precision = 1 / (variance + white)
            o, p, v = 1 - state_o, t - state_p, y[t] - state_y
            oo, op, pp = oo + o * o * precision, op + o * p * precision, pp + p * p * precision
            oy, py, yy = oy + o * v * precision, py + p * v * precision, yy + v * v * precision
            gain = variance * precision
            state_o, state_p, state_y = state_o + gain * o, state_p + gain * p, state_y + gain * v
            variance = gain * white
            log_det -= np.log(precision)
        state = (oo, op, pp, oy, py, yy, state_o, state_p, state_y, variance, log_det)
        for column in range(len(state)):
            trace[t + 1, column] = state[column]


@kernel
def _join(before: Array, after: Array, n: int, memory: float, share: float, gram: Array) -> float:
    """Fill `gram` with the cross products of level, step, ramp and data; return log |Σ|."""
    # The backward pass counts positions from the end, so the ramp of `n` steps is n - position.
    step_ramp = n * after[_OO] - after[_OP]
    gram[0, 0] = before[_OO] + after[_OO]
    gram[0, 1] = gram[1, 1] = after[_OO]
    gram[0, 2] = gram[1, 2] = step_ramp
    gram[2, 2] = n * (step_ramp - after[_OP]) + after[_PP]
    gram[0, 3] = before[_OY] + after[_OY]
    gram[1, 3] = after[_OY]
    gram[2, 3] = n * after[_OY] - after[_PY]
    gram[3, 3] = before[_YY] + after[_YY]

    # Each side has a Gaussian belief about the process at the change. Their product, with the
    # stationary prior counted once, is integrated over that value.
    a = 1 / (share + memory * memory * (before[_VARIANCE] - share))
    b = 1 / after[_VARIANCE]
    joint = a + b - 1 / share
    left = (memory * before[_STATE_O], 0.0, 0.0, memory * before[_STATE_Y])
    ones = after[_STATE_O]
    right = (ones, ones, n * ones - after[_STATE_P], after[_STATE_Y])
    for i in range(4):
        mean = (a * left[i] + b * right[i]) / joint
        for j in range(i, 4):
            gram[i, j] += a * left[j] * (left[i] - mean) + b * right[j] * (right[i] - mean)
    return before[_LOG_DET] + after[_LOG_DET] + np.log(joint / (a * b * share))


@kernel
def _integrate(gram: Array, count: int, u: float, v: float, moments: Array) -> float:
    """Integrate out the coefficients and the scale; return the log evidence but for log |Σ|."""
    # Take out the level, whose prior is flat.
    level = gram[0, 3] / gram[0, 0]
    level_step, level_ramp = gram[0, 1] / gram[0, 0], gram[0, 2] / gram[0, 0]
    ss, sr = gram[1, 1] - level_step * gram[0, 1], gram[1, 2] - level_step * gram[0, 2]
    rr = gram[2, 2] - level_ramp * gram[0, 2]
    sy, ry = gram[1, 3] - level * gram[0, 1], gram[2, 3] - level * gram[0, 2]
    # u and v are the prior variances of the shift and the slope, so that 0 drops a term.
    det = (1 + u * ss) * (1 + v * rr) - u * v * sr * sr
    cov_ss, cov_sr, cov_rr = u * (1 + v * rr) / det, -u * v * sr / det, v * (1 + u * ss) / det
    shift, slope = cov_ss * sy + cov_sr * ry, cov_sr * sy + cov_rr * ry
    residual = gram[3, 3] - level * gram[0, 3] - shift * sy - slope * ry
    scale = residual / (count - 3)
    level -= level_step * shift + level_ramp * slope
    moments[0], moments[1], moments[2] = level, shift, slope
    moments[3], moments[4] = shift * shift + scale * cov_ss, slope * slope + scale * cov_rr
    return -0.5 * (np.log(gram[0, 0] * det) + (count - 1) * np.log(residual))


@kernel
def changepoint_evidence(
    y: Array, nodes: Array, log_prior: Array, shift_variance: float, slope_variance: float
) -> tuple[Array, Array, Array]:
    """Log evidence, up to a constant, and posterior moments for each tau from 0 to ``y.size``.

    A row of `nodes` holds the log weight, the lag-one correlation of the AR(1) process, its
    variance, and the white variances before and after the change. All variances are relative
    to one unknown scale with Jeffreys' prior. A tau of 0 has no evidence. The moments are the
    means of the level, shift and slope, and the mean squares of the last two. Last comes each
    node's log probability at its likeliest tau, given the `log_prior` of each.
    """
    n_steps, count = y.size, np.isfinite(y).sum()
    reverse = y[::-1].copy()
    forward, backward = np.zeros((n_steps + 1, 11)), np.zeros((n_steps + 1, 11))
    # The last moment is of order zero, so its sum is the total mass.
    gram, moments = np.zeros((4, 4)), np.ones(6)
    peak, sums = np.full(n_steps + 1, -np.inf), np.ones((n_steps + 1, 6))
    best = np.full(len(nodes), -np.inf)
    for node, (log_weight, memory, share, white_before, white_after) in enumerate(nodes):
        _filter(y, memory, share, white_before, forward)
        _filter(reverse, memory, share, white_after, backward)
        for tau in range(1, n_steps + 1):
            n_after = n_steps - tau
            log_det = _join(forward[tau], backward[n_after], n_after, memory, share, gram)
            log_mass = log_weight - 0.5 * log_det
            log_mass += _integrate(gram, count, shift_variance, slope_variance, moments)
            best[node] = max(best[node], log_mass + log_prior[tau])
            # Sums are kept relative to the largest term so far, against overflow.
            ratio = np.exp(-abs(log_mass - peak[tau]))
            old, new = (ratio, 1.0) if log_mass > peak[tau] else (1.0, ratio)
            peak[tau] = max(peak[tau], log_mass)
            for k in range(6):
                sums[tau, k] = old * sums[tau, k] + new * moments[k]
    return peak + np.log(sums[:, 5]), sums[:, :5] / sums[:, 5:], best
