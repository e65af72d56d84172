"""The paper's model at a single place, solved by quadrature."""

from functools import cache

import numpy as np
from scipy.special import ndtr, softmax

from xr_changepoint._types import Array
from xr_changepoint.core.intervals import LOWER, UPPER, mode_and_interval
from xr_changepoint.scan.evidence import changepoint_evidence

_MAX_DECAY = 5.0
#: Nodes on each axis: for a short record, and for a long one's first look and its closer one.
_ORDER, _FIRST_ORDER, _CLOSER_ORDER = 12, 6, 11
#: A node that is this far behind the best, in log probability, needs no closer look.
_NEGLIGIBLE = 6.0
_WHOLE = np.array([[0.0, 1.0]] * 3)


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
    return changepoint_evidence(y, noise_nodes(_CLOSER_ORDER, variance, box), log_prior, *priors)[
        :2
    ]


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
