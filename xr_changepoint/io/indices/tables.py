"""From the rows of a file to dated columns of cells."""

import calendar
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint.errors import InputError
from xr_changepoint.io.indices import cells as cell
from xr_changepoint.io.indices.entries import Entry, to_series
from xr_changepoint.io.indices.headings import Heading, header_lines, read_headings
from xr_changepoint.io.indices.rows import DatedRow, Dialect, fill_line, filled, find_rows
from xr_changepoint.io.indices.short_dates import on_day, with_full_dates
from xr_changepoint.io.indices.text import quote, read_lines, split
from xr_changepoint.labels import read_time
from xr_changepoint.labels.time.date_text import month_of

_DECLARED_FILL = re.compile(
    r"(?:missing|fill)[ _]?(?:values?|data|flag)?\s*(?:is|are)?[\s:=,;\"]*"
    r"(-\d+(?:[.,]\d+)?|9[9.,]*9)(?![-\d])",
    re.IGNORECASE,
)
#: Such as (1.5), 1.5- and 1.5*.
_MARKED_NUMBER = re.compile(r"\W*\d+(?:[.,]\d+)?(?:\W\D*)?", re.ASCII)
_DAY_NAMES = {"day", "dy", "dd"}
_DAY_OF_YEAR_NAMES = {"doy", "ddd", "jday", "yday", "dayofyear", "day_of_year"}
_MONTH_NAMES = {"month", "mon", "mo", "mm"}


@dataclass(frozen=True)
class IndexTable:
    """One table of a file, with a row for each date and its values still as text."""

    title: str
    headings: list[Heading]
    rows: list[DatedRow]
    fills: list[str]
    decimal: str | None
    lines: list[str]

    @property
    def names(self) -> list[str]:
        """What the columns are called."""
        return [heading.name for heading in self.headings]

    def series(self, column: int, missing: Any = None) -> pd.Series:
        """One column as numbers, with NaN for fills."""
        entries = [Entry(row.line, row.key.text, row.values[column]) for row in self.rows]
        series = to_series(entries, self.lines, self.decimal, self.fills, missing)
        if self.rows[0].key.kind == "season" and np.any(np.diff(series.index.month) % 12 != 1):
            raise InputError(
                f"{quote(self.rows[0].line, self.lines)} begins seasons that do not overlap, "
                "which give no value for most months. Use the monthly form of the index."
            )
        return series


def read_tables(source: Any, decimal: str | None = None) -> list[IndexTable]:
    """Every table in a file."""
    lines = with_full_dates(read_lines(source))
    dialect, groups = find_rows(lines)
    in_rows = {row.line for rows in groups for row in rows}
    notes = "\n".join(line for number, line in enumerate(lines, 1) if number not in in_rows)
    tables, start = [], 0
    for rows in groups:
        above = [line for line in lines[start : rows[0].line - 1] if re.search(r"\w", line)]
        header = header_lines(lines, start, rows[0].line - 1)
        headers = [filled(split(line.lstrip(" "), dialect.separator)) for line in header]
        start, fills = rows[-1].line, _DECLARED_FILL.findall(notes)
        by_year = dialect.kind == "year" and _is_row_a_year(rows, headers)
        if by_year and not _names_other_columns(rows, header, headers, lines, dialect):
            end = fill_line(lines, start, dialect)
            fills += split(lines[end - 1], dialect.separator)[:1] if end else []
            names = [Heading("value")]
            rows = _months_of_years(rows, headers, lines, complete=bool(end))
        else:
            names, rows = _columns(_with_whole_dates(rows, headers, lines), header, lines, dialect)
        cells = (value for row in rows for value in row.values)
        mark = decimal or cell.decimal_mark(cells, dialect.separator)
        title = " ".join(" ".join(above[-4:-1] or above).split())
        tables.append(IndexTable(title, names, rows, fills, mark, lines))
    return tables


def _usual_width(rows: list[DatedRow]) -> int:
    return Counter(len(filled(row.values)) for row in rows).most_common(1)[0][0]


def _months_named(header: list[str]) -> list[int]:
    months = (month_of(name) or cell.SEASONS.get(name.upper()) for name in header)
    return [month for month in months if month]


def _is_row_a_year(rows: list[DatedRow], headers: list[list[str]]) -> bool:
    years = {row.key.text for row in rows}
    wide = _usual_width(rows) >= 12 or any(len(_months_named(names)) >= 12 for names in headers)
    return wide and len(years) > len(rows) / 2 and all(float(year) % 1 == 0 for year in years)


