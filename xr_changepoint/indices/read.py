"""`read_index`: choosing one series from a file."""

import os
from collections.abc import Sequence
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
    each overlapping season, as CPC's ONI; or a row for each date, or year and month. Its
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
    from xr_changepoint.indices.tables import read_tables

    check_option("decimal", decimal, (None, ".", ","))
    source = str(getattr(path, "name", "index") if hasattr(path, "read") else path)
    try:
        tables = read_tables(path, decimal)
        chosen = tables[_choose("table", table, [found.title for found in tables])]
        names = chosen.names
        anomalies = [name for name in names if name.lower() in ("anom", "anomaly")]
        if column is None and len(anomalies) == 1:
            at = names.index(anomalies[0])
        else:
            at = _choose("column", column, names, f"Line {chosen.rows[0].line}")
        series = chosen.series(at, missing)
    except InputError as error:
        raise InputError(f"Cannot read an index from {source}. {error}") from None
    return series.rename(Path(source).name.split(".")[0] if column is None else names[at])


def _choose(kind: str, wanted: Any, names: list[str], holder: str = "The file") -> int:
    """The position of the one table or column that is wanted."""
    positions = list(range(len(names)))
    if isinstance(wanted, str):
        folded = [" ".join(name.casefold().split()) for name in (wanted, *names)]
        positions = [i for i in positions if folded[0] == folded[i + 1]] or [
            i for i in positions if kind == "table" and folded[0] in folded[i + 1]
        ]
    elif wanted is not None:
        positions = [i for i in positions if i == wanted and not isinstance(wanted, bool)]
    if len(positions) != 1:
        listed = ", ".join(f"{i}: {name!r}" for i, name in enumerate(names))
        problem = "" if wanted is None else f" {wanted!r} does not pick one of them."
        raise InputError(
            f"{holder} has {len(names)} {kind}(s) of values ({listed}).{problem} "
            f"Choose by name or by position, as in {kind}={len(names) - 1}."
        )
    return positions[0]
