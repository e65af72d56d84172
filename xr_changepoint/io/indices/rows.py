"""Telling the rows of a table from the titles and notes around it."""

import re
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

from xr_changepoint.errors import InputError
from xr_changepoint.io.indices.dates import FORMS, evenness, month_number, named_parts
from xr_changepoint.io.indices.text import SEPARATORS, filled, is_value, readings, split

#: How many columns, such as row numbers, may stand before the date.
_MOST_LEADING = 2
#: How many lines at each end of a file choose its layout.
_SAMPLE = 100


class Row(NamedTuple):
    """A dated line: its number from 1, and its cells before the date, in it and after it."""

    line: int
    leading: list[str]
    date: re.Match[str]
    values: list[str]

    @property
    def head(self) -> int:
        """How many cells come before `values`."""
        return self.date[0].count("\t") + 1


def find_rows(lines: list[str]) -> tuple[str | None, list[Row]]:
    """The separator and the rows, by the separator and form of date that best explain a file."""
    written = [n for n, line in enumerate(lines, 1) if _says_something(line)]
    numeric = [n for n in written if re.search(r"\d\d", lines[n - 1])]
    sample = sorted({*numeric[:_SAMPLE], *numeric[-_SAMPLE:]})
    best: dict[tuple[float, ...], tuple[str | None, re.Pattern[str], int]] = {}
    for separator in SEPARATORS:
        texts = {n: text for n, text in _joined(lines, sample, separator).items() if "\t" in text}
        for leading, date in product(range(_MOST_LEADING + 1), FORMS) if texts else ():
            form = re.compile(rf"(?:[^\t]*\t){{{leading}}}{date}(?=\t|$)", re.IGNORECASE)
            rows = list(_rows(texts, form, leading, separator))
            others = {cell for row in rows for cell in row.leading + row.values}
            if any(map(readings, others)):
                header = " ".join(lines[: rows[0].line - 1][-4:])
                score = evenness([row.date for row in rows], header) / (1 + leading / 10)
                # Of two ways to read the same rows, the one with less left over is right.
                left_over = sum(not is_value(cell) for cell in others)
                rank = score, len(named_parts(form, header)), -left_over
                best.setdefault(rank, (separator, form, leading))
    if not best or not max(best)[0]:
        line = f"Line {written[len(written) // 2]} is like every other: it" if written else ""
        raise InputError(
            f"{line or 'It is empty, and'} does not hold a date and a number. Give each row a date "
            "such as 1991-06, or a year and twelve values; years need four digits."
        )
    separator, form, leading = best[max(best)]
    return separator, list(_rows(_joined(lines, written, separator), form, leading, separator))


def _joined(lines: list[str], numbers: list[int], separator: str | None) -> dict[int, str]:
    return {n: "\t".join(split(lines[n - 1], separator)) for n in numbers}


def _rows(
    texts: dict[int, str], form: re.Pattern[str], leading: int, separator: str | None
) -> Iterator[Row]:
    for line, text in texts.items():
        if date := form.match(text):
            values = text[date.end() :].split("\t")[1:]
            # A note may begin with a year too, and between spaces it has more words than numbers.
            needed = min(len(values), 1) if separator else len(values) / 2
            if sum(map(is_value, values)) >= needed:
                yield Row(line, text.split("\t")[:leading], date, values)


def into_tables(rows: list[Row], lines: list[str]) -> list[list[Row]]:
    """The rows of each table. A new one has a title, and starts again from the first date."""
    tables = [[rows[0]]]
    for before, row in pairwise(rows):
        between = [n for n in range(before.line + 1, row.line) if _says_something(lines[n - 1])]
        if between and row.date.groups() == tables[-1][0].date.groups():
            tables.append([])
        elif between:
            headers = [re.findall(r"\w+", line) for line in lines[: tables[-1][0].line - 1]]
            for n in between:
                if re.findall(r"\w+", lines[n - 1]) not in headers:
                    raise _not_a_row(n, lines)
        tables[-1].append(row)
    for first, last in ((table[0], table[-1]) for table in tables):
        above, below = range(first.line - 1, 0, -1), range(last.line + 1, len(lines) + 1)
        for row, beyond in ((first, above), (last, below)):
            nearest = next((n for n in beyond if _says_something(lines[n - 1])), None)
            if nearest and any(_resembles(split(lines[nearest - 1], s), row) for s in SEPARATORS):
                raise _not_a_row(nearest, lines)
    return tables


def _resembles(cells: list[str], row: Row) -> bool:
    """Whether a line is rather such a row with a slip in it, than a title or a note."""
    cells, width = filled(cells), max(len(filled(row.values)), 1)
    head, values = cells[:-width], cells[-width:]
    if len(head) == row.head and row.date.re.match("\t".join(cells)):
        return True
    date = " ".join(head[len(row.leading) :])
    worded = not all(map(month_number, re.findall(r"[^\W\d]{3,}", date)))
    dated = len(head) <= max(row.head, 3) and re.search(r"\d\d", date) and not worded
    return bool(dated) and sum(map(is_value, values)) > width / 2


def _says_something(line: str) -> bool:
    return bool(re.search(r"\w", line)) and not line.lstrip().startswith("#")


def _not_a_row(number: int, lines: list[str]) -> InputError:
    return InputError(
        f"Line {number} ({lines[number - 1].strip()[:50]!r}) is not a date with numbers, written "
        "as the rows next to it are. Correct it, or put # before it if it is a note."
    )
