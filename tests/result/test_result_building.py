import warnings

import numpy as np
import pytest
import xarray as xr

from tests import fits
from tests.result import made_up
from tests.result.made_up import DEGREES_PER_STEP, FIRST, N_STEPS, make_result
from xr_changepoint.core.intervals import draw_quantiles, mode_and_interval, onset_and_interval
from xr_changepoint.errors import InputError
from xr_changepoint.result import posterior, regional_mean, residuals, summary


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


def test_onset_interval_is_equal_tailed_and_holds_the_mode():
    assert mode_and_interval(np.array([[0.02, 0.1, 0.6, 0.26, 0.02]])).T.tolist() == [[2, 1, 3]]
    diffuse = np.append(np.full(98, 0.01), 0.02)
    assert mode_and_interval(diffuse[None]).T.tolist() == [[98, 2, 98]]


def test_onset_is_the_stamp_at_tau_and_missing_without_a_change():
    result = make_result(masked=[40])
    found = (result.tau < N_STEPS).values
    stamps = result.time.values[result.tau.values[found].astype(int)]
    np.testing.assert_array_equal(result.onset.values[found], stamps)
    assert result.onset.isnull().values[~found].all()
    assert (result.tau.sel(lat=10).dropna("lon") == FIRST).all()
    assert (result.tau.sel(lat=-50) == N_STEPS).all()
    assert result.tau.isnull().sum() == result.p_change.isnull().sum() == 1
    xr.testing.assert_allclose(result.p_onset.sum("time", skipna=False), result.p_change)


def test_every_variable_is_described():
    result = make_result(response="pulse", covariates={"enso": "K"})
    for name, variable in result.data_vars.items():
        assert variable.attrs["long_name"], name
        # xarray writes a date's units itself, and refuses to if the attribute is set.
        assert ("units" in variable.attrs) != (variable.dtype.kind == "M"), name
    assert result.slope.units == "K month-1"
    assert result.covariate_effect.units == "K per K"


def test_result_follows_the_layout_of_the_input():
    data = made_up.grid().transpose("lon", "time", "lat").isel(lat=slice(None, None, -1))
    result = make_result(data.expand_dims(height=[2.0]))
    assert result.fitted.dims == ("height", "lon", "time", "lat")
    np.testing.assert_array_equal(result.lat, data.lat)
    expected = make_result().mean_shift
    xr.testing.assert_equal(result.mean_shift.isel(height=0, drop=True).sortby("lat").T, expected)


def test_sizes_are_in_physical_units_after_preprocessing():
    result = fits.fit(fits.anomalies())
    fits.assert_finds_the_event(result)
    np.testing.assert_allclose(result.scale.mean("lon"), [0.25, 1, 0.5], rtol=0.25)
    physical = residuals(result, "physical") / residuals(result)
    np.testing.assert_allclose(physical[0], result.scale, rtol=1e-5)
    assert result.mean_shift.units == result.peak.units == "K"
    assert "baseline is every step before 1991-06" in repr(summary(result))


def test_parameters_of_the_change_leave_out_draws_without_one():
    def half_without(fit, lat, lon):
        for name, value in {"any_change": 0, "tau0": N_STEPS, "gamma0": -99, "level": 10}.items():
            fit.scalars[name][0] = value

    result = make_result(edit=half_without)
    mean = result.parameters.sel(statistic="mean").to_series()
    assert result.p_any_change == mean["any_change"] == 0.5
    assert mean["tau0"] == FIRST
    assert mean["gamma0"] == pytest.approx(2.5, abs=0.02)
    assert mean["level"] == pytest.approx(5, abs=0.02)
    assert mean["beta_lat_per_degree"] == pytest.approx(mean["beta_lat"] / 20)


def test_recovery_beyond_the_record_is_flagged():
    result = make_result(response="pulse").isel(lon=0)
    assert result.recovery_beyond_record.sel(lat=[10, 50]).values.tolist() == [0, 1]
    assert result.p_recovered.sel(lat=[10, 50]).values.tolist() == [1, 0]
    assert result.recovery_beyond_record.sel(lat=-50).isnull()
    assert result.recovery_fraction == 0.25


def test_pulse_front_speed_is_recovered_and_an_instant_one_is_unbounded():
    result = make_result(response="pulse")
    assert result.front_speed_lat_lower < DEGREES_PER_STEP < result.front_speed_lat_upper
    assert result.front_speed_lat_upper < 1.15 * DEGREES_PER_STEP
    assert result.front_speed_lon_upper == np.inf
    assert 100 < result.front_speed_lon_lower <= 180  # No more than the domain in one step.


