"""The events given to `preprocess`: placing them on the time axis, in a form that can be saved."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from xr_changepoint.errors import InputError
from xr_changepoint.events import NamedEvent, events
from xr_changepoint.labels import TimeAxis
from xr_changepoint.labels.time.date_text import unwrap

#: Events lie six steps apart or, where those are long, six months and two steps.
_ENOUGH_STEPS, _ENOUGH_MONTHS, _FEWEST_STEPS = 6, 6, 2
# Six calendar months can be 181 days, a little under six mean months.
_SHORT_HALF_YEAR = 0.98


@dataclass(frozen=True)
class RecordedEvent:
    """One event of a record."""

    #: A name, a date or a value of a numeric axis, as `TimeAxis.step_of` takes it.
    event: str | float
    #: Its key in `xr_changepoint.events`.
    name: str | None


def is_several(event: Any) -> bool:
    """Whether `event` is a list, tuple or array of events, even of one."""
    return isinstance(event, list | tuple | range) or getattr(event, "ndim", 0) > 0


def place_events(event: Any, axis: TimeAxis) -> dict[int, RecordedEvent]:
    """Each event under its step, in the order given; empty for None."""
    given = list(event) if is_several(event) else [event] * (event is not None)
    if is_several(event) and not given:
        raise InputError("The list of events is empty. Give a date or name, or leave `event` out.")
    placed = [(axis.step_of(one), recorded(one, axis)) for one in given]
    half_year = _ENOUGH_MONTHS * _SHORT_HALF_YEAR * (axis.steps_per_month or 0)
    needed = min(max(math.ceil(half_year), _FEWEST_STEPS), _ENOUGH_STEPS)
    for (step, first), (later, second) in pairwise(sorted(placed, key=lambda pair: pair[0])):
        if (gap := later - step) < needed:
            raise InputError(
                f"The events {first.event!r} and {second.event!r} are {gap} {axis.unit}"
                f"{'s' * (gap != 1)} apart, too close to tell their effects apart: that needs "
                f"{needed}. Give only the earlier one, and read its effect as that of both."
            )
    return dict(placed)


def recorded(event: Any, axis: TimeAxis) -> RecordedEvent:
    """By its name if it is one of `events`, and else by its date."""
    listed = isinstance(event, NamedEvent) and event in events.values()
    name = event.name if listed else unwrap(event)
    if isinstance(name, str) and name in events:
        return RecordedEvent(events[name].name, events[name].name)
    return RecordedEvent(axis.storable(event), None)


def storable_step(axis: TimeAxis, step: int) -> str | float:
    """A step as text or a number that `TimeAxis.step_of` reads back."""
    return axis.stamps[step].item() if axis.measure == "number" else axis.label(step)
