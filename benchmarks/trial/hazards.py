"""One clear pulse in records that are spoilt as real ones are, and the same records without it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter, gaussian_filter1d, uniform_filter1d
from scipy.signal import lfilter

from benchmarks.trial import courses, records
from benchmarks.trial.fitting import Scores, as_floats, fit
from benchmarks.trial.tables import markdown, means
from xr_changepoint._types import Array

#: The pulse's peak in standard deviations of a typical cell, and the cases of each kind.
_PEAK, _SEEDS = 3.0, 10
#: Months in a record, in a long one, and in the control run.
_STEPS, _LONG, _RUN = 204, 660, 960


@dataclass
class Record:
    """(step, lat, lon) noise and effect, in standard deviations of a typical cell."""

    noise: Array
    effect: Array
    start: int
    #: The step that the fit is told.
    given: int
    rng: np.random.Generator
    daily: bool = False

    @property
    def steps(self) -> Array:
        return np.arange(len(self.noise))[:, None, None]

    def filter(self, function: Callable[[Array], Array]) -> None:
        self.noise, self.effect = function(self.noise), function(self.effect)

    def lose(self, missing: Array) -> None:
        self.noise = np.where(missing, np.nan, self.noise)

    def somewhere(self, share: float) -> Array:
        return self.rng.random(self.noise.shape) < share

    def season(self, shift: Array | float = 0.0) -> Array:
        return np.sin(2 * np.pi * (self.steps / 12 + shift + self.rng.random()))


def unspoilt(record: Record) -> None:
    """The measure of the others."""


def long_warming_that_quickens(record: Record) -> None:
    record.noise += record.rng.uniform(2, 6) * np.exp(3 * (record.steps / _LONG - 1))


def wake_of_an_older_event(record: Record) -> None:
    record.noise += record.rng.uniform(4, 9) * np.exp(-record.steps / record.rng.uniform(8, 24))


def cycle_that_weakens(record: Record) -> None:
    record.noise += 4 * (1 - record.steps / _STEPS) * record.season()


def half_the_values_missing(record: Record) -> None:
    record.lose(record.somewhere(0.5))


def outage_over_the_start(record: Record) -> None:
    record.lose(abs(record.steps - record.start - 1) <= record.rng.integers(1, 5))


def northern_rows_end(record: Record) -> None:
    record.lose(
        (record.steps >= record.start - 2) & (np.arange(record.noise.shape[1]) > 3)[:, None]
    )


def faulty_readings(record: Record) -> None:
    record.noise[record.somewhere(0.001)] = -700


def squalls(record: Record) -> None:
    record.noise += record.rng.pareto(2, record.steps.shape) * record.somewhere(0.15)[:, :1, :1] * 2


def trailing_mean(record: Record) -> None:
    width = record.rng.choice([3, 6, 12])
    record.filter(lambda values: uniform_filter1d(values, width, 0, origin=(width - 1) // 2))


def low_pass_filter(record: Record) -> None:
    width = record.rng.choice([0.7, 1.5, 3])
    record.filter(lambda values: gaussian_filter1d(values, width, 0))


def yearly_means_repeated(record: Record) -> None:
    record.filter(lambda values: values.reshape(-1, 12, *values.shape[1:]).mean(1).repeat(12, 0))


def running_total(record: Record) -> None:
    record.noise = np.cumsum(record.noise, axis=0) / 4


def noise_that_doubles(record: Record) -> None:
    record.noise *= 1 + (record.steps >= record.start - record.rng.integers(24))


def skewed_like_rain(record: Record) -> None:
    record.noise = record.noise.clip(0) ** 2


def date_given_late(record: Record) -> None:
    record.given += record.rng.integers(1, 7)


def daily_weather_and_slow_wander(record: Record) -> None:
    shocks = record.rng.standard_normal((2, 3000, 1, 1))
    parts = [
        lfilter([(1 - kept**2) ** 0.5], [1, -kept], one, 0)
        for kept, one in zip((0.7, 0.99), shocks, strict=True)
    ]
    record.noise, record.daily = 0.9 * parts[0] + 0.45 * parts[1], True
    record.start = record.given = int(record.rng.integers(2000, 2400))
    record.effect = 4 * courses.pulse(xr.DataArray((record.steps - record.start + 0.5) / 3)).values


def polar_night(record: Record) -> None:
    record.lose((record.season() > 0) & (np.arange(record.noise.shape[1]) < 3)[:, None])


def stations_that_open_late(record: Record) -> None:
    record.lose(record.steps < record.rng.integers(-60, record.start + 12, record.noise.shape[1:]))


def clouds(record: Record) -> None:
    record.lose(gaussian_filter(record.rng.standard_normal(record.noise.shape), 1.5) > 0.02)


def one_bad_map(record: Record) -> None:
    record.noise[record.rng.integers(record.start - 24, record.start + 36)] -= 60


def outbreaks_of_some_months(record: Record) -> None:
    bursts = record.rng.exponential(2, record.steps.shape) * record.somewhere(0.08)[:, :1, :1]
    record.noise += lfilter([1], [1, -0.5], bursts, 0)


def interpolated_quarters(record: Record) -> None:
    knots = np.arange(0, _STEPS + 3, 3).clip(max=_STEPS - 1)
    hats = np.array(
        [np.interp(record.steps.ravel(), knots, knots == knot) for knot in range(_STEPS)]
    )
    record.filter(lambda values: np.tensordot(hats, values, (0, 0)))


def noisier_instrument_at_first(record: Record) -> None:
    extra = record.rng.standard_normal(record.noise.shape) + record.rng.standard_normal(
        record.steps.shape
    )
    record.noise += 1.5 * extra * (record.steps < record.rng.integers(40, 100))


def long_warming_with_a_pause(record: Record) -> None:
    years = record.steps / 12
    record.noise += 0.08 * years + 0.6 * np.sin(2 * np.pi * (years / 35 + record.rng.random()))


def cycle_that_comes_earlier(record: Record) -> None:
    record.noise += 12 * record.season(0.05 * (record.steps / _STEPS) ** 2)


DEVELOPMENT = [
    unspoilt,
    long_warming_that_quickens,
    wake_of_an_older_event,
    cycle_that_weakens,
    half_the_values_missing,
    outage_over_the_start,
    northern_rows_end,
    faulty_readings,
    squalls,
    trailing_mean,
    date_given_late,
    daily_weather_and_slow_wander,
    one_bad_map,
    outbreaks_of_some_months,
    interpolated_quarters,
    low_pass_filter,
    yearly_means_repeated,
    running_total,
    noise_that_doubles,
    skewed_like_rain,
]
#: Kinds that the model was not changed for.
HELD_OUT = [
    polar_night,
    stations_that_open_late,
    clouds,
    noisier_instrument_at_first,
    long_warming_with_a_pause,
    cycle_that_comes_earlier,
]


@dataclass(frozen=True)
class Hazard:
    spoil: Callable[[Record], None]
    seed: int

    @property
    def held_out(self) -> bool:
        return self.spoil in HELD_OUT

    @property
    def family(self) -> str:
        return "hazards, " + self.spoil.__name__.removeprefix("long_").replace("_", " ")

    @property
    def name(self) -> str:
        return f"seed {self.seed}"

    def draw(self) -> tuple[xr.DataArray, xr.DataArray, Record]:
        """The noise and the effect, on 7 by 6 cells of the control run or on 7 zonal means."""
        rng = np.random.default_rng([self.seed, 32])
        length = _LONG if self.spoil.__name__.startswith("long_") else _STEPS
        run = records.control(12 * rng.integers((_RUN - length) // 12 + 1), length).astype(float)
        south, west = rng.integers(2, 9), rng.integers(30)
        box = run[:, south : south + 7, west : west + 6]
        box = run[:, 3:17:2].coarsen(lon=run.lon.size).mean() if self.seed % 2 else box
        noise = records.plain_anomaly(box, length)
        start = int(rng.integers(0.55 * length, 0.7 * length))
        pattern = rng.choice([-_PEAK, _PEAK]) * (1 + 0.4 * np.sin(np.radians(box.lat)))
        effect = courses.pulse(records.months_since(box, start)) * pattern + 0 * box
        record = Record(
            (noise / noise.std("time").median()).values, effect.values, start, start, rng
        )
        self.spoil(record)
        steps, rows, columns = record.noise.shape
        time = pd.date_range("1950", periods=steps, freq="D" if record.daily else "MS")
        coords = {"time": time, "lat": box.lat.values[:rows], "lon": box.lon.values[:columns]}
        return xr.DataArray(record.noise, coords), xr.DataArray(record.effect, coords), record


def cases() -> list[Hazard]:
    return [Hazard(spoil, seed) for spoil in DEVELOPMENT + HELD_OUT for seed in range(_SEEDS)]


def score(case: Hazard) -> Scores:
    """Of the mean over all places in the pulse's first year, and in the record's last two."""
    noise, effect, record = case.draw()
    result, scores = fit(noise + effect, record.given)
    year = 36 if record.daily else 12
    figures = {"false_alarm": fit(noise, record.given)[1]["found"]}
    size = abs(float(records.area_mean(effect[record.start :][:year]).mean()))
    for name, part in (("", effect[record.start :][:year]), ("late_", effect[-2 * year :])):
        mean = result.cpd.regional_mean("globe", tuple(part.time.values[[0, -1]]))
        middle, lower, upper = (
            mean[f"mean_effect{end}"].item() for end in ("", "_lower", "_upper")
        )
        truth = float(records.area_mean(part).mean())
        figures[f"{name}covered"] = lower - 0.01 * size <= truth <= upper + 0.01 * size
        figures[f"{name}error"], figures[f"{name}width"] = (
            abs(middle - truth) / size,
            (upper - lower) / size,
        )
    return as_floats(scores | figures | {"held_out": case.held_out})


def report(table: pd.DataFrame) -> list[str]:
    columns = ["held_out", "found", "covered", "error", "width", "late_covered", "false_alarm"]
    groups = pd.Series("all", table.index), table["family"].str.removeprefix("hazards, ")
    return ["## Hazards", markdown(pd.concat(means(table, by, columns) for by in groups))]
