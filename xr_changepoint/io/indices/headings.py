"""The names of a table's columns, from the lines above its rows.

Counting words goes wrong where a name has several, or the dates have no heading. So a line is
trusted first if it heads the dates too and has a word for each cell, and then if its words stand
over the columns. Counting from the right is the last resort.
"""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xr_changepoint.io.indices.rows import DatedRow, Dialect, filled
from xr_changepoint.io.indices.text import split

#: How many lines above the first row the names of the columns may stand.
_REACH = 3
_DATE_WORD = re.compile(
    r"\W*(|y+|yr|years?|m+|mon?|mn|mth|months?|d+|dy|days?|doy|seas|season|date|time|yy+mm\w*)\W*",
    re.IGNORECASE,
)

Span = tuple[int, int]


class Heading(NamedTuple):
    """A column's name, and all that the lines of a header say over it, from the top."""

    name: str
    parts: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        """All of it as one name."""
        return " ".join(self.parts) if len(self.parts) > 1 else self.name


def header_lines(lines: list[str], start: int, stop: int) -> list[str]:
    """The lines that may head the table that begins at index `stop`; the nearest first."""
    written = [line for line in lines[start:stop] if re.search(r"\w", line)]
    blanked = (re.sub(r"^\s*[#%]+", lambda mark: " " * len(mark[0]), line) for line in written)
    return list(blanked)[::-1][:_REACH]


def read_headings(
    header: list[str],
    rows: list[DatedRow],
    width: int,
    lines: list[str],
    dialect: Dialect,
    sure: bool,
) -> list[Heading] | None:
    """One for each leading column and each of `width` others; if `sure`, never by a bare count."""
    before, dated = dialect.offset, rows[0].key.width
    spans = None if dialect.separator else _column_spans(rows, lines, before + dated + width)
    cut = [filled(split(line.lstrip(" "), dialect.separator)) for line in header]
    usual = max(len(row.values) for row in rows)
    found: list[list[str] | None] = []
    # A line that leaves the dates blank has no word for them, however many it has.
    margin = spans[before + dated - 1][1] if spans else np.inf
    indented = [len(line) - len(line.lstrip()) >= margin for line in header]
    for line, words, skips_dates in zip(header, cut, indented, strict=True):
        dates = words[before : before + dated]
        counted = (len(words) == before + dated + width and not skips_dates) or dialect.separator
        if counted and len(words) > before + dated and all(map(_DATE_WORD.fullmatch, dates)):
            names = (words + [""] * width)[: before + dated + width]
        else:
            names = _over_columns(line, spans) if spans else []
        found.append(names[:before] + names[before + dated :] if names else None)
    main = next((i for i, names in enumerate(found) if names and all(names[before:])), None)
    if main is None and (dialect.separator or not sure):
        # Between spaces, a date of several words may have a heading of one.
        least = before + width + (dated if dialect.separator else 1)
        sizes = range(least, before + dated + usual + 1)
        fitting = [i for i, words in enumerate(cut) if len(words) in sizes and not indented[i]]
        # Two lines of about a word a column are a wrapped header, which cannot be counted off.
        wrapped = width > 2 and sum(width <= len(words) < sizes.stop for words in cut) > 1
        if fitting and (len(cut[fitting[0]]) >= before + dated + width or not wrapped):
            main, words = fitting[0], cut[fitting[0]]
            at = before + dated if dialect.separator else len(words) - width
            found[main] = words[:before] + words[at : at + width]
    said = [names for names in found[::-1] if names]
    parts = [tuple(filter(None, column)) for column in zip(*said, strict=True)]
    if main is None and not (parts and all(parts[before:])):
        return None
    names = [" ".join(column) for column in parts] if main is None else found[main] or []
    return [Heading(*pair) for pair in zip(_distinct(names), parts, strict=True)]


def _column_spans(rows: list[DatedRow], lines: list[str], count: int) -> list[Span] | None:
    """The characters that each column takes up; None unless the rows are aligned."""
    placed = []
    for row in rows[:: len(rows) // 50 + 1]:
        line, end, spans = lines[row.line - 1].expandtabs(), 0, []
        for word in split(line, None):
            end = line.index(word, end) + len(word)
            spans.append((end - len(word), end))
        placed += [spans] * (len(spans) == count)
    columns = [
        (min(start for start, _ in cells), max(end for _, end in cells))
        for cells in zip(*placed, strict=True)
    ]
    return columns if all(left[1] <= right[0] for left, right in pairwise(columns)) else None


def _over_columns(line: str, spans: list[Span]) -> list[str]:
    """The words over each column; empty if the line is not laid out as the table is."""
    line = line.expandtabs()
    phrases = list(re.finditer(r"\S+(?: \S+)*", line))
    if len(phrases) < 2:
        return []
    names = [""] * len(spans)
    for phrase in phrases:
        words = [(w.start(), w.end()) for w in re.compile(r"\S+").finditer(line, *phrase.span())]
        covered = [span for span in spans if _overlap(phrase.span(), span) > 1]
        # Words one space apart are one name, unless they reach over several columns.
        pieces = words if len(covered) > 1 else [phrase.span()]
        taken = {i for i, name in enumerate(names) if name}
        for piece in pieces:
            reach = [_overlap(piece, span) for span in spans]
            column = reach.index(max(reach))
            if column in taken or max(reach) < -1:
                return []
            names[column] = f"{names[column]} {line[slice(*piece)]}".strip()
    return names


def _overlap(first: Span, second: Span) -> int:
    """How many characters two spans share; the gap between them, negated, if none."""
    return min(first[1], second[1]) - max(first[0], second[0])


def _distinct(names: list[str]) -> list[str]:
    """Names such as "NH Land" and "SH Land" for a heading that is repeated after others."""
    distinct, group = [], ""
    for name in names:
        group = name if names.count(name) == 1 else group
        distinct.append(name if names.count(name) == 1 else f"{group} {name}".strip())
    return distinct
