"""Numbers and probabilities as a reader should see them."""

import re

import numpy as np

from xr_changepoint._types import Array


def number(value: float) -> str:
    """Three significant figures, or a dash for NaN."""
    if np.isnan(value):
        return "–"
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:#.3g}".rstrip(".")


def ends(estimate: Array) -> list[str]:
    """A value and the ends of its interval, signed, to the digits that its width supports."""
    largest = max((abs(value) for value in estimate if np.isfinite(value)), default=0) or 1.0
    width = float(estimate[2] - estimate[1])
    digits = 1 - int(np.floor(np.log10(max(width if np.isfinite(width) else 0, largest / 100))))
    form = f"+.{max(digits, 0)}f"
    if not -5 < digits < 7:
        form = f"+.{max(digits + int(np.floor(np.log10(largest))), 0)}e"
    texts = ["–" if np.isnan(value) else format(value, form) for value in estimate]
    return [text[1:] if re.fullmatch(r"[+-][0.]+", text) else text for text in texts]


def estimate_text(estimate: Array, units: str) -> str:
    """A value with its units, and its interval if it has one."""
    value, lower, upper = ends(estimate)
    return amount(value, units) + f" (95%: {lower} to {upper})" * (lower != "–")


def probability(value: float) -> str:
    """Two decimals, never claiming the certainty that a finite sample cannot give."""
    if np.isnan(value):
        return "–"
    if 0.945 <= value < 0.955:  # Two decimals would hide which side of "found" it is on.
        return f"{value:.3f}"
    return "> 0.99" if value > 0.99 else "< 0.01" if value < 0.01 else f"{value:.2f}"


def span(first: str, last: str) -> str:
    """``"first to last"``, or one of them if they are the same."""
    return first if first == last else f"{first} to {last}"


def listed(items: list[str], most: int | None = None) -> str:
    """Such as ``"a, b and c"``, or with `most` 1, ``"a and 2 more"``."""
    if most and items[most:]:
        items = [*items[:most], f"{len(items) - most} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def with_units(text: str, units: str) -> str:
    """A heading with its units in brackets, if it has any."""
    return f"{text} ({units})" if units else text


def amount(text: str, units: str) -> str:
    """A number followed by its units, if it has any."""
    return f"{text} {'in ' * (units == 'log ratio')}{units}".strip()


def ceiling(value: float) -> str:
    """Two significant figures, rounded up so that a bound is never overstated."""
    if not 0 < value < np.inf:
        return f"{value:g}"
    unit = 10.0 ** (np.floor(np.log10(value)) - 1)
    bound = np.ceil(round(value / unit, 6)) * unit
    return f"{bound:.0f}" if 10 <= bound < 1e6 else f"{bound:#.2g}"
