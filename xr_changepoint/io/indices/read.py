"""`read_index`: choosing one series from a file."""

import os
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import pandas as pd

from xr_changepoint.errors import InputError, check_option

if TYPE_CHECKING:
    from xr_changepoint.io.indices.tables import IndexTable


def read_index(
    path: str | os.PathLike[str] | IO[Any],
    column: str | int | None = None,
    *,
    table: str | int | None = None,
    missing: float | Sequence[float] | None = None,
    decimal: str | None = None,
) -> pd.Series:
    """Read a climate index from a text file, to use as a covariate.

    The file may have a row for each year with twelve values, as NOAA PSL and CPC write; a row for
    each overlapping season, as CPC's ONI; or a row for each year, month or day. Its
    separator, decimal mark and encoding are found, and titles and notes are skipped.

    Parameters
    ----------
    path : path or open file
    column : str or int, optional
        The name of a column of values, or its position among them from 0. It is needed where
        there are several, unless just one of them is called ANOM.
    table : str or int, optional
        A word from a table's title, or its position from 0, where a file holds several.
    missing : float or sequence of float, optional
        Fill values, beside any that the file declares. By default, customary ones such as -99.9
        count too, where they lie far outside the other values.
    decimal : {".", ","}, optional
        The decimal mark, for a file that has only numbers such as 1,234.

    Returns
    -------
    Series
        Sorted by date, with NaN for fills. A monthly index has every month, stamped on its 1st,
        and a season of three months stands at its middle one.

    Raises
    ------
    InputError
        Naming the line, if anything cannot be read for certain.

    Examples
    --------
    >>> import io
    >>> text = "SEAS YR TOTAL ANOM\\nDJF 1992 28.29 1.71\\nJFM 1992 28.49 1.63"
    >>> float(read_index(io.StringIO(text))["1992-02-01"])
    1.63
    """
    # The readers of dates are not needed until now, and importing the package stays quick.
    from xr_changepoint.io.indices.tables import read_tables

    check_option("decimal", decimal, (None, ".", ","))
    source = str(getattr(path, "name", "index") if hasattr(path, "read") else path)
    try:
        tables = read_tables(path, decimal)
        chosen = tables[_choose_table(table, [found.title for found in tables])]
        at, name = _choose_column(column, chosen)
        series = chosen.series(at, missing)
    except InputError as error:
        raise InputError(f"Cannot read an index from {source}. {error}") from None
    return series.rename(Path(source).name.split(".")[0] if column is None else name)


def _choose_table(wanted: Any, titles: list[str]) -> int:
    if isinstance(wanted, str):
        folded = [_fold(title) for title in titles]
        found = [i for i, title in enumerate(folded) if title == _fold(wanted)]
        found = found or [i for i, title in enumerate(folded) if _fold(wanted) in title]
    else:
        found = _by_position(wanted, len(titles))
    if len(found) != 1:
        raise _undecided("table", wanted, titles, "The file", 0)
    return found[0]


def _choose_column(wanted: Any, table: "IndexTable") -> tuple[int, str]:
    """The position of the one column that is wanted, and what to call it."""
    headings = table.headings
    if isinstance(wanted, str):
        found = _called(wanted, table)
    else:
        anomalies = _called("anom", table) | _called("anomaly", table) if wanted is None else {}
        placed = {i: headings[i].text for i in _by_position(wanted, len(headings))}
        found = anomalies if len(anomalies) == 1 else placed
    if len(found) != 1:
        likely = _likely_column(table)
        name = headings[likely].name
        hint = name if list(_called(name, table)) == [likely] else likely
        texts = [heading.text for heading in headings]
        raise _undecided("column", wanted, texts, f"Line {table.rows[0].line}", hint)
    return found.popitem()


def _called(wanted: str, table: "IndexTable") -> dict[int, str]:
    """The columns with that name, or else with it as their whole header or as one line of it."""
    for names in (
        [[heading.name] for heading in table.headings],
        [[heading.text, *heading.parts] for heading in table.headings],
    ):
        if found := {
            i: n for i, some in enumerate(names) for n in some if _fold(n) == _fold(wanted)
        }:
            return found
    return {}


def _likely_column(table: "IndexTable") -> int:
    """The first column that is neither a decimal year, nor a count or a code."""

    def rank(column: int) -> tuple[bool, bool]:
        values = [row.values[column] for row in table.rows]
        is_year = all(row.values[column][:4] == row.key.text[:4] for row in table.rows)
        return is_year or len(set(values)) == 1, all(map(str.isdigit, values))

    return min(range(len(table.headings)), key=rank)


def _fold(name: str) -> str:
    return " ".join(name.casefold().split())


def _by_position(wanted: Any, count: int) -> list[int]:
    is_position = isinstance(wanted, Integral) and not isinstance(wanted, bool)
    return [i for i in range(count) if wanted is None or (is_position and i == wanted)]


def _undecided(kind: str, wanted: Any, names: list[str], holder: str, hint: Any) -> InputError:
    listed = ", ".join(f"{i}: {name!r}" for i, name in enumerate(names))
    problem = "" if wanted is None else f" {wanted!r} does not pick one of them."
    return InputError(
        f"{holder} has {len(names)} {kind}(s) of values ({listed}).{problem} "
        f"Choose by name or by position, as in {kind}={hint!r}."
    )
