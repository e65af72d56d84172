"""From the rows of a file to dated columns of cells, and from one of those to a Series."""

import re
from dataclasses import dataclass
from statistics import mode
from typing import Any

import numpy as np
import pandas as pd

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.io.indices import text
from xr_changepoint.io.indices.dates import are_years, month_number, read_dates
from xr_changepoint.io.indices.headings import column_names, read_headings
from xr_changepoint.io.indices.rows import Row, find_rows, into_tables
from xr_changepoint.io.indices.text import filled, is_gap, is_value, split
from xr_changepoint.labels.time.date_text import DateColumnError
from xr_changepoint.labels.values import clean

_DECLARED_FILL = re.compile(
    r"(?:missing|fill)[ _]?(?:values?|data|flag)?\s*(?:is|are)?[\s:=,;\"]*"
    r"(-\d+(?:[.,]\d+)?|9[9.,]*9)(?![-\d])",
    re.IGNORECASE,
)
#: Such as (1.5), 1.5- and 1.5*.
_MARKED_NUMBER = re.compile(r"\W*\d+(?:[.,]\d+)?(?:\W\D*)?", re.ASCII)
#: A value this many times the range of all the others away from them is hardly a measurement.
_SUSPICIOUS = 4


@dataclass
class IndexTable:
    """One table: for each date its line, and for each column its names and its cells as text."""

    title: str
    lines: Array
    dates: Array
    names: list[list[str]]
    columns: list[list[str]]
    fills: list[str]
    decimal: str | None

    @property
    def defaults(self) -> list[int]:
        """The columns that are called as the one that is read if none is chosen."""
        return [i for i, names in enumerate(self.names) if _is_anomaly(names)]

    @property
    def likeliest(self) -> int:
        """The first column that holds neither decimal years, nor counts or codes."""
        year = str(self.dates[0])[:4]
        unlikely = [cells[0][:4] == year or "".join(cells).isdigit() for cells in self.columns]
        return int(np.argmin(unlikely))

    def series(self, column: int, missing: Any = None, decimal: str | None = None) -> pd.Series:
        """One column by date, with NaN for the file's fills and those in `missing`."""
        decimal, cells = decimal or self.decimal, zip(self.columns[column], self.lines, strict=True)
        values = np.array([text.to_number(cell, line, decimal) for cell, line in cells])
        try:
            fills = np.ravel([] if missing is None else missing).astype(float).tolist()
        except (TypeError, ValueError):
            raise InputError(f"missing must be one or more numbers; got {missing!r}.") from None
        for options in map(text.readings, self.fills):
            fills += [options[decimal]] if decimal in options else options.values()
        values[np.isin(values, fills)] = np.nan
        if missing is None:
            _check_outliers(values := clean(values, warn=False), self.lines)
        if np.isnan(values).all():
            raise InputError(f"Every value from line {self.lines[0]} on is missing.")
        return _by_date(values, self.dates, self.lines)


def read_tables(source: Any) -> list[IndexTable]:
    """Every table in a file."""
    lines = text.read_lines(source)
    separator, rows = find_rows(lines)
    dated = {row.line for row in rows}
    notes = [line for number, line in enumerate(lines, 1) if number not in dated]
    rows, closing = _inside_psl_frame(rows, lines, separator)
    fills, tables, start = _DECLARED_FILL.findall("\n".join(notes)) + closing, [], 0
    for table in into_tables(rows, lines):
        above = [line for line in lines[start : table[0].line - 1] if re.search(r"\w", line)]
        header = [re.sub(r"^\s*[#%]+", lambda mark: " " * len(mark[0]), one) for one in above[-3:]]
        numbers, start = np.array([row.line for row in table]), table[-1].line
        try:
            dates = read_dates([row.date for row in table], " ".join(header))
        except DateColumnError as error:
            raise InputError(f"Line {numbers[error.position]} cannot be dated. {error}") from None
        usual = mode(len(row.values) for row in table)
        headings = read_headings(header, table, usual, lines, separator)
        if place := _place_of_months(table, header, headings, separator):
            row, month, cells = _months(table, dates, *place, complete=bool(closing))
            numbers, dates = numbers[row], (dates[row].astype("M8[M]") + month).astype("M8[s]")
            names, columns = [["value"]], [cells]
        else:
            names, columns = _columns(table, usual, headings)
        decimal = text.decimal_mark((cell for cells in columns for cell in cells), separator)
        title = " ".join(" ".join(above[-4:-1] or above).split())
        tables.append(IndexTable(title, numbers, dates, names, columns, fills, decimal))
    return tables


