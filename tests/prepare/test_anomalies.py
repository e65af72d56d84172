import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.factory import CALENDARS, EVENT, EVENT_STEP, LAYOUTS, STAMPS, make_field
from xr_changepoint.errors import ChangepointWarning, InputError
from xr_changepoint.prepare import preprocess, read_record, zonal_mean

pytestmark = pytest.mark.filterwarnings(
    "error::xr_changepoint.errors.ChangepointWarning", "error::RuntimeWarning"
)
BEFORE, AFTER = {"time": slice(EVENT_STEP)}, {"time": slice(EVENT_STEP, None)}


def physical_shift(anomalies):
    return anomalies[AFTER].mean("time")


@pytest.mark.parametrize("seasonal", ["regression", "climatology"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_baseline_has_mean_zero_and_the_shift_is_in_kelvin(layout, seasonal):
    data = make_field(layout, members=2)
    original = data.copy(deep=True)
    anomalies = preprocess(data, EVENT, seasonal=seasonal, detrend=False)
    np.testing.assert_allclose(anomalies[BEFORE].mean("time"), 0, atol=1e-10)
    assert anomalies.units == "K"
    np.testing.assert_allclose(physical_shift(anomalies), 4, atol=4.5 * np.sqrt(1 / 65 + 1 / 55))
    assert anomalies.dims == data.dims
    xr.testing.assert_identical(data, original)


def test_climatology_is_the_baselines_monthly_mean():
    data = make_field(missing=0.05)
    anomalies = preprocess(data, EVENT, seasonal="climatology", detrend=False)
    plain = data.groupby("time.month") - data[BEFORE].groupby("time.month").mean()
    np.testing.assert_allclose(anomalies, plain, atol=1e-8)


@settings(max_examples=12)
@given(
    calendar=st.sampled_from([None, *CALENDARS]),
    stamp=st.sampled_from(STAMPS),
    chunks=st.none() | st.tuples(st.integers(20, 120), st.integers(1, 4), st.integers(1, 6)),
    order=st.permutations(["time", "lat", "lon"]),
    absent=st.sets(st.integers(1, 118), max_size=5),
    event=st.sampled_from([EVENT, None]),
)
def test_the_form_of_the_input_does_not_change_the_anomalies(
    calendar, stamp, chunks, order, absent, event
):
    clean = make_field(missing=0.05)
    clean[list(absent)] = np.nan
    data = make_field(calendar=calendar, stamp=stamp, missing=0.05, absent=absent)
    data = data if chunks is None else data.chunk(dict(zip(data.dims, chunks, strict=True)))
    data = data[::-1, ::-1].roll(lon=2, roll_coords=True).transpose(*order)
    anomalies = preprocess(data, event).sortby(["lat", "lon"]).transpose(*clean.dims)
    np.testing.assert_allclose(anomalies, preprocess(clean, event), atol=1e-8)


def test_nothing_is_computed_when_event_and_transform_are_given():
    def refuse(*_, **__):
        raise AssertionError("computed too early")

    data = make_field(chunks={"time": 1}, absent=[7])
    with dask.config.set(scheduler=refuse):
        anomalies = preprocess(zonal_mean(data, 2), EVENT, transform="log")
    assert anomalies.chunks
    xr.testing.assert_allclose(
        anomalies.compute(), preprocess(zonal_mean(data.compute(), 2), EVENT, transform="log")
    )


@pytest.mark.parametrize("seasonal", ["regression", "stl", "climatology", None])
def test_gaps_stay_gaps_and_spread_no_further(seasonal):
    data = make_field(missing=0.1)
    data[:, 0, 0] = data[30] = np.nan
    np.testing.assert_array_equal(
        preprocess(data, EVENT, seasonal=seasonal).isnull(), data.isnull()
    )


def test_summers_alone_can_be_preprocessed():
    data = make_field(shift=0)
    anomalies = preprocess(data.sel(time=data.time.dt.season == "JJA"), EVENT, detrend=False)
    assert int(anomalies.count()) == 30 * 24
    assert 0.7 < anomalies.sel(time=slice("1991", None)).std() < 1.5


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_cells_with_nothing_but_a_level_or_a_cycle_are_masked(dtype):
    data = make_field().astype(dtype)
    data[:, 0, 0], data[:, 0, 1] = 271.35, 0
    data[:, 0, 2] = 280 + 10 * np.sin(np.arange(120) % 12)
    with pytest.warns(ChangepointWarning, match="3 series are constant"):
        anomalies = preprocess(data, EVENT)
    assert anomalies[:, 0, :3].isnull().all()
    assert int(anomalies.count()) == 21 * 120


def test_a_station_that_opens_after_the_event_is_masked():
    data = make_field()
    data[:63, 0, 0] = np.nan
    with pytest.warns(ChangepointWarning, match="1 series have fewer"):
        assert preprocess(data, EVENT)[:, 0, 0].isnull().all()


def test_a_small_float32_step_on_a_flat_baseline_survives():
    data = make_field("single").copy(data=280 + 0.1 * (np.arange(120) >= EVENT_STEP))
    anomalies = preprocess(data.astype("float32"), EVENT)
    np.testing.assert_allclose(anomalies[BEFORE], 0, atol=1e-6)
    np.testing.assert_allclose(physical_shift(anomalies), 0.1, atol=3e-5)


def test_auto_takes_logs_of_a_lognormal_field_but_not_of_a_skewed_temperature():
    lognormal = np.exp((make_field() - 280) / 3)
    anomalies = preprocess(lognormal, EVENT)
    assert read_record(anomalies).transform == "log"
    np.testing.assert_allclose(3 * anomalies, preprocess(make_field(), EVENT), atol=1e-8)
    assert read_record(preprocess(lognormal + 280, EVENT)).transform is None
    assert read_record(preprocess(lognormal - 1, EVENT)).transform is None


def test_a_stray_zero_under_a_log_is_a_gap_and_many_are_an_error():
    data = np.exp((make_field() - 280) / 3)
    data[100, 0, 0] = 0
    with pytest.warns(ChangepointWarning, match="1 values are zero"):
        anomalies = preprocess(data, EVENT)
    np.testing.assert_allclose(anomalies, preprocess(data.where(data > 0), EVENT))
    with pytest.raises(InputError, match="transform=None"):
        preprocess((data - 1).clip(0), EVENT, transform="log")


@pytest.mark.parametrize(("freq", "per_day"), [("D", 1), ("6h", 4)])
def test_daily_and_finer_records_lose_their_cycles(freq, per_day):
    days = np.arange(3650 * per_day) / per_day
    noise = np.random.default_rng(0).normal(size=len(days))
    cycles = 10 * np.cos(2 * np.pi * days / 365) + 3 * np.sin(2 * np.pi * days)
    stamps = xr.date_range("1986", periods=len(days), freq=freq, calendar="noleap", use_cftime=True)
    anomalies = preprocess(xr.DataArray(noise + cycles, {"time": stamps}), EVENT, detrend=False)
    assert np.corrcoef(anomalies, noise)[0, 1] > 0.99


def test_annual_data_and_step_numbers_have_no_season():
    annual = make_field("single").drop_vars("time")
    record = read_record(preprocess(annual.assign_coords(time=np.arange(1926, 2046)), "pinatubo"))
    assert (record.seasonal, record.baseline_end) == (None, "1991")
    assert read_record(preprocess(annual, 65, seasonal=None)).baseline_end == 65


@pytest.mark.parametrize("layout", ["grid", "zonal", "single"])
def test_a_clear_break_is_found_and_never_late(layout):
    record = read_record(preprocess(make_field(layout, shift=6, first_year=2001)))
    assert record.event is None
    assert record.baseline_end in ("2006-05", "2006-06")


def test_without_a_clear_change_the_whole_record_is_the_baseline():
    anomalies = make_field("zonal", shift=0).cpd.preprocess()
    assert read_record(anomalies).baseline_end is None
    np.testing.assert_allclose(anomalies.mean("time"), 0, atol=1e-10)
    assert anomalies.cpd.fit(seed=0, progress=False).p_any_change < 0.95


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"event": "1986-04"}, "baseline is too short"),
        ({"event": "1987-04", "seasonal": "climatology"}, "at least 24"),
        ({"event": "el chichon"}, "outside the record"),
        ({"event": "pinatuba"}, "not a known event"),
        ({"event": "01/02/1991"}, "year first"),
        ({"transform": "sqrt"}, "transform must be"),
        ({"seasonal": True}, "seasonal must be"),
        ({"detrend": "yes"}, "detrend must be"),
    ],
)
def test_bad_arguments_name_their_fault(arguments, message):
    with pytest.raises(InputError, match=message):
        preprocess(make_field(), **arguments)


@pytest.mark.parametrize("event", [EVENT, None])
def test_a_field_without_values_is_refused(event):
    with pytest.raises(InputError, match="Every value is missing"):
        preprocess(make_field() * np.nan, event)
