"""Uneven seasons, records stamped in two ways, and years far from ours."""

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.factory import CALENDARS, make_field
from tests.labels.support import align_covariates, series
from xr_changepoint.errors import ChangepointWarning, InputError
from xr_changepoint.labels import read_field, read_time
from xr_changepoint.prepare import preprocess, read_record

pytestmark = pytest.mark.filterwarnings(
    "error::xr_changepoint.errors.ChangepointWarning", "ignore::cftime.CFWarning"
)

MONTHS = pd.date_range("1980", "1999-12", freq="MS")


def seasons(firsts, stamp):
    """Stamps and bounds of the seasons that begin in the months `firsts`."""
    edges = MONTHS[MONTHS.month.isin(firsts)]
    starts, ends = edges[:-1], edges[1:]
    stamps = {"start": starts, "middle": starts + (ends - starts) / 2}
    stamps["end"] = ends - pd.Timedelta(days=1)
    return stamps[stamp], xr.DataArray(np.column_stack([starts, ends]), dims=("time", "side"))


@pytest.mark.parametrize("stamp", ["start", "middle", "end"])
@pytest.mark.parametrize("firsts", [(12, 3, 6, 10), (1, 3, 6, 10), (2, 5, 10)])
def test_each_month_lies_in_its_own_uneven_season(firsts, stamp):
    stamps, bounds = seasons(firsts, stamp)
    for given in (None, bounds):
        time = read_time(series(stamps), bounds=given)
        assert (time.n_steps, time.unit, time.period) == (len(stamps), "season", len(firsts))
        for month in MONTHS[100:112]:
            start, end = bounds.values[time.step_of(f"{month:%Y-%m}")]
            assert start <= month < end
        again = read_time(series(time.stamps, **time.attrs))
        np.testing.assert_array_equal(again.edges, time.edges)


def test_bounds_tell_a_short_and_a_long_season_from_a_selection():
    stamps, bounds = seasons((7, 10), "start")
    with pytest.warns(ChangepointWarning, match="steps of 3 months, some of which are absent"):
        assert read_time(series(stamps)).period == 4
    assert read_time(series(seasons((6, 10), "start")[0])).period == 2
    time = read_time(series(stamps), bounds=bounds)
    assert time.period == read_time(series(time.stamps, **time.attrs)).period == 2


@pytest.mark.parametrize("months", [(6, 7, 8), (12, 1), (1, 2, 7, 8)])
def test_selected_months_stay_months(months):
    assert read_time(series(MONTHS[MONTHS.month.isin(months)])).unit == "month"


def test_a_monthly_covariate_is_averaged_over_uneven_seasons_with_one_absent():
    stamps, bounds = seasons((12, 3, 6, 10), "start")
    time = read_time(series(stamps.delete(5)))
    index = pd.Series(np.arange(len(MONTHS)) ** 2.0, MONTHS)
    expected = [index[(start <= MONTHS) & (end > MONTHS)].mean() for start, end in bounds.values]
    np.testing.assert_allclose(align_covariates(index, time)[1][0], expected)


@pytest.mark.parametrize("chunks", [None, {"time": 50}])
@pytest.mark.parametrize("calendar", [None, "360_day"])
@pytest.mark.parametrize("other", ["middle", "last day", "half past midnight"])
def test_runs_stamped_on_different_days_share_their_months(other, calendar, chunks):
    first = make_field(calendar=calendar)
    second = make_field(calendar=calendar, stamp=other, seed=1)
    joined = xr.concat([first, second], "member", join="outer")
    with pytest.warns(ChangepointWarning, match="several stamps in a month"):
        anomalies = preprocess(joined.chunk(chunks) if chunks else joined, "pinatubo")
    assert (anomalies.chunks is None) == (chunks is None)
    np.testing.assert_allclose(anomalies[1], preprocess(second, "pinatubo"), atol=1e-9)


