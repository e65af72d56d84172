"""From a file's bytes to lines, from a line to cells, and from a cell to a number."""

import csv
import math
import os
import re
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from statistics import multimode
from typing import Any

from xr_changepoint.errors import InputError
from xr_changepoint.labels.time.date_text import plain_text

#: In the order of preference, where two explain a file equally well; None is white space.
SEPARATORS = (";", "\t", "|", None, ",")

_GAP = re.compile(r"|#?n/?a|#n/v|nan|null|none|missing|m|nd|[-*?.]+", re.IGNORECASE)
_PLAIN = r"[-+]?(?:\d+{0}?\d*|{0}\d+)(?:[eE][-+]?\d+)?"
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{1} ']\d{{3}})+(?:{0}\d*)?"
_NUMBER = {
    mark: re.compile(f"{_PLAIN}|{_GROUPED}".format(re.escape(mark), other))
    for mark, other in (".,", ",.")
}
_DASHED_DATE = re.compile(r"(?:\d{4}|\d\d)(?:-\d+){1,2}(?:,\d*)?|\d-\d\d?-\d+|\d-\d{4}")


def read_lines(source: Any) -> list[str]:
    """The lines of a path or an open file."""
    if hasattr(source, "read"):
        content = source.read()
    elif isinstance(source, str | os.PathLike) and "://" not in str(source):
        content = Path(source).expanduser().read_bytes()
    else:
        raise InputError("Expected a path or an open file. Download a web page's file first.")
    # Dates and numbers are ASCII in every usual encoding, so only an accent can be lost.
    text = content if isinstance(content, str) else content.decode("utf-8", errors="replace")
    if re.search("[\x01-\x08]", text):
        raise InputError("It is not plain text. Save the table as CSV, in UTF-8.")
    # Output that was copied from a terminal has codes for its colours.
    return re.split(r"\r*\n|\r", re.sub(r"\x1b\[[\d;]*m", "", plain_text(text)))


def split(line: str, separator: str | None) -> list[str]:
    """The cells of a line, without quotes, padding or a closing comment."""
    line = re.sub(r"\s#\s.*", "", line)[: csv.field_size_limit()]
    if separator is not None:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        return [cell.replace("\t", " ").strip(" '\"") for cell in cells]
    # A spreadsheet that held each line in one cell adds quotes, and separators at the end.
    words = (word.strip("\"'") for word in line.rstrip(",; \t").split())
    return [cell for word in words if word for cell in _touching(word, line)]


def _touching(word: str, line: str) -> list[str]:
    """The cells of fixed columns that have no space between them, as in "-1.1-999.9"."""
    if _NUMBER["."].fullmatch(word) or _DASHED_DATE.fullmatch(word):
        return [word]
    # A wide positive number has no sign to begin at, but as many decimals as the others.
    decimals = len(re.findall(r"\.(\d*)|$", word)[-2:][0])
    for cell in (rf"[-+]?\d+\.\d{{{decimals}}}", r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?![\d.,])"):
        if "***" in word:
            # Fortran fills a column with stars, and the line's spacing shows how many make one.
            ends = [found.end() for found in re.finditer(r"[\d.]+|\*+", line)]
            width = min(multimode(b - a for a, b in pairwise(ends)), default=len(word))
            cell += rf"|\*{{{width}}}(?=\*{{{width}}})|\*+"
        if "".join(cells := re.findall(cell, word)) == word:
            return cells
    return [word]


def filled(cells: list[str]) -> list[str]:
    """The cells up to the last that is not empty."""
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def is_gap(cell: str) -> bool:
    """Whether a cell is empty, or a word or sign for a missing value."""
    return _GAP.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether a cell holds a number or stands for a missing one."""
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell) or is_gap(cell))


def readings(cell: str) -> dict[str, float]:
    """The number in a cell, for each decimal mark with which it is one."""
    return {
        mark: float(re.sub(f"[ '{other}]", "", cell).replace(mark, "."))
        for mark, other in (".,", ",.")
        if _NUMBER[mark].fullmatch(cell)
    }


def to_number(cell: str, line: int, decimal: str | None) -> float:
    """The value of a cell, which the `decimal` mark settles if it has two."""
    if is_gap(cell):
        return math.nan
    options = readings(cell)
    if len(set(options.values())) == 1:
        return options.popitem()[1]
    if decimal in options:
        return options[decimal]
    problem = "is not a number. Correct it, or write NaN if it is missing"
    if options:
        problem = f"could be {options['.']:g} or {options[',']:g}. Pass decimal='.' or decimal=','"
    raise InputError(f"Line {line} holds {cell!r}, which {problem}.")


def decimal_mark(cells: Iterable[str], separator: str | None) -> str | None:
    """The mark by which to read numbers such as 1,234; None if the others do not show it."""
    cells = set(cells)
    point, comma = (set(filter(_NUMBER[mark].fullmatch, cells)) for mark in ".,")
    if point != comma:
        return "." if point > comma else "," if comma > point else None
    # Among whole numbers such as 986, or between semicolons, 1.557 may well be 1557.
    doubtful = any(re.fullmatch(r"[1-9]\d\d|.*,.*", cell) for cell in point - {"999"})
    return None if doubtful or separator == ";" else "."
