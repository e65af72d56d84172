"""From a file's bytes to lines, and from a line to cells."""

import csv
import json
import os
import re
import unicodedata
from itertools import pairwise
from pathlib import Path
from statistics import multimode
from typing import Any

from xr_changepoint.errors import InputError

#: In the order of preference, where two explain a file equally well; None is white space.
SEPARATORS = (";", "\t", "|", None, ",")

_OTHER_FORMATS = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or an archive. Save the table as CSV",
    (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"): "netCDF. Open it with xarray.open_dataset",
    (b"\x1f\x8b",): "compressed. Unpack it first",
    (b"{\\rtf", b"%PDF"): "a formatted document. Save it as plain text",
}
# Fixed columns leave no space before a wide negative number: "-1.1-999.9".
_UNSIGNED = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)"
_RUN_TOGETHER = re.compile(rf"[-+]?{_UNSIGNED}(?:-{_UNSIGNED})+")
# Fortran fills a column with stars. One or two are rather the mark of a footnote.
_STARS = re.compile(r"(\*{3,})")
_DASHED_DATE = re.compile(r"(?:\d{4}-[01]?\d(?:-\d\d?)?|(?:\d\d?-){1,2}\d{4})(?:,\d*)?")


def read_lines(source: Any) -> list[str]:
    """The lines of a path or an open file, in any usual encoding and with any line ends."""
    if hasattr(source, "read"):
        content = source.read()
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected a path or an open file; got {type(source).__name__}.")
    elif re.match(r"(?:https?|ftp)://", str(source)):
        raise InputError("It is a web address. Download the file, and pass its path.")
    else:
        content = Path(source).expanduser().read_bytes()
    text = unicodedata.normalize("NFKC", content if isinstance(content, str) else _decode(content))
    text = re.sub("[\u2010-\u2015\u2212]", "-", re.sub("[\ufeff\u200b\x1a\0]", "", text))
    return re.split(r"\r*\n|\r", text)


def _decode(content: bytes) -> str:
    for starts, what in _OTHER_FORMATS.items():
        if content.startswith(starts):
            raise InputError(f"It is not text, but {what}.")
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        # Not one of Unicode's encodings, so that of Excel's plain CSV.
        return content.decode("cp1252", errors="replace")


def split(line: str, separator: str | None) -> list[str]:
    """The cells of a line, without quotes, padding or a closing comment."""
    line = re.sub(r"\s#\s.*", "", line)
    if separator is not None:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            return [line]
        return [cell.strip().strip("'\"").strip() for cell in cells]
    cells = []
    # A spreadsheet that held each line in one cell adds quotes, and separators at the end.
    for word in filter(None, (word.strip("\"'") for word in line.rstrip(",; \t").split())):
        for piece in filter(None, _STARS.split(word)):
            cells += _stars(piece, line) if _STARS.fullmatch(piece) else _numbers(piece)
    return cells


def _numbers(word: str) -> list[str]:
    """A word, or the numbers in it if they have run together."""
    if _RUN_TOGETHER.fullmatch(word) and not _DASHED_DATE.fullmatch(word):
        return re.findall(r"[-+]?[\d.,]+", word)
    if word.count(".") > 1:
        # A wide positive number has no sign to begin at, but as many decimals as the others.
        numbers = re.findall(rf"-?\d+\.\d{{{len(word.rpartition('.')[2])}}}", word)
        if "".join(numbers) == word:
            return numbers
    return [word]


def _stars(stars: str, line: str) -> list[str]:
    """A cell for each column that the stars fill, by the spacing of the line's numbers."""
    ends = [number.end() for number in re.finditer(r"[\d.]+|\*+", line)]
    widths = [after - before for before, after in pairwise(ends)]
    width = min(multimode(widths), default=len(stars))
    return [stars[:width]] * max(len(stars) // width, 1)


def quote(number: int, lines: list[str]) -> str:
    """A line, counted from 1, for a message."""
    text = " ".join(lines[number - 1].split())
    return f"Line {number} ({text[:50] + '...' * (len(text) > 50)!r})"
