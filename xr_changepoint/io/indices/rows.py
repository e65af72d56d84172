"""Telling the rows of a table from the titles and notes around it."""

import re
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from xr_changepoint.errors import InputError
from xr_changepoint.io.indices import cells as cell
from xr_changepoint.io.indices.text import SEPARATORS, quote, split

#: How many columns, such as row numbers, may stand before the date.
_MOST_LEADING = 2
_SAMPLE = 400


class DatedRow(NamedTuple):
    """A dated line: its number from 1, its date, and its cells after and before the date."""

    line: int
    key: cell.Key
    values: list[str]
    leading: list[str]

    def dated(self, date: object) -> "DatedRow":
        """The same row with its date spelt otherwise."""
        return self._replace(key=self.key._replace(text=str(date)))


class Dialect(NamedTuple):
    """How the lines of a file are cut, and where and how they give their dates."""

    separator: str | None
    offset: int
    kind: str


def find_rows(lines: list[str]) -> tuple[Dialect, list[list[DatedRow]]]:
    """The dialect that explains most of a file, and the rows of each table in it."""
    written = [number for number, line in enumerate(lines, 1) if line.strip()]
    if not written:
        raise InputError("It is empty.")
    sample = written[:: len(written) // _SAMPLE + 1]
    scores: defaultdict[Dialect, float] = defaultdict(float)
    for offset in range(_MOST_LEADING + 1):
        for separator in SEPARATORS:
            for row in filter(None, (_row(lines, n, separator, offset) for n in sample)):
                if any(cell.readings(value) for value in row.values + row.leading):
                    # Of two ways to cut the same rows, the one with less left over is right.
                    words = sum(not cell.is_value(text) for text in row.values + row.leading)
                    scores[Dialect(separator, offset, row.key.kind)] += 10 / (10 + offset + words)
    if not scores:
        raise InputError(
            f"{quote(written[len(written) // 2], lines)}, like every other, does not hold a date "
            "and a number. Give each row a date such as 1991-06, or a year and twelve values; "
            "years need four digits."
        )
    dialect = max(scores, key=scores.__getitem__)
    rows = [_row(lines, n, dialect.separator, dialect.offset) for n in written]
    return dialect, _tables([r for r in rows if r and r.key.kind == dialect.kind], lines, dialect)


def _row(lines: list[str], number: int, separator: str | None, offset: int) -> DatedRow | None:
    cells = split(lines[number - 1], separator)
    key = cell.find_key(cells[offset:], separator is None)
    if key is None or lines[number - 1].lstrip().startswith("#"):
        return None
    values = cells[offset + key.width :]
    n_values = sum(map(cell.is_value, values))
    # A note may begin with a year too.
    if values and (not n_values or (separator is None and n_values < len(values) / 2)):
        return None
    return DatedRow(number, key, values, cells[:offset])


def _tables(rows: list[DatedRow], lines: list[str], dialect: Dialect) -> list[list[DatedRow]]:
    if dialect.kind == "year":
        rows = _without_psl_frame(rows, lines, dialect)
    tables = [[rows[0]]]
    for before, row in pairwise(rows):
        between = [n for n in range(before.line + 1, row.line) if _says_something(lines[n - 1])]
        if between and _identity(row) == _identity(tables[-1][0]):
            tables.append([])
        else:
            heading = {_words(line) for line in lines[: tables[-1][0].line - 1]}
            if strays := [n for n in between if _words(lines[n - 1]) not in heading]:
                raise _not_a_row(strays[0], lines)
        tables[-1].append(row)
    for table in tables:
        _refuse_damaged_ends(table, lines, dialect)
    return tables


def _identity(row: DatedRow) -> tuple[str, list[str]]:
    """What makes a row the same step as another: its date, or its year and month."""
    is_month = row.key.kind == "year" and len(row.values) != 12 and row.values
    return row.key.text, row.values[:1] if is_month and cell.small_whole(row.values[0], 12) else []


def _without_psl_frame(rows: list[DatedRow], lines: list[str], dialect: Dialect) -> list[DatedRow]:
    """PSL puts the first and last year above the rows, and below them a fill and any notes."""
    full = [row for row in rows if len(filled(row.values)) >= 12]
    if not full:
        first, last = rows[0].key.text, "".join(filled(rows[0].values))
        spans_years = re.fullmatch(r"[12]\d{3}", last) and last >= first
        if spans_years and (len(rows) == 1 or (rows[1].key.text == first and rows[1].values[1:])):
            raise InputError(
                f"{quote(rows[0].line, lines)} gives a first and a last year, but no year of "
                "twelve values follows. The file seems cut off: download it again."
            )
        return rows
    rows = [
        row
        for row in rows
        if row.line >= full[0].line or not re.fullmatch(r"\d{4}", "".join(filled(row.values)))
    ]
    end = fill_line(lines, full[-1].line, dialect)
    return [row for row in rows if end is None or row.line < end]


def fill_line(lines: list[str], after: int, dialect: Dialect) -> int | None:
    """The first line below line `after` that holds one number and nothing else."""
    for number in range(after + 1, len(lines) + 1):
        cells = filled(split(lines[number - 1], dialect.separator))
        if len(cells) == 1 and cell.readings(cells[0]):
            return number
    return None


def filled(cells: list[str]) -> list[str]:
    """The cells up to the last that is not empty."""
    return cells[: max((i + 1 for i, text in enumerate(cells) if text), default=0)]


def _says_something(line: str) -> bool:
    return bool(re.search(r"\w", line)) and not line.lstrip().startswith("#")


def _words(line: str) -> tuple[str, ...]:
    return tuple(re.findall(r"\w+", line.casefold()))


def _refuse_damaged_ends(table: list[DatedRow], lines: list[str], dialect: Dialect) -> None:
    """A first or last row with a slip in it must not pass for a title or a note."""
    above = range(table[0].line - 1, 0, -1)
    below = range(table[-1].line + 1, len(lines) + 1)
    for row, numbers in ((table[0], above), (table[-1], below)):
        number = next((n for n in numbers if _says_something(lines[n - 1])), None)
        if number is None:
            continue
        cells = filled(split(lines[number - 1], dialect.separator))[dialect.offset :]
        key = cell.find_key(cells, dialect.separator is None)
        values = cells[row.key.width :]
        has_digits = bool(re.search(r"\d\d", "".join(cells[: row.key.width])))
        like_a_row = has_digits and sum(map(cell.is_value, values)) > len(values) / 2
        same_width = len(values) == len(filled(row.values))
        if same_width and (like_a_row or (key and key.kind == dialect.kind)):
            raise _not_a_row(number, lines)
        # A row that was added by hand may have another separator, or spell its date otherwise.
        others = filter(None, (_row(lines, number, s, dialect.offset) for s in SEPARATORS))
        if any(len(filled(other.values)) == len(filled(row.values)) > 0 for other in others):
            raise _not_a_row(number, lines)


def _not_a_row(number: int, lines: list[str]) -> InputError:
    return InputError(
        f"{quote(number, lines)} is not a date with numbers, written as the rows next to it are. "
        "Correct it, or put # before it if it is a note."
    )
