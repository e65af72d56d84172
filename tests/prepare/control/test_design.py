"""The plain arrays: which steps are matched, and whether the noise is as large as it should be."""

import numpy as np
import pytest
import xarray as xr

from xr_changepoint.errors import InputError
from xr_changepoint.labels import read_time
from xr_changepoint.prepare.control.design import Design, contrasts, windows
from xr_changepoint.prepare.control.matching import check_units, same_dates
from xr_changepoint.prepare.season import cycles_on


def axis(start, periods, freq="MS", calendar="standard"):
    dates = xr.date_range(start, periods=periods, freq=freq, calendar=calendar, use_cftime=True)
    return read_time(xr.DataArray(np.zeros(periods), {"time": dates}))


def test_windows_keep_the_season_do_not_overlap_and_skip_gaps():
    time, control = axis("1991-07", 30), axis("0100-03", 200, calendar="noleap")
    seen = np.ones(200, bool)
    seen[50:74] = False
    found = windows(time, control, seen, 1, cyclic=False)
    used = found[found >= 0]
    assert len(found) == 5 and len(np.unique(used)) == len(used) and seen[used].all()
    assert ((control.season_index[found] == time.season_index) | (found < 0)).all()
    assert np.mean(np.diff(found[:4]) == 1) > 0.95


def test_a_control_of_the_records_length_fills_it_from_any_month():
    found = windows(axis("1991-07", 120), axis("1850-01", 120), np.ones(120, bool), 1, cyclic=False)
    np.testing.assert_array_equal(found, [np.roll(np.arange(120), -6)])


def test_the_days_of_another_calendar_are_matched_by_time_of_year():
    time, control = axis("2000-03-01", 500, "D"), axis("0001-01-01", 1440, "D", "360_day")
    window = windows(time, control, np.ones(1440, bool), 1, cyclic=False)[0]
    apart = control.season_index[window] / 360 - time.season_index / 365
    assert np.abs(apart).max() < 1.01 / 360 and (np.diff(window) >= 0).all()


def test_a_leap_day_in_hours_does_not_begin_a_year():
    time, control = axis("2001-01-01", 1460, "6h"), axis("2004-01-01", 2924, "6h")
    found = windows(time, control, np.ones(2924, bool), 1, cyclic=False)
    assert len(found) == 2 and (np.diff(found.ravel()) > 0).all()


def test_contrasts_are_orthonormal_and_free_of_the_mean():
    matrix = contrasts(np.eye(6)[None], np.zeros(6))[0]
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(5), atol=1e-12)
    np.testing.assert_allclose(matrix.sum(axis=1), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("members", "control_members", "start", "length", "baseline"),
    [
        (1, 1, "2000-01", 60, 0),
        (1, 1, "1980-01", 480, 0),
        (3, 5, "2000-01", 60, 0),
        (4, 1, "2000-01", 60, 24),
        (1, 1, "1850-04", 200, 0),
        (1, 1, "1850-04", 60, 0),
        (1, 3, "1850-01", 60, 0),
        (2, 1, "1850-01", 240, 24),
    ],
)
def test_the_noise_is_as_large_as_the_departures(members, control_members, start, length, baseline):
    time, control, rng = axis("2000-01", 60), axis(start, length), np.random.default_rng(0)
    seen = np.ones(length, bool)
    dates = same_dates(time, control, seen, np.ones(60, bool), 0, "auto")
    cycles = [np.column_stack([np.ones(one.n_steps), cycles_on(one)]) for one in (time, control)]
    steps = {"log": False, "seasonal": True, "detrend": True}
    design = Design((time, control), (members, control_members), seen, dates, baseline, **steps)
    runs = [
        280 + 10 * np.sin(one.season_index) + rng.standard_normal((2000, count, one.n_steps))
        for one, count in ((time, members), (control, control_members))
    ]
    (values, removed, noise), dof = design(*runs), 60
    np.testing.assert_allclose(values + removed, runs[0].mean(axis=1))
    if baseline:  # The fit then takes the level and the season out again.
        values, dof = values - np.linalg.lstsq(cycles[0], values.T)[0].T @ cycles[0].T, 48
    # Each mean square has about 100,000 degrees of freedom, and so an error of 0.5%.
    assert np.nanmean(noise**2) == pytest.approx(np.mean(values**2) * 60 / dof, rel=0.025)
    assert noise.shape[1] == design.n_records <= 8


@pytest.mark.parametrize(
    ("ours", "theirs", "same"),
    [
        ("K", "Kelvin", True),
        ("W/m^2", "W m-2", True),
        ("degC", "degrees Celsius", True),
        ("kg m**-2 s**-1", "kg/m2/s", True),
        ("K", "", True),
        ("hPa", "mbar", True),
        ("mol mol-1", "kg kg-1", False),
        ("K", "degC", False),
        ("Pa", "hPa", False),
        ("1", "%", False),
        ("1e-6", "1e-9", False),
        ("mm/day", "kg m-2 s-1", False),
    ],
)
def test_units_are_compared_by_meaning(ours, theirs, same):
    arrays = [xr.DataArray(0, attrs={"units": units}) for units in (ours, theirs)]
    if same:
        assert check_units(*arrays) is None
    else:
        with pytest.raises(InputError, match="Convert one"):
            check_units(*arrays)
