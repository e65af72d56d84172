"""Checks that the noise model suits the data, from the whitened residuals.

If the model is right these are independent and standard normal. A check fails only when the
departure is both beyond chance and large enough to matter: with a million residuals, every
real data set departs significantly from any model.
"""

from dataclasses import dataclass, replace

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.effect.misfit import band_means
from xr_changepoint.result.geometry import neighbour_pairs, unit_vectors
from xr_changepoint.result.layout import Member

_STANDARD_ERRORS = 4.0
_CORRELATION_LIMIT = 0.15
_KURTOSIS_LIMIT = 1.0
_VARIANCE_RATIO_LIMIT = 1.5
_WIDE_KURTOSIS_LIMIT, _WIDE_VARIANCE_LIMIT = 4.0, 2.0
_FEWEST_VALUES = 20

# Taking out a level, a trend and a change leaves an autocorrelation of about -1/M for each.
_SLOW_TERMS = 4


@dataclass(frozen=True)
class Check:
    """One statistic of the whitened residuals; `warning` is empty if it passes."""

    name: str
    value: float
    expected: float
    warning: str


def residual_checks(member: Member) -> list[Check]:
    """Autocorrelation, neighbour correlation, tails and change of variance of one fit."""
    if "whitened" not in member:
        return []
    white = member.values("whitened")[member.valid]
    if np.count_nonzero(np.nan_to_num(white)) < _FEWEST_VALUES:
        return []
    if member.text("dates_model") == "free" or member.text("resolution") not in ("", "full"):
        return _wide_checks(white, member)
    advice = (
        'Try noise="spectral", and check with placebo().'
        if member.text("noise") == "separable"
        else "Check with placebo() how often quiet periods show a change."
    )
    checks = [
        _autocorrelation(white, advice),
        _neighbour_correlation(white, member, advice),
        _tails(white),
        _variance_change(white, member),
    ]
    return [check for check in checks if check is not None]


def _wide_checks(white: Array, member: Member) -> list[Check]:
    """For residuals that are whitened in time alone, of a fit that rests on large patterns.

    It needs the noise of wide areas to be near Gaussian, and to grow little after the event.
    """
    bands = band_means(white, member.lat[member.valid], member.area[member.valid])[0]
    bands = bands[np.count_nonzero(np.nan_to_num(bands), axis=1) > 1]
    tails = _tails(bands / np.nanstd(bands, axis=1, keepdims=True), _WIDE_KURTOSIS_LIMIT)
    spread = _variance_change(white, member)
    if spread is not None:
        warning = (
            f"The residuals' variance after the change is {spread.value:.2g} times that before "
            "it, so the intervals may be too narrow. Look at plot.residuals()."
        )
        spread = replace(
            spread, warning=warning * (spread.value > _WIDE_VARIANCE_LIMIT and bool(spread.warning))
        )
    return [check for check in (tails, spread) if check is not None]


def _correlation(first: Array, second: Array) -> tuple[float, float]:
    """Correlation about zero over the complete pairs, and its standard error."""
    product = first * second
    both = ~np.isnan(product)
    norms = [np.sum(side * side, where=both, dtype=float) for side in (first, second)]
    if both.sum() < _FEWEST_VALUES or min(norms) == 0:
        return np.nan, np.nan
    total = np.sum(product, where=both, dtype=float)
    return float(total / np.sqrt(norms[0] * norms[1])), float(both.sum() ** -0.5)


def _correlation_check(name: str, where: str, value: float, limit: float, advice: str) -> Check:
    warning = ""
    if abs(value) > limit:
        effect = "too confident" if value > 0 else "unreliable"
        warning = (
            f"The residuals are still correlated {where} ({value:+.2f}), so probabilities and "
            f"intervals may be {effect}. {advice}"
        )
    return Check(name, value, 0.0, warning)


def _autocorrelation(white: Array, advice: str) -> Check | None:
    value, error = _correlation(white[:, 1:], white[:, :-1])
    if np.isnan(value):
        return None
    limit = max(_CORRELATION_LIMIT, _STANDARD_ERRORS * error)
    if value < 0:
        limit += _SLOW_TERMS / white.shape[1]
    return _correlation_check("lag-one autocorrelation", "in time", value, limit, advice)


def _neighbour_correlation(white: Array, member: Member, advice: str) -> Check | None:
    points = unit_vectors(member.lat[member.valid], member.lon[member.valid])
    if len(points) < 2 or np.isnan(points).any():
        return None
    pairs = neighbour_pairs(points, 1 if member.kind == "zonal" else 2)
    value, error = _correlation(white[pairs[:, 0]], white[pairs[:, 1]])
    if np.isnan(value):
        return None
    limit = max(_CORRELATION_LIMIT, _STANDARD_ERRORS * error)
    return _correlation_check("neighbour correlation", "between neighbours", value, limit, advice)


def _tails(white: Array, limit: float = _KURTOSIS_LIMIT) -> Check:
    squares = white[~np.isnan(white)] ** 2
    excess = float(np.mean(squares**2, dtype=float) / np.mean(squares, dtype=float) ** 2 - 3)
    warning = ""
    # Twice the usual margin, because a small sample's kurtosis is strongly skewed.
    if excess > max(limit, 2 * _STANDARD_ERRORS * np.sqrt(24 / squares.size)):
        warning = (
            f"The residuals have heavy tails (excess kurtosis {excess:.1f}), so a few extreme "
            "values may pass for a change or move its date. Look at plot.residuals(), and mask "
            "outliers or transform the data."
        )
    return Check("excess kurtosis", excess, 0.0, warning)


def _variance_change(white: Array, member: Member) -> Check | None:
    changed = member.found[member.valid]
    squares = white[changed] ** 2
    after = np.arange(member.n_steps) >= member.tau[member.found][:, None]
    sides = [squares[side & ~np.isnan(squares)] for side in (after, ~after)]
    if min(np.count_nonzero(side) for side in sides) < _FEWEST_VALUES:
        return None
    ratio = float(sides[0].mean(dtype=float) / sides[1].mean(dtype=float))
    # From the squares' own spread, so that heavy tails are not mistaken for a change in variance.
    error = np.sqrt(sum(side.var() / side.mean() ** 2 / side.size for side in sides))
    warning = ""
    if abs(np.log(ratio)) > max(np.log(_VARIANCE_RATIO_LIMIT), _STANDARD_ERRORS * error):
        advice = (
            f'Try variance="{"increase" if ratio > 1 else "decrease"}".'
            if member.text("variance") == "equal"
            else 'Compare the variance models with variance="auto".'
        )
        warning = (
            f"The residuals' variance after the change is {ratio:.2g} times that before it, "
            f"beyond what the model allows for, so the intervals may be off. {advice}"
        )
    return Check("variance after / before the change", ratio, 1.0, warning)