@pytest.mark.parametrize(("freq", "later", "unit"), [("YS", "364D", "year"), ("D", "12h", "day")])
def test_years_and_days_are_joined_too(freq, later, unit):
    stamps = pd.date_range("1960", periods=40, freq=freq)
    runs = [series(stamps), 2 * series(stamps + pd.Timedelta(later))]
    with pytest.warns(ChangepointWarning, match=f"several stamps in a {unit}"):
        field = read_field(xr.concat(runs, "member", join="outer"))
    assert field.time.unit == unit
    np.testing.assert_array_equal(field.values((1,))[0], 2 * np.arange(40))


@pytest.mark.parametrize("other", ["middle", "end"])
def test_seasons_may_be_stamped_in_two_ways(other):
    first, second = (series(seasons((3, 6, 9, 12), stamp)[0]) for stamp in ("start", other))
    expected = read_time(first).edges
    time = read_time(xr.concat([second[:30], first[30:]], "time"))
    np.testing.assert_array_equal(time.edges, expected)
    np.testing.assert_array_equal(read_time(series(time.stamps, **time.attrs)).edges, expected)
    with pytest.warns(ChangepointWarning, match="several stamps in a season"):
        field = read_field(xr.concat([first, second], "member", join="outer"))
    np.testing.assert_array_equal(field.time.edges, expected)
    np.testing.assert_array_equal(field.values((1,))[0], second)


def test_true_half_months_and_a_masked_season_keep_their_steps():
    halves = series(pd.date_range("1990", periods=72, freq="SMS"))
    assert read_field(halves.where(halves > 2)).time.n_steps == 72
    monthly = series(MONTHS)
    assert read_field(monthly.where(monthly.time.dt.month == 7)).time.n_steps == len(MONTHS)


def test_bounds_that_a_join_repeats_for_each_member_are_used():
    stamps, bounds = seasons(range(1, 13), "start")
    late = series(bounds.values[:, 1])
    time = read_time(xr.concat([late] * 2, "member"), bounds=xr.concat([bounds] * 2, "member"))
    assert (time.label(0), time.n_steps) == ("1980-01", len(stamps))


@pytest.mark.parametrize("year_zero", [None, True])
@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize(("first", "event"), [(-51, -43), (-6, -1), (-6, 2), (9995, 10_003)])
def test_any_year_can_hold_the_event(first, event, calendar, year_zero):
    kind = {"calendar": calendar, "has_year_zero": year_zero}
    counts_zero = cftime.datetime(1, 1, 1, **kind).has_year_zero
    years = [year for year in range(first, first + 13) if year or counts_zero]
    stamps = [cftime.datetime(y, m, 15, **kind) for y in years for m in range(1, 13)]
    data, date = make_field("single", n_steps=len(stamps)), cftime.datetime(event, 6, 15, **kind)
    anomalies = preprocess(data.assign_coords(time=stamps), date)
    time, step = read_time(anomalies), stamps.index(date)
    assert time.n_steps == len(stamps) and int(time.label(step)[:-3]) == event
    assert time.step_of(read_record(anomalies).event) == time.step_of(time.label(step)) == step
    annual = read_time(series(stamps[::12]))
    assert annual.step_of(event) == annual.step_of(annual.label(step // 12)) == step // 12


def test_days_before_year_one_have_their_leap_years():
    days = cftime.num2date(np.arange(1500), "days since -0003-01-01", "julian")
    time = read_time(series(days))
    assert (time.n_steps, time.label(time.step_of("-0001-02-29") + 1)) == (1500, "-0001-03-01")
    with pytest.raises(InputError, match="no year 0"):
        time.step_of("0000-06")


def test_numbered_years_are_dates_unless_they_count_from_an_event():
    assert read_time(series(np.arange(-500, 1901), "year")).step_of("tambora") == 2315
    assert read_time(series(np.arange(-60, -30), "year")).step_of("-0043-06") == 17
    assert read_time(series(np.arange(-10, 11), "year")).measure == "number"
