"""Fronts planted in real noise, so that each place's date is known.

Each held-out case differs in one respect from those that the model was developed on: its form, its
curve, its noise or its gaps. Nothing may be tuned on them.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.trial import courses, records
from benchmarks.trial.fitting import Origin, Scores, as_floats, fit
from benchmarks.trial.tables import markdown, means
from xr_changepoint._types import Array

_NOISES = ("control run", "ocean", "zonal control run")
_FORMS = ("at once", "steady", "rough", "stalled", "not round", "no origin")
_CURVES = ("step", "pulse", "swell")
#: Peaks, in standard deviations of the noise.
_STRENGTHS = (1.5, 3.0)
_HELD_OUT = {
    "two sources": {"form": "two sources"},
    "speeding up": {"form": "speeding up"},
    "downwards": {"form": "downwards", "noise": "extinction"},
    "oscillating": {"curve": "oscillating"},
    "double": {"curve": "double"},
    "aerosol": {"noise": "aerosol"},
    "ozone": {"noise": "ozone"},
    "gaps": {"gaps": True},
}
#: The cases of each developed form, and of each held-out kind.
_PER_FORM, _PER_KIND = 5, 4


@dataclass(frozen=True)
class Planted:
    """A record with a front in it, and the truth."""

    data: xr.DataArray
    truth: xr.DataArray
    #: The event's step, and the months from it to each place's arrival; inf where there is none.
    step: int
    delay: xr.DataArray
    #: What the fit is told.
    origin: Origin | None


@dataclass(frozen=True)
class Front:
    """The seed draws the window of noise, the source, the pace and the curve's time scales."""

    seed: int
    noise: str
    form: str
    curve: str
    strength: float
    gaps: bool = False
    #: The name of its held-out kind, or nothing.
    held_out: str = ""

    @property
    def family(self) -> str:
        return "held-out fronts" if self.held_out else "developed fronts"

    @property
    def name(self) -> str:
        gaps = " with gaps" if self.gaps else ""
        return f"{self.seed}, {self.form} {self.curve} of {self.strength:g} in {self.noise}{gaps}"

    def plant(self) -> Planted:
        rng = np.random.default_rng(self.seed)
        noise, step = _quiet(self.noise, rng)
        spread = records.plain_anomaly(noise, noise.sizes["time"]).std("time")
        source = _any_place(spread.where(abs(spread.lat) < 40), rng)
        # Even the last place has half of the time after the event in which to show its change.
        crossing = min(rng.uniform(5, 18), (noise.sizes["time"] - step) / 2)
        delay = (crossing * _progress(self.form, spread, source, rng)).where(spread.notnull())
        age = (records.months_since(noise, step) - delay).clip(min=0)
        # Sizes follow the noise in part, so that places differ in how plainly they show it.
        size = self.strength * np.sqrt(spread * spread.median())
        truth = (size * _curve(self.curve, age, rng)).transpose(*noise.dims)
        data = records.with_effect(noise, truth)
        if self.gaps:
            data = data.where(~_lost(data, step, rng))
        origin = None if self.form in ("no origin", "downwards") else source
        return Planted(data, truth, step, delay, origin)


def cases() -> list[Front]:
    """Settings are dealt in turn, so that every form and kind meets several."""
    settings = list(product(_NOISES, _CURVES, _STRENGTHS))

    def dealt(seed: int, form: str) -> Front:
        noise, curve, strength = settings[7 * seed % len(settings)]
        return Front(seed, noise, form, curve, strength)

    every = [dealt(seed, form) for seed, form in enumerate(np.repeat(_FORMS, _PER_FORM).tolist())]
    for (kind, changes), _ in product(_HELD_OUT.items(), range(_PER_KIND)):
        seed, moving = len(every), _FORMS[1:]
        every.append(replace(dealt(seed, moving[seed % len(moving)]), held_out=kind, **changes))
    # Shuffled, so that every n-th case is not always of one form or strength.
    return [every[index] for index in np.random.default_rng(0).permutation(len(every))]


