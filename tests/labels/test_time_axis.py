import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.factory import CALENDARS, EVENT, EVENT_STEP, STAMPS, make_field, month_stamps
from tests.labels.support import series
from xr_changepoint.errors import ChangepointWarning, InputError
from xr_changepoint.labels import read_field, read_time

pytestmark = pytest.mark.filterwarnings("error::xr_changepoint.errors.ChangepointWarning")


@given(
    calendar=st.sampled_from([None, *CALENDARS]),
    stamp=st.sampled_from([*STAMPS, "next month"]),
    absent=st.sets(st.integers(1, 118), max_size=40),
    seed=st.integers(0, 99),
)
def test_each_value_lands_on_its_month_however_it_is_stamped(calendar, stamp, absent, seed):
    stamps, bounds = month_stamps(120, calendar, stamp)
    kept = np.random.default_rng(seed).permutation(np.setdiff1d(np.arange(120), list(absent)))
    bounds = bounds[kept] if stamp == "next month" or seed % 2 else None
    field = read_field(series(stamps)[kept], bounds=bounds)
    expected = np.where(np.isin(np.arange(120), kept), np.arange(120), np.nan)
    np.testing.assert_array_equal(field.values()[0], expected)
    for time in (field.time, read_time(field.regular())):
        assert time.step_of(EVENT) == time.step_of("1991-06-30") == EVENT_STEP
        assert (time.label(0), time.label(-1), time.period) == ("1986-01", "1995-12", 12)
        np.testing.assert_array_equal(time.season_index, np.arange(120) % 12)
        np.testing.assert_array_equal(time.stamps[kept], stamps[kept])


@pytest.mark.parametrize("year", [1, 850, 1600, 2300, 9000])
def test_years_beyond_numpy_nanoseconds_work(year):
    time = read_time(make_field("single", calendar="noleap", first_year=year))
    assert time.step_of(f"{year + 5:04d}-06") == EVENT_STEP


@pytest.mark.parametrize("calendar", [None, "noleap", "360_day", "all_leap"])
@pytest.mark.parametrize(
    ("freq", "n_steps", "unit", "label"),
    [
        ("D", 1500, "day", "1991-06-15"),
        ("6h", 4000, "step", "1991-06-15"),
        ("QS-DEC", 20, "season", "1991-06"),
        ("QE-NOV", 20, "season", "1991-06"),
        ("YS", 9, "year", "1991"),
        ("YE", 9, "year", "1991"),
    ],
)
def test_other_steps_hold_the_event_and_read_their_own_labels(calendar, freq, n_steps, unit, label):
    stamps = xr.date_range(
        "1990",
        periods=n_steps,
        freq=freq,
        calendar=calendar or "standard",
        use_cftime=bool(calendar),
    )
    time = read_time(series(stamps).drop_isel(time=3))
    assert (time.unit, time.n_steps, time.label(time.step_of(EVENT))) == (unit, n_steps, label)
    assert time.stamps[3] == stamps.values[3]
    assert [time.step_of(time.label(step)) for step in range(9)] == list(range(9))


def test_a_date_keeps_its_place_in_the_year_across_leap_years():
    time = read_time(series(pd.date_range("1991", "1993-12-31")))
    places = {time.season_index[time.step_of(f"{year}-12-31")] for year in (1991, 1992, 1993)}
    assert (time.period, places) == (365, {364})


def test_hours_stamped_at_half_past_each_have_their_own_place_in_the_day():
    time = read_time(series(pd.date_range("1990-12-01 00:30", periods=200, freq="h")))
    assert set(np.diff(time.season_index)) == {1}


def test_days_stamped_at_their_end_follow_the_bounds():
    edges = pd.date_range("1991-06-01", periods=31).values
    bounds = xr.DataArray(np.column_stack([edges[:-1], edges[1:]]), dims=("time", "bnds"))
    field = read_field(series(edges[1:]), bounds=bounds)
    assert field.time.step_of(EVENT) == read_time(field.regular()).step_of(EVENT) == 14


STEPS = np.arange(120)
YEARS, MONTHS = 1986 + STEPS // 12, STEPS % 12 + 1


