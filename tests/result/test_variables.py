"""What a result holds, and in which units."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xr_changepoint as xcp
from tests import fits
from tests.analysis import quick
from tests.factory import EVENT, EVENT_STEP
from xr_changepoint import InputError
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.intervals import draw_quantiles, mode_and_interval, onset_and_interval
from xr_changepoint.result import stored
from xr_changepoint.result.member import Member

STEPS = np.arange(144)
NORMAL = 20 + 4 * np.sin(2 * np.pi * STEPS / 12) + 0.01 * STEPS
EVENTS = ["1985-01", "1989-01"]
PULSES = [np.where(start <= STEPS, 15 * np.exp((start - STEPS) / 6), 0) for start in (60, 108)]


def positive_record(noise=0.03, pulses=PULSES):
    """Noise in proportion to the level, with a mean of zero."""
    noise = noise * np.array([0.4, 1, 0.6, 1.2])[:, None]
    shocks = np.random.default_rng(0).normal(-(noise**2) / 2, noise, (len(STEPS), 4, 6))
    values = NORMAL[:, None, None] * np.exp(shocks) + sum(pulses)[:, None, None]
    values[30:33, 1, 2] = np.nan
    dates = xr.date_range("1980-01", periods=len(STEPS), freq="MS")
    coords = {"time": dates, "lat": [-15, -5, 5, 15], "lon": np.arange(6) * 10}
    return xr.DataArray(values, coords, attrs={"units": "mm"})


def test_quantiles_match_nanquantile_across_blocks():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(17, 8300))
    draws[rng.random(draws.shape) < rng.random(8300)] = np.nan
    with warnings.catch_warnings(action="ignore"):
        expected = np.nanquantile(draws, [0.025, 0.5, 0.975], axis=0)
    np.testing.assert_allclose(draw_quantiles(draws, [0.025, 0.5, 0.975]), expected, atol=1e-12)


def test_quantiles_of_infinite_draws_are_infinite():
    draws = np.array([[1.0], [2.0], [np.inf], [np.inf]])
    assert draw_quantiles(draws, [0, 1 / 3, 0.5, 0.975])[:, 0].tolist() == [1, 2, np.inf, np.inf]


def test_the_papers_onset_is_the_mode_and_its_interval_holds_it():
    assert mode_and_interval(np.array([[0.02, 0.1, 0.6, 0.26, 0.02]])).T.tolist() == [[2, 1, 3]]
    diffuse = np.append(np.full(98, 0.01), 0.02)
    assert mode_and_interval(diffuse[None]).T.tolist() == [[98, 2, 98]]


def test_the_defaults_onset_is_the_median_given_a_likely_change():
    probability = np.zeros((4, 41))
    probability[0, 10], probability[0, 14:19] = 0.25, 0.15
    probability[1, [10, 11, 12, 40]] = 0.2, 0.2, 0.2, 0.4
    probability[2, [10, 40]] = 0.45, 0.55
    probability[3] = np.nan
    expected = [[15, 10, 18], [11, 10, 12], [40, 10, 40], [np.nan] * 3]
    np.testing.assert_array_equal(onset_and_interval(probability).T, expected)


def test_dates_are_the_stamps_of_their_steps_and_a_masked_place_has_none(result):
    onsets, peaks = (
        result.get_index("time").get_indexer(result[name].values.ravel())
        for name in ("onset", "peak_date")
    )
    np.testing.assert_array_equal(onsets, [-1] + [EVENT_STEP] * 11)
    np.testing.assert_array_equal(onsets, result.tau.fillna(-1).values.ravel())
    largest = result.effect.fillna(0).argmax("time").values.ravel()
    np.testing.assert_array_equal(peaks[1:], largest[1:])
    np.testing.assert_allclose(result.p_onset.sum("time", skipna=False), result.p_change, atol=1e-5)


def test_recovery_keeps_its_steps_on_a_relabelled_time_axis(result):
    moved = result.assign_coords(time=result.time + np.timedelta64(45, "D"))
    steps = Member(result).recovery
    assert np.isfinite(steps).sum() == 11
    np.testing.assert_array_equal(Member(moved).recovery, steps)


def test_the_variables_depend_on_the_call_and_not_on_the_data(result):
    quiet = fits.fit(fits.anomalies(shift=0), (90, 0))
    assert quiet.p_any_change < 0.95 and quiet.onset.isnull().all() and (quiet.tau == 120).all()
    assert list(quiet.variables) == list(result.variables)
    assert len(result.data_vars) <= 42
    assert "front_speed_lon" in result and "mean_shift" not in result
    with pytest.raises(InputError, match='model="paper"'):
        result.cpd.posterior()


def test_every_variable_is_described_and_the_facts_are_coordinates(result):
    for name, variable in result.data_vars.items():
        assert variable.attrs["long_name"], name
        # xarray writes a date's units itself, and refuses to if the attribute is set.
        assert ("units" in variable.attrs) != (variable.dtype.kind == "M"), name
    facts = {"model": "default", "seed": 1, "origin_lon": 90, "origin_lat": 0}
    assert {name: one.item() for name, one in result.peak.coords.items() if not one.ndim} == facts
    assert {name: result.attrs[name] for name in facts} == facts


def test_an_origin_that_the_change_reaches_late_is_recorded_as_contradicted(result):
    raw = fits.field("zonal", n_lat=6)
    raw[:, 3:] = raw[:, 3:].roll(time=8).values
    late = fits.fit(raw.cpd.preprocess(EVENT, detrend=False), raw.lat.values[-1])
    assert (result.attrs["origin_contradicted"], late.attrs["origin_contradicted"]) == (0, 1)
    assert "contradict the origin" in str(late.cpd.summary())


def test_the_merra2_result_is_small(data_dir):
    data = xcp.tutorial.open_dataset("merra2").TOTEXTTAU
    # The arrays have one size for all fits of a grid, so quick blocks stand for its cells.
    anomalies = data.astype(float).cpd.preprocess("1991-06")
    result = fits.fit(anomalies, (123.4, 19), resolution=60)
    assert len(result.data_vars) <= 42
    assert result.nbytes <= 14 * data.nbytes


@pytest.mark.parametrize(
    ("transform", "resolution"), [(None, "full"), ("log", "full"), ("log", 20)]
)
def test_the_data_are_their_background_the_events_and_the_residuals(transform, resolution):
    raw = positive_record()
    result = fits.fit(raw.cpd.preprocess(EVENTS, transform=transform), resolution=resolution)
    np.testing.assert_allclose(result.observed, raw, rtol=1e-5)
    np.testing.assert_allclose(result.cpd.background().mean(["lat", "lon"]), NORMAL, atol=0.6)
    np.testing.assert_allclose(result.effect.mean(["lat", "lon"]), PULSES, atol=1.2)
    parts = result.background + result.effect.sum("event") + result.cpd.residuals()
    np.testing.assert_allclose(parts, raw, rtol=1e-5)
    white = result.cpd.residuals("whitened")
    assert white.dims == raw.dims and white.std() == pytest.approx(1, abs=0.05)
    assert result.observed.units == result.cpd.residuals().units == "mm"
    assert result.event_step.values.tolist() == [60, 108]


@pytest.mark.parametrize("resolution", ["full", 20])
def test_after_a_log_the_background_is_the_mean(resolution):
    # The median lies 9% below the mean, whose error over the record is 0.9%.
    anomalies = positive_record(0.5, PULSES[1:]).cpd.preprocess(EVENTS[1], transform="log")
    result = fits.fit(anomalies, resolution=resolution)
    assert result.background.mean() == pytest.approx(NORMAL.mean(), rel=0.04)


def test_a_scan_gives_its_step_in_the_inputs_units():
    raw = positive_record(pulses=[10.0 * (STEPS >= 108)])
    scan = raw.cpd.preprocess(EVENTS[1], transform="log").cpd.scan()
    np.testing.assert_allclose(scan.observed, raw, rtol=1e-5)
    assert not scan.effect[:108].any()
    assert scan.effect[108:].mean() == pytest.approx(10, rel=0.1)
    assert (scan.effect.units, scan.mean_shift.display_units) == ("mm", "log ratio")


def test_a_difference_in_celsius_is_not_a_temperature():
    raw = (fits.field("zonal") - 273).assign_attrs(units="degC")
    result = fits.fit(raw.cpd.preprocess(EVENT))
    means = result.cpd.regional_mean(period=(EVENT, "1992-05"))
    assert result.observed.units == result.background.units == means.background.units == "degC"
    for one in (result.peak_lower, result.effect, result.cpd.residuals(), means.mean_departure):
        assert (one.units, one.units_metadata) == ("K", "temperature: difference")
    assert result.integrated_effect.units == "K month"
    assert Member(result).units("peak") == "degC"


@pytest.mark.parametrize("resolution", ["full", 30])
def test_a_place_without_data_after_the_event_is_unknown(resolution):
    raw = fits.field()
    raw[EVENT_STEP:, 0] = np.nan
    result = fits.fit(raw.cpd.preprocess(EVENT, detrend=False), resolution=resolution)
    assert Member(result).unknown.tolist() == [True] * 4 + [False] * 8
    for name in ("p_change", "significant", "tau", "onset"):
        assert result[name][0].isnull().all() and result[name][1:].notnull().all()
    # All that is known of it comes from its neighbours.
    means = result.cpd.regional_mean(result.lat < 0, (EVENT, "1992-05"))
    assert means.mean_departure.isnull()
    assert abs(means.effect_upper - means.effect_lower).max() < 10 * fits.PEAK


@quick.unconverged
def test_the_papers_model_has_its_sizes_and_parameters():
    data = quick.anomalies(members=2)
    result = quick.fit(data, (90, 0))
    quick.assert_finds_the_step(result)
    assert (result.mean_shift.units, result.slope.units) == ("K", "K month-1")
    assert result.attrs["dic"] == pytest.approx(result.dic.sum().item())
    assert result.converged.dims == ("member",)
    with pytest.raises(InputError, match=r"one fit for each member.*\.sel"):
        result.cpd.posterior()
    one = result.sel(member=1)
    draws = one.cpd.posterior().gamma0
    assert dict(draws.sizes) == {"chain": 2, "draw": 20}
    assert one.parameters.sel(parameter="gamma0", statistic="mean") == pytest.approx(draws.mean())
    np.testing.assert_array_equal(result.cpd.residuals("whitened"), result.whitened)
    shifts = one.shift_draws.weighted(one.cell_area).mean(["lat", "lon"])
    means = result.cpd.regional_mean("globe").sel(member=1)
    found = [means[f"mean_shift_{end}"].item() for end in ("lower", "upper")]
    np.testing.assert_allclose(found, shifts.quantile([0.025, 0.975]), rtol=1e-5)


def test_the_inputs_own_coordinates_keep_their_names():
    data = fits.anomalies("single", members=2).rename(member="model").assign_coords(seed=7)
    result = fits.fit(data)
    assert (result.model.values.tolist(), result.seed) == ([0, 1], 7)
    assert Member(result.sel(model=1)).model == "default"
    with pytest.raises(InputError, match="rename"):
        fits.fit(data.assign_coords(chain=1))


def test_a_results_own_data_can_be_fitted_again(result):
    again = fits.fit(result.observed.cpd.preprocess(EVENT, detrend=False), seed=5)
    assert again.seed == 5 and again.origin_lat.isnull()
    np.testing.assert_array_equal(again.tau, result.tau)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda result: result.assign_attrs(format_version=5), "format_version 5.*Upgrade"),
        (lambda result: result.drop_vars("fit_settings"), "not a whole result"),
        (lambda result: result[["effect"]], "not a whole result"),
        (lambda result: result.isel(time=slice(0, 30)), "cut or reordered in time"),
        (lambda result: result.isel(time=5), "cut or reordered in time"),
        (
            lambda result: result.isel(effect_draw=[0]).where(result.observed > 0),
            "masked or joined along time",
        ),
    ],
)
def test_what_is_not_a_readable_result_is_refused(result, spoil, message):
    spoilt = spoil(result)
    for method in ("summary", "regional_mean", "residuals", "background"):
        with pytest.raises(InputError, match=message):
            getattr(spoilt.cpd, method)()


@pytest.mark.parametrize("sample", [10**6, 400], ids=["every weight", "a sample"])
def test_as_many_patterns_as_the_draws_have_hold_them_whole(sample, monkeypatch):
    monkeypatch.setattr(stored, "_SAMPLE", sample)
    rng, knots = np.random.default_rng(0), np.array([5, 6, 9, 11])
    weights = rng.normal(size=(60, 4, 4)).astype(np.float32)
    curves = Curves(1e20 * rng.normal(size=(9, 4)), weights, knots, 14)
    patterns, weights = stored.leading(curves, knots, rng.random(9) + 0.1, 4)
    np.testing.assert_allclose(patterns @ weights, curves.patterns @ curves.weights, atol=1e16)
