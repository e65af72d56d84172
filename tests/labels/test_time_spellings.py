"""Time coordinates that xarray leaves as numbers or text."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.factory import EVENT_STEP, make_field
from tests.labels.support import remedied, series
from xr_changepoint.errors import InputError
from xr_changepoint.labels import read_field, read_time

pytestmark = pytest.mark.filterwarnings("error::xr_changepoint.errors.ChangepointWarning")

MONTHS = pd.date_range("1986", periods=120, freq="MS")
HOURS = pd.date_range("1991-12-28", periods=200, freq="h")
DAYS = pd.date_range("1991-11-01", periods=500)


def assert_dated(data, expected):
    np.testing.assert_array_equal(read_time(data).stamps, expected.values)


@pytest.mark.parametrize(
    "reference",
    [
        *("1985-07-01", "1985-7", "1985/07/01", "1985.07.01", "19850701", "198507", "jul 1985"),
        *("July 1, 1985", "01-JUL-1985 00:00:00", "1985-7-1 0:0:0", "1985-07-01T00:00:00Z"),
        *("1985-07-01 00:00:0.0", "1985-07-01 00", "19850701T000000", "1985-07-01_00:00:00"),
        *("00Z01JUL1985", "1985-07-01 UTC", "1985-07-01 00:00:00 0:00", "1985-07-01 00:00 (UTC)"),
    ],
)
def test_every_spelling_of_a_reference_date_counts_from_that_date(reference):
    assert_dated(series(np.arange(6, 126), units=f"months since {reference}"), MONTHS)
    days = (MONTHS - pd.Timestamp("1985-07-01")).days
    assert_dated(series(days, units=f"days since {reference}"), MONTHS)


@pytest.mark.parametrize(
    ("units", "two"),
    [
        ("Hours Since 1991-06-15 12", "1991-06-15 14:00"),
        ("hr after 1991-06-15 15:15:42.2 -6:00", "1991-06-15 23:15:42"),
        ("h @ 19910615T1230+0530", "1991-06-15 09:00"),
        ("d from 15/06/1991", "1991-06-17"),
        ("3 days ref 1991-6-15", "1991-06-21"),
        ("weeks since 1991-06-15", "1991-06-29"),
        ("calendar_months since 1991-06-15", "1991-08-15"),
        ("months since 1990-12-31", "1991-02-28"),
        ("common_years since 1991", "1993-01-01"),
    ],
)
def test_units_clocks_and_zones_are_those_of_udunits(units, two):
    assert read_time(series(np.arange(9), "axis", units=units)).stamps[2] == pd.Timestamp(two)


@pytest.mark.parametrize(
    ("first", "step", "units"),
    [
        (2448422.5, 1, "days since -4713-01-01 12:00"),
        (149262, 1, "days since 1582-10-15"),
        (17447976, 24, "hours since 1-1-1 00:00:0.0"),
        (676944000 * 10**9, 86400 * 10**9, "nanoseconds since 1970-01-01"),
    ],
)
def test_distant_references_and_fine_units_keep_the_day(first, step, units):
    assert read_time(series(first + step * np.arange(9), units=units)).label(0) == "1991-06-15"


@pytest.mark.parametrize(
    "units",
    [
        *("months since 01-07-1985", "days since 07/01/85", "days since 1985-13-01"),
        *("days since 1985-07-01 or so", "moons since 1985-07-01", "days since 0000-00-00"),
        *("years BP", "yr before 1950"),
    ],
)
def test_units_without_one_reading_are_refused(units):
    with pytest.raises(InputError, match=units):
        read_time(series(np.arange(900, 999), units=units))


def test_days_are_not_counted_from_one_that_the_calendar_lacks():
    with pytest.raises(InputError, match="no 1991-01-31"):
        read_time(series(np.arange(9), units="days since 1991-01-31", calendar="360_day"))


@pytest.mark.parametrize(
    ("dates", "layout", "fraction"),
    [
        (HOURS, "%Y%m%d", np.round(HOURS.hour / 24, 4)),
        (HOURS, "%Y%j", HOURS.hour / 24),
        (HOURS, "%Y%m%d%H", 0),
        (HOURS, "%Y%m%d%H%M", 0),
        (HOURS, "%Y%m%d%H%M%S", 0),
        (DAYS, "%Y%j", 0),
        (MONTHS, "%Y%m00", 0),
    ],
)
def test_packed_numbers_are_dates(dates, layout, fraction):
    assert_dated(series(dates.strftime(layout).astype("int64") + fraction), dates)


def test_declared_packing_holds_for_early_years_and_model_calendars():
    days = xr.date_range("0005-02-20", periods=40, calendar="360_day", use_cftime=True)
    packed = [day.year * 10000 + day.month * 100 + day.day for day in days]
    assert_dated(series(packed, units="day as %Y%m%d.%f", calendar="360_day"), days)
    with pytest.raises(InputError, match=r"0005-02-29.*calendar"):
        read_time(series(packed, units="day as %Y%m%d.%f"))


@pytest.mark.parametrize("dates", [DAYS, DAYS[:70:7]], ids=["days", "weeks"])
@pytest.mark.parametrize("layout", ["%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y %H:%M", "%Y%j"])
def test_a_column_of_text_settles_its_own_order(dates, layout):
    assert_dated(series(dates.strftime(layout)), dates)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (["01/07/1990", "01/07/1991", "01/07/1992"], "day from the month in '01/07/1990'"),
        (["01/13/1991", "01/14/1991", "15/01/1991"], "'15/01/1991'.*one order"),
    ],
)
def test_text_with_two_orders_or_none_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read_time(series(text))


@pytest.mark.parametrize("name", ["Times", "stamp"])
@pytest.mark.parametrize("numbered", [False, True])
def test_wrf_text_beside_a_bare_dimension_is_the_time(name, numbered):
    text = np.array(HOURS.strftime("%Y-%m-%d_%H:%M:%S"), "S19")
    data = xr.DataArray(np.zeros(200), {name: ("Time", text)}, "Time")
    data = data.assign_coords(Time=np.arange(200)) if numbered else data
    assert_dated(read_field(data).regular(), HOURS)


TABLE = (
    make_field("zonal")
    .assign_coords(year=("time", MONTHS.year), month=("time", MONTHS.month))
    .set_index(time=["year", "month"])
    .unstack()
)


@pytest.mark.parametrize(
    "make",
    [
        lambda: remedied(TABLE),
        lambda: TABLE.stack(sample=["month", "year"]),
        lambda: TABLE.stack(time=["year", "month"]).reset_index("time"),
        lambda: TABLE.assign_coords(month=MONTHS[:12].month_name()).stack(t=["year", "month"]),
    ],
)
def test_stacked_years_and_months_are_months(make):
    field = read_field(make())
    for again in (field, read_field(field.regular())):
        assert again.time.step_of("pinatubo") == EVENT_STEP
        np.testing.assert_array_equal(again.values(), read_field(make_field("zonal")).values())


def test_the_day_that_stacking_invents_is_named_with_its_remedy():
    parts = {part: ("time", getattr(DAYS, part)) for part in ("year", "month", "day")}
    table = series(DAYS).assign_coords(parts).set_index(time=list(parts)).unstack()
    assert_dated(remedied(remedied(table)), DAYS)


@pytest.mark.parametrize("decimals", [3, 4])
@pytest.mark.parametrize("noon", [0, 0.5])
def test_decimal_years_a_day_apart_are_days(noon, decimals):
    passed = (DAYS.day_of_year - 1 + noon) / (365 + DAYS.is_leap_year)
    years = np.round(DAYS.year + passed, decimals)
    time = read_time(series(years))
    assert (time.period, time.step_of("1992-03-01"), time.step_of(years[121])) == (365, 121, 121)


@pytest.mark.parametrize("phase", [0, 0.5])
@pytest.mark.parametrize(
    ("per_year", "decimals"),
    [
        *((count, 9) for count in (5, 7, 11, 13, 23, 24, 26, 36, 46, 73, 100, 365, 366, 1460)),
        *((4, 1), (23, 2), (52, 2), (46, 3)),
    ],
)
def test_decimal_years_are_dates_at_any_number_of_steps(per_year, decimals, phase):
    steps = np.arange(3, 9 * per_year)
    years = np.round(2000 + (steps + phase) / per_year, decimals)
    field = read_field(series(years).drop_isel(time=[5, 6, 20]))
    for time in (field.time, read_time(field.regular())):
        assert (time.period, time.n_steps) == (per_year, len(steps))
        np.testing.assert_array_equal(time.season_index, steps % per_year)
        assert abs(time.step_of("2005-07-10") + 3 + 0.5 - 5.521 * per_year) < 1.3
        assert time.step_of(years[25]) == time.step_of(time.label(25)) == 25


@pytest.mark.parametrize("freq", ["6h", "7D", "16D"])
def test_decimal_years_of_real_dates_give_those_dates(freq):
    dates = pd.date_range("1999-12-20", periods=400, freq=freq)
    passed = dates.day_of_year - 1 + dates.hour / 24
    time = read_time(series(dates.year + passed / (365 + dates.is_leap_year)))
    assert [pd.Timestamp(time.label(step)) for step in range(400)] == list(dates)


def test_a_whole_year_ends_a_period_in_december_though_january_is_stamped_with_it():
    assert read_time(series(2000 + np.arange(92) / 23)).window(2001, 2002) == (23, 68)


def test_days_may_be_counted_as_365_and_a_quarter_to_the_year():
    time = read_time(series(2000 + np.arange(3000) / 365.25))
    assert (time.unit, time.step_of("2005-01-01")) == ("day", 1827)


@pytest.mark.parametrize("name", ["timestep", "time_step", "step"])
def test_step_numbers_are_not_taken_for_years(name):
    time = read_time(series(np.arange(1000, 1100), name))
    assert (time.measure, time.step_of(1060)) == ("number", 60)


LEADS = pd.to_timedelta(np.arange(96) * 6, "h")
ISSUED = pd.Timestamp("1991-06-01")


@pytest.mark.parametrize(
    "data",
    [
        series(LEADS, "L").assign_coords(time=ISSUED),
        series(np.arange(96) * 6, "lead_time", units="hours").assign_coords(init=ISSUED),
        series(LEADS, "step").assign_coords(valid_time=("step", ISSUED + LEADS), time=ISSUED),
    ],
)
def test_a_lead_time_and_its_date_are_the_same_step(data):
    time = read_time(read_field(data).regular())
    for event in (pd.Timedelta(days=14), np.timedelta64(336, "h"), "14 days", "pinatubo"):
        assert time.step_of(event) == time.step_of(time.storable(event)) == 56


def test_timedeltas_come_back_as_timedeltas():
    regular = read_field(series(LEADS).drop_isel(time=5)).regular()
    xr.testing.assert_equal(regular.time, series(LEADS).time)
    with pytest.raises(InputError, match=r"lead times in days from 0 to 23\.75"):
        read_time(regular).step_of("pinatubo")


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_months_after_a_point_are_not_fractions_of_a_year(dtype):
    data = series(np.array(MONTHS.year + MONTHS.month / 100, dtype))
    assert_dated(data, MONTHS)
    assert read_time(data).step_of(1991.06) == EVENT_STEP


def test_years_beside_a_bare_dimension_are_the_time():
    data = xr.DataArray(np.zeros(20), {"year": ("time", np.arange(1980, 2000))}, "time")
    assert read_time(data).step_of("pinatubo") == 11


def test_a_year_is_not_taken_for_a_row_number_beside_years_and_months():
    years, months = np.divmod(np.arange(2100), 12)
    parts = {"year": ("time", 1850 + years), "month": ("time", months + 1)}
    time = read_time(xr.DataArray(np.zeros(2100), parts, "time"))
    assert time.label(time.step_of(1991)) == "1991-01"
