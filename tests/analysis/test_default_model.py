"""Default fits of events that are not the paper's shape, in noise that is not the paper's."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from threadpoolctl import threadpool_limits

import xr_changepoint as xcp
from tests.analysis.quick import QUICK, assert_same_draws, field, unconverged
from tests.fits import evidence
from tests.panels import noise, places, pulse

QUIET = {"seed": 0, "progress": False}
STEPS, START, EVENT = 120, 60, "1991-01"
MONTHS = xr.date_range("1986-01", periods=STEPS, freq="MS")


def labelled(values):
    coords = {"lat": places(len(values)).lat, "time": MONTHS}
    return xr.DataArray(values, coords, name="T", attrs={"units": "K"}).transpose()


def record(seed=0):
    return labelled(
        280
        + np.sin(np.arange(STEPS) * np.pi / 6)
        + noise(places(), np.random.default_rng(seed), STEPS) / 4
    )


def event(size, start=START):
    return labelled(size * np.ones((6, 1)) * pulse(start, STEPS))


@pytest.fixture(scope="module")
def cooled():
    return (record() + event(-3)).assign_attrs(units="K").cpd.preprocess(EVENT).cpd.fit(**QUIET)


def test_the_effect_is_in_the_inputs_units(cooled):
    assert (cooled.p_any_change > 0.95, cooled.converged, cooled.model) == (True, 1, "default")
    assert (cooled.effect.units, cooled.peak.units) == ("K", "K")
    assert abs(cooled.effect - event(-3)).max() < 0.9
    assert cooled.significant.all() and (cooled.onset == MONTHS[START]).all()
    np.testing.assert_allclose(cooled.peak, cooled.effect.min("time"), rtol=1e-5)
    np.testing.assert_array_equal(cooled.peak_date, cooled.effect.idxmin("time"))
    np.testing.assert_allclose(cooled.integrated_effect, cooled.effect.sum("time"), rtol=1e-4)
    np.testing.assert_allclose(cooled.p_onset.sum("time"), cooled.p_change)
    assert not cooled.cpd.summary().warnings


def test_a_reopened_result_gives_the_same_regional_means(cooled, tmp_path):
    cooled.to_netcdf(tmp_path / "result.nc")
    period = ("1991-01", "1992")
    fresh = cooled.cpd.regional_mean("globe", period)
    xr.testing.assert_equal(
        xr.load_dataset(tmp_path / "result.nc").cpd.regional_mean("globe", period), fresh
    )
    truth = float(event(-3)[START : START + 24].mean())
    assert fresh.mean_effect_lower < truth < fresh.mean_effect_upper < 0
    assert fresh.mean_effect.item() == pytest.approx(
        fresh.effect[0, START : START + 24].mean().item(), 1e-4
    )
    with pytest.raises(xcp.InputError, match="pair of dates"):
        cooled.cpd.regional_mean("globe", "1992")


def test_what_adds_to_a_logged_variable_comes_back_as_it_was_added():
    level = labelled(np.geomspace(0.05, 0.5, 6)[:, None] * np.ones(STEPS))
    data = level * np.exp((record() - 280) / 3) + event(0.3)
    anomalies = data.drop_attrs().cpd.preprocess(EVENT, transform="log")
    result = anomalies.cpd.fit(**QUIET)
    # The noise grows with the level, and at the last place is half of what was added.
    np.testing.assert_allclose(result.peak[:5], 0.3, rtol=0.2)


def test_nothing_found_has_no_dates_and_says_what_is_ruled_out():
    result = record(1).cpd.preprocess(EVENT).cpd.fit(**QUIET)
    assert (result.p_any_change < 0.95, result.converged) == (True, 1)
    assert (result.p_change <= result.p_any_change + 1e-9).all() and not result.significant.any()
    (alone,) = evidence(record(1).cpd.preprocess(EVENT), **QUIET)
    assert alone.probability == pytest.approx(result.p_any_change.item())
    for name in ("onset", "onset_lower", "peak_date", "recovery_date"):
        assert result[name].isnull().all()
    mean = result.cpd.regional_mean("globe", ("1991", "1992"))
    assert -1 < mean.mean_effect_lower < 0 < mean.mean_effect_upper < 1


@unconverged
def test_the_papers_step_misses_two_pulses_which_the_default_follows():
    truth = event(4) + event(5, START + 20)
    anomalies = (record() + truth).cpd.preprocess(EVENT)
    assert any("misses the data" in w for w in anomalies.cpd.fit(**QUICK).cpd.summary().warnings)
    result = anomalies.cpd.fit(**QUIET)
    assert np.sqrt(((result.effect - truth) ** 2).mean() / (truth**2).mean()) < 0.25


def test_a_slow_rough_front_is_followed():
    sim = xcp.simulate(shift=3, lat=np.arange(0, 30, 5), lon=np.arange(0, 30, 5), seed=3)
    result = sim.y.cpd.fit((sim.origin_lon, sim.origin_lat), **QUIET)
    assert result.model == "default" and result.p_any_change > 0.99
    assert abs(result.effect - sim.signal).mean() < 0.15


def test_a_front_with_a_sign_on_each_side_is_found():
    sim = xcp.simulate(shift=2, origin=(25, 25), seed=3_000_001)
    opposite = sim.y - 2 * sim.signal * (sim.lon > 25)
    assert evidence(opposite, origin=(25, 25), seed=1)[0].probability > 0.95


def test_a_checkpoint_keeps_the_seed_and_refuses_other_data(tmp_path):
    anomalies, path = record().cpd.preprocess(EVENT), tmp_path / "fit.npz"
    first, again = (anomalies.cpd.fit(checkpoint=path, progress=False) for _ in range(2))
    xr.testing.assert_equal(first.effect_upper, again.effect_upper)
    with pytest.raises(xcp.InputError, match="other data"):
        record(1).cpd.preprocess(EVENT).cpd.fit(checkpoint=path, progress=False)


def test_the_number_of_cores_does_not_change_the_draws(afresh):
    data, results = field(n_lat=12, n_lon=24, shift=0), []  # Enough cells for BLAS to share out.
    for threads in (1, 2):
        with threadpool_limits(threads):
            results.append(data.cpd.preprocess(EVENT).cpd.fit(**QUIET))
    assert_same_draws(*results)


@pytest.fixture(scope="module")
def twice():
    data = (record(2) + event(-3, 36) + event(-5, 72)).assign_attrs(units="K")
    return data.cpd.preprocess(["1992-01", "1989-01"]).cpd.fit(**QUIET)


def test_several_events_come_in_the_order_given(twice):
    assert twice.event.values.tolist() == ["1992-01", "1989-01"]
    np.testing.assert_array_equal(twice.tau.median("lat"), [72, 36])
    np.testing.assert_allclose(twice.peak.mean("lat"), [-5, -3], rtol=0.15)
    one = twice.isel(event=1)
    assert "1989-01" in str(one.cpd.summary())
    assert one.cpd.regional_mean("globe").peak_upper < 0
    assert one.cpd.residuals("physical").std() < 0.6


def test_a_composite_is_the_mean_by_steps_since_each_event(twice, cooled, tmp_path):
    twice.to_netcdf(tmp_path / "events.nc")
    composite = xr.load_dataset(tmp_path / "events.nc").cpd.composite()
    assert composite.lag.values.tolist() == list(range(48)) and composite.effect.units == "K"
    plain = (twice.effect[0, 72:].values + twice.effect[1, 36:84].values) / 2
    np.testing.assert_allclose(composite.effect, plain, atol=1e-4)
    mean = composite.cpd.regional_mean("globe", period=(0, 11))
    assert mean.mean_effect_lower < event(-4, 0)[:12].mean() < mean.mean_effect_upper < 0
    with pytest.raises(xcp.InputError, match="`event` dimension"):
        cooled.cpd.composite()


def test_pooled_members_narrow_the_interval():
    runs = xr.concat([record(seed) + 5 * seed + event(-1.5) for seed in range(5)], "member")
    runs[0, 70:90] = np.nan
    anomalies = runs.assign_attrs(units="K").cpd.preprocess(EVENT)
    fits = anomalies.cpd.fit(pool="member", **QUIET), anomalies.isel(member=1).cpd.fit(**QUIET)
    pooled, one = (fit.cpd.regional_mean("globe", ("1991", "1992")) for fit in fits)
    assert "member" not in fits[0].dims and fits[0].peak.units == "K"
    width = [(mean.mean_effect_upper - mean.mean_effect_lower).item() for mean in (pooled, one)]
    assert width[0] < 0.7 * width[1]
    assert abs(pooled.mean_effect - event(-1.5)[START : START + 24].mean()) < width[0]


def test_pooled_members_show_what_one_alone_does_not():
    runs = xr.concat([record(seed) + event(-0.6) for seed in range(6)], "member")
    anomalies = runs.cpd.preprocess(EVENT)
    pooled, apart = anomalies.cpd.fit(pool="member", **QUIET), evidence(anomalies, **QUIET)
    assert pooled.p_any_change > 0.95
    assert pooled.log_bayes_factor > np.median([one.log_bayes_factor for one in apart]) + 2


@pytest.mark.parametrize("unshared", [0, 0.3])
def test_noise_that_all_members_share_is_no_event(unshared):
    for seed in range(3):
        runs = [record(seed) + unshared * record(10 + member) for member in range(4)]
        anomalies = xr.concat(runs, "member").cpd.preprocess(EVENT)
        assert evidence(anomalies, pool="member", **QUIET)[0].probability < 0.95


def test_a_lagged_driver_is_removed_and_its_lags_reported():
    dates = pd.date_range("1985-01", periods=STEPS + 12, freq="MS")
    index = pd.Series(noise(places(1), np.random.default_rng(9), len(dates))[0], dates)
    driven = index.shift(2).rolling(3).mean()[MONTHS].to_numpy()
    anomalies = (record() + labelled(2 * np.ones((6, 1)) * driven)).cpd.preprocess(EVENT)
    result = anomalies.cpd.fit(covariates={"index": index}, lags=6, **QUIET)
    assert result.p_any_change < 0.95
    np.testing.assert_allclose(result.covariate_effect, 2, atol=0.3)
    np.testing.assert_allclose(result.lag_weight[0], [0, 0, 1 / 3, 1 / 3, 1 / 3, 0, 0], atol=0.06)
    assert (result.lag_weight_lower < result.lag_weight_upper).all()


@pytest.mark.parametrize(
    ("events", "options", "message"),
    [
        (EVENT, {"pool": "member"}, "not a dimension"),
        (EVENT, {"pool": "time"}, "not a dimension"),
        (EVENT, {"lags": 3}, "covariates"),
        (["1989-01", EVENT], {"window": ("1989", "1992")}, "list of events"),
        (["1989-01", EVENT], {"origin": [(0, 0), (0, 10), None]}, "2 events and 3 origins"),
    ],
)
def test_bad_options_are_refused(events, options, message, no_sampling):
    with pytest.raises(xcp.InputError, match=message):
        record().cpd.preprocess(events).cpd.fit(**options)


def test_a_plain_step_at_two_places_is_mostly_found_without_a_date_and_then_dated_exactly():
    found = 0
    for seed in range(4):
        sim = xcp.simulate(shift=5, lat=[-10, 10], lon=[0], beta=(0, 0), seed=seed)
        result = sim.y.cpd.fit(seed=1, progress=False)
        if result.p_any_change > 0.95:
            found += 1
            np.testing.assert_array_equal(result.tau, sim.tau)
    assert found >= 3


def test_a_member_without_data_has_no_regional_mean():
    runs = xr.concat([record() + event(-3), record() * np.nan], "member")
    means = runs.cpd.preprocess(EVENT).cpd.fit(**QUIET).cpd.regional_mean("globe", ("1991", "1991"))
    assert means.mean_effect_upper[0] < 0 and means.mean_effect[1].isnull()
