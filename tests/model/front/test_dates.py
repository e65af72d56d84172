"""Each place's own date, through the accessor."""

import numpy as np
import pytest
import xarray as xr

import xr_changepoint as xcp
from tests.fits import evidence
from xr_changepoint.model import default

TIME, EVENT = xr.date_range("1980-01", periods=144, freq="MS"), 96
LAT, LON = np.arange(-20.0, 21, 5), np.arange(0.0, 41, 5)
NORTH, EAST = xr.broadcast(*(xr.DataArray(v, {d: v}) for d, v in {"lat": LAT, "lon": LON}.items()))
STEPS = xr.DataArray(np.arange(len(TIME)), {"time": TIME})


def weather(seed, power=1, memory=0.6):
    """Smooth in space, with a memory, and twice as large in the north."""
    rng, points = np.random.default_rng(seed), np.c_[NORTH.values.ravel(), EAST.values.ravel()]
    apart = np.linalg.norm(points[:, None] - points, axis=-1) / 60
    shared = np.exp(-(apart**power)) + 1e-3 * (power > 1) * np.eye(len(points))
    noise = rng.normal(size=(len(TIME), len(points))) @ np.linalg.cholesky(shared).T
    for step in range(1, len(TIME)):
        noise[step] = memory * noise[step - 1] + np.sqrt(1 - memory**2) * noise[step]
    noise = noise.reshape(len(TIME), *NORTH.shape) * np.linspace(0.7, 1.4, len(LAT))[:, None]
    return xr.DataArray(noise, {"time": TIME, "lat": LAT, "lon": LON}, name="y")


def step(age):
    return 2.5 * (age >= 0)


def pulse(age):
    return 5 * -np.expm1(-(age + 1).clip(0) / 2) * np.exp(-(age + 1).clip(0) / 12)


def fit(lag, curve, seed=0, gaps=0.0, **options):
    data = weather(seed) + curve(STEPS - EVENT - np.floor(lag))
    data = data.where(np.random.default_rng(seed).random(data.shape) >= gaps)
    return data.cpd.preprocess(TIME[EVENT]).cpd.fit(seed=0, progress=False, **options)


def rough(seed):
    wobble = np.exp(0.3 * np.random.default_rng(seed).normal(size=NORTH.shape))
    return np.hypot(NORTH, EAST - 20) / 3 * wobble


def error_and_coverage(result, lag):
    true = EVENT + np.floor(lag)
    held = (result.tau_lower <= true) & (true <= result.tau_upper)
    return float(abs(result.tau - true).mean()), float(held.mean())


@pytest.mark.parametrize("origin", [(20, 0), None])
def test_a_sharp_step_behind_a_rough_front_is_dated_exactly(origin):
    result = fit(rough(1), step, origin=origin)
    assert (result.tau == EVENT + np.floor(rough(1))).mean() > 0.97
    assert result.attrs["converged"] == 1
    truth = step(STEPS - EVENT - np.floor(rough(1)))
    assert abs(result.effect - truth)[EVENT:].mean() < 0.6


@pytest.mark.parametrize(("gaps", "most"), [(0.0, 0.3), (0.3, 0.8)])
def test_a_pulse_is_dated_with_honest_intervals(gaps, most):
    error, coverage = error_and_coverage(fit(rough(2), pulse, 2, gaps, origin=(20, 0)), rough(2))
    assert error < most and coverage > 0.9


@pytest.mark.parametrize("seed", range(2))
def test_a_faint_swell_is_found_in_noise_as_smooth_as_an_analysis_of_the_sea(seed):
    lag = np.hypot(NORTH, EAST - 20) / 3.3
    swell = 0.7 * np.sin(np.pi * ((STEPS - EVENT - np.floor(lag) + 1) / 18).clip(0, 1))
    anomalies = (weather(seed, 2, 0.85) + swell).cpd.preprocess(TIME[EVENT])
    result = anomalies.cpd.fit((20, 0), seed=0, progress=False)
    assert result.p_any_change > 0.95 and error_and_coverage(result, lag)[0] < 1