def _names_other_columns(
    rows: list[DatedRow],
    header: list[str],
    headers: list[list[str]],
    lines: list[str],
    dialect: Dialect,
) -> bool:
    """Whether a header calls a year's values something else than months, such as regions."""
    if any(len(_months_named(names)) >= 12 for names in headers):
        return False
    headings = read_headings(header, rows, _usual_width(rows), lines, dialect, sure=True)
    names = [heading.name.casefold() for heading in headings or []][dialect.offset :][:12]
    # Most European names of the months begin as the English ones do.
    initials = sum(map(str.startswith, names, "jfmamjjasond"))
    numbers = [re.sub(r"^(m|mon?|month|v|x)?[ _.]?0?|\D$", "", name) for name in names]
    return bool(names) and initials < 8 and numbers != [str(n) for n in range(1, 13)]


def _months_of_years(
    rows: list[DatedRow], headers: list[list[str]], lines: list[str], complete: bool
) -> list[DatedRow]:
    """A row for each month, from a row for each year."""
    header = next((names for names in headers if len(_months_named(names)) >= 12), None)
    first, width = 0, 12
    if header is not None:
        months = [_months_named([name]) for name in header]
        at = next(i for i, month in enumerate(months) if month)
        if months[at : at + 12] != [[month] for month in range(1, 13)]:
            raise InputError(
                f"The months above line {rows[0].line} do not run from January to December, so "
                "their years are in doubt. Give each month a row with its date."
            )
        # The heading of the years may be left out, and a mean may stand before or after them.
        first = max(at - 1 - len(rows[0].leading), 0)
        width = first + len(header) - at
    found = []
    for row in rows:
        count = len(filled(row.values))
        # A year in progress may stop short, but in any other the gap could be anywhere.
        in_progress = not complete and float(row.key.text) == max(float(r.key.text) for r in rows)
        if count > width or (len(row.values) < first + 12 and not in_progress):
            raise InputError(
                f"{quote(row.line, lines)} has {count} values for the year's 12 months. Write "
                "NaN for a month that is missing, and name any further columns in a header "
                "such as 'Year Jan ... Dec Annual'."
            )
        for month, value in enumerate(row.values[first : first + 12], 1):
            key = cell.Key("date", 1, f"{row.key.text[:4]}-{month}")
            found.append(DatedRow(row.line, key, [value], []))
    return found


def _with_whole_dates(
    rows: list[DatedRow], headers: list[list[str]], lines: list[str]
) -> list[DatedRow]:
    """The rows with any columns of months and days moved into their dates."""
    named = {name.casefold() for header in headers for name in header}
    if rows[0].key.kind == "year":
        if any(float(row.key.text) % 1 for row in rows):
            return _at_decimal_years(rows)
        rows = [row.dated(row.key.text[:4]) for row in rows]
        if _has_days_of_year(rows, named):
            return [_on_day_of_year(row, lines) for row in rows]
        if not _has_part(rows, named, _MONTH_NAMES, 12):
            return rows
        _refuse_quarters(rows, named, lines)
        rows = [_with_part(row, 12, "month", lines) for row in rows]
    by_month = all(re.fullmatch(r"\d{4}-\d\d?", row.key.text) for row in rows)
    if by_month and rows[0].key.width > 1 and _has_part(rows, named, _DAY_NAMES, 31):
        rows = [_with_part(row, 31, "day", lines) for row in rows]
    return rows


def _at_decimal_years(rows: list[DatedRow]) -> list[DatedRow]:
    """Each row in its step, as on a time axis; in its month, if the rows are on no steps."""
    years, at = np.unique([float(row.key.text) for row in rows], return_inverse=True)
    try:
        axis = read_time(xr.DataArray(years, {"year": years}))
        labels = [axis.label(step) for step in axis.positions]
    except InputError:
        # The margin is for a month's start that was rounded down, as February's is to .08.
        labels = [f"{month // 12}-{month % 12 + 1}" for month in (years * 12 + 0.1).astype(int)]
    return [row.dated(labels[i]) for row, i in zip(rows, at, strict=True)]


