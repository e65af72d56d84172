"""The best single change of each series by the Bayesian information criterion."""

import numpy as np

from xr_changepoint._types import Array

# Stands in for the variance of a side that is fitted exactly; each series has unit variance.
_LEAST_VARIANCE = 1e-12
_MOST_MEMORY = 0.999


def scan_bic(
    y: Array, allowed: Array, variance: str, slope: bool, date_penalty: float, drift: str = ""
) -> dict[str, Array]:
    """The least-squares change in each row of `y`, if it lowers the BIC.

    The noise is AR(1) about a steady `drift` that is "possible" or "sure"; else it is independent.
    """
    steps, seen, values = np.arange(y.shape[1]), np.isfinite(y), np.nan_to_num(y)

    def after(terms: Array) -> Array:
        return terms[:, ::-1].cumsum(axis=1)[:, ::-1]

    n_after, sum_after, squares_after = after(seen), after(values), after(values**2)
    count, total, squares = n_after[:, :1], sum_after[:, :1], squares_after[:, :1]
    # Changes with too few values on a side divide by zero here, and are not `allowed`.
    with np.errstate(divide="ignore", invalid="ignore"):
        level = (total - sum_after) / (count - n_after)
        shift, rate = sum_after / n_after - level, np.zeros(y.shape)
        rss_before = squares - squares_after - (count - n_after) * level**2
        rss_after = squares_after - sum_after**2 / n_after
        if slope:
            # Time counted from the end keeps the sums over short tails free of cancellation.
            time = steps - len(steps)
            centre = after(seen * time) / n_after
            covariation = after(values * time) - centre * sum_after
            rate = covariation / (after(seen * time**2) - n_after * centre**2)
            rss_after -= rate * covariation
            shift -= rate * (centre - time + 1)
        cost = _noise_cost(rss_before, count - n_after, rss_after, n_after, variance)
    best = np.where(allowed, cost, np.inf).argmin(axis=1, keepdims=True)
    gain = _deviance(squares - total**2 / count, count) - np.take_along_axis(cost, best, 1)
    if drift:
        # In red noise a jump can mark the date better than the levels on either side do.
        jumps = (values - np.take_along_axis(values, _previous(seen), 1)) * np.sign(shift)
        jump = np.where(allowed, jumps, -np.inf).argmax(axis=1, keepdims=True)
        costs = [_red_cost(y, steps - tau, 1 + slope, variance, drift) for tau in (best, jump)]
        gain = _red_cost(y, steps - best, 0, "equal", drift) - np.minimum(*costs)
        best = np.where(costs[1] < costs[0], jump, best)
    level, shift, rate = (np.take_along_axis(part, best, 1) for part in (level, shift, rate))
    changed = level + (steps >= best) * (shift + rate * (steps - best + 1))
    gain -= (1 + slope + date_penalty) * np.log(count)
    found = {"tau": np.where(gain > 0, best, len(steps)), "delta_bic": gain, "mean_shift": shift}
    found = {name: column[:, 0] for name, column in (found | {"slope": rate}).items()}
    return found | {"fitted": np.where(gain > 0, changed, total / count)}


def _previous(seen: Array) -> Array:
    """For each step, the last earlier one that has a value; -1 if none has."""
    latest = np.maximum.accumulate(np.where(seen, np.arange(seen.shape[1]), -1), axis=1)
    return np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-1)


def _red_cost(y: Array, age: Array, terms: int, variance: str, drift: str) -> Array:
    """`_noise_cost` of AR(1) residuals from a level and the first `terms` of a step and a ramp.

    A drift joins them if it is sure, or lowers the cost.
    """
    seen, steps = np.isfinite(y), np.arange(y.shape[1])
    previous, change = _previous(seen), [age >= 0, np.maximum(age + 1, 0)][:terms]
    gap = np.where(seen & (previous >= 0), steps - previous, np.nan)
    gap = np.nan_to_num(gap / np.nanmedian(gap, axis=1, keepdims=True), nan=np.inf)
    design = np.stack(np.broadcast_arrays(seen, *change, steps), axis=1) * seen[:, None]
    sides, costs = (seen & (age < 0), seen & (age >= 0)), []
    for x in (design[:, :-1] * 1.0, design * 1.0)[drift == "sure" :]:
        inverse = np.linalg.pinv(x @ x.transpose(0, 2, 1), hermitian=True)
        left = np.nan_to_num(y)
        left -= np.einsum("nkm,nkj,nj->nm", x, inverse, np.einsum("nkm,nm->nk", x, left))
        lagged = np.take_along_axis(left, previous, axis=1)
        product, square = (np.sum(lagged * other, 1, where=gap <= 1) for other in (left, lagged))
        carried = np.clip(product / (square + _LEAST_VARIANCE), 0, _MOST_MEMORY)[:, None] ** gap
        squares = (left - carried * lagged) ** 2 / (1 - carried**2)
        rss, counts = ([np.sum(v * side, 1, keepdims=True) for side in sides] for v in (squares, 1))
        log_det = np.log1p(-(carried**2)).sum(axis=1, keepdims=True)
        costs.append(_noise_cost(rss[0], counts[0], rss[1], counts[1], variance) + log_det)
    return np.minimum(costs[0], costs[-1] + np.log(seen.sum(axis=1, keepdims=True)))


def _deviance(rss: Array, count: Array) -> Array:
    return count * np.log(np.maximum(rss / count, _LEAST_VARIANCE))


def _noise_cost(
    rss_before: Array, n_before: Array, rss_after: Array, n_after: Array, variance: str
) -> Array:
    """Minus twice the maximum log likelihood, with the penalty for a second variance."""
    count = n_before + n_after
    pooled = _deviance(rss_before + rss_after, count)
    if variance == "equal":
        return pooled
    apart = _deviance(rss_before, n_before) + _deviance(rss_after, n_after)
    if variance == "auto":
        return np.minimum(pooled, apart + np.log(count))
    grew = rss_after / n_after > rss_before / n_before
    return np.where(grew == (variance == "increase"), apart, pooled) + np.log(count)
