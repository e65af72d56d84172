"""Numbers, dates and probabilities as a reader should see them."""

import re
from collections.abc import Iterable

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.result.layout import Member
from xr_changepoint.result.variables import with_ends

_TEMPERATURE = re.compile(
    r"K|(?i:kelvins?|celsius|fahrenheit|(°|deg(rees?)?)[ _]?([CFK]|kelvin|celsius|fahrenheit))"
)


def number(value: float) -> str:
    """Three significant figures, or a dash for NaN."""
    if np.isnan(value):
        return "–"
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:#.3g}".rstrip(".")


def count(value: float) -> str:
    """A whole number, or a dash for NaN."""
    return "–" if np.isnan(value) else f"{value:.0f}"


def signed(value: float) -> str:
    """As `number`, with a plus sign on a rise."""
    return f"{'+' if value > 0 else ''}{number(value)}"


def rounded(values: Iterable[float], width: float) -> list[str]:
    """With their signs, to the digits that an interval of this `width` supports."""
    values = list(values)
    largest = max((abs(value) for value in values if np.isfinite(value)), default=0) or 1.0
    width = max(width if np.isfinite(width) else 0, largest / 100)
    digits = 1 - int(np.floor(np.log10(width)))
    form = f"+.{max(digits, 0)}f"
    if not -5 < digits < 7:
        form = f"+.{max(digits + int(np.floor(np.log10(largest))), 0)}e"
    texts = ["–" if np.isnan(value) else format(value, form) for value in values]
    return [text[1:] if re.fullmatch(r"[+-][0.]+", text) else text for text in texts]


def ends(estimate: Array) -> list[str]:
    """A value and the ends of its interval, `rounded`."""
    return rounded(estimate, float(estimate[2] - estimate[1]))


def estimate_text(estimate: Array, units: str) -> str:
    """A value with its units and its interval."""
    value, lower, upper = ends(estimate)
    return f"{amount(value, units)} (95% interval: {lower} to {upper})"


def has_sign(estimate: Array) -> bool:
    """Whether the interval of a (3,) estimate excludes zero."""
    return bool(estimate[1] > 0 or estimate[2] < 0)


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


def listed(items: list[str]) -> str:
    """Such as ``"a, b and c"``."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def interval(member: Member, name: str, cell: int) -> str:
    """The credible interval of a variable at one cell; a dash if it has none."""
    if f"{name}_lower" not in member:
        return "–"
    bounds = [member.values(f"{name}_{side}")[cell] for side in ("lower", "upper")]
    if name == "tau":
        return span(*(onset(member, bound) for bound in bounds))
    return span(*ends(np.array([member.values(name)[cell], *bounds]))[1:])


def size_at(member: Member, name: str, cell: int) -> str:
    """A variable at one cell, to the digits of its `interval`."""
    if f"{name}_lower" not in member:
        return signed(member.values(name)[cell])
    return ends(np.array([member.values(own)[cell] for own in with_ends(name)]))[0]


def onset(member: Member, tau: float) -> str:
    """The date of the first affected step, or ``"no change"``."""
    return "no change" if tau >= member.n_steps else member.date(tau)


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


def directions(units: str) -> tuple[str, str]:
    """The words for a fall and for a rise in a quantity with these units."""
    return ("cooling", "warming") if _TEMPERATURE.fullmatch(units) else ("fall", "rise")


def is_composite(member: Member) -> bool:
    """Whether times are lags since the events, and not dates."""
    return bool(member.text("composite_of"))


def moment(member: Member, step: float, lead: str = "") -> str:
    """A date, or a composite's lag, after the preposition `lead`."""
    if not is_composite(member):
        return f"{lead} {member.date(step)}".strip()
    return f"{'at' if lead == 'in' else lead} lag {member.date(step)}".strip()


def stamp(member: Member, step: float) -> object:
    """The time coordinate at a step, for a DataFrame; None if that is not in the record."""
    return member.data[member.time_dim].values[max(int(step), 0)] if step < member.n_steps else None


def size_name(member: Member) -> str:
    """The variable that gives a place's size. Scans and format 1 have no ``peak``."""
    return "peak" if "peak" in member else "mean_shift"


def size_noun(member: Member, name: str) -> str:
    """What to call the sizes in the variable `name`."""
    return "peak" if name == "peak" or member.recovers else "shift"
