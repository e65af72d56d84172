"""Climate indices from the text files that their producers publish."""

import os
import re
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import IO, Any

import pandas as pd

from xr_changepoint.errors import InputError, check_option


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
    separator and decimal mark are found, and titles and notes are skipped.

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
    source = str(path if isinstance(path, str | os.PathLike) else getattr(path, "name", "index"))
    try:
        tables = read_tables(path)
        titles = [[found.title] for found in tables]
        chosen = tables[_choose("table", table, titles, "The file", 0)]
        if (wanted := column) is None and len(chosen.defaults) == 1:
            (wanted,) = chosen.defaults
        at = _choose("column", wanted, chosen.names, f"Line {chosen.lines[0]}", chosen.likeliest)
        series = chosen.series(at, missing, decimal)
    except InputError as error:
        raise InputError(f"Cannot read an index from {source}. {error}") from None
    if column is None:
        return series.rename(Path(source).name.split(".")[0])
    return series.rename(next((n for n in chosen.names[at] if _is(column, n)), chosen.names[at][0]))


def _choose(kind: str, wanted: Any, names: list[list[str]], holder: str, hint: int) -> int:
    """The position of the one table or column that is wanted, given the names of each."""
    if isinstance(wanted, str):
        # A whole name comes before a line of a heading, or a word of a title.
        whole = [i for i, some in enumerate(names) if _is(wanted, some[0])]
        found = whole or [
            i for i, some in enumerate(names) if any(_is(wanted, n, kind == "table") for n in some)
        ]
    else:
        is_position = isinstance(wanted, Integral) and not isinstance(wanted, bool)
        found = [i for i in range(len(names)) if wanted is None or (is_position and i == wanted)]
    if len(found) == 1:
        return found[0]
    listed = ", ".join(f"{i}: {some[0]!r}" for i, some in enumerate(names))
    problem = "" if wanted is None else f" {wanted!r} does not pick one of them."
    raise InputError(
        f"{holder} has {len(names)} {kind}(s) of values ({listed}).{problem} "
        f"Choose by name or by position, as in {kind}={hint}."
    )


def _is(wanted: Any, name: str, in_part: bool = False) -> bool:
    """Whether two names are the same but for case, spacing and accents that were not decoded."""
    wanted, name = (" ".join(str(text).casefold().split()) for text in (wanted, name))
    pattern = "".join(f"[{re.escape(c)}\ufffd]" if ord(c) > 127 else re.escape(c) for c in wanted)
    return bool((re.search if in_part else re.fullmatch)(pattern, name))
