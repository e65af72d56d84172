"""What stretch of time each stamp stands for."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.factory import make_field
from tests.labels.support import remedied, series
from xr_changepoint.errors import ChangepointWarning
from xr_changepoint.labels import align_lagged, read_field, read_time

pytestmark = pytest.mark.filterwarnings("error::xr_changepoint.errors.ChangepointWarning")

DAYS = pd.date_range("1999", "2006-12-31")


def bounds(starts, ends):
    return xr.DataArray(np.column_stack([starts, ends]), dims=("time", "side"))


def assert_holds_its_months(time, yearly, monthly):
    """Each month lies in the step whose mean it went into; both count the months."""
    for month in range(30, 54):
        date = monthly.time.values[month]
        assert abs(yearly.values[time.step_of(date)] - month) <= time.length / 2
    assert [time.step_of(time.label(step)) for step in range(3)] == [0, 1, 2]


@pytest.mark.parametrize("calendar", [None, "noleap"])
@pytest.mark.parametrize("freq", ["YS-OCT", "YS-APR", "YS-FEB", "YE-SEP", "YE-NOV", "2YS", "2YE"])
def test_years_begin_in_any_month(freq, calendar):
    monthly = series(make_field("single", calendar=calendar).time.values)
    yearly = monthly.resample(time=freq).mean()[1:-1]
    assert_holds_its_months(read_time(read_field(yearly).regular()), yearly, monthly)


def test_a_water_year_is_named_as_it_is_stamped():
    for freq, label in (("YS-OCT", "1991-10"), ("YE-SEP", "1992")):
        time = read_time(make_field("single").resample(time=freq).mean())
        assert time.label(time.step_of("1992-02")) == label


@pytest.mark.parametrize(("freq", "first"), [("YS-JUL", 7), ("YE-JUN", 7), ("YS-DEC", 12)])
def test_stamps_that_may_be_a_calendar_years_warn_until_the_user_says(freq, first):
    monthly = series(make_field("single").time.values)
    yearly = monthly.resample(time=freq).mean()[1:-1]
    with pytest.warns(ChangepointWarning, match="read as years that begin"):
        assert_holds_its_months(read_time(yearly), yearly, monthly)
    saved = series(yearly.time.values).copy(data=yearly.values)
    with pytest.warns(ChangepointWarning, match=f"read as calendar years.*= 1 or {first}"):
        assert read_time(saved).edges[0] % 12 == 0
    saved["time"].attrs["cpd_first_month"] = first
    assert_holds_its_months(read_time(read_field(saved).regular()), yearly, monthly)
    saved["time"].attrs["cpd_first_month"] = 1
    assert read_time(saved).edges[0] % 12 == 0


def test_half_years_since_a_january_are_the_middles_of_calendar_years():
    time = read_time(series(np.arange(9) + 0.5, units="years since 1986-01-01"))
    assert time.step_of("1991-01") == time.step_of("1991-12") == 5


NO_LEAP_DAY = DAYS.day_of_year - (DAYS.is_leap_year & (DAYS.day_of_year >= 60))
#: For each day, a number that changes when a new composite begins.
COMPOSITES = {
    "8 days": (DAYS.day_of_year - 1) // 8,
    "16 days": (DAYS.day_of_year - 1) // 16,
    "32 days": (DAYS.day_of_year - 1) // 32,
    "52 weeks": np.minimum((DAYS.day_of_year - 1) // 7, 51),
    "53 weeks": (DAYS.day_of_year - 1) // 7,
    "73 pentads": (NO_LEAP_DAY - 1) // 5,
    "72 pentads": np.minimum((DAYS.day - 1) // 5, 5),
    "dekads": np.minimum((DAYS.day - 1) // 10, 2),
    "half months": DAYS.day > 15,
}


@pytest.mark.parametrize(
    ("kind", "stamp"),
    [
        *((kind, "first") for kind in COMPOSITES),
        *(("73 pentads", "third"), ("dekads", "last"), ("72 pentads", "third")),
        *(("8 days", "bounded middle"), ("dekads", "bounded end")),
    ],
)
def test_composites_that_restart_hold_their_own_days(kind, stamp):
    is_first = np.append(True, np.diff(np.asarray(COMPOSITES[kind], int)) != 0)
    step_of_day, starts = np.cumsum(is_first) - 1, DAYS[is_first]
    ends, day = starts[1:].append(pd.DatetimeIndex(["2007"])), pd.Timedelta(days=1)
    stamps = {
        "first": starts,
        "third": starts + 2 * day,
        "last": ends - day,
        "bounded middle": starts + (ends - starts) / 2,
        "bounded end": ends,
    }[stamp]
    if (kind, stamp) == ("73 pentads", "third"):
        stamps = stamps.where(stamps.strftime("%m%d") != "0229", stamps - day)
    kept = np.setdiff1d(np.arange(3, len(starts)), [20, 21, 50])
    limits = bounds(starts, ends)[kept] if "bounded" in stamp else None
    field = read_field(series(stamps)[kept], bounds=limits)
    for time in (field.time, read_time(field.regular())):
        assert time.period == len(starts) / 8
        np.testing.assert_array_equal(time.season_index, np.arange(3, len(starts)) % time.period)
        assert [time.label(step) for step in range(60)] == list(starts[3:63].strftime("%Y-%m-%d"))
        assert [time.step_of(date) + 3 for date in DAYS[355:430]] == list(step_of_day[355:430])
    daily = pd.Series(step_of_day, DAYS)
    expected = np.arange(3, len(starts)) - np.arange(4)[:, None]
    np.testing.assert_array_equal(align_lagged(daily, field.time, 3)[1][0], expected)


@pytest.mark.parametrize("freq", ["h", "D", "MS", "YS"])
@pytest.mark.parametrize("width", ["0s", "10min"])
def test_snapshots_are_named_for_their_stamp_whatever_their_bounds(freq, width):
    stamps = pd.date_range("2000", periods=12, freq=freq)
    data = series(stamps, bounds="time_bnds")
    time = read_time(data, bounds=bounds(stamps - pd.Timedelta(width), stamps))
    assert (time.step_of(stamps[5]), time.offset, data.time.bounds) == (5, 0, "time_bnds")


def test_bounds_that_end_on_the_last_day_do_not_move_the_step():
    starts = pd.date_range("1991-06-01", periods=9, freq="7D")
    time = read_time(series(starts), bounds=bounds(starts, starts + pd.Timedelta(days=6)))
    assert (time.label(1), time.step_of("1991-06-07")) == ("1991-06-08", 0)


@pytest.mark.parametrize(
    "data",
    [
        series(np.arange(96)),
        series(np.arange(96) * 30, units="days since the start"),
        series(pd.to_timedelta(np.arange(900), "D")),
        series(pd.date_range("1980", periods=30, freq="5MS")),
        series(pd.date_range("1980", periods=30, freq="18MS")),
    ],
)
def test_a_cycle_that_cannot_be_removed_is_announced(data):
    with pytest.warns(ChangepointWarning, match=r"seasonal cycle stays.*seasonal=None"):
        read_time(data).warn_if_cycle_stays()


@pytest.mark.parametrize(
    ("data", "period"),
    [
        (series(np.arange(96), "month"), 12),
        (series(np.arange(96), units="months since the start"), 12),
        (series(np.arange(96), units="years"), None),
        (series(np.arange(1950, 1999)), None),
        (series(pd.date_range("1980", periods=30, freq="5YS")), None),
        (series(pd.date_range("1980", periods=30, freq="QS")), 4),
        (series(DAYS), 365),
    ],
)
def test_a_cycle_that_is_known_or_absent_needs_no_word(data, period):
    time = read_time(data)
    time.warn_if_cycle_stays()
    assert time.period == period


MONTHLY = make_field("single")
TWICE = [0, 1, 2, 2, *range(3, 120)]
STRAY = np.append(MONTHLY.time.values, np.datetime64("1991-06-15", "ns"))


@pytest.mark.parametrize(
    "data",
    [
        MONTHLY[TWICE].rename(time="valid_time"),
        MONTHLY[TWICE].rename(time="date").swap_dims(date="row"),
        series(np.arange(120)[TWICE], "T", units="months since 1986-01"),
        series(STRAY, "month"),
        series(np.append(STRAY[:-1], np.datetime64("NaT", "ns")), "date").swap_dims(date="row"),
    ],
)
def test_the_remedy_for_a_broken_axis_works_as_written(data):
    time = read_time(remedied(data))
    assert (time.n_steps, time.label(0)) == (120, "1986-01")


def test_periods_and_series_can_say_when_their_years_begin():
    time = read_time(series(pd.period_range("1990", periods=5, freq="Y-JUN")))
    assert (time.step_of("1991-06"), time.step_of("1991-07")) == (1, 2)
    index = pd.Series(np.arange(9.0), pd.to_datetime([f"{1988 + i}-07" for i in range(9)]))
    index.attrs["cpd_first_month"] = 7
    assert align_lagged(index, time, 0)[1][0].tolist() == [[1, 2, 3, 4, 5]]
