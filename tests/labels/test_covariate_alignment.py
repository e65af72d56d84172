import io

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

from tests.factory import CALENDARS, STAMPS, make_field, month_stamps
from tests.labels.support import align_covariates
from xr_changepoint.errors import InputError
from xr_changepoint.labels import read_time

TIME = read_time(make_field("single"))
EXPECTED = np.arange(72.0, 192)


def index(calendar=None, stamp="start"):
    stamps = month_stamps(240, calendar, stamp, first_year=1980)[0]
    return xr.DataArray(np.arange(240.0), {"time": stamps}, name="enso", attrs={"units": "K"})


@pytest.mark.parametrize("stamp", STAMPS)
@pytest.mark.parametrize("calendar", [None, *CALENDARS])
def test_months_match_whatever_the_calendar_and_stamp(calendar, stamp):
    names, values, units = align_covariates(index(calendar, stamp)[::-1], TIME)
    assert (names, units) == (["enso"], ["K"])
    np.testing.assert_array_equal(values, [EXPECTED])


def test_every_container_gives_the_same_series():
    ds = xr.Dataset({"enso": index(), "qbo": np.sin(index())})
    for given in (ds, ds.to_dataframe(), dict(ds), [ds.enso, ds.qbo.to_series().to_period("M")]):
        names, values, _ = align_covariates(given, TIME)
        assert names == ["enso", "qbo"]
        np.testing.assert_array_equal(values, [EXPECTED, np.sin(EXPECTED)])


def test_end_stamped_months_match_through_bounds():
    stamps, bounds = month_stamps(240, "noleap", "next month", first_year=1980)
    ds = xr.Dataset({"enso": index("noleap", "next month"), "time_bnds": bounds})
    ds.time.attrs["bounds"] = "time_bnds"
    np.testing.assert_array_equal(align_covariates(ds, TIME)[1], [EXPECTED])
    own = read_time(ds.enso[72:192], bounds=bounds[72:192])
    assert own.stamps[0] == stamps[72]
    for covariate in (ds.enso, index()):
        np.testing.assert_array_equal(align_covariates(covariate, own)[1], [EXPECTED])


def test_days_match_by_date_across_calendars():
    days = pd.date_range("1991", "1993")
    model = xr.date_range("1992-02-27", periods=4, calendar="noleap", use_cftime=True)
    time = read_time(xr.DataArray(np.zeros(4), {"time": model}))
    assert align_covariates(pd.Series(days.day, days), time)[1].tolist() == [[27, 28, 1, 2]]


def test_dates_read_from_text_are_never_guessed():
    def read(date_format):
        text = index().to_series().to_csv(date_format=date_format)
        return pd.read_csv(io.StringIO(text), index_col=0)

    for date_format in ("%b %Y", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y"):
        np.testing.assert_array_equal(align_covariates(read(date_format), TIME)[1], [EXPECTED])
    with pytest.raises(InputError, match="day from the month in '01/02/1980'"):
        align_covariates(read("%d/%m/%Y")[:12], TIME)


def test_an_index_by_year_and_month_is_matched():
    series = index().to_series()
    series.index = pd.MultiIndex.from_arrays(
        [series.index.year, series.index.month_name()], names=["YR", "MON"]
    )
    np.testing.assert_array_equal(align_covariates(series, TIME)[1], [EXPECTED])


def test_years_match_only_where_they_go_by_the_same_number():
    years = pd.Series(np.arange(1980.0, 2000), pd.Index(range(1980, 2000), name="year"))
    septembers = read_time(make_field("single", stamp="last day")[8::12])
    assert align_covariates(years, septembers)[1].tolist() == [list(range(1986, 1996))]
    with pytest.raises(InputError, match="straddle"):
        align_covariates(years, read_time(make_field("single").resample(time="YS-OCT").mean()))


@pytest.mark.parametrize(
    ("covariate", "message"),
    [
        (index()[:150], "no value at 42 .* 1992-07"),
        (index().drop_isel(time=100), "no value at 1 .* 1988-05"),
        (index().where(index() != 100), "no value at 1 .* 1988-05"),
        (index().resample(time="YS").mean(), "one year.*one month"),
        (index().drop_vars("time"), "plain numbers"),
        (index() * 0 + 1, "constant"),
        (index().assign_coords(time=index().time.where(index() != 3)), "missing stamps"),
        (make_field(), "one time series"),
        (pd.read_csv(io.StringIO("date;enso\n1986-01;0.5"), index_col=0), "check sep"),
        (np.arange(120.0), "needs time stamps"),
        ([index(), index()], "Two covariates"),
        ({"a": index(), "b": 2 * index() + 1}, "cannot be told apart"),
        (index().to_dataframe().astype(str) + " K", "must hold numbers"),
    ],
)
def test_unusable_covariates_name_their_fault(covariate, message):
    with pytest.raises(InputError, match=message):
        align_covariates(covariate, TIME)


def test_seasons_that_straddle_the_datas_are_refused():
    time = read_time(make_field("single").resample(time="QS-DEC").mean())
    with pytest.raises(InputError, match="straddle"):
        align_covariates(index().resample(time="QS-JAN").mean(), time)


@pytest.mark.filterwarnings("error::pint.UnitStrippedWarning")
@pytest.mark.parametrize("held", [xr.DataArray.copy, xr.DataArray.to_dataset])
def test_a_pint_quantity_keeps_its_units(held):
    plain = index().drop_attrs()
    quantity = plain.copy(data=pint.UnitRegistry().Quantity(plain.values, "hPa"))
    _, values, units = align_covariates(held(quantity), TIME)
    np.testing.assert_array_equal(values, [EXPECTED])
    assert units == ["hPa"]