def _quiet(noise: str, rng: np.random.Generator) -> tuple[xr.DataArray, int]:
    """A record of at most a few hundred places without a large event, and a step for one."""

    def window(record: xr.DataArray, length: int) -> xr.DataArray:
        first = int(rng.integers(record.sizes["time"] - length + 1))
        return record.isel(time=slice(first, first + length))

    if noise == "aerosol":
        record = records.quiet_merra2("TOTEXTTAU").isel(lon=slice(None, None, 3))
        return record, int(rng.integers(34, 41))
    if noise == "ocean":
        sea = records.load("cobe_sst2_*.nc").sst.sortby("lat").sel(lat=slice(-50, 50))
        sea = sea.sel(time=slice(None, "1991-05")).isel(lat=slice(None, None, 2))
        record = window(sea.isel(lon=slice(rng.integers(3), None, 3)), 120)
    elif noise == "ozone":
        record = window(records.quiet_ozone().sortby("lat").sel(lat=slice(-70, 70)), 120)
    elif noise == "extinction":
        section = records.load("ESA-CREST-*.nc").merged_aerosol_extinction
        section = section.rename(latitude_centers="lat")
        # Above the smaller eruptions, and between Pinatubo and Hunga Tonga.
        kept = {"altitude": slice(23, 33), "lat": slice(-50, 50), "time": slice("2003", "2019")}
        record = window(section.sortby(["lat", "altitude"]).sel(kept), 120)
    else:
        record = window(records.control(0, 960), 120)
        if noise == "zonal control run":
            record = record.mean("lon", keep_attrs=True)
        else:
            record = record.sel(lat=slice(-60, 60)).isel(lon=slice(rng.integers(2), None, 2))
    return record, int(rng.integers(60, 73))


def _any_place(field: xr.DataArray, rng: np.random.Generator) -> Origin:
    """The (lon, lat) of a random place at which `field` has a value."""
    place = field[tuple(rng.choice(np.argwhere(field.notnull().values)))]
    return float(place.coords.get("lon", 0)), float(place.lat)


def _offsets(like: xr.DataArray, source: Origin) -> dict[str, xr.DataArray]:
    """Degrees to the north of `source`, and to the east if `like` has longitudes."""
    offsets = {"lat": like.lat - source[1]}
    if "lon" in like.dims:
        offsets["lon"] = (like.lon - source[0] + 180) % 360 - 180
    return offsets


def _progress(
    form: str, like: xr.DataArray, source: Origin, rng: np.random.Generator
) -> xr.DataArray:
    """Each place's delay as a share of the longest, or inf if the front never comes."""
    distance = records.degrees_from(like, source).broadcast_like(like)
    if form == "at once":
        return 0 * distance
    if form == "stalled":
        reach = distance.where(like.notnull()).quantile(rng.uniform(0.4, 0.75)).item()
        return (distance / reach).where(distance <= reach, np.inf)
    if form == "rough":
        centres = [_any_place(like, rng) for _ in range(24)]
        bumps = sum(rng.normal() * np.exp(-records.degrees_from(like, at) / 20) for at in centres)
        distance = distance * (1 + 0.6 * np.tanh((bumps - bumps.mean()) / bumps.std()))
    elif form == "not round":
        offsets = _offsets(like, source)
        # Quicker towards one pole than the other, and quicker still along the latitudes.
        north = offsets["lat"] * xr.where(offsets["lat"] > 0, *rng.permutation([1, 0.5]))
        distance = np.hypot(north, offsets.get("lon", 0) * rng.uniform(0.05, 0.25))
    elif form == "two sources":
        second = _any_place(like.where(distance > distance.median()), rng)
        later = rng.uniform(0, 0.2) * distance.max()
        distance = np.minimum(distance, later + records.degrees_from(like, second))
    elif form == "speeding up":
        distance = distance ** rng.uniform(0.35, 0.6)
    elif form == "downwards":
        below = like.altitude.max() - like.altitude
        distance = below / below.max() + rng.uniform(0, 0.3) * distance / distance.max()
    return (distance / distance.max()).broadcast_like(like)


