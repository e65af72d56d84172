"""Dates that only their sequence reveals: years of two digits, and a year packed with its day."""

import datetime
import re
from collections import Counter
from itertools import pairwise

from xr_changepoint._warn import warn_caller
from xr_changepoint.labels.time.date_text import month_of

_BETWEEN = r"[\s,;|\"']"
#: Each form's pattern, and how it is written out.
_FORMS = {
    r"(?P<y>\d\d)(?P<m>\d\d)(?P<d>\d\d)?": "{date}",
    r"(?P<y>\d\d)[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)": "{date}",
    r"(?P<d>\d\d?)[-/.](?P<m>\d\d?|[a-z]{3})[-/.](?P<y>\d\d)": "{date}",
    r"(?P<m>\d\d?)[-/.](?P<d>\d\d?)[-/.](?P<y>\d\d)": "{date}",
    r"(?P<m>[a-z]{3,9}|\d\d?(?=[-/]))[-/ ](?P<y>\d\d)": "{date}",
    r"(?P<y>\d\d)[-/](?P<m>\d\d?|[a-z]{3,9})": "{date}",
    r"(?P<Y>\d{4})-?(?P<j>\d{3})": "{date}",
    rf"(?P<y>\d\d)(?={_BETWEEN}+(?P<m>\d\d?){_BETWEEN})": "{year}",
    rf"(?P<y>\d\d)(?=(?:{_BETWEEN}+[-+*.\w]+){{12}})": "{year}",
}
_NAMES_YEARS = re.compile(r"^\W*(?:yy|yr|year)\b", re.IGNORECASE)
_NAMES_PACKING = re.compile(r"\byymm", re.IGNORECASE)
#: More than a year of months, which a column of years such as 1901 to 1912 cannot imitate.
_FEWEST_DATES = 13


def with_full_dates(lines: list[str]) -> list[str]:
    """The lines with any such dates written out."""
    numeric = sum(bool(re.match(r"\W*\w*\W*\d", line)) for line in lines)
    fewest = 2 if any(map(_NAMES_PACKING.search, lines[:50])) else _FEWEST_DATES
    for lead in ("", rf"(?P<station>\w+{_BETWEEN}+)"):
        for form, written in _FORMS.items():
            pattern = re.compile(rf"{_BETWEEN}*{lead}(?P<date>{form})(?={_BETWEEN})", re.IGNORECASE)
            found = {i: match for i, line in enumerate(lines) if (match := pattern.match(line))}
            annual = not {"m", "j"} & pattern.groupindex.keys()
            if len(found) <= numeric / 2 or (annual and not any(map(_NAMES_YEARS.match, lines))):
                continue
            dates = _dates(list(found.values()))
            if dates and len(set(dates)) >= (2 if annual else fewest) and _are_steps(dates, annual):
                return _rewritten(lines, found, dates, written)
    return lines


def _dates(matches: list[re.Match[str]]) -> list[datetime.date] | None:
    parts = [match.groupdict() for match in matches]
    try:
        if "j" in parts[0]:
            return [on_day(int(part["Y"]), int(part["j"])) for part in parts]
        years = [int(parts[0]["y"])]
        for part in parts[1:]:
            years.append(years[-1] + (int(part["y"]) - years[-1] + 50) % 100 - 50)
        # An index is a record of the past, and of the most recent past that fits.
        century = (datetime.date.today().year + 1 - max(years)) // 100 * 100
        months = [month_of(part.get("m", "")) or int(part.get("m", 1)) for part in parts]
        days = [int(part.get("d") or 1) for part in parts]
        return list(map(datetime.date, (century + year for year in years), months, days))
    except (ValueError, OverflowError):
        return None


def on_day(year: int, day: int) -> datetime.date:
    """The date of a day of the year; a `ValueError` if the year lacks it."""
    date = datetime.date(year, 1, 1) + datetime.timedelta(day - 1)
    if date.year != year:
        raise ValueError(f"{year} has no day {day}.")
    return date


def _are_steps(dates: list[datetime.date], annual: bool) -> bool:
    """Whether they run one way, mostly by one month, one year or the same few days."""
    dates = dates if dates[0] < dates[-1] else dates[::-1]
    pairs = [(a, b) for a, b in pairwise(dates) if a != b]
    if any(a > b for a, b in pairs):
        return False
    months = Counter((b.year - a.year) * 12 + b.month - a.month for a, b in pairs)
    days, count = Counter((b - a).days for a, b in pairs).most_common(1)[0]
    # Days that never pass the 12th are rather the months of dates such as 200101.
    daily = days < 28 and count > 0.8 * len(pairs) and max(date.day for date in dates) > 12
    return daily or months[12 if annual else 1] > 0.8 * len(pairs)


def _rewritten(
    lines: list[str], found: dict[int, re.Match[str]], dates: list[datetime.date], written: str
) -> list[str]:
    lines, first = list(lines), next(iter(found.values())).groupdict()
    stations = {match.groupdict().get("station", "").strip() for match in found.values()}
    names_station = "station" in first and len(stations) <= len(found) / 10 + 1
    for (i, match), date in zip(found.items(), dates, strict=True):
        text = date.isoformat() if first.get("d") or "j" in first else date.isoformat()[:7]
        lead = lines[i][: match.start("date")]
        # A letter keeps the number from being offered as a column of values.
        lead = re.sub(r"\d", "x", lead, count=1) if names_station else lead
        lines[i] = lead + written.format(date=text, year=date.year) + lines[i][match.end("date") :]
    low, high = min(dates).year, max(dates).year
    if "y" in first and low // 100 == high // 100:
        warn_caller(
            f"The years have two digits, and are read as {low} to {high}. If they are of another "
            "century, write them in full."
        )
    return lines
