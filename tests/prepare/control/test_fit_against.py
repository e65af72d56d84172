import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xr_changepoint as xcp
from tests.factory import EVENT, EVENT_STEP, make_field

pytestmark = pytest.mark.filterwarnings("error::xr_changepoint.ChangepointWarning")
QUIET = {"seed": 0, "progress": False}


def run(layout="zonal", **changes):
    return make_field(layout, **{"shift": 0.0} | changes)


def plus(data, change):
    return data.copy(data=(data + change).transpose(*data.dims).data)


def late_mean(result):
    return float(result.effect.isel(time=slice(EVENT_STEP + 6, None)).mean())


@pytest.fixture(scope="module")
def result():
    control = run("grid", seed=1, n_steps=480, first_year=101, calendar="360_day")
    return plus(run("grid"), 2).cpd.fit_against(control, **QUIET)


def test_a_record_without_a_baseline_changes_at_its_first_step(result):
    assert result.p_any_change > 0.99 and (result.tau == 0).all()
    assert float(result.effect.mean()) == pytest.approx(2, abs=0.1)
    assert result.placebo_rank == 1 and result.placebo_dates >= 9
    assert result.effect.units == "K" and result.attrs["control"] == "other dates"
    assert result.control_noise.dims == ("control_window", "time", "lat", "lon")
    # Four windows are subtracted.
    assert float(result.control_noise.var()) == pytest.approx(1.25, rel=0.06)


def test_the_result_is_saved_summarised_and_drawn(result, tmp_path):
    result.to_netcdf(tmp_path / "result.nc")
    reopened = xr.load_dataset(tmp_path / "result.nc")
    assert str(reopened.cpd.summary()) == str(result.cpd.summary())
    assert "The control is one run of 480 months" in " ".join(str(result.cpd.summary()).split())
    mean = reopened.cpd.regional_mean("globe", period=("1990", "1995"))
    assert mean.mean_effect_lower.item() < 2 < mean.mean_effect_upper.item()
    assert "A change was found" in reopened.cpd.plot.overview().get_suptitle()
    plt.close("all")


def test_the_controls_layout_and_chunks_do_not_matter():
    data, control = plus(run("grid"), 2), run("grid", seed=1)
    expected = data.cpd.fit_against(control, **QUIET)
    other = control.assign_coords(lon=(control.lon + 180) % 360 - 180).sortby("lon")
    other = other.isel(lat=slice(None, None, -1)).transpose("lon", "time", "lat")
    other = other.rename(lat="latitude", time="t").chunk(t=30)
    found = data.chunk(lat=2).cpd.fit_against(other.to_dataset(name="other"), **QUIET)
    xr.testing.assert_allclose(found.effect, expected.effect, atol=1e-4)


def test_forcing_that_the_two_share_is_no_effect():
    steps = xr.DataArray(np.arange(120), dims="time")
    forcing = steps / 20 - 4 * np.exp(-(steps - 80) / 12) * (steps >= 80)
    data, control = (plus(run(members=3, seed=seed), forcing) for seed in (0, 1))
    shared = data.cpd.fit_against(control, pool="member", **QUIET)
    assert shared.p_any_change < 0.95 and shared.attrs["control"] == "same dates"
    assert float(shared.control_noise.var()) == pytest.approx(2 / 3, rel=0.12)
    assert data.cpd.fit_against(run(seed=1), pool="member", **QUIET).p_any_change > 0.99


def test_a_baseline_gives_the_level_unless_it_is_fixed():
    data, control = run(shift=3), run(seed=1, first_year=1850, n_steps=480)
    own = plus(data, 5).cpd.fit_against(control, EVENT, detrend=False, **QUIET)
    fixed = data.cpd.fit_against(control, EVENT, baseline="fixed", **QUIET)
    assert late_mean(own) == pytest.approx(3, abs=0.4)
    assert late_mean(fixed) == pytest.approx(3, abs=0.4)
    np.testing.assert_allclose(own.cpd.background().mean(), 285, atol=0.3)
    np.testing.assert_allclose(fixed.cpd.background().mean(), control.mean())


def test_a_run_that_branches_from_the_control_begins_there():
    control = run(seed=1)
    data = xr.concat([control[:EVENT_STEP], run(shift=4)[EVENT_STEP:]], "time")
    found = data.cpd.fit_against(control, **QUIET)
    assert found.attrs["event_step"] == EVENT_STEP and found.attrs["baseline_terms"] == "control"
    assert late_mean(found) == pytest.approx(4, abs=0.4)


def test_members_that_are_not_pooled_each_meet_the_whole_control():
    data = run("single", members=2, shift=5)
    found = data.cpd.fit_against(run("single", members=4, seed=1), EVENT, **QUIET)
    assert found.p_any_change.dims == ("member",) and (found.p_any_change > 0.99).all()
    assert found.attrs["control_members"] == 4


