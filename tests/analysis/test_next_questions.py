"""What follows a fit: its power, one effect relative to another, and epochs."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xr_changepoint as xcp
from tests.analysis.test_default_model import EVENT, MONTHS, QUIET, START, event, record


def anomalies(size=0.0, start=START, seed=0, date=EVENT):
    return (record(seed) + event(size, start)).assign_attrs(units="K").cpd.preprocess(date)


@pytest.fixture(scope="module")
def table():
    return anomalies().cpd.power(steps=[3, 24, 60], **QUIET)


@pytest.fixture(scope="module")
def cause():
    return anomalies(5, seed=1).cpd.fit(**QUIET)


@pytest.fixture(scope="module")
def response():
    return anomalies(-10, START + 4).cpd.fit(**QUIET)


@pytest.fixture(scope="module")
def twice():
    data = (record(2) + event(-3, 20) + event(-5, 72)).assign_attrs(units="K")
    return data.cpd.preprocess(["1987-09", "1992-01"]).cpd.fit(**QUIET)


def holds(table, name, truth):
    return bool(((table[f"{name}_lower"] <= truth) & (truth <= table[f"{name}_upper"])).all())


def test_power_grows_with_the_size_and_the_data_and_is_the_fits_own(table):
    assert table.p_found.dims == ("size", "steps") and table.smallest_size.units == "K"
    assert (table.p_found.diff("size") >= 0).all() and (table.smallest_size.diff("steps") < 0).all()
    smallest = table.smallest_size.sel(steps=60).item()
    again = anomalies().cpd.power([0, -smallest], **QUIET).p_found.values.ravel()
    np.testing.assert_allclose(again, [0, 0.8], atol=0.05)
    weak, strong = (anomalies(share * smallest).cpd.fit(**QUIET) for share in (0, 1.5))
    assert weak.p_any_change < 0.95 < strong.p_any_change and "smallest_size" not in strong.attrs
    assert weak.attrs["smallest_size"] == pytest.approx(smallest, rel=0.2)
    assert f"reaches {weak.attrs['smallest_size']:#.2g} K" in " ".join(
        str(weak.cpd.summary()).split()
    )


def test_power_leaves_out_the_real_event_and_follows_the_units(table):
    scaled = (1000 * (record() + event(-8))).cpd.preprocess(EVENT).cpd.power(**QUIET)
    np.testing.assert_allclose(scaled.smallest_size, 1000 * table.smallest_size[-1], rtol=0.25)


def test_after_a_log_sizes_are_in_the_inputs_units(table):
    logs = record().cpd.preprocess(EVENT, transform="log").cpd.power([-1, 1], **QUIET)
    np.testing.assert_allclose(logs.smallest_size, table.smallest_size[-1], rtol=0.1)


def test_a_narrow_brief_or_late_effect_must_be_larger(table):
    data, usual = anomalies(), table.smallest_size[-1]
    north = data.cpd.power(pattern=5 * (data.lat == data.lat.max()), **QUIET)
    brief = data.cpd.power(response=lambda age: 3.0 * (age == 0), **QUIET)
    late = data.cpd.power(response=lambda age: (age >= 24) * np.exp(-age / 12), **QUIET)
    assert north.smallest_size > 1.2 * usual and brief.smallest_size > 1.2 * usual
    assert usual < late.smallest_size < 2 * usual


def test_power_covers_events_and_members():
    runs = xr.concat([record(), 2 * record()], "member").assign_coords(member=["a", "b"])
    both = runs.isel(lat=0).cpd.preprocess(["1989-01", "1991-01"]).cpd.power(1, [12, 36], **QUIET)
    assert both.p_found.dims == ("event", "member", "size", "steps")
    np.testing.assert_allclose(both.smallest_size[:, 1], 2 * both.smallest_size[:, 0], rtol=0.02)
    assert both.p_found.isnull().any(["member", "size"]).values.tolist() == [[0, 1], [0, 0]]
    with pytest.raises(xcp.InputError, match="isel"):
        both.cpd.plot.power()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("sizes", bad) for bad in ("big", [], [1, np.nan], [[1, 2]], [1, 1], {"a": 1}, True)),
        *(("steps", bad) for bad in (0, 61, 2.5)),
        *(("pattern", bad) for bad in ([1, 2], xr.DataArray(0), event(1), event(1)[0, :3] + 1)),
        ("response", "ramp"),
        ("model", "paper"),
        ("size", 1),
    ],
)
def test_power_refuses_before_it_fits(name, value, no_sampling):
    with pytest.raises(xcp.InputError, match=name):
        anomalies().cpd.power(**{name: value})


def test_a_saved_table_is_drawn(table, cause, tmp_path):
    table.to_netcdf(tmp_path / "power.nc")
    lines = xr.load_dataset(tmp_path / "power.nc").cpd.plot.power()
    np.testing.assert_array_equal([line.get_ydata() for line in lines], table.p_found.T)
    assert len(table.sel(steps=24).cpd.plot.power()) == 1
    with pytest.raises(xcp.InputError, match="power"):
        cause.cpd.plot.power()
    plt.close("all")


def test_a_delayed_and_scaled_effect_gives_its_lag_and_sensitivity(response, cause):
    both = response.cpd.relative_to(cause, "hemispheres")
    assert both.region.values.tolist() == ["south", "north"]
    assert holds(both, "lag", 4) and holds(both, "sensitivity", -2)
    assert (both.lag_upper - both.lag_lower < 1).all() and (both.sensitivity_upper < -1.7).all()
    back = cause.cpd.relative_to(response)
    assert holds(back, "lag", -4) and holds(back, "sensitivity", -0.5)
    lower = response.cpd.plot.pathway(cause).axes[1]
    np.testing.assert_allclose(lower.lines[2].get_ydata(), lower.lines[0].get_ydata(), atol=0.8)
    plt.close("all")


def test_the_cause_may_have_another_grid_span_and_calendar(response):
    data = (record(1) + event(1) * (5 + 5 * (record().lat > 0))).isel(time=slice(24, 84))
    grid = xr.concat([data, data + record(3)], "lon").assign_coords(lon=[0, 90], lat=data.lat + 2)
    cause = grid.convert_calendar("noleap").cpd.preprocess(EVENT).cpd.fit(**QUIET)
    both = response.cpd.relative_to(cause, {"south": response.lat < 0, "north": response.lat > 0})
    np.testing.assert_allclose([both.lag, both.sensitivity], [[4, 4], [-2, -1]], rtol=0.12)
    series = response.cpd.relative_to(cause.isel(lat=0, lon=0), "hemispheres")
    np.testing.assert_allclose(series.sensitivity, -2, rtol=0.2)


def test_a_cause_with_shorter_steps_is_averaged(cause):
    seasons = (record() + event(-10, START + 6)).resample(time="QS").mean()
    both = seasons.cpd.preprocess(EVENT).cpd.fit(**QUIET).cpd.relative_to(cause)
    assert holds(both, "lag", 2) and holds(both, "sensitivity", -2)


def test_the_onset_plot_shows_where_a_sought_origin_may_lie():
    spreading = xr.concat([event(8, START + 2 * abs(i - 4))[:, i] for i in range(6)], "lat")
    result = (record() + spreading).cpd.preprocess(EVENT).cpd.fit("auto", **QUIET)
    ax = result.cpd.plot.onset().axes
    (bars,) = (one for one in ax.collections if "P(origin)" in one.get_label())
    lengths, lats = np.array(bars.get_segments())[:, 1].T
    assert lats[lengths.argmax()] == result.origin_lat == result.lat[4]
    assert result.p_origin[lengths > 0].sum() >= 0.95
    plt.close("all")


def test_events_are_paired_by_label(twice):
    both = twice.cpd.relative_to(twice.isel(event=[1, 0]))
    assert both.lag.dims == ("event", "region")
    bare = twice.drop_vars("event")
    np.testing.assert_array_equal(bare.cpd.relative_to(bare).lag, both.lag)
    assert holds(both, "lag", 0) and holds(both, "sensitivity", 1)


def test_a_cause_that_cannot_be_compared_is_refused_or_doubted(response, cause, twice):
    later = cause.assign_coords(time=MONTHS.shift(240))
    yearly = (record() + event(5)).resample(time="YS").mean().cpd.fit(**QUIET)
    for bad in (anomalies(), anomalies().to_dataset(), twice, later, yearly):
        with pytest.raises(xcp.InputError):
            response.cpd.relative_to(bad)
    with pytest.warns(xcp.ChangepointWarning, match="No change was found in this result"):
        nothing = anomalies().cpd.fit(**QUIET).cpd.relative_to(cause)
    assert holds(nothing, "sensitivity", 0)


def test_a_region_has_its_own_dates_and_draws(response, tmp_path):
    regions = {"north": response.lat > 0, "none": response.lat > 90}
    response.cpd.regional_mean(regions, draws=True).to_netcdf(tmp_path / "means.nc")
    north, none = (xr.load_dataset(tmp_path / "means.nc").isel(region=i) for i in (0, 1))
    assert north.onset == MONTHS[START + 4] and holds(north, "onset", north.onset)
    assert north.peak_date == north.effect.idxmin("time") and none.onset.isnull()
    np.testing.assert_allclose(north.effect_draws.mean("joint_draw"), north.effect, atol=1e-4)
    over = north.effect_draws.sel(time=slice(EVENT, None)).mean("time")
    np.testing.assert_allclose(over, north.mean_effect_draws, atol=1e-4)
    assert anomalies().cpd.fit(**QUIET).cpd.regional_mean().onset.isnull().all()


def test_a_composite_has_lags_before_and_the_classic_analysis(twice, tmp_path):
    twice.cpd.composite(before=30).to_netcdf(tmp_path / "composite.nc")
    composite, plain = xr.load_dataset(tmp_path / "composite.nc"), twice.cpd.composite()
    assert composite.lag.values.tolist() == list(range(-30, 48)) and (composite.onset == 0).all()
    np.testing.assert_allclose(composite.effect.loc[0:], plain.effect, atol=1e-5)
    epochs = composite.observed_epochs
    assert epochs.isel(lat=0).isnull().sum("lag").values.tolist() == [10, 0]
    np.testing.assert_allclose(epochs.sel(lag=slice(-1)).mean("lag"), 0, atol=1e-5)
    np.testing.assert_allclose(epochs.mean("event"), composite.mean_departure, atol=1e-5)
    noise = composite.mean_departure.loc[0:] - event(-4, 0)[:48].values
    assert 0.9 < (abs(noise) < composite.placebo_upper).mean() < 0.99
    for one in (composite, plain):
        mean = one.cpd.regional_mean("globe", (0, 11)).squeeze()
        over = mean.observed_epochs.mean("event").loc[0:11].mean()
        np.testing.assert_allclose(mean.mean_departure, over, atol=1e-5)
        assert holds(mean, "mean_departure", event(-4, 0)[:12].mean())
        assert mean.placebo_upper.mean() < one.placebo_upper.mean()
        assert "months 0 to" in str(one.cpd.summary())


@pytest.mark.parametrize("before", [-1, 73, 2.0, "5 years", True])
def test_before_is_a_number_of_steps_in_the_record(twice, before):
    with pytest.raises(xcp.InputError, match="before must be"):
        twice.cpd.composite(before)