def test_the_end_of_the_baseline_is_no_step_to_the_chains(data_dir, monkeypatch):
    gains, warm_up = [], default.warm_up

    def watched(*given):
        gains.append((chains := warm_up(*given)).gain)
        return chains

    monkeypatch.setattr(default, "warm_up", watched)
    run = xcp.tutorial.open_dataset("control").tas.isel(lat=slice(4, 15), lon=slice(11))
    for first in range(0, 840, 168):
        quiet = run[first : first + 168]
        evidence(quiet.cpd.preprocess(quiet.time.values[108]), seed=0)
    assert len(gains) == 5 and np.median(gains) < 15


def test_all_at_once_has_no_speed():
    result = fit(0 * NORTH, pulse, 3, origin=(20, 0))
    assert abs(result.tau - EVENT).mean() < 0.3
    assert np.isinf(result.front_speed_lat_upper) and np.isinf(result.front_speed_lon_upper)


def test_speeds_to_the_north_and_the_east_are_each_their_own():
    result = fit(abs(NORTH) / 2 + EAST / 8 + 0.3, pulse, 4, origin=(0, 0))
    for name, true in {"front_speed_lat": 2, "front_speed_lon": 8}.items():
        assert result[name] == pytest.approx(true, rel=0.1)
    assert "contradict" not in str(result.cpd.summary())


def test_places_beyond_a_stalled_front_never_change():
    lag = (EAST / 4).where(EAST <= 25, 1000)
    result = fit(lag, step, 5, origin=(0, 0))
    beyond, behind = result.sel(lon=slice(26, None)), result.sel(lon=slice(25))
    assert beyond.onset.isnull().all() and not beyond.significant.any()
    assert error_and_coverage(behind, lag)[0] < 0.1 and behind.significant.mean() > 0.9


def test_a_wrong_origin_is_contradicted_and_moves_no_date():
    lag = EAST / 4
    result = fit(lag, step, 6, origin=(40, 0))
    assert error_and_coverage(result, lag)[0] < 0.1
    assert any("origin" in warning for warning in result.cpd.summary().warnings)


def test_a_front_descends_through_heights():
    data = weather(7).isel(lon=0, drop=True).rename(lat="height")
    data = data.assign_coords(height=("height", np.arange(18.0, 27), {"units": "km"}))
    lag = 26 - data.height
    anomalies = (data + 2 * step(STEPS - EVENT - lag)).cpd.preprocess(TIME[EVENT])
    result = anomalies.cpd.fit(vertical="height", seed=0, progress=False)
    assert (result.tau == EVENT + lag).all()


def test_a_curve_of_ones_own_restricts_the_fit():
    def wave(age):
        return np.sin(np.pi * (age + 1) / 6) * (age >= 0) * (age < 12)

    result = fit(rough(8), lambda age: 3 * wave(age), 8, origin=(20, 0), response=wave)
    assert error_and_coverage(result, rough(8))[0] < 0.1


def test_the_papers_design_is_dated_at_the_defaults():
    scores = []
    for seed in range(3):
        sim = xcp.simulate(seed=seed)
        result = sim.y.cpd.fit((sim.origin_lon, sim.origin_lat), seed=0, progress=False)
        scores.append(xcp.score(result, sim))
    assert np.mean([score["rmse"] for score in scores]) < 2
    assert np.mean([score["coverage"] for score in scores]) > 0.93


def test_a_slow_pattern_of_both_signs_in_a_control_run_is_no_front(data_dir):
    quiet = xcp.tutorial.open_dataset("control").tas.sel(time=slice("0111", "0121"))
    result = quiet.cpd.preprocess("0117-06").cpd.fit(seed=0, progress=False)
    assert result.p_any_change < 0.9
    assert result.onset.isnull().all()
