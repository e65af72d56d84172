"""The level that log ratios refer to, in a result of format 2, which does not hold it."""

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.result.layout import Member

#: The share of the effect's size by which the two forms of it may disagree.
_TOLERANCE = 0.1
_ROUNDS = 4


def level_of_format_2(member: Member) -> Array:
    """(cell, time) in the input's units; NaN where the file does not fix it."""
    spread = (member.values("effect_upper") - member.values("effect_lower")) / 3.92
    signal = member.values("signal") * member.values("scale")[:, None]
    year = round(np.nan_to_num(member.number("steps_per_year"), nan=12.0))
    return implied_level(member.values("effect"), spread, signal, year)


def implied_level(effect: Array, spread: Array, signal: Array, year: int) -> Array:
    """The level in a file that does not store it.

    A result has the effect twice: in the input's units (mean `effect`, standard deviation
    `spread`) and as a mean log ratio (`signal`). The level that links them is found for each place
    and time of year.
    """
    effect, spread, signal = (np.nan_to_num(values) for values in (effect, spread, signal))
    phase = np.arange(effect.shape[1]) % max(year, 1)
    seasons = (phase[:, None] == np.unique(phase)).astype(np.float32)
    ratio = np.expm1(signal)
    for _ in range(_ROUNDS):
        level = _quotient(effect, ratio, seasons)[:, phase]
        # The mean of a log falls short of the log of the mean by half the relative variance.
        relative = spread / np.maximum(np.abs(level + effect), 2 * spread + 1e-30)
        ratio = np.expm1(signal + relative**2 / 2)
    level = _quotient(effect, ratio, seasons)[:, phase]
    agrees = np.linalg.norm(level * ratio - effect) <= _TOLERANCE * np.linalg.norm(effect)
    unknown = np.mean(level[effect.any(axis=1)] <= 0) if effect.any() else 1.0
    return np.where((level > 0) & agrees & (unknown < _TOLERANCE), level, np.nan)


def _quotient(effect: Array, ratio: Array, seasons: Array) -> Array:
    """Least squares in each season, leaning on the whole year where a season has no effect."""
    sums = [(values * ratio) @ seasons for values in (effect, ratio)]
    top, bottom = (own + 1e-3 * own.sum(axis=1, keepdims=True) for own in sums)
    return top / np.where(bottom > 0, bottom, np.inf)