def _has_days_of_year(rows: list[DatedRow], named: set[str]) -> bool:
    days = [cell.small_whole(row.values[0], 366) for row in rows if len(row.values) > 1]
    repeated = len({row.key.text for row in rows}) < len(rows)
    if len(list(filter(None, days))) <= len(rows) / 2 or not repeated:
        return False
    last = max(filter(None, days))
    # Weeks and pentads are numbered too, but never this high.
    by_name = named & _DAY_OF_YEAR_NAMES or (named & _DAY_NAMES and last > 12)
    return last > 73 or bool(by_name and not named & _MONTH_NAMES)


def _on_day_of_year(row: DatedRow, lines: list[str]) -> DatedRow:
    year = int(row.key.text)
    row = _with_part(row, 365 + calendar.isleap(year), "day of the year", lines)
    return row.dated(on_day(year, int(row.key.text[5:])))


def _refuse_quarters(rows: list[DatedRow], named: set[str], lines: list[str]) -> None:
    parts = {row.values[0] and cell.small_whole(row.values[0], 12) for row in rows if row.values}
    if parts == {1, 2, 3, 4} and len(rows) > 4 and not named & _MONTH_NAMES:
        raise InputError(
            f"{quote(rows[0].line, lines)} and the rows below it number each year's values from 1 "
            "to 4, as quarters or seasons. Give each row the date of its first month."
        )


def _has_part(rows: list[DatedRow], named: set[str], names: set[str], most: int) -> bool:
    """Whether the first column of values is rather the next part of the dates."""
    whole = np.mean([bool(row.values and cell.small_whole(row.values[0], most)) for row in rows])
    repeated = len({row.key.text for row in rows}) <= 0.7 * len(rows)
    headed = _usual_width(rows) > 1 and bool(named & names)
    return bool(whole > 0.5) and (repeated or headed)


def _with_part(row: DatedRow, most: int, name: str, lines: list[str]) -> DatedRow:
    part = cell.small_whole(row.values[0], most) if row.values else None
    if part is None:
        raise InputError(f"{quote(row.line, lines)} has no {name} from 1 to {most}. Correct it.")
    key = cell.Key("date", row.key.width + 1, f"{row.key.text}-{part}")
    return row._replace(key=key, values=row.values[1:])


def _columns(
    rows: list[DatedRow], header: list[str], lines: list[str], dialect: Dialect
) -> tuple[list[Heading], list[DatedRow]]:
    """The names of the columns that hold numbers, and the rows cut down to those."""
    usual = Counter(len(row.values) for row in rows).most_common(1)[0][0]
    before = dialect.offset
    width = min(usual, max(len(filled(row.values)) for row in rows))
    # An empty column is padding, unless it is the one that is read by default.
    words = split(header[0], dialect.separator) if header and dialect.separator else []
    headed = words[before + rows[0].key.width :][:usual]
    anomalies = [
        before + i for i, word in enumerate(headed) if word.casefold() in ("anom", "anomaly")
    ]
    width = max([width, *(i + 1 - before for i in anomalies)])
    for row in rows:
        if len(filled(row.values)) > usual or (len(row.values) < width and width > 1):
            raise InputError(
                f"{quote(row.line, lines)} has {len(row.values)} value(s) where most rows have "
                f"{usual}. Correct it, and write NaN for a value that is missing."
            )
    grid = [row.leading + (row.values + [""] * width)[:width] for row in rows]
    names = read_headings(header, rows, width, lines, dialect, sure=False)
    names = names or [Heading(f"column {i}") for i in range(before + width)]
    columns = enumerate(map(list, zip(*grid, strict=True)))
    kept = [i for i, cells in columns if i in anomalies or _holds_values(cells, i < before)]
    if not kept:
        raise InputError(f"{quote(rows[0].line, lines)} and the rows below it hold no numbers.")
    rows = [
        row._replace(values=[cells[i] for i in kept]) for row, cells in zip(rows, grid, strict=True)
    ]
    return [names[i] for i in kept], rows


def _holds_values(cells: list[str], leading: bool) -> bool:
    written = [text for text in cells if not cell.is_gap(text)]
    numbered = [[str(i + first) for i in range(len(cells))] for first in (0, 1)]
    # Numbers written in a way that is not read must be refused, not passed over for another column.
    numbers = sum(cell.is_value(text) or bool(_MARKED_NUMBER.fullmatch(text)) for text in written)
    return numbers > len(written) / 2 and not (leading and cells in numbered)
