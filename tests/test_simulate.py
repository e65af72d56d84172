"""The simulator makes the data that it says it makes."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

from xr_changepoint.errors import InputError
from xr_changepoint.simulate import simulate, simulate_eruption

QUIET = {"noise_variance": 0, "nugget_variance": 0}


def assert_mean_is(samples, expected):
    """Within 4.5 standard errors, for independent samples along the first axis."""
    samples = np.asarray(samples)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert np.all(np.abs(samples.mean(axis=0) - expected) <= 4.5 * error)


def distances(lat, lon):
    north, east = np.deg2rad([axis.ravel() for axis in np.meshgrid(lat, lon, indexing="ij")])
    points = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return 2 * np.arcsin(np.minimum(np.linalg.norm(points[:, None] - points, axis=-1) / 2, 1))


@pytest.mark.parametrize("lon", [[0, 15, 40], [0, 120, 240], [90, 0, 180, 270]])
def test_noise_is_separable_plus_a_nugget(lon):
    lat = [0, 20]
    y = simulate(shift=0, lat=lat, lon=lon, n_steps=24_000, nugget_variance=0.5, seed=0).y
    # Pairs of steps ten apart are independent to within exp(-13).
    pairs = y.values.reshape(-1, 10, 2 * len(lon))[:, :2].reshape(-1, 4 * len(lon))
    memory = np.exp(-1.5 * (1 - np.eye(2)))
    expected = np.kron(memory, np.exp(-2 * distances(lat, lon))) + 0.5 * np.eye(4 * len(lon))
    assert_mean_is(pairs[:, :, None] * pairs[:, None], expected)


def test_a_large_region_is_cut_from_complete_rings():
    y = simulate(shift=0, lat=np.arange(20), lon=np.arange(310), n_steps=400, seed=0).y[::4]
    equator = y.values[:, 0]
    # The two ends are 51 degrees apart, and would be neighbours on a ring of 310.
    assert_mean_is(equator[:, 0] * equator[:, -1], np.exp(-2 * np.deg2rad(51)))
    assert_mean_is((equator[:, 10:] * equator[:, :-10]).mean(1), np.exp(-2 * np.deg2rad(10)))


def test_lags_grow_with_standardised_wrapped_distance():
    lon = np.array([340, 350, 0, 30])
    sim = simulate(response="pulse", lon=lon, lat=[0, 10], origin=(-9, 1), lag_variance=0, seed=0)
    lon_lag = np.array([10, 0, 10, 40])
    expected = 18 + np.exp(1.5 * lon_lag / lon_lag.std() + np.array([[0], [2]]))
    np.testing.assert_allclose(sim.arrival, expected)
    np.testing.assert_array_equal(sim.tau, np.minimum(61, np.floor(expected)))
    assert (sim.origin_lon, sim.origin_lat) == (350, 0)


def test_log_lags_and_sizes_have_the_stated_covariance():
    settings = {"lat": [0, 40], "lon": [0], "beta": (0, 0), "lag_variance": 0.3, "spread": 0.2}
    sims = [simulate(response="pulse", n_steps=2, seed=seed, **settings) for seed in range(400)]
    lags = np.log([sim.arrival.values.ravel() - 18 for sim in sims])
    sizes = np.array([sim.mean_shift.values.ravel() / 1.5 - 1 for sim in sims])
    distance = distances([0, 40], [0])
    assert_mean_is(lags[:, None] * lags[..., None], 0.3 * np.exp(-0.5 * distance))
    assert_mean_is(sizes[:, None] * sizes[..., None], 0.04 * np.exp(-2 * distance))


def test_default_design_leaves_about_as_many_places_unchanged_as_the_paper():
    unchanged = np.array([int((simulate(seed=seed).tau == 61).sum()) for seed in range(100)])
    # The paper's 57 is itself a mean of 100 data sets.
    assert abs(unchanged.mean() - 57) < 4 * unchanged.std() * np.sqrt(2 / 100)


def test_step_starts_at_index_tau():
    sim = simulate(shift=2, slope=-0.1, level=5, seed=1, **QUIET)
    series = sim.y.sel(lon=sim.origin_lon, lat=sim.origin_lat)
    np.testing.assert_allclose(series[16:21], [5, 5, 6.9, 6.8, 6.7])
    np.testing.assert_allclose(sim.y, 5 + sim.signal)
    assert (sim.signal.where(sim.tau == 61, 0) == 0).all()


@pytest.mark.parametrize("response", ["step", "pulse"])
def test_zero_shift_means_no_change_anywhere(response):
    sim = simulate(shift=0, response=response, seed=0)
    assert (sim.tau == 61).all()
    assert (sim.signal == 0).all()


@pytest.mark.parametrize("change", [3, -3])
def test_extra_variance_is_after_the_change_or_before_it(change):
    sim = simulate(shift=0, variance_change=change, seed=0, **QUIET)
    noisy = (np.arange(61)[:, None, None] >= sim.tau.values) == (change > 0)
    assert (sim.y.values[~noisy] == 0).all()
    assert_mean_is(sim.y.values[noisy] ** 2, 3)


def test_pulse_is_the_step_mean_of_a_curve_with_the_stated_peak_and_recovery():
    sim = simulate(response="pulse", shift=2, rise=2, decay=6, lat=0, lon=0, seed=3).squeeze()
    arrival = float(sim.arrival)

    def shape(time):
        elapsed = np.maximum(time - arrival, 0)
        return (1 - np.exp(-elapsed / 2)) * np.exp(-elapsed / 6)

    fine = arrival + np.linspace(0, 20, 200_001)
    top = shape(fine).max()
    means = [integrate.quad(shape, max(t, arrival), max(t + 1, arrival))[0] for t in range(61)]
    np.testing.assert_allclose(sim.signal, 2 * np.array(means) / top, atol=1e-8)
    assert float(sim.peak_time) == pytest.approx(fine[shape(fine).argmax()], abs=1e-3)
    assert sim.recovery > sim.peak_time
    assert shape(float(sim.recovery)) == pytest.approx(top / 4)


def test_student_noise_has_the_stated_tails_and_variance():
    y = simulate(shift=0, noise_variance=0, student_dof=4, seed=0).y.values.ravel()
    assert stats.kstest(y, stats.t(4, scale=np.sqrt(0.5)).cdf).pvalue > 1e-4
    assert stats.kstest(y, "norm").pvalue < 1e-4


def test_gaps_hide_values_and_change_nothing_else():
    gappy, whole = simulate(missing=0.1, seed=0).y, simulate(seed=0).y
    assert_mean_is(gappy.isnull().values.ravel(), 0.1)
    xr.testing.assert_equal(gappy.fillna(whole), whole)


def test_a_saved_simulation_can_be_made_again_from_its_seed(tmp_path):
    simulate().to_netcdf(tmp_path / "sim.nc")
    saved = xr.load_dataset(tmp_path / "sim.nc")
    xr.testing.assert_identical(saved, simulate(seed=saved.attrs["seed"]))


def test_eruption_is_positive_labelled_and_spreads_from_june_1991():
    sim = simulate_eruption()
    depth = sim.TOTEXTTAU
    assert dict(depth.sizes) == {"time": 120, "lat": 16, "lon": 48}
    assert depth.min() > 0
    assert stats.skew(depth.sel(time=slice("1990")).values.ravel()) > 1
    assert "simulated" in depth.long_name
    assert "Simulated" in sim.title
    assert sim.time[sim.tau.min()] == np.datetime64("1991-06-01")
    assert 2 < sim.arrival.sel(lat=-56).mean() - sim.arrival.sel(lat=19).mean() < 5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"response": "ramp"}, "response must be"),
        ({"shift": np.nan}, "shift must be"),
        ({"rise": 0}, "rise must be above 0"),
        ({"missing": 10}, "missing must be"),
        ({"n_steps": 20.5}, "n_steps must be"),
        ({"student_dof": 2}, "student_dof must be"),
        ({"beta": 1}, "beta must be two"),
        ({"origin": (19, 123)}, "Swap"),
        ({"lat": [0, 100]}, "between -90 and 90"),
        ({"lon": [0, 0]}, "repeated"),
        ({"response": "pulse", "slope": 1}, "no slope"),
        ({"lat": np.arange(80), "lon": np.geomspace(1, 300, 80)}, "evenly spaced"),
    ],
)
def test_bad_settings_are_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        simulate(**settings)
