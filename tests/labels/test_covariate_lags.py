import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.factory import make_field
from tests.labels.support import align_covariates
from xr_changepoint.errors import InputError
from xr_changepoint.labels import align_lagged, read_time

DATA = make_field("single")
TIME = read_time(DATA)
#: Counts the months since January 1980, so the data begin at 72.
COUNT = pd.Series(np.arange(240.0), pd.date_range("1980", periods=240, freq="MS"), name="count")


@pytest.mark.parametrize("calendar", [None, "360_day"])
def test_row_k_is_the_index_k_steps_earlier(calendar):
    time = read_time(make_field("single", calendar=calendar, absent=[4]))
    names, (rows,), _ = align_lagged(COUNT, time, 72)
    assert names == ["count"]
    np.testing.assert_array_equal(rows, np.arange(72, 192) - np.arange(73)[:, None])


def test_a_dict_gives_each_its_own_lag_and_the_rest_none():
    rows = align_lagged({"a": np.sin(COUNT), "b": COUNT}, TIME, {"b": np.int64(2)})[1]
    assert [part.shape for part in rows] == [(1, 120), (3, 120)]


@pytest.mark.parametrize("freq", ["YS", "YE", "QS-DEC", "QE-NOV"])
def test_months_are_averaged_into_longer_steps_and_lagged_by_those(freq):
    time = read_time(DATA.resample(time=freq).mean())
    means = COUNT.resample(freq).mean()
    expected = [means.shift(lag)[time.stamps] for lag in range(3)]
    np.testing.assert_allclose(align_lagged(COUNT, time, 2)[1][0], expected)


def test_days_are_averaged_into_months_and_months_into_plain_years():
    days = pd.date_range("1985", "1996")
    daily = pd.Series(np.random.default_rng(0).normal(size=len(days)), days)
    np.testing.assert_allclose(
        align_covariates(daily, TIME)[1][0], daily["1986":"1995"].resample("MS").mean()
    )
    years = read_time(xr.DataArray([0.0, 0.0], {"year": [1981, 1982]}))
    assert align_lagged(COUNT, years, 1)[1][0].tolist() == [[17.5, 29.5], [5.5, 17.5]]


@pytest.mark.parametrize("index", [COUNT.drop(pd.Timestamp("1995-03")), COUNT[:"1995-11"]])
def test_a_year_that_lacks_a_month_is_not_averaged(index):
    with pytest.raises(InputError, match="no value at 1 of the data's steps, 1995"):
        align_covariates(index, read_time(DATA.resample(time="YS").mean()))


@pytest.mark.parametrize(
    ("covariates", "lags", "message"),
    [
        (COUNT["1985-10":], 9, "9 steps before .* 1986-01, and it has 3 .* first 6 steps"),
        (COUNT.where(COUNT != 69), 9, "it has 2 without a gap"),
        (COUNT, 10**12, "it has 72 without a gap"),
        (COUNT, {"enso": 3}, r"\['enso'\], but the covariates are \['count'\]"),
        (None, 3, "none was given"),
        *((COUNT, bad, "whole number") for bad in (-1, 1.5, "3", True, range(3), {"count": -2})),
    ],
)
def test_unusable_lags_name_their_fault(covariates, lags, message):
    with pytest.raises(InputError, match=message):
        align_lagged(covariates, TIME, lags)