def _curve(kind: str, age: Array, rng: np.random.Generator) -> Array:
    """Zero at an `age` of zero, with a peak of about 1."""
    rise, decay, length = rng.uniform(0.5, 3), rng.uniform(6, 16), rng.uniform(12, 24)
    second = courses.pulse(age - length / 2, rise, decay / 3)
    wave = np.sin(2 * np.pi * age / length) * np.exp((length / 4 - age) / length)
    return {
        "step": 1.0 * (age > 0),
        "pulse": courses.pulse(age, rise, decay),
        "swell": np.sin(np.pi * age / length) * (age < length),
        "oscillating": wave,
        "double": 0.7 * (courses.pulse(age, rise, decay / 3) + second),
    }[kind]


def _lost(data: xr.DataArray, step: int, rng: np.random.Generator) -> xr.DataArray:
    """A tenth of the values at random, and at a fifth of the places half a year near the event."""
    places = data.isel(time=0, drop=True)
    begins = places.copy(data=rng.uniform(-6, 12, places.shape))
    since = records.months_since(data, step) - begins.where(rng.random(places.shape) < 0.2)
    return data.copy(data=rng.random(data.shape) < 0.1) | ((since >= 0) & (since < 6))


def score(case: Front) -> Scores:
    planted = case.plant()
    options = {"vertical": "altitude"} if case.form == "downwards" else {}
    result, scores = fit(planted.data, planted.step, planted.origin, **options)
    touched, untouched = np.isfinite(planted.delay), np.isinf(planted.delay)
    onset, dated = records.true_onset(planted.truth.fillna(0)), result.onset.notnull()
    miss = (result.tau_lower - onset).clip(min=0) + (onset - result.tau_upper).clip(min=0)
    of_touched = {
        "dated": dated,
        "onset_bias": (result.tau - onset).where(dated),
        "onset_error": abs(result.tau - onset).where(dated),
        "onset_covered": miss == 0,
        "interval_score": result.tau_upper - result.tau_lower + 40 * miss,
    }
    scores |= {name: values.where(touched).mean() for name, values in of_touched.items()}
    if untouched.any():
        scores["untouched_dated"] = dated.where(untouched).mean()
        scores["untouched_significant"] = result.significant.where(untouched).mean()
    if planted.origin is not None:
        scores |= _speed_scores(result, true_slowness(planted.delay, planted.origin))
    return as_floats(scores)


def true_slowness(delay: xr.DataArray, origin: Origin) -> dict[str, float]:
    """Months a degree: the slopes of the delay on the distances along each axis.

    A result's speeds are defined as the inverses of these, whatever the front's form.
    """
    offsets, reached = _offsets(delay, origin), np.isfinite(delay.values)
    columns = [abs(offset).broadcast_like(delay).values[reached] for offset in offsets.values()]
    design = np.column_stack([*columns, np.ones(reached.sum())])
    return dict(zip(offsets, np.linalg.lstsq(design, delay.values[reached])[0], strict=False))


def _speed_scores(result: xr.Dataset, slowness: dict[str, float]) -> Scores:
    """The share of the directions that have a speed, and of those whose interval is right."""
    covered = []
    for axis, true in slowness.items():
        lower, upper = (float(result[f"front_speed_{axis}_{end}"]) for end in ("lower", "upper"))
        if not np.isnan(lower):
            covered.append(lower <= (1 / true if true > 0 else np.inf) <= upper)
    given = {"speed_given": len(covered) / len(slowness)}
    return given | ({"speed_covered": np.mean(covered)} if covered else {})


def report(table: pd.DataFrame) -> list[str]:
    columns = [
        *("found", "dated", "onset_bias", "onset_error", "onset_covered", "interval_score"),
        *("speed_given", "speed_covered", "untouched_dated", "untouched_significant"),
        *("converged", "warned"),
    ]
    developed, held_out = table[table.held_out == ""], table[table.held_out != ""]
    groups = [
        (table, table.family),
        *((developed, developed[name]) for name in ("form", "curve", "noise")),
        (developed, developed.strength.map("{:g} standard deviations".format)),
        (held_out, "held out: " + held_out.held_out),
    ]
    rows = pd.concat(means(part, by, columns) for part, by in groups if len(part))
    note = (
        "Onsets are in months. Their bias and mean absolute error are of the dated places; their "
        "coverage and interval score are of all that the front reaches, where an interval that "
        "includes no change runs to the record's end. Rows not marked as held out are of the "
        "developed fronts."
    )
    return ["## Fronts", markdown(rows), note]
