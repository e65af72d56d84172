"""What a cell holds: a number, a gap, or the start of a date."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from xr_changepoint.labels.time.date_text import month_of

_GAP = re.compile(r"|#?n/?a|#n/v|nan|null|none|missing|m|nd|[-*?.]+", re.IGNORECASE)
_PLAIN = r"[-+]?(?:\d+{0}?\d*|{0}\d+)(?:[eE][-+]?\d+)?"
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{1} ']\d{{3}})+(?:{0}\d*)?"
_NUMBER = {
    mark: re.compile(f"{_PLAIN}|{_GROUPED}".format(re.escape(mark), other))
    for mark, other in (".,", ",.")
}
_YEAR = re.compile(r"[12]\d{3}(?:[.,]0+)?")
_CLOCK = r"(?:[T ]\d\d?:\d\d[\d:.]*\s*(?:[AP]M|Z|UTC|[-+]\d\d:?\d\d)?)?"
_DATE = re.compile(
    r"\d{4}(?:[-/M]\d\d?|[-/ ]?[a-z]{3,9})|(?:\d\d?[-/.]|[a-z]{3,9}\.?[-/ ]?)\d{4}"
    r"|[12]\d{3}(?:0[1-9]|1[0-2])(?:[0-3]\d)?"
    r"|(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}"
    r"|\d\d?\.?[-/ ]?[a-z]{3,9}\.?[-/ ]?\d{4}|[a-z]{3,9}\.? \d\d?,? \d{4})" + _CLOCK,
    re.IGNORECASE,
)
_INITIALS = "DJFMAMJJASONDJ"
#: Each run of three months, by the month in its middle.
SEASONS = {_INITIALS[month - 1 : month + 2]: month for month in range(1, 13)}


class Key(NamedTuple):
    """The cells that date a row: how they do it, how many they are, and the date as text."""

    kind: str
    width: int
    text: str


def is_gap(cell: str) -> bool:
    """Whether a cell is empty, or a word or sign for a missing value."""
    return _GAP.fullmatch(cell) is not None


def readings(cell: str) -> dict[str, float]:
    """The number in a cell, for each decimal mark with which it is one."""
    return {
        mark: float(re.sub(f"[ '{other}]", "", cell).replace(mark, "."))
        for mark, other in (".,", ",.")
        if _NUMBER[mark].fullmatch(cell)
    }


def is_value(cell: str) -> bool:
    """Whether a cell holds a number or stands for a missing one."""
    return is_gap(cell) or any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def decimal_mark(cells: Iterable[str], separator: str | None) -> str | None:
    """The mark by which to read numbers such as 1,234; None if the others do not show it."""
    found = [(cell, readings(cell)) for cell in set(cells)]
    marks = {mark for _, options in found if len(options) == 1 for mark in options}
    if marks:
        return marks.pop() if len(marks) == 1 else None
    # Among whole numbers such as 986, or between semicolons, 1.557 may well be 1557.
    whole = any(re.fullmatch(r"[1-9]\d\d", cell) and cell != "999" for cell, _ in found)
    commas = any("," in cell for cell, options in found if options)
    return None if whole or commas or separator == ";" else "."


def find_key(cells: list[str], spaced: bool) -> Key | None:
    """The date with which `cells` begin; if `spaced`, its words may be separate cells."""
    for width in range(min(4, len(cells)) if spaced else min(1, len(cells)), 0, -1):
        text = " ".join(cells[:width])
        if _DATE.fullmatch(text) and _names_only_months(text):
            return Key("date", width, text)
    first, second = [*cells, "", ""][:2]
    for year, part in ((first, second), (second, first)):
        if _YEAR.fullmatch(year) and part.upper() in SEASONS:
            return Key("season", 2, f"{year[:4]}-{SEASONS[part.upper()]}")
        if _YEAR.fullmatch(year) and month_of(part):
            return Key("date", 2, f"{year[:4]}-{month_of(part)}")
    if len(words := first.upper().split()) == 2 and set(words) & SEASONS.keys():
        key = find_key(words, spaced)
        return key and key._replace(width=1)
    if re.fullmatch(r"[12]\d{3}(?:[.,]\d+)?", first):
        return Key("year", 1, first.replace(",", "."))
    if _YEAR.fullmatch(second) and (month := small_whole(first, 12)):
        return Key("month first", 2, f"{second[:4]}-{month}")
    return None


def _names_only_months(text: str) -> bool:
    return all(month_of(word) or word == "UTC" for word in re.findall("[A-Za-z]{3,}", text))


def small_whole(cell: str, most: int) -> int | None:
    """The whole number in a cell, if it is from 1 to `most`."""
    match = re.fullmatch(r"(\d{1,3})(?:[.,]0+)?", cell)
    return int(match[1]) if match and 1 <= int(match[1]) <= most else None
