"""A report of sentences and tables that prints in a terminal and in a notebook."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from typing import Any

import pandas as pd

_WIDTH = 88


@dataclass(frozen=True)
class Table:
    """Rows of text by heading, under a title. The first column names the row."""

    title: str
    rows: list[dict[str, str]]
    note: str = ""
    #: The same rows as numbers and dates, and the keys that name a row.
    records: list[dict[str, Any]] = field(default_factory=list)
    index: list[str] = field(default_factory=list)

    def frame(self) -> pd.DataFrame:
        """As it is shown, without the columns that have nothing to say."""
        frame = pd.DataFrame(self.rows).fillna("–")
        frame = frame.set_index(corner := frame.columns[0]).rename_axis(index=None, columns=corner)
        return frame.loc[:, (frame != "–").any() | (frame == "–").all(axis=None)]

    def text(self) -> str:
        body = self.frame().rename(columns=" {}".format).to_string()
        return f"{self.title}\n{textwrap.indent(body, '  ')}\n{wrap(self.note, '  ')}".rstrip()

    def html(self) -> str:
        return f"{self.frame().to_html(border=0)}<p><small>{escape(self.note)}</small></p>"


@dataclass(frozen=True)
class Section:
    """The report of one fit. Of its `tables`, only the first is shown unasked."""

    title: str
    findings: list[str]
    warnings: list[str]
    _tabulate: Callable[[], list[Table]] = field(repr=False, compare=False)

    @cached_property
    def tables(self) -> list[Table]:
        """Made when first read: they take most of the time, and a member's are seldom shown."""
        return self._tabulate()

    def text(self, details: bool) -> str:
        lines = [wrap(self.title), "=" * min(len(self.title), _WIDTH), *map(wrap, self.findings)]
        if self.warnings:
            lines += ["", "Warnings", *(wrap(warning, "  ! ") for warning in self.warnings)]
        tables = self.tables if details else self.tables[:1]
        return "\n\n".join(["\n".join(lines), *(table.text() for table in tables)])

    def html(self, details: bool) -> str:
        first, *rest = map(escape, self.findings)
        parts = [f"<p>{'<br>'.join([f'<b>{first}</b>', *rest])}</p>"]
        if items := "".join(f"<li>{escape(warning)}</li>" for warning in self.warnings):
            style = "border-left:4px solid #d55e00;padding-left:0.8em"
            parts.append(f"<div style='{style}'><b>Warnings</b><ul>{items}</ul></div>")
        parts += [f"<b>{escape(table.title)}</b>{table.html()}" for table in self.tables[:1]]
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
        return pd.DataFrame(tables[0].records).set_index(tables[0].index)

    def __repr__(self) -> str:
        first = self.overall or self.sections[0]
        if self._unfolded:
            shown = [first, *self.sections] if self.overall else [first]
            return "\n\n\n".join(section.text(True) for section in shown)
        more = "each fit in full" if self.overall else "the other tables"
        return f"{first.text(False)}\n\nsummary().details() shows {more}."

    def _repr_html_(self) -> str:
        first, unfolded = self.overall or self.sections[0], self._unfolded
        body = f"<h4>{escape(first.title)}</h4>{first.html(unfolded)}"
        if self.overall:
            shown = [fit if unfolded else replace(fit, _tabulate=list) for fit in self.sections]
            each = "".join(_fold(fit.title, fit.html(unfolded), unfolded) for fit in shown)
            body += _fold("Each fit", each, unfolded)
        # The classes stop Jupyter's MathJax from reading "$...$" in a name as mathematics.
        return f"<div class='tex2jax_ignore mathjax_ignore' style='max-width:60em'>{body}</div>"


def _fold(title: str, html: str, unfolded: bool) -> str:
    return (
        f"<details{' open' * unfolded}><summary style='display:list-item'>{escape(title)}</summary>"
        f"<div style='margin-left:1em'>{html}</div></details>"
    )


def wrap(text: str, lead: str = "") -> str:
    """As it is printed, with `lead` before the first line."""
    return textwrap.fill(
        text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )
