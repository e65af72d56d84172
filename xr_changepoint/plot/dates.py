"""Time on an axis or a colour bar, for every calendar."""

from collections.abc import Sequence

import matplotlib.dates as mdates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.plot.style import cell_edges, plain
from xr_changepoint.result.layout import Member

Period = tuple[object, object] | None


class StepLocator(Locator):
    """Ticks on whole steps: at the start of years or months where enough of them are in view."""

    def __init__(self, labels: Sequence[str], most: int) -> None:
        self.labels, self.most = labels, most

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        low, high = sorted((vmin, vmax))
        steps = range(max(int(np.ceil(low)), 0), min(int(high) + 1, len(self.labels)))
        for fields in (1, 2):
            starts = [step for step in steps if self.starts(step, fields)]
            if len(steps) > self.most and len(starts) >= 3:
                return self._thin(starts, by_year=fields == 1)
        return list(steps[:: -(-len(steps) // self.most) or 1])

    def _thin(self, starts: list[int], by_year: bool) -> list[int]:
        stride = -(-len(starts) // self.most)
        years = [self.labels[step].split("-")[0] for step in starts]
        if by_year and all(year.isdigit() for year in years):
            every = next(n * 10**p for p in range(9) for n in (1, 2, 5) if n * 10**p >= stride)
            rounded = [s for s, year in zip(starts, years, strict=True) if int(year) % every == 0]
            if 2 <= len(rounded) <= self.most:
                return rounded
        return starts[::stride]

    def starts(self, step: int, fields: int) -> bool:
        """Whether a step is the first of a year (`fields` is 1) or of a month (2)."""
        this, before = (self.labels[i].split("-")[:fields] for i in (step, max(step - 1, 0)))
        return this != before


def step_ticks(axis: Axis, member: Member, most: int = 6, brief: bool = False) -> None:
    """Label an axis that counts steps with their dates; if `brief`, with years where enough."""
    labels, locator = member.labels, StepLocator(member.labels, most)

    def text(step: float, _: object) -> str:
        if not 0 <= round(step) < len(labels):
            return ""
        label = labels[round(step)]
        yearly = brief and all(locator.starts(int(tick), 1) for tick in locator())
        return plain(label.split("-")[0] or label if yearly else label)

    axis.set_major_locator(locator)
    axis.set_major_formatter(FuncFormatter(text))


class TimeLine:
    """Where each step lies along the x axis.

    Ordinary dates and numbers are drawn as themselves, so that other data can be laid over the
    figure. Calendars that matplotlib lacks are drawn by step number and labelled with dates.
    """

    def __init__(self, member: Member, period: Period = None) -> None:
        self.member = member
        stamps = member.data[member.time_dim].values
        self.kind, self.lags = "steps", bool(member.text("composite_of"))
        self.x: Array = np.arange(member.n_steps, dtype=float)
        if stamps.dtype.kind == "M" and _agree(stamps, member.labels):
            self.kind, self.x = "dates", mdates.date2num(stamps)
        elif stamps.dtype.kind in "iuf" and (self.lags or member.step_unit in ("step", "year")):
            self.kind, self.x = "numbers", stamps.astype(float)
        self.edges = cell_edges(self.x)
        self.shown = self._steps_in(period)

    def at(self, step: float) -> float:
        """The position of a step."""
        return float(np.interp(step, np.arange(len(self.x)), self.x))

    def apply(self, ax: Axes, most: int = 6) -> None:
        """Set the limits and ticks of the x axis."""
        if self.kind == "dates":
            ax.xaxis_date()
            locator = mdates.AutoDateLocator(minticks=2, maxticks=most + 1)
            locator.intervald[mdates.YEARLY] = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000]
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
        elif self.kind == "numbers":
            ax.xaxis.set_major_locator(MaxNLocator(most, integer=True))
            since = f"{self.member.step_unit.capitalize()}s since the event"
            ax.set_xlabel(since if self.lags else plain(self.member.time_dim))
        else:
            step_ticks(ax.xaxis, self.member, most, brief=True)
        ax.set_xlim(self.edges[self.shown.start], self.edges[self.shown.stop])

    def _steps_in(self, period: Period) -> slice:
        if period is None:
            return slice(0, self.member.n_steps)
        labels = self.member.labels
        ends = period if isinstance(period, tuple | list) else ()
        matches = [[i for i, text in enumerate(labels) if _within(text, str(end))] for end in ends]
        if len(matches) != 2 or not all(matches) or matches[0][0] > matches[1][-1]:
            raise InputError(
                f"period must be a first and a last date within the record, such as "
                f"({labels[0]!r}, {labels[-1]!r}); got {period!r}."
            )
        return slice(matches[0][0], matches[1][-1] + 1)


def _within(label: str, date: str) -> bool:
    """Whether one names a part of the other, as "1991-06" does of "1991"."""
    return f"{label}-".startswith(f"{date}-") or f"{date}-".startswith(f"{label}-")


def _agree(stamps: Array, labels: list[str]) -> bool:
    """False where months are stamped in the next month, which a date axis would mislabel."""
    return str(stamps[0])[:7].startswith(labels[0][:7]) or not labels[0][-1].isdigit()
