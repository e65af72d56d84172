"""`scan` on labelled arrays."""

import dask
import numpy as np
import pytest
import xarray as xr

from xr_changepoint.errors import ChangepointWarning, InputError
from xr_changepoint.prepare import preprocess
from xr_changepoint.report import summary
from xr_changepoint.scan import scan
from xr_changepoint.score import score
from xr_changepoint.simulate import simulate

every_method = pytest.mark.parametrize("method", ["ar1", "bic", "bayes"])


@pytest.fixture
def sim():
    return simulate(
        shift=12, lat=[0, 10, 20], lon=[0, 10], origin=(0, 0), beta=(3, 1), lag_variance=0, seed=0
    )


@every_method
def test_a_clear_change_is_dated_and_sized_in_the_input_units(sim, method):
    kelvin = (280 + sim.y / 100).astype("float32").assign_attrs(units="K")
    result = scan(kelvin, method, date_penalty=6, no_change=0.99)
    changed = sim.tau < 61
    assert score(result, sim)["rmse"] == 0
    assert result.onset[0, 0] == sim.time[18]
    assert (result.onset.isnull() == ~changed).all()
    # The standard error of a shift is about 0.005 K.
    assert abs(result.mean_shift - 0.12).where(changed).max() < 0.02
    assert result.mean_shift.units == "K"
    assert abs(result.background + result.effect - 280 - sim.signal / 100).max() < 0.02


@every_method
def test_standardisation_is_undone(sim, method):
    options = {"seasonal": None, "detrend": False, "transform": "log"}
    anomalies = preprocess(np.exp(sim.y / 10), "2001-06", **options)
    result = scan(anomalies, method, slope=True)
    plain = scan(sim.y / 10, method, slope=True, window=("2001-06", None))
    for name in ("tau", "mean_shift", "slope"):
        np.testing.assert_allclose(result[name], plain[name], atol=1e-5)


@every_method
def test_dask_input_stays_lazy_and_gives_the_same_answer(sim, method):
    def refuse(*args, **kwargs):
        raise AssertionError("computed too early")

    data = sim.y.drop_isel(time=7).expand_dims(member=[1, 2])
    with dask.config.set(scheduler=refuse):
        lazy = scan(data.chunk(time=1, lat=2, member=1), method)
    assert lazy.tau.chunks is not None
    xr.testing.assert_allclose(lazy.compute(), scan(data, method))


@every_method
def test_layout_does_not_change_the_answer(sim, method):
    plain = scan(sim.y, method)[["tau", "mean_shift"]]
    shuffled = sim.y.isel(time=slice(None, None, -1), lat=[2, 0, 1]).transpose("lon", "time", "lat")
    result = scan(shuffled, method)[["tau", "mean_shift"]]
    xr.testing.assert_allclose(result.sortby("lat").transpose("lat", "lon"), plain)
    assert scan(sim.y[:, 0, 0], method).tau == 18


@every_method
def test_places_that_cannot_be_scanned_are_masked_and_gaps_are_skipped(sim, method):
    y = sim.y.copy()
    y[:, 0, 1], y[:, 1, 1], y[5:, 2, 1] = np.nan, 0.1, np.nan
    y[3, 0, 0], y[40, 0, 0] = np.nan, np.inf
    given = y.copy()
    with pytest.warns(ChangepointWarning, match="treated as missing"):
        result = scan(y, method)
    assert result.tau[:, 1].isnull().all()
    np.testing.assert_array_equal(result.tau[:, 0], sim.tau[:, 0])
    xr.testing.assert_identical(y, given)


@pytest.mark.parametrize("missing", [0, 0.3])
def test_red_noise_is_seldom_dated_and_a_clear_step_in_it_is(missing):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(144, 20, 10))
    for step in range(1, 144):
        noise[step] += 0.7 * noise[step - 1]
    noise[rng.random(noise.shape) < missing] = np.nan
    time = xr.date_range("1983-01", periods=144, freq="MS")
    data = xr.DataArray(noise, {"time": time, "lat": np.arange(20.0), "lon": np.arange(10.0)})
    quiet = preprocess(data + 0.02 * np.arange(144)[:, None, None], "1989-01")
    assert scan(quiet).onset.notnull().mean() < 0.1
    assert scan(quiet, "bic").onset.notnull().mean() > 0.4
    data[90:] += 7
    result = scan(preprocess(data, "1989-01"))
    assert (abs(result.tau - 90) <= 2).mean() > 0.9
    xr.testing.assert_equal(scan(data * 1e-12).tau, scan(data + 1e6).tau)


def test_an_absent_month_is_a_gap_that_widens_the_interval(sim):
    result = scan(sim.y[:, 0, 0].drop_isel(time=[16, 17]), "bayes")
    assert (result.tau_lower, result.tau_upper) == (16, 18)


@every_method
def test_a_step_without_noise_is_found(sim, method):
    result = scan(sim.signal[:, 0, 0], method, variance="auto")
    assert result.tau == 18
    assert float(result.mean_shift) == pytest.approx(12, rel=0.02)


@every_method
def test_no_onset_falls_outside_the_window(sim, method):
    assert sim.tau[:, 0].values.tolist() == [18, 21, 29]
    result = scan(sim.y, method, window=("2001-09", "2002-01"))
    assert result.tau[1, 0] == 21
    assert result.tau.isin([*range(20, 25), 61]).all()


@every_method
def test_a_scan_on_a_model_calendar_survives_saving(sim, method, tmp_path):
    time = xr.date_range("1900-01-16", periods=61, freq="30D", calendar="360_day")
    result = scan(sim.y.assign_coords(time=time), method, date_penalty=6, no_change=0.99)
    result.to_netcdf(tmp_path / "scan.nc")
    saved = xr.load_dataset(tmp_path / "scan.nc")
    assert (saved.onset.isnull() == (sim.tau == 61)).all()
    assert "1901-07" in str(summary(saved))
    assert all({"long_name", "units"} <= set(saved[name].attrs) for name in ("tau", "mean_shift"))


def test_both_methods_date_pinatubo_in_tropical_aerosol(data_dir):
    with xr.open_dataset(data_dir / "merra2_aod_t50_48x24_1986-1995.nc") as ds:
        anomalies = preprocess(ds.TOTEXTTAU.sel(lat=slice(-12, 20)).load(), "pinatubo")
    for method in ("bic", "bayes"):
        result = scan(anomalies, method, slope=True, window=(None, None))
        assert result.step_label[int(result.tau.median())] in ("1991-06", "1991-07")
        assert result.mean_shift.median() > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "pelt"}, "method must be"),
        ({"variance": "up"}, "variance must be"),
        ({"slope": "no"}, "slope must be"),
        ({"no_change": 1}, "no_change must be"),
        ({"shift_scale": 0}, "shift_scale must be"),
        ({"date_penalty": np.nan}, "date_penalty must be"),
        ({"window": "2001"}, "window must be"),
        ({"window": ("2050", "2051")}, "outside the record"),
        ({"window": ("2000-01", "2000-01")}, "Widen"),
    ],
)
def test_bad_options_are_refused_by_name(sim, options, message):
    with pytest.raises(InputError, match=message):
        scan(sim.y, **options)


def test_data_with_nothing_to_scan_are_refused(sim):
    with pytest.raises(InputError, match="at least 10 steps"):
        scan(sim.y[:6])
    with pytest.raises(InputError, match="No place can be scanned"):
        scan(sim.y * 0)
