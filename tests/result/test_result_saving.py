from functools import cache

import netCDF4
import numpy as np
import pytest
import xarray as xr

from tests.result import made_up
from tests.result.fitted import fit_on
from tests.result.made_up import FIRST, N_STEPS, make_result, months
from xr_changepoint.labels import read_field
from xr_changepoint.result import posterior, regional_mean, summary
from xr_changepoint.result.attributes import flat_attributes
from xr_changepoint.result.finish import finish_result
from xr_changepoint.result.onsets import onset_stamps

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

CALENDARS = ("standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day")
TIMES = {
    **{name: months(calendar=name, use_cftime=True) for name in CALENDARS},
    "numpy": months(),
    "numpy_1600": np.arange("1600-01", "1605-01", dtype="M8[M]").astype("M8[s]"),
    "years": np.arange(1900, 1900 + N_STEPS),
    "steps": np.arange(float(N_STEPS)),
}


@pytest.fixture(params=["netcdf", "zarr"])
def reopen(request, tmp_path):
    paths = (tmp_path / f"{i}.{request.param}" for i in range(9))

    def round_trip(result):
        path = next(paths)
        getattr(result, f"to_{request.param}")(path)
        return xr.load_dataset(path, engine={"netcdf": "netcdf4", "zarr": "zarr"}[request.param])

    return round_trip


@cache
def fit_along(axis, size=6.0):
    like = made_up.grid(TIMES[axis], lat=[-50.0, 10, 30], lon=[0.0, 90])
    return fit_on(like, size=size, masked={"lat": 2, "lon": 1})


@pytest.mark.parametrize("axis", TIMES)
def test_onsets_survive_and_no_change_never_reopens_as_a_date(axis, reopen):
    result = fit_along(axis)
    names = ["onset", "onset_lower", "onset_upper", "tau"]
    reopened = reopen(reopen(result[names]))
    xr.testing.assert_equal(reopened, result[names])
    np.testing.assert_array_equal(reopened.onset.notnull(), result.tau < N_STEPS)
    onset, stamp = result.onset.values[1, 0], result.time.values[FIRST]
    assert onset == (str(stamp)[:10] if isinstance(onset, str) else stamp)


@pytest.mark.parametrize("axis", ["numpy", "360_day", "years"])
def test_result_without_any_change_reopens_without_dates(axis, reopen):
    result = fit_along(axis, size=0)
    assert reopen(result[["onset"]]).onset.isnull().all()


def test_unchanged_part_of_a_result_can_be_saved(reopen):
    result = make_result(made_up.grid(TIMES["noleap"]))
    assert reopen(result[["onset"]].sel(lat=-50)).onset.isnull().all()


@pytest.mark.parametrize(
    "make",
    [
        cache(lambda: fit_on(made_up.grid(TIMES["360_day"]), covariates={"x": ""})),
        lambda: make_result(made_up.single()),
        cache(lambda: fit_on(made_up.grid().stack(cell=["lat", "lon"]))),
        made_up.make_ensemble,
    ],
    ids=["pulse", "single", "stacked", "ensemble"],
)
def test_reopened_result_does_what_a_fresh_one_does(make, reopen):
    result = make()
    reopened = reopen(result)
    xr.testing.assert_identical(reopened, result)
    assert repr(summary(reopened)) == repr(summary(result))
    xr.testing.assert_identical(regional_mean(reopened, "globe"), regional_mean(result, "globe"))
    first = [ds.isel(level=0, missing_dims="ignore") for ds in (reopened, result)]
    xr.testing.assert_identical(*map(posterior, first))


def dated(stamps):
    """Onsets of no change, the first step and the last, and another variable of dates."""
    field = read_field(made_up.grid(stamps, lat=[0.0, 10, 20]))
    tau = field.restore(np.array([len(stamps), 0.0, len(stamps) - 1]))
    variables = {"tau": tau, "mean_shift": tau, "other_date": onset_stamps(tau, field.time)}
    return finish_result(xr.Dataset(variables), field, {})


@pytest.mark.parametrize(
    ("stamps", "opens_with_cftime"),
    [
        (months(), True),
        (xr.date_range("2022-01-15 00:30:01", periods=9, freq="h"), True),
        (xr.date_range("1850", periods=176, freq="YS"), True),
        (xr.date_range("1700", periods=500, freq="YS", unit="s"), False),
    ],
)
def test_no_reader_takes_no_change_for_a_date_in_the_record(stamps, opens_with_cftime, tmp_path):
    result, path = dated(stamps), tmp_path / "result.nc"
    result.to_netcdf(path)
    reopened = xr.load_dataset(path)
    # To pandas 2.2, the same dates in another unit make another index.
    xr.testing.assert_equal(reopened.drop_indexes("time"), result.drop_indexes("time"))
    expected = [str(stamp) for stamp in stamps[[0, -1]]]
    for name in ("onset", "other_date"):
        with netCDF4.Dataset(path) as file:
            dates = netCDF4.num2date(file[name][:], file[name].units, file[name].calendar)
        assert dates.mask.tolist() == [True, False, False]
        assert [str(date) for date in dates[1:]] == expected
    if opens_with_cftime:
        coder = xr.coders.CFDatetimeCoder(use_cftime=True)
        missing, *found = xr.load_dataset(path, decode_times=coder).onset.values
        assert missing.year < stamps[0].year
        assert [str(date) for date in found] == expected


@pytest.mark.parametrize("axis", ["numpy", "noleap"])
def test_a_result_passes_from_one_netcdf_library_to_the_other(axis, tmp_path):
    saved = result = dated(TIMES[axis])
    for engine in ("h5netcdf", "netcdf4", "h5netcdf"):
        saved.to_netcdf(tmp_path / "result.nc", engine=engine)
        saved = xr.load_dataset(tmp_path / "result.nc", engine=engine)
        xr.testing.assert_identical(saved, result)
        if axis == "noleap":
            # As the manual says: xarray hands h5py the marker of missing text in a type it refuses.
            for variable in saved.values():
                variable.encoding.pop("dtype")


def test_an_undefined_number_is_left_out_of_the_attributes():
    assert flat_attributes({"response_margin": float("nan"), "dic": 1.5}) == {"dic": 1.5}
