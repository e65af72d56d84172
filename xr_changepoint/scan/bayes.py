"""The paper's model at a single place, solved by quadrature."""

import numpy as np
from scipy.special import ndtr, softmax

from xr_changepoint._types import Array
from xr_changepoint.core.intervals import LOWER, UPPER, mode_and_interval
from xr_changepoint.scan.evidence import changepoint_evidence

_MAX_DECAY = 5.0


def scan_bayes(
    y: Array, allowed: Array, variance: str, slope: bool, no_change: float | str, shift_scale: float
) -> dict[str, Array]:
    """Posterior summaries for each row of `y`, on the scale of `y`."""
    nodes = noise_nodes(y.shape[1], variance)
    # A priori the trend moves the mean over half the record by as much as the shift does.
    priors = float(shift_scale) ** 2, (shift_scale * 2 / y.shape[1]) ** 2 * slope
    rows = [changepoint_evidence(row, nodes, *priors) for row in y]
    log_mass, moments = (np.array(part) for part in zip(*rows, strict=True))
    log_mass[:, :-1][~allowed] = -np.inf
    if not isinstance(no_change, str):
        log_mass[:, -1] += np.log(no_change / (1 - no_change) * allowed.sum(axis=1))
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


def noise_nodes(n_steps: int, variance: str) -> Array:
    """Gauss-Legendre nodes for the noise, in the form that `changepoint_evidence` takes.

    As in the paper, the decay of the AR(1) process's correlation has a uniform prior, here from
    0 to 5 per step. Its share of the base variance, and the extra variance's share of the
    noisier side's, are uniform on (0, 1).
    """
    if variance == "auto":
        models = [noise_nodes(n_steps, model) for model in ("equal", "increase", "decrease")]
        return np.concatenate(models) - [np.log(3), 0, 0, 0, 0]
    # The posterior narrows with the square root of the record's length.
    order = int(np.clip(np.ceil(np.sqrt(n_steps)), 8, 32))
    points, weights = np.polynomial.legendre.leggauss(order)
    points, weights = (points + 1) / 2, weights / 2
    # Nodes in the root of the correlation resolve long memory, which nodes in the decay miss.
    roots = np.interp(points, [0, 1], [np.exp(-_MAX_DECAY / 2), 1])
    extras, chances = ([0.0], [1.0]) if variance == "equal" else (points, weights)
    memory, share, extra = np.reshape(np.meshgrid(roots**2, points, extras), (3, -1))
    mass = np.prod(np.meshgrid(weights / roots, weights, chances), axis=0).ravel()
    quiet, noisy = 1 - share, 1 - share + extra / (1 - extra)
    whites = (noisy, quiet) if variance == "decrease" else (quiet, noisy)
    return np.column_stack([np.log(mass / mass.sum()), memory, share, *whites])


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
