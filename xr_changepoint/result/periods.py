"""The steps of a result that a period and some months pick."""

import re
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels.time.date_text import period_ends
from xr_changepoint.labels.time.read import read_time
from xr_changepoint.result.layout import Member

_INITIALS = "JFMAMJJASOND"


def period_steps(member: Member, period: Any) -> tuple[int, int]:
    """The first and last step of a period, given as a pair of dates or a slice."""
    ends = period_ends("period", period)
    return read_time(member.data["step_number"], str(member.time_dim)).window(*ends)


def mean_over(member: Member, first: int, last: int) -> Array:
    """(M,) the weight of each step in the mean from step `first` to `last`."""
    steps = np.arange(member.n_steps)
    return ((steps >= first) & (steps <= last)) / (last - first + 1)


def _month_numbers(months: str | int | Sequence[int]) -> list[int]:
    """From the initials of consecutive months, or from their numbers."""
    if isinstance(months, str):
        firsts = [at for at in range(12) if (2 * _INITIALS)[at:].startswith(months.upper())]
        if len(firsts) == 1 and len(months) <= 12:
            return [(firsts[0] + later) % 12 + 1 for later in range(len(months))]
    else:
        numbers = np.ravel(np.array(months, object)).tolist()
        if numbers and all(isinstance(one, Integral) and 1 <= int(one) <= 12 for one in numbers):
            return [int(month) for month in numbers]
    raise InputError(
        "months must be the initials of one run of months, such as 'DJF', or their numbers from 1 "
        f"to 12; got {months!r}."
    )


def in_months(member: Member, months: str | int | Sequence[int]) -> Array:
    """(M,) whether each step lies in one of the `months`."""
    numbers = _month_numbers(months)
    found = [re.match(r"-?\d+-(\d\d)", label) for label in member.labels]
    if not all(found) or member.steps_per_year < 11.5:
        raise InputError(
            f"months needs dated steps of a month or less, and these are {member.step_unit}s. "
            "Leave it out, or select the season before fitting."
        )
    return np.isin([int(match[1]) for match in found if match], numbers)
