"""Time on an axis or a colour bar, for every calendar."""

from collections.abc import Sequence

import matplotlib.dates as mdates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import Locator, MaxNLocator

from xr_changepoint._types import Array
from xr_changepoint.plot import style
from xr_changepoint.plot.fit import Fit
from xr_changepoint.result.member import Steps

_ROUND_YEARS = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000]


class StepLocator(Locator):
    """Ticks on whole steps: at the start of years or months where enough of them are in view."""

    def __init__(self, labels: Sequence[str], most: int) -> None:
        self.most, parts = most, [label.split("-") for label in labels]
        years, months = (np.array(["-".join(part[:end]) for part in parts]) for end in (1, 2))
        self.new_year, new_month = (np.append(False, x[1:] != x[:-1]) for x in (years, months))
        number = np.array([int(year) if year.isdigit() else np.nan for year in years])
        round_years = [self.new_year & (number % every == 0) for every in _ROUND_YEARS]
        #: The steps that could be ticked, the roundest last.
        self.choices = [np.arange(len(labels)), *map(np.flatnonzero, [new_month, *round_years])]

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        ticks, *rounder = (steps[(steps >= low) & (steps <= high)] for steps in self.choices)
        for steps in rounder:
            if len(ticks) > self.most and len(steps) > 2:
                ticks = steps
        return ticks[:: -(-len(ticks) // self.most) or 1].tolist()


def step_ticks(axis: Axis, fit: Fit, most: int = 6, brief: bool = False) -> None:
    """Label an axis that counts steps with their dates; if `brief`, with years where enough."""
    labels, locator = fit.labels, StepLocator(fit.labels, most)

    def text(step: float, _: object) -> str:
        label = labels[round(step)] if 0 <= round(step) < len(labels) else ""
        yearly = brief and locator.new_year[np.array(locator(), int)].all()
        return style.plain(label.split("-")[0] or label if yearly else label)

    axis.set_major_locator(locator)
    axis.set_major_formatter(text)


class TimeLine:
    """Where each step lies along the x axis, and which steps are shown.

    Ordinary dates and numbers are drawn as themselves, so that other data can be laid over the
    figure. Calendars that matplotlib lacks are drawn by step number and labelled with dates.
    """

    def __init__(self, fit: Fit, shown: Steps | None = None) -> None:
        self.fit, stamps, first = fit, fit.stamps, fit.labels[0]
        self.kind, self.x = "steps", np.arange(fit.n_steps, dtype=float)
        # Months that are stamped in the next month would be mislabelled on a date axis.
        agree = str(stamps[0]).startswith(first[:7]) or not first[-1].isdigit()
        if stamps.dtype.kind == "M" and agree:
            self.kind, self.x = "dates", mdates.date2num(stamps)
        elif stamps.dtype.kind in "iuf" and (fit.is_composite or fit.step_unit in ("step", "year")):
            self.kind, self.x = "numbers", stamps.astype(float)
        self.edges = style.cell_edges(self.x)
        self.limits = self.span(shown or (0, fit.n_steps - 1))

    def span(self, steps: Steps) -> Array:
        """From the beginning of one step to the end of another."""
        return self.edges[[steps[0], steps[1] + 1]]

    def apply(self, ax: Axes, most: int = 6, event: bool = False) -> None:
        """Set the limits and ticks of the x axis, and if asked mark the `event`."""
        if event and 0 <= (step := self.fit.event_step) < len(self.x):
            name = "end of the baseline" if self.fit.number("baseline_estimated") == 1 else "event"
            ax.axvline(self.x[int(step)], label=name, **style.DOTTED)
        if self.kind == "dates":
            ax.xaxis_date()
            locator = mdates.AutoDateLocator(minticks=2, maxticks=most + 1)
            locator.intervald[mdates.YEARLY] = _ROUND_YEARS
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
        elif self.kind == "numbers":
            ax.xaxis.set_major_locator(MaxNLocator(most, integer=True))
            since = f"{self.fit.step_unit.capitalize()}s since the event"
            ax.set_xlabel(since if self.fit.is_composite else style.plain(self.fit.time_dim))
        else:
            step_ticks(ax.xaxis, self.fit, most, brief=True)
        ax.set_xlim(*self.limits)