def test_members_that_are_missing_do_not_count():
    data, control = run(members=6, shift=3), run(members=6, seed=1)
    data, control = (one.where(one.member % 3 == 1) for one in (data, control))
    found = data.cpd.fit_against(control, pool="member", **QUIET)
    assert float(found.control_noise.var()) == pytest.approx(1, rel=0.15)
    assert found.p_any_change > 0.99
    mean = found.cpd.regional_mean("globe", ("1992", "1995"))
    assert mean.mean_effect.item() == pytest.approx(3, abs=0.3)


def test_an_event_before_the_record_is_at_its_first_step():
    data = run(shift=4).sel(time=slice("1991-08", None))
    found = data.cpd.fit_against(run(seed=1), "pinatubo", **QUIET)
    assert found.attrs["event_step"] == 0 and "origin_lat" in found and found.p_any_change > 0.99


def test_covariates_and_several_events():
    data = run(shift=6, decay=6)
    index = data.isel(lat=0, drop=True).copy(data=np.random.default_rng(5).normal(size=120))
    found = plus(data, 2 * index).cpd.fit_against(
        run(seed=1), ["1986-01", EVENT], covariates={"index": index}, **QUIET
    )
    assert (found.p_any_change > 0.95).values.tolist() == [False, True]
    np.testing.assert_allclose(found.covariate_effect, 2, atol=0.6)


def test_a_skewed_amount_is_logged_and_its_effect_has_no_bias():
    data, control = run("grid", seed=0), run("grid", seed=1, first_year=1850, n_steps=960)
    rng = np.random.default_rng(0)
    data, control = (one.copy(data=rng.lognormal(0, 0.6, one.shape)) for one in (data, control))
    found = (2 * data).cpd.fit_against(control, **QUIET)
    assert found.attrs["transform"] == "log"
    # From the median, the effect would be 1.37. The mean's standard error is 0.03.
    assert float(found.effect.mean()) == pytest.approx(np.exp(0.18), abs=0.09)
    assert float(found.cpd.background().mean()) == pytest.approx(np.exp(0.18), abs=0.03)


def test_a_fit_on_blocks_keeps_the_noise_of_each_cell():
    data, control = (run("grid", n_lat=8, n_lon=12, seed=seed) for seed in (0, 1))
    found = plus(data, 1).cpd.fit_against(control, resolution=60, **QUIET)
    assert found.attrs["resolution"] != "full" and found.control_noise.notnull().all()
    assert float(found.control_noise.var()) == pytest.approx(2, rel=0.05)
    assert float(found.effect.mean()) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda c: c.isel(lat=[0, 1]), {}, "another grid"),
        (lambda c: c.assign_coords(lat=c.lat + 1), {}, "another grid"),
        (lambda c: c.assign_attrs(units="degC"), {}, "units are 'degC'"),
        (lambda c: c.resample(time="YS").mean(), {}, "not as long as"),
        (lambda c: c.cpd.preprocess(EVENT), {}, "anomalies already"),
        (lambda c: c.expand_dims(level=[1, 2]), {}, "Select one entry"),
        (lambda c: c * np.nan, {}, "Every value of the control"),
        (lambda c: c[:20], {"paired": False}, "too few"),
        (lambda c: c.values, {}, "In the control: Expected an xarray"),
        (lambda c: run(), {}, "same as the control"),
        (lambda c: run(first_year=1850), {"paired": True}, "none of the dates"),
        (lambda c: c, {"noise": "separable"}, "paper's model"),
        (lambda c: c, {"baseline": "free"}, "needs 24 steps"),
        (lambda c: c, {"pool": "member"}, "not a dimension"),
    ],
)
def test_a_control_that_cannot_serve_is_refused(change, options, message):
    with pytest.raises(xcp.InputError, match=message):
        run().cpd.fit_against(change(run(seed=1)), **options)


@pytest.mark.parametrize(
    ("control", "event", "message"),
    [
        (run(seed=1, noise=0.3), EVENT, "as much as the baseline.*too narrow"),
        (run(seed=1, noise=10), None, "as much as the record.*too wide"),
        (plus(run(seed=1), -273.15), None, "standard deviations from the control"),
        (run(seed=1, first_year=1850, n_steps=60), None, "50% as long"),
        (run(seed=1, first_year=1980, n_steps=132), None, "only 50% of the dates"),
        (run(seed=1)[EVENT_STEP:], EVENT, "lacks 65 of the data's steps"),
    ],
)
def test_a_doubtful_control_is_warned_of(control, event, message):
    with pytest.raises(xcp.ChangepointWarning, match=message):
        run().cpd.fit_against(control, event, **QUIET)