def test_front_speed_is_per_month_for_any_step():
    seasons = xr.date_range("1980-01-01", periods=N_STEPS, freq="QS")
    monthly, seasonal = (make_result(made_up.grid(t), response="pulse") for t in (None, seasons))
    assert float(seasonal.front_speed_lat) == pytest.approx(float(monthly.front_speed_lat) / 3)


def test_step_front_speed_follows_beta_and_the_onsets():
    lat = np.repeat(made_up.LAT, 12)
    lag = np.exp(0.9 * np.abs(lat - 10) / 20)
    result = make_result(arrival=FIRST + lag + 0.5)
    truth = 1 / np.polyfit(np.abs(lat - 10), lag, 1)[0]
    assert result.front_speed_lat_lower < truth < result.front_speed_lat_upper < 1.2 * truth
    assert result.front_speed_lon_upper == np.inf


def test_simultaneous_steps_give_no_finite_speed_whatever_beta_is():
    result = make_result(arrival=np.full(72, FIRST + 0.5))
    assert result.front_speed_lat == result.front_speed_lat_upper == np.inf


def test_front_that_moves_inward_has_no_speed():
    arrival = 40 - np.abs(np.repeat(made_up.LAT, 12) - 10) / 10
    assert make_result(response="pulse", arrival=arrival).front_speed_lat.isnull()


def test_members_keep_their_own_facts_draws_and_masks():
    result = made_up.make_ensemble()
    assert result.response.values.tolist() == ["pulse", "step"]
    assert result.converged.values.tolist() == [1, 0]
    assert (result.attrs["response"], result.attrs["converged"]) == ("mixed", 0)
    assert result.tau.isnull().sum(["lat", "lon"]).values.tolist() == [1, 1]
    assert result.arrival.sel(level=850).isnull().all()
    high, low = (posterior(result.sel(level=level)) for level in (50, 850))
    assert (high.sizes["draw"], low.sizes["draw"]) == (100, 60)
    assert "rise" in high and "rise" not in low and "level" in low
    # Padding must not count as draws without a change.
    assert (regional_mean(result).changed_fraction_lower.sel(region="north") > 0.999).all()
    stuck = ["The chains disagree on tau0." in own.warnings for own in summary(result).sections]
    assert stuck == [False, True]
    with pytest.raises(InputError, match=r"one fit for each level.*\.sel"):
        posterior(result)


def test_posterior_holds_the_draws_on_the_dimensions_arviz_expects():
    draws = posterior(make_result())
    given = made_up.make_posterior(made_up.LAT.repeat(12), np.tile(made_up.LON, 6)).scalars
    for name, values in given.items():
        assert draws[name].dims == ("chain", "draw")
        np.testing.assert_array_equal(draws[name], values)


def test_residuals_are_the_data_less_the_fit():
    result = make_result(masked=[3])
    np.testing.assert_allclose(residuals(result), residuals(result, "whitened"), atol=1e-6)
    assert residuals(result).isnull().sum() == N_STEPS


def test_coordinate_named_like_a_variable_of_the_result_is_refused():
    with pytest.raises(InputError, match="rename"):
        make_result(made_up.grid().assign_coords(chain=1))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda result: result.assign_attrs(format_version=4), "format_version 4.*Upgrade"),
        (lambda result: result.drop_attrs(), "format_version"),
        (lambda result: result[["fitted"]], "not a whole result"),
        (lambda result: result.isel(time=slice(0, 30)), "cut or reordered in time"),
        (lambda result: result.isel(time=5), "cut or reordered in time"),
    ],
)
def test_what_is_not_a_readable_result_is_refused(spoil, message):
    result = spoil(make_result())
    for use in (summary, posterior, regional_mean, residuals):
        with pytest.raises(InputError, match=message):
            use(result)


def test_a_central_onset_ignores_a_narrow_mode_and_far_tails():
    probability = np.zeros((4, 41))
    probability[:2, 10], probability[:2, 14:19] = 0.25, 0.15
    probability[2, [10, 39]] = 0.92, 0.08
    probability[3, [10, 11, 40]] = 0.3, 0.3, 0.4
    found = onset_and_interval(probability, np.array([False, True, True, True]))
    assert found.T.tolist() == [[10, 10, 18], [15, 10, 18], [10, 10, 39], [40, 10, 40]]