@pytest.mark.parametrize(
    "data",
    [
        series(STEPS + 312, units="months since 1960-01-01"),
        series(STEPS + 312.5, "T", units="months since 1960-01-01", calendar="360"),
        series(STEPS * 30 + 15, units="days since 1986-01-01", calendar="360_day"),
        series(np.datetime64("1986-01-01", "h") + (STEPS * 730.5).astype("timedelta64[h]")),
        series(1986 + STEPS / 12),
        series(np.float32(1986 + (STEPS + 0.5) / 12).round(3)),
        series(YEARS * 100 + MONTHS),
        series(YEARS * 10000 + MONTHS * 100 + 1, "date"),
        series([f"{year}-{month}" for year, month in zip(YEARS, MONTHS, strict=True)]),
        series(pd.period_range("1986-01", periods=120, freq="M")),
        series(pd.date_range("1986", periods=120, freq="MS", tz="UTC")),
        series(pd.date_range("1986", periods=120, freq="MS", tz="Asia/Manila")),
        series(month_stamps()[0], "valid_time"),
        series(month_stamps()[0], "month"),
    ],
)
def test_undecoded_and_unusual_months_are_months(data):
    time = read_time(data)
    assert (time.n_steps, time.period, time.step_of("pinatubo")) == (120, 12, EVENT_STEP)


def test_plain_years_take_dates_and_numbers():
    time = read_time(series(np.array([1989, 1990, 1991, 1993]), "year"))
    assert time.stamps.tolist() == [1989, 1990, 1991, 1992, 1993]
    assert time.step_of("pinatubo") == time.step_of(1991) == 2
    assert time.period is None


def test_step_numbers_take_numbers_only():
    time = read_time(series(np.arange(1, 51)))
    assert (time.step_of(20), time.window(10, 99), time.unit) == (19, (9, 49), "step")
    with pytest.raises(InputError, match="plain numbers"):
        time.step_of("pinatubo")


def test_the_valid_time_wins_over_the_time_of_issue():
    stamps = month_stamps(121)[0]
    data = series(stamps[:-1], standard_name="forecast_reference_time")
    assert read_time(data.assign_coords(valid_time=("time", stamps[1:]))).label(0) == "1986-02"


def test_two_time_dimensions_need_an_argument():
    data = make_field("zonal").expand_dims(start=month_stamps(2)[0])
    with pytest.raises(InputError, match="time='start'"):
        read_field(data)
    assert read_field(data, time="time").extra_dims == ("start",)


def test_lost_bounds_warn_only_when_the_stamps_are_ambiguous():
    read_time(series(month_stamps(stamp="middle")[0], bounds="time_bnds"))
    with pytest.warns(ChangepointWarning, match=r"ds\.cpd\.preprocess"):
        read_time(series(month_stamps(stamp="next month")[0], bounds="time_bnds"))


def test_windows_include_their_last_date_and_are_clipped():
    time = read_time(make_field("single"))
    assert time.window("1991-06", "1992") == (65, 83)
    assert time.window("pinatubo", "2050") == time.window("pinatubo", None) == (65, 119)
    assert time.window(1900, "1986-01-31") == (0, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda time: time.step_of("agung"), r"1963-03-17.*1986-01 to 1995-12"),
        (lambda time: time.step_of("1996"), "outside the record"),
        (lambda time: time.step_of("1985-12"), "outside the record"),
        (lambda time: time.step_of(65), "outside the record"),
        (lambda time: time.step_of("1991-02-30"), "no day 30"),
        (lambda time: time.window("1996", "1999"), "outside the record"),
        (lambda time: time.window("1970", "1985"), "outside the record"),
        (lambda time: time.window("1993", "1992"), "ends before it begins"),
    ],
)
def test_dates_that_are_not_in_the_record_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(read_time(make_field("single")))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (make_field().isel(time=0), "no time axis"),
        (make_field().isel(time=[0]), "1 step"),
        (make_field().sel(time=slice("2000", "2001")), "0 step"),
        (make_field().isel(time=[0, 1, 2, 2, 3]), "duplicate steps: 1986-03-01"),
        (series(np.append(month_stamps()[0], np.datetime64("1991-06-15"))), "duplicate.*1991-06"),
        (series(np.append(month_stamps()[0], np.datetime64("NaT", "ns"))), "missing stamps"),
        (series([0, 1, 2, 3, 4.5, 5.5]), "uneven"),
        (series([0, 1, 2, 3, 9999]), "wrong stamp"),
    ],
)
def test_broken_time_axes_name_their_fault(data, message):
    with pytest.raises(InputError, match=message):
        read_field(data)