def _inside_psl_frame(
    rows: list[Row], lines: list[str], separator: str | None
) -> tuple[list[Row], list[str]]:
    """The rows and any fill. PSL puts the first and last year above, and the fill below."""
    if not are_years([row.date for row in rows]):
        return rows, []
    whole = [row.line for row in rows if len(filled(row.values)) >= 12]
    spans_years = re.fullmatch(r"[12]\d{3}", " ".join(filled(rows[0].values)))
    if spans_years and all(filled(row.values)[1:] for row in rows[1:2]):
        if not whole:
            raise InputError(
                f"Line {rows[0].line} gives a first and a last year, but no year of twelve values "
                "follows. The file seems cut off: download it again."
            )
        rows = rows[1:]
    for end in range(whole[-1], len(lines)) if whole else ():
        cells = filled(split(lines[end], separator))
        if len(cells) == 1 and is_value(cells[0]) and not is_gap(cells[0]):
            return [row for row in rows if row.line <= end], cells
    return rows, []


def _place_of_months(
    rows: list[Row], header: list[str], headings: list[list[str]], separator: str | None
) -> tuple[int, int] | None:
    """If a row holds a year's months: January's place among its values, and their number."""
    if not are_years([row.date for row in rows]):
        return None
    for line in reversed(header):
        months = [month_number(word) for word in filled(split(line.lstrip(" "), separator))]
        if len(list(filter(None, months))) >= 12:
            at = next(i for i, month in enumerate(months) if month)
            if months[at : at + 12] != list(range(1, 13)):
                raise InputError(
                    f"The months above line {rows[0].line} do not run from January to December, so "
                    "their years are in doubt. Give each month a row with its date."
                )
            # The heading of the years may be left out, and a mean may stand before or after them.
            january = max(at - rows[0].head, 0)
            return january, january + len(months) - at
    names = [parts[-1].casefold() for parts in headings[len(rows[0].leading) :] if parts][:12]
    # Most European names of the months begin as the English ones do.
    initials = sum(map(str.startswith, names, "jfmamjjasond"))
    numbers = [re.sub(r"^(m|mon?|month|v|x)?[ _.]?0?|\D$", "", name) for name in names]
    monthly = len(names) < 12 or initials >= 8 or numbers == [str(n) for n in range(1, 13)]
    return (0, 12) if monthly and mode(len(filled(row.values)) for row in rows) >= 12 else None


def _months(
    rows: list[Row], years: Array, january: int, width: int, complete: bool
) -> tuple[Array, Array, list[str]]:
    """The row, the month from 0 and the cell of each value, from a row for each year."""
    for row, latest in zip(rows, years == years.max(), strict=True):
        # A year in progress may stop short, but in any other the gap could be anywhere.
        _check_width(row, 0 if latest and not complete else january + 12, width)
    cells = [row.values[january : january + 12] for row in rows]
    at, month = np.nonzero(np.arange(12) < np.array([len(year) for year in cells])[:, None])
    return at, month, [cell for year in cells for cell in year]


def _columns(
    rows: list[Row], usual: int, headings: list[list[str]]
) -> tuple[list[list[str]], list[list[str]]]:
    """The names and the cells of the columns that hold numbers."""
    used = min(usual, max(len(filled(row.values)) for row in rows))
    for row in rows:
        _check_width(row, used if used > 1 else 0, usual)
    grid = (row.leading + (row.values + [""] * usual)[:usual] for row in rows)
    columns, names = [list(cells) for cells in zip(*grid, strict=True)], column_names(headings)
    kept = [i for i, cells in enumerate(columns) if _is_anomaly(names[i]) or _holds_numbers(cells)]
    if not (kept := [i for i in kept if i >= len(rows[0].leading) or not _are_labels(columns[i])]):
        raise InputError(f"Line {rows[0].line} and the rows below it hold no numbers.")
    return [names[i] for i in kept], [columns[i] for i in kept]


