"""The calendars' arithmetic, against cftime's."""

import cftime
import numpy as np
import pytest

from tests.factory import CALENDARS
from xr_changepoint.labels.time.calendars import Dates


@pytest.mark.filterwarnings("ignore::cftime.CFWarning")
@pytest.mark.parametrize("calendar", CALENDARS)
def test_days_are_counted_and_dated_as_by_cftime(calendar):
    rng = np.random.default_rng(0)
    days = np.r_[rng.integers(-(10**7), 10**7, 300), -800:800, -116_000:-115_700]
    seconds = 86400 * days + rng.choice([0, 1, 43200, 86399], len(days))
    stamps = cftime.num2date(seconds, "seconds since 1900-01-01", calendar)
    dates = Dates.of(stamps)
    assert np.ptp(dates.day_numbers - seconds / 86400) < 1e-7
    again = Dates.at(dates.day_numbers, dates.calendar)
    np.testing.assert_array_equal(again.months, dates.months)
    np.testing.assert_allclose(again.days, dates.days, atol=1e-7)
    np.testing.assert_array_equal(again.stamps(object), stamps)
