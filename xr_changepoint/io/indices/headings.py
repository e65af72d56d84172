"""The names of a table's columns, from the lines above its rows.

Counting words goes wrong where a name has several, or the dates have no heading. So a line is
counted off if it heads the dates too, and is otherwise read by where its words stand.
"""

import re

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.io.indices.rows import Row
from xr_changepoint.io.indices.text import split

_DATE_WORD = re.compile(
    r"\W*(|y+|yr|years?|m+|mon?|mn|mth|months?|d+|dy|days?|doy|seas|season|date|time|yy+mm\w*)\W*",
    re.IGNORECASE,
)


def read_headings(
    header: list[str], rows: list[Row], width: int, lines: list[str], separator: str | None
) -> list[list[str]]:
    """What the header says over each leading column and `width` others, from the top line down."""
    leading, head = len(rows[0].leading), rows[0].head
    spans = None if separator else _column_spans(rows, lines, head + width)
    said = []
    for line in header:
        words, nearest = split(line.lstrip(" "), separator), line is header[-1]
        # Between spaces, a date of several words may have a heading of one.
        if not separator and "".join(words[leading:-width]).lower() in ("date", "time"):
            words[leading:-width] = [""] * (head - leading)
        indented = spans is not None and not line.expandtabs()[: spans[head - 1, 1]].strip()
        fits = len(words) >= head if separator else len(words) == head + width and not indented
        counted = (words + [""] * width)[: head + width] if fits else []
        if counted and all(map(_DATE_WORD.fullmatch, words[leading:head])):
            said.append(counted)
        elif spans is not None and (placed := _over_columns(line.expandtabs(), spans)):
            said.append(placed)
        # The dates may be headed in another language; but a title, too, may have thirteen words.
        elif counted and nearest and (separator or width < 12):
            said.append(counted)
    columns = [*range(leading), *range(head, head + width)]
    return [[names[column] for names in said if names[column]] for column in columns]


def _column_spans(rows: list[Row], lines: list[str], count: int) -> Array | None:
    """(column, 2) the characters that each takes up; None unless the rows are aligned."""
    sample = (lines[row.line - 1].expandtabs() for row in rows[:: len(rows) // 50 + 1])
    words = ([word.span() for word in re.finditer(r"\S+", line)] for line in sample)
    if not (whole := [spans for spans in words if len(spans) == count]):
        return None
    starts, ends = np.min(whole, axis=0)[:, 0], np.max(whole, axis=0)[:, 1]
    return np.column_stack([starts, ends]) if (ends[:-1] <= starts[1:]).all() else None


def _over_columns(line: str, spans: Array) -> list[str]:
    """The words over each column; empty if the line is not laid out as the table is."""

    def overlaps(text: re.Match[str]) -> Array:
        return np.minimum(text.end(), spans[:, 1]) - np.maximum(text.start(), spans[:, 0])

    phrases, names = list(re.finditer(r"\S+(?: \S+)*", line)), [""] * len(spans)
    for phrase in phrases:
        taken, words = list(map(bool, names)), re.compile(r"\S+").finditer(line, *phrase.span())
        # Words one space apart are one name, unless they reach over several columns.
        for piece in words if (overlaps(phrase) > 1).sum() > 1 else [phrase]:
            column = overlaps(piece).argmax()
            if len(phrases) < 2 or taken[column] or overlaps(piece)[column] < -1:
                return []
            names[column] = f"{names[column]} {piece[0]}".strip()
    return names


def column_names(headings: list[list[str]]) -> list[list[str]]:
    """What each column may be called: its whole heading first, and then each line of it.

    A heading that is repeated takes on the last that is not, as in "NH Land" and "SH Land".
    """
    wholes = [" ".join(parts) or f"column {i}" for i, parts in enumerate(headings)]
    names, group = [], ""
    for whole, parts in zip(wholes, headings, strict=True):
        unique = wholes.count(whole) == 1
        group = whole if unique else group
        names.append([whole if unique else f"{group} {whole}".strip(), *parts])
    return names