def _is_anomaly(names: list[str]) -> bool:
    return any(name.casefold() in ("anom", "anomaly") for name in names)


def _holds_numbers(cells: list[str]) -> bool:
    # Numbers written in a way that is not read must be refused, not passed over for another column.
    written = [cell for cell in cells if not is_gap(cell)]
    numbers = [cell for cell in written if is_value(cell) or _MARKED_NUMBER.fullmatch(cell)]
    return len(numbers) > len(written) / 2


def _are_labels(cells: list[str]) -> bool:
    """Whether they number the rows, or are the codes of a few stations."""
    counts = ([str(i + first) for i in range(len(cells))] for first in (0, 1))
    coded = len(set(cells)) <= len(cells) / 10 + 1 and re.fullmatch(r"\d{4,}", cells[0])
    return bool(coded) or cells in counts


def _check_width(row: Row, least: int, most: int) -> None:
    if len(row.values) < least or len(filled(row.values)) > most:
        raise InputError(
            f"Line {row.line} has {len(filled(row.values))} values for {most} columns. Write NaN "
            "for one that is missing, and name any beyond a year's twelve in a header such as "
            "'Year Jan ... Dec Annual'."
        )


def _by_date(values: Array, dates: Array, lines: Array) -> pd.Series:
    """Sorted, without repeated rows, and with every month if they are months."""
    dates = dates.astype("M8[M]") if (monthly := _is_monthly(dates)) else dates
    unique, first, inverse = np.unique(dates, return_index=True, return_inverse=True)
    same = np.isclose(values, values[first][inverse], rtol=0, atol=0, equal_nan=True)
    if not same[at := same.argmin()]:
        raise InputError(
            f"Line {lines[at]} gives another value for {dates[at]} than line "
            f"{lines[first[inverse[at]]]}. Keep one of them."
        )
    series = pd.Series(values[first], pd.Index(unique.astype("M8[s]"), name="time"))
    series = series.asfreq("MS") if monthly else series
    # Nanoseconds, as xarray's own dates have, unless the record is too old for them.
    fits = series.index.year.isin(range(1678, 2262)).all()
    return series.set_axis(pd.DatetimeIndex(series.index.as_unit("ns" if fits else "s"), None))


def _is_monthly(dates: Array) -> bool:
    """Whether the dates are about one a month, and neither days nor seasons nor years."""
    months = np.unique(dates.astype("M8[M]")).astype(int)
    gaps = np.diff(np.unique(dates)) / np.timedelta64(1, "D")
    # Steps of four or five weeks are even, as months are not.
    if len(gaps) > 3 and np.ptp(gaps) <= 1 and abs(gaps.mean() - 30.4) > 1:
        return False
    return len(months) > 0.7 * (len(gaps) + 1) and np.gcd.reduce(np.diff(months)) <= 1


def _check_outliers(values: Array, lines: Array) -> None:
    """Refuse what looks like a fill that is neither declared nor customary."""
    distinct = np.unique(values[np.isfinite(values)])
    for extreme in distinct[[0, -1]] if len(distinct) >= 10 else ():
        rest, at = distinct[distinct != extreme], lines[values == extreme]
        if np.abs(rest - extreme).min() > _SUSPICIOUS * np.ptp(rest):
            message = (
                f"Line {at[0]} holds {extreme:g}, far from the other values ({rest[0]:g} to "
                f"{rest[-1]:g}). Pass missing={extreme:g} if it marks a gap, or missing=[] if it "
                "is a true value."
            )
            if len(at) > 1:
                raise InputError(message)
            warn_caller(message)
