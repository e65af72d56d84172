"""A report of sentences and tables that prints in a terminal and in a notebook."""

import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from typing import Any

import pandas as pd

#: One row of a table as numbers and dates. Its first item names the row.
Record = dict[str, Any]

_WIDTH = 88
#: With more fits than this, a notebook shows their own tables only for `details`.
_MOST_TABLED = 6
# A browser would break a line at the hyphen of a date.
_DATE = re.compile(r"\d+(?:-\d+)+")


@dataclass(frozen=True)
class Table:
    """Rows of text under a title; the first column names the row."""

    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    records: list[Record] = field(default_factory=list)

    def text(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        body = [
            "  " + "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])])
            for line in lines
        ]
        return "\n".join([self.title, *map(str.rstrip, body), _wrap(self.note, "  ")]).rstrip()

    def html(self) -> str:
        head, body = _row(self.header, "th"), "".join(_row(row, "td") for row in self.rows)
        note = f"<p style='margin:0.3em 0'><small>{escape(self.note)}</small></p>"
        return (
            "<div style='overflow-x:auto'>"
            "<table style='border-collapse:collapse;font-size:inherit;margin:0'>"
            f"<thead>{head}</thead><tbody>{body}</tbody></table></div>{note * bool(self.note)}"
        )


class TablesWhenRead(Sequence[Table]):
    """Tables take most of a summary's time, and those of an ensemble's members are seldom read."""

    def __init__(self, make: Callable[[], list[Table]]) -> None:
        self._make = make

    @cached_property
    def _tables(self) -> list[Table]:
        return self._make()

    def __getitem__(self, index: Any) -> Any:
        return self._tables[index]

    def __len__(self) -> int:
        return len(self._tables)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)


@dataclass(frozen=True)
class Section:
    """The report of one fit. Of its `tables`, only the first is shown unasked."""

    title: str
    findings: list[str]
    warnings: list[str] = field(default_factory=list)
    tables: Sequence[Table] = field(default_factory=list)

    def text(self, details: bool = False) -> str:
        parts = [f"{_wrap(self.title)}\n{'=' * min(len(self.title), _WIDTH)}"]
        parts[0] += "\n" + "\n".join(_wrap(sentence) for sentence in self.findings)
        if self.warnings:
            parts.append("\n".join(["Warnings", *(_wrap(w, "  ! ") for w in self.warnings)]))
        return "\n\n".join([*parts, *(own.text() for own in self.tables[: None if details else 1])])

    def html(self, details: bool = False) -> str:
        return f"<p style='font-size:1.15em'><b>{escape(self.title)}</b></p>{self.body(details)}"

    def body(self, details: bool) -> str:
        """The HTML below the title."""
        first, *rest = map(_prose, self.findings)
        parts = [f"<p style='margin:0.3em 0'>{line}</p>" for line in (f"<b>{first}</b>", *rest)]
        if self.warnings:
            items = "".join(f"<li>{_prose(warning)}</li>" for warning in self.warnings)
            parts.append(
                "<div style='border-left:4px solid #d55e00;padding-left:0.8em;margin:0.8em 0'>"
                f"<b>Warnings</b><ul style='margin:0.3em 0'>{items}</ul></div>"
            )
        for own in self.tables[:1]:
            parts.append(f"<p style='margin:0.8em 0 0'><b>{escape(own.title)}</b></p>{own.html()}")
        return "".join([*parts, *(_fold(t.title, t.html(), details) for t in self.tables[1:])])


@dataclass(frozen=True, repr=False)
class Summary:
    """What `summary` returns: print it, or leave it as a notebook cell's value.

    It shows the finding, the warnings and one table. In a notebook the other tables are folded
    away beneath; in text, `details` shows them.

    Attributes
    ----------
    sections
        One for each independent fit, with its ``title``, ``findings``, ``warnings`` and ``tables``.
    overall
        For several fits, the section that is shown in their place; otherwise None.
    """

    sections: list[Section]
    overall: Section | None = None
    _unfolded: bool = False

    @property
    def warnings(self) -> list[str]:
        """Every warning, of every section."""
        return [warning for section in self.sections for warning in section.warnings]

    def details(self) -> "Summary":
        """The same with nothing folded away: every fit, with its parameters, checks and settings.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> summary = xcp.simulate(shift=3, seed=0).y.cpd.scan().cpd.summary()
        >>> "setting" in str(summary), "setting" in str(summary.details())
        (False, True)
        """
        return replace(self, _unfolded=True)

    def to_dataframe(self) -> pd.DataFrame:
        """The table that the summary shows, as numbers and dates.

        It has a row for each band or place, or for each of several fits. Columns are named as the
        variables of a result and of ``regional_mean`` are, and dates are the time axis's own.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> scan = xcp.simulate(shift=3, lat=[0, 10], lon=0, seed=0).y.cpd.scan()
        >>> scan.cpd.summary().to_dataframe().columns.tolist()
        ['onset', 'mean_shift', 'units']
        """
        tables = (self.overall or self.sections[0]).tables
        if not tables:
            return pd.DataFrame()
        frame = pd.DataFrame(tables[0].records)
        # Several fits are named by all their dimensions, which come before the verdict.
        names = frame.columns.tolist()
        return frame.set_index(names[: names.index("found") if self.overall else 1])

    def __repr__(self) -> str:
        overall = [self.overall] if self.overall else []
        if self._unfolded:
            return "\n\n\n".join(own.text(True) for own in (*overall, *self.sections))
        text = "\n\n\n".join(own.text() for own in overall or self.sections)
        if overall or any(own.tables[1:] for own in self.sections):
            more = "each fit in full" if overall else "the other tables"
            text += f"\n\nsummary().details() shows {more}."
        return text

    def _repr_html_(self) -> str:
        unfolded = self._unfolded
        if self.overall:
            tabled = unfolded or len(self.sections) <= _MOST_TABLED
            shown = [own if tabled else replace(own, tables=[]) for own in self.sections]
            each = "".join(_fold(own.title, own.body(unfolded), unfolded) for own in shown)
            body = self.overall.html() + _fold("Each fit" + " in full" * tabled, each, unfolded)
        else:
            body = "".join(section.html(unfolded) for section in self.sections)
        # The classes stop Jupyter's MathJax from reading "$...$" in a name as mathematics.
        return f"<div class='tex2jax_ignore mathjax_ignore' style='max-width:60em'>{body}</div>"


def _prose(text: str) -> str:
    return _DATE.sub(r"<span style='white-space:nowrap'>\g<0></span>", escape(text))


def _row(cells: list[str], tag: str) -> str:
    style = "padding:0.15em 0.6em;white-space:nowrap;text-align"
    parts = [
        f"<{tag} style='{style}:{'right' if column else 'left'}'>{escape(cell)}</{tag}>"
        for column, cell in enumerate(cells)
    ]
    return f"<tr>{''.join(parts)}</tr>"


def _fold(title: str, html: str, unfolded: bool) -> str:
    return (
        f"<details{' open' * unfolded}><summary style='cursor:pointer;display:list-item'>"
        f"{escape(title)}</summary><div style='margin:0.3em 0 0.8em 1em'>{html}</div></details>"
    )


def _wrap(text: str, lead: str = "") -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )
