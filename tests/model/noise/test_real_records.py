"""Gaps, drifts, wild values and late dates, through the accessor."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import uniform_filter1d

import xr_changepoint as xcp
from tests.panels import noise, places, pulse

MONTHS, START = xr.date_range("2000", periods=144, freq="MS"), 90
STEPS, YEAR = np.arange(144), slice(START, START + 12)
EFFECT = 12 * pulse(START, 144)


def field(effect=EFFECT, seed=0):
    where = places(8)
    values = noise(where, np.random.default_rng(seed), 144) + effect
    return xr.DataArray(values, {"lat": where.lat, "time": MONTHS})


def fit(data, step=START, **options):
    return data.cpd.preprocess(data.time.values[step]).cpd.fit(seed=0, progress=False, **options)


def first_year(result, name="effect"):
    return result[name].isel(time=YEAR).mean("time").values


@pytest.fixture(scope="module")
def clean():
    return fit(field())


@pytest.mark.parametrize(
    "drift",
    [
        15 * (STEPS / 144) ** 4,
        20 * np.exp(-STEPS / 12),
        10 * STEPS / 144 * np.cos(STEPS * np.pi / 6),
    ],
    ids=["bend", "wake", "cycle"],
)
def test_a_drift_is_background_and_no_change(drift):
    assert fit(field(drift)).p_any_change < 0.95
    results = (fit(field(drift, seed), response="pulse") for seed in range(5))
    errors = [np.sqrt(np.mean((one.background.mean("lat") - drift) ** 2)) for one in results]
    assert np.median(errors) < 0.25 * drift.std()


def test_smoothed_noise_is_no_change():
    smooth = [field(0, seed) for seed in range(5)]
    found = [fit(one.copy(data=uniform_filter1d(one, 5))).p_any_change > 0.95 for one in smooth]
    assert sum(found) <= 1


def test_scattered_gaps_do_not_shrink_the_effect(clean):
    result = fit(field().where(np.random.default_rng(1).random((8, 144)) < 0.4))
    assert first_year(result).mean() == pytest.approx(first_year(clean).mean(), rel=0.12)


def test_a_gap_over_the_start_widens_the_interval_within_bounds(clean):
    result = fit(field().where(xr.DataArray(abs(STEPS - START - 2) > 3, dims="time")))
    width, least = (
        first_year(r, "effect_upper") - first_year(r, "effect_lower") for r in (result, clean)
    )
    assert least.mean() < width.mean() < 3 * EFFECT[YEAR].mean()
    later = slice(START + 6, START + 18)
    assert float(result.effect.isel(time=later).mean()) == pytest.approx(
        EFFECT[later].mean(), rel=0.2
    )


def test_a_place_without_data_after_the_event_is_unknown():
    data = field()
    data[:4, START:] = np.nan
    result = fit(data)
    lower, upper = first_year(result, "effect_lower"), first_year(result, "effect_upper")
    assert lower[0] < EFFECT[YEAR].mean() < upper[0]
    assert (upper - lower)[0] > 2 * (upper - lower)[-1]


@pytest.mark.parametrize("where", [np.s_[3, START], np.s_[0, 20], np.s_[:, START + 7]])
def test_wild_values_move_nothing(clean, where):
    data = field()
    data[where] = -700
    np.testing.assert_allclose(first_year(fit(data)), first_year(clean), rtol=0.08)


def test_a_spike_at_the_date_is_an_event_unless_storms_are_common():
    spike = 40.0 * (STEPS == START)
    storms = np.bincount([9, 31, 50, 58, 77, 121, 133], [45, 20, 60, 30, 15, 50, 25], 144)
    assert fit(field(spike)).p_any_change > 0.95
    assert fit(field(spike + storms)).p_any_change < 0.95
    assert fit(field(3 * EFFECT + storms)).p_any_change > 0.95


def test_the_fit_begins_before_a_late_date_but_not_before_a_window(clean):
    late = fit(field(), START + 4)
    assert late.attrs["earlier_start"] == "2007-07" and not clean.attrs["earlier_start"]
    np.testing.assert_allclose(first_year(late), first_year(clean), rtol=0.1)
    walled = fit(field(), START + 4, window=(MONTHS[START + 4], MONTHS[-1]))
    assert not walled.effect.isel(time=slice(START + 4)).any()
    assert not clean.effect.isel(time=slice(START)).any()


@pytest.mark.parametrize(("frequency", "period"), [("D", 7), ("h", 24)])
def test_the_cycles_of_the_week_and_the_day_are_background(frequency, period):
    steps = np.arange(1100)
    cycle = 15 * np.cos(2 * np.pi * steps / period)
    values = cycle + np.random.default_rng(0).normal(size=1100) + 3 * pulse(900, 1100)
    data = xr.DataArray(values, {"time": xr.date_range("2000", periods=1100, freq=frequency)})
    anomalies = data.cpd.preprocess(data.time.values[900], seasonal=None)
    result = anomalies.cpd.fit(seed=0, progress=False)
    assert result.p_any_change > 0.95
    assert np.std(result.background - cycle) < 0.5


def test_a_response_restricts_the_course():
    step = field(8.0 * (STEPS >= START))
    assert float(fit(step, response="step").effect.isel(time=-1).mean()) == pytest.approx(
        8, rel=0.2
    )
    named = field().assign_coords(time=xr.date_range("1984", periods=144, freq="MS"))
    result = named.cpd.preprocess("pinatubo").cpd.fit(seed=0, progress=False)
    assert result.response == "pulse"
    wave = np.sin(np.maximum(STEPS - START, 0) * np.pi / 9)
    result = fit(field(5 * wave), response=lambda age: np.sin(age * np.pi / 9))
    assert np.std(result.effect.mean("lat") - 5 * wave) < 0.6


@pytest.mark.parametrize("response", [lambda age: 1 / age, lambda age: 0 * age, lambda age: [1, 2]])
def test_a_response_that_is_no_curve_is_refused(response):
    with pytest.raises(xcp.InputError, match="response"):
        fit(field(), response=response)
