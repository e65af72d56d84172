"""Numbers that spell dates, as 199106, 1991166 and 19910615.25 do."""

import re
from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.labels.time.date_parts import PER_DAY

#: What follows the year in each layout, with the years in which a bare number is taken for it.
#: Beyond 2300, seven digits are more likely a Julian day number than a year and a day.
_LAYOUTS = {
    "m": (1000, 2999),
    "j": (1500, 2300),
    "md": (1000, 9999),
    "mdH": (1000, 2999),
    "mdHM": (1000, 2999),
    "mdHMS": (1000, 2999),
}
#: The part of a date that each code stands for, and its range.
_CODES = {
    **{"m": ("month", 1, 12), "d": ("day", 1, 31), "j": ("dayofyear", 1, 366)},
    **{"H": ("hour", 0, 24), "M": ("minute", 0, 59), "S": ("second", 0, 59)},
}
_SPELT_OUT = {"mm": "m", "ddd": "j", "doy": "j", "mmdd": "md", "mmddhh": "mdH"}


def declared_layout(units: Any) -> str | None:
    """The layout that units such as CDO's "day as %Y%m%d.%f" or "YYYYDDD" name."""
    if codes := re.search(r"%Y((?:%[mdjHMS])+)", str(units)):
        layout = codes[1].replace("%", "")
        return layout if layout in _LAYOUTS else None
    letters = re.search(r"yyyy([a-z]+)", str(units).lower())
    return _SPELT_OUT.get(letters[1]) if letters else None


def unpack_dates(values: Array, units: Any) -> dict[str, Array] | None:
    """The parts of the dates, if every one of `values` spells a date."""
    if not np.all((values > 100) & (values < 1e14)):
        return None
    if parts := _months_after_the_point(values):
        return parts
    declared = declared_layout(units)
    layouts = [(declared, (1, 9999))] if declared else []
    for layout, (first, last) in [*layouts, *_LAYOUTS.items()]:
        parts = _digits(values, layout)
        ranges = [("year", first, last), *(_CODES[code] for code in layout)]
        if all(
            low <= parts[name].min() and parts[name].max() <= high for name, low, high in ranges
        ):
            return parts | _fraction(values % 1, _CODES[layout[-1]][0], parts)
    return None


def _months_after_the_point(values: Array) -> dict[str, Array] | None:
    """The months of 1991.01 to 1991.12, which as decimal years would all fall before March."""
    years, hundredths = np.divmod(np.round(values * 100.0).astype(np.int64), 100)
    exact = np.abs(values * 100.0 - np.round(values * 100.0)).max() < 0.02
    in_range = years.max() < 3000 and hundredths.min() >= 1 and hundredths.max() <= 12
    if exact and in_range and len(np.unique(hundredths)) > 3 and np.ptp(years) > 0:
        return {"year": years, "month": hundredths}
    return None


def _digits(values: Array, layout: str) -> dict[str, Array]:
    rest, parts = np.floor(values).astype(np.int64), {}
    for code in reversed(layout):
        rest, parts[_CODES[code][0]] = np.divmod(rest, 1000 if code == "j" else 100)
    if "day" in parts and not parts["day"].any():
        # Some models stamp a monthly mean with day 0.
        parts["day"] = parts["day"] + 1
    return parts | {"year": rest}


def _fraction(fraction: Array, finest: str, parts: dict[str, Array]) -> dict[str, Array]:
    """What follows the point, as a share of the `finest` part."""
    if finest == "month":
        return {"day": 1 + (fraction * 28).astype(np.int64)}
    minutes = fraction * 1440 / PER_DAY.get(finest, 1)
    # An hour written as .0417 is three seconds late, which would put it in the next step.
    whole = np.abs(minutes - np.round(minutes)).max() < 0.1
    return {"minute": parts.get("minute", 0) + (np.round(minutes) if whole else minutes)}
