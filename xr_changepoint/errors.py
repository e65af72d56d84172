"""The package's errors and warnings."""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np


class InputError(ValueError):
    """The data or an argument cannot be used; the message gives the cause and the remedy."""


class ChangepointWarning(UserWarning):
    """Something about the data or the fit that may change how a result should be read."""


class ConvergenceWarning(ChangepointWarning):
    """The chains have not converged, so the result should not be reported yet."""


def check_option(name: str, value: object, allowed: Sequence[object]) -> None:
    """Raise `InputError` unless `value` is one of `allowed`."""
    if not any(isinstance(value, type(option)) and value == option for option in allowed):
        choices = ", ".join(repr(option) for option in allowed)
        raise InputError(f"{name} must be one of {choices}; got {value!r}.")


def check_flags(**flags: Any) -> None:
    """Raise `InputError` unless each is true or false."""
    for name, flag in flags.items():
        if not isinstance(flag, Real | np.bool_) or flag not in (True, False):
            raise InputError(f"{name} must be True or False; got {flag!r}.")


def check_numbers(wanted: str, holds: Callable[[Any], bool], /, **numbers: Any) -> None:
    """Raise `InputError`, saying what is `wanted`, unless each is finite and `holds`."""
    for name, value in numbers.items():
        if not (isinstance(value, Real) and math.isfinite(value) and holds(value)):
            raise InputError(f"{name} must be {wanted}; got {value!r}.")


def check_fraction(name: str, value: Any) -> None:
    """Raise `InputError` unless it lies strictly between 0 and 1."""
    check_numbers("between 0 and 1", lambda x: 0 < x < 1, **{name: value})
