"""Dates and places of well-known eruptions."""

import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from xr_changepoint.errors import InputError

_NOTE = "Dates are of the main release, which may follow the first activity."


@dataclass(frozen=True)
class Event:
    """An eruption: its key in `events`, its ISO date, and degrees east and north.

    The date is the day in UTC of the main release, or the first day of a long one.
    """

    name: str
    date: str
    lon: float
    lat: float


class UnknownEventError(InputError, KeyError):
    """A name that is not in `events`; also a `KeyError`, as a mapping's users expect."""

    def __str__(self) -> str:
        return str(self.args[0])


def _fold(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).casefold()
    folded = "".join(letter for letter in letters if letter.isalnum())
    return folded.removeprefix("mount").removeprefix("mt")


class Events(Mapping[str, Event]):
    """Eruptions by name, whatever its case, accents and spacing.

    Each date is that of the main release, in UTC, as gridded data are. It may differ from the
    day on which the eruption began and from the local date, which matters for daily data:
    Hudson began on 8 August 1991 and peaked on the 15th, and Raikoke's 21 June 2019 was
    22 June in the Kurils.

    Examples
    --------
    >>> events["El Chichón"]
    Event(name='el chichon', date='1982-04-04', lon=-93.23, lat=17.36)
    """

    def __init__(self, known: Iterable[Event], aliases: Mapping[str, str]) -> None:
        self._events = {event.name: event for event in known}
        self._keys = {_fold(name): name for name in self._events}
        self._keys |= {_fold(alias): name for alias, name in aliases.items()}

    def __getitem__(self, name: str) -> Event:
        if not isinstance(name, str) or _fold(name) not in self._keys:
            raise UnknownEventError(
                f"{name!r} is not a known event. Give a date such as '1991-06', "
                f"or one of: {', '.join(self)}."
            )
        return self._events[self._keys[_fold(name)]]

    def __iter__(self) -> Iterator[str]:
        return iter(self._events)

    def __len__(self) -> int:
        return len(self._events)

    def __repr__(self) -> str:
        rows = (f"{e.name:<12} {e.date} {e.lon:8.2f} {e.lat:7.2f}" for e in self.values())
        return "\n".join([f"{'name':<12} {'date (UTC)':<10} {'lon':>8} {'lat':>7}", *rows, _NOTE])


events = Events(
    [
        Event("laki", "1783-06-08", -18.23, 64.07),
        Event("tambora", "1815-04-10", 118.00, -8.25),
        Event("cosiguina", "1835-01-20", -87.57, 12.98),
        Event("krakatau", "1883-08-27", 105.42, -6.10),
        Event("santa maria", "1902-10-24", -91.55, 14.76),
        Event("novarupta", "1912-06-06", -155.16, 58.27),
        Event("agung", "1963-03-17", 115.51, -8.34),
        Event("fuego", "1974-10-14", -90.88, 14.47),
        Event("st helens", "1980-05-18", -122.18, 46.20),
        Event("el chichon", "1982-04-04", -93.23, 17.36),
        Event("pinatubo", "1991-06-15", 120.35, 15.13),
        Event("hudson", "1991-08-15", -72.97, -45.90),
        Event("raikoke", "2019-06-21", 153.25, 48.29),
        Event("hunga tonga", "2022-01-15", -175.38, -20.55),
    ],
    aliases={
        "krakatoa": "krakatau",
        "katmai": "novarupta",
        "chichon": "el chichon",
        "cerro hudson": "hudson",
        "saint helens": "st helens",
        "hunga tonga-hunga ha'apai": "hunga tonga",
    },
)
