"""Dates and places of well-known eruptions and fires.

Each put a finite load into the atmosphere, so the effect of every one fades, and a fit relies on
that. An event that lasts, such as a new law, does not belong here.

References
----------
Global Volcanism Program, Smithsonian Institution: Volcanoes of the World, for the places of
volcanoes and the days on which their eruptions began.
Lavigne et al. (2013), doi:10.1073/pnas.1307520110, for Samalas.
Pumphrey et al. (2021), doi:10.5194/acp-21-16645-2021, and Peterson et al. (2018),
doi:10.1038/s41612-018-0039-3, for the fires of 2017.
Peterson et al. (2021), doi:10.1038/s41612-021-00192-9, for those of 2019-20.
"""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from xr_changepoint.errors import InputError

_NOTE = "Dates are of the main release, which may follow the first activity."


@dataclass(frozen=True)
class NamedEvent:
    """An eruption or fire: its key in `events`, its ISO date, and degrees east and north.

    The date is the day in UTC of the main release, or the first day of a long one.
    """

    name: str
    date: str
    lon: float
    lat: float


#: Samalas is known only to lie between May and October. The Australian fires lay across the
#: south-east, and are placed to a degree or two.
_TABLE = (
    NamedEvent("samalas", "1257-07-01", 116.47, -8.42),
    NamedEvent("huaynaputina", "1600-02-17", -70.85, -16.61),
    NamedEvent("laki", "1783-06-08", -18.23, 64.07),
    NamedEvent("tambora", "1815-04-10", 118.00, -8.25),
    NamedEvent("cosiguina", "1835-01-20", -87.57, 12.98),
    NamedEvent("krakatau", "1883-08-27", 105.42, -6.10),
    NamedEvent("santa maria", "1902-10-24", -91.55, 14.76),
    NamedEvent("novarupta", "1912-06-06", -155.16, 58.27),
    NamedEvent("agung", "1963-03-17", 115.51, -8.34),
    NamedEvent("fuego", "1974-10-14", -90.88, 14.47),
    NamedEvent("st helens", "1980-05-18", -122.18, 46.20),
    NamedEvent("el chichon", "1982-04-04", -93.23, 17.36),
    NamedEvent("pinatubo", "1991-06-15", 120.35, 15.13),
    NamedEvent("hudson", "1991-08-15", -72.97, -45.90),
    NamedEvent("manam", "2005-01-27", 145.04, -4.08),
    NamedEvent("soufriere hills", "2006-05-20", -62.18, 16.72),
    NamedEvent("rabaul", "2006-10-07", 152.20, -4.27),
    NamedEvent("chaiten", "2008-05-02", -72.65, -42.83),
    NamedEvent("okmok", "2008-07-12", -168.13, 53.43),
    NamedEvent("kasatochi", "2008-08-07", -175.51, 52.18),
    NamedEvent("sarychev", "2009-06-11", 153.20, 48.09),
    NamedEvent("grimsvotn", "2011-05-21", -17.32, 64.42),
    NamedEvent("puyehue", "2011-06-04", -72.12, -40.59),
    NamedEvent("nabro", "2011-06-12", 41.70, 13.37),
    NamedEvent("kelud", "2014-02-13", 112.31, -7.93),
    NamedEvent("calbuco", "2015-04-22", -72.62, -41.33),
    NamedEvent("british columbia fires", "2017-08-12", -121.80, 53.20),
    NamedEvent("ambae", "2018-07-27", 167.84, -15.39),
    NamedEvent("raikoke", "2019-06-21", 153.25, 48.29),
    NamedEvent("ulawun", "2019-06-26", 151.33, -5.05),
    NamedEvent("australian fires", "2019-12-29", 149.00, -37.00),
    NamedEvent("la soufriere", "2021-04-09", -61.18, 13.33),
    NamedEvent("hunga tonga", "2022-01-15", -175.38, -20.55),
)
_OTHER_NAMES = {
    "samalas": ["rinjani"],
    "laki": ["lakagigar"],
    "krakatau": ["krakatoa"],
    "novarupta": ["katmai"],
    "st helens": ["saint helens"],
    "el chichon": ["chichon"],
    "hudson": ["cerro hudson"],
    "rabaul": ["tavurvur"],
    "sarychev": ["sarychev peak"],
    "puyehue": ["puyehue-cordon caulle", "cordon caulle"],
    "kelud": ["kelut"],
    "british columbia fires": ["pacific northwest event", "pne", "canadian fires"],
    "ambae": ["aoba"],
    "australian fires": ["black summer", "australian new year", "anyso"],
    "la soufriere": ["soufriere st vincent", "la soufriere st vincent"],
    "hunga tonga": ["hunga tonga-hunga ha'apai", "hunga", "hthh"],
}


class UnknownEventError(InputError, KeyError):
    """A name that is not in `events`; also a `KeyError`, as a mapping's users expect."""

    def __str__(self) -> str:
        return str(self.args[0])


def _fold(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name).casefold()
    folded = "".join(letter for letter in letters if letter.isalnum())
    folded = re.sub("(wild|bush)?fires?", "fires", folded)
    return folded.removeprefix("mount").removeprefix("mt")


class Events(Mapping[str, NamedEvent]):
    """Eruptions and fires by name, whatever its case, accents and spacing; the year may follow.

    Each date is that of the main release, in UTC, as gridded data are. It may differ from the
    day on which the eruption began and from the local date, which matters for daily data:
    Hudson began on 8 August 1991 and peaked on the 15th, and Raikoke's 21 June 2019 was
    22 June in the Kurils.

    Examples
    --------
    >>> events["El Chichón"]
    NamedEvent(name='el chichon', date='1982-04-04', lon=-93.23, lat=17.36)
    """

    def __init__(self) -> None:
        self._by_name = {
            _fold(name + year): event
            for event in _TABLE
            for name in (event.name, *_OTHER_NAMES.get(event.name, ()))
            for year in ("", event.date[:4])
        }

    def __getitem__(self, name: str) -> NamedEvent:
        if not isinstance(name, str) or _fold(name) not in self._by_name:
            raise UnknownEventError(
                f"{name!r} is not a known event. Give a date such as '1991-06', "
                f"or one of: {', '.join(self)}."
            )
        return self._by_name[_fold(name)]

    def __iter__(self) -> Iterator[str]:
        return (event.name for event in _TABLE)

    def __len__(self) -> int:
        return len(_TABLE)

    def __repr__(self) -> str:
        rows = (f"{e.name:<22} {e.date} {e.lon:8.2f} {e.lat:7.2f}" for e in self.values())
        return "\n".join([f"{'name':<22} {'date (UTC)':<10} {'lon':>8} {'lat':>7}", *rows, _NOTE])


events = Events()
