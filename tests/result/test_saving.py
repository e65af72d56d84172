"""A result reopens as it was saved, and one that was saved in part is refused."""

import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr

from tests import fits
from tests.analysis import quick
from tests.factory import CALENDARS, EVENT
from xr_changepoint import InputError
from xr_changepoint.result.member import Member

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def months(**options):
    return xr.date_range("1989-01", periods=24, freq="MS", **options)


TIMES = {
    **{name: months(calendar=name, use_cftime=True) for name in CALENDARS},
    "numpy": months(),
    "numpy_1600": np.arange("1600-01", "1602-01", dtype="M8[M]").astype("M8[s]"),
    "years": np.arange(1900, 1924),
}


def reopened(result, folder):
    # Left to itself, xarray reopens cftime dates of the standard calendar as NumPy dates.
    coder = xr.coders.CFDatetimeCoder(use_cftime=True)
    dates = coder if "time" in result and result.time.dtype == object else True
    result.to_netcdf(folder / "saved.nc")
    result.to_zarr(folder / "saved.zarr", mode="w")
    yield xr.load_dataset(folder / "saved.nc", decode_times=dates)
    yield xr.load_dataset(folder / "saved.zarr", engine="zarr", decode_times=dates)


def dated(stamps):
    """A scan that finds no change, one at step 5, and a masked place."""
    steps = np.arange(len(stamps))
    values = np.outer([0, 50, np.nan], steps >= 5) + (-1) ** steps
    return xr.DataArray(values, {"lat": [0.0, 10, 20], "time": stamps}).cpd.scan("bic")


@pytest.mark.parametrize("axis", TIMES)
def test_onsets_survive_and_no_change_never_reopens_as_a_date(axis, tmp_path):
    result = dated(TIMES[axis])
    assert result.onset.isnull().values.tolist() == [True, False, True]
    assert str(result.onset.values[1]).startswith(str(result.time.values[5])[:10])
    for part in (result[["onset"]], result[["onset"]].isel(lat=[0])):
        for again in reopened(part, tmp_path):
            xr.testing.assert_equal(again, part)


@pytest.mark.parametrize(
    ("stamps", "opens_with_cftime"),
    [
        (months(), True),
        (xr.date_range("2022-01-15 00:30:01", periods=12, freq="h"), True),
        (xr.date_range("1850", periods=176, freq="YS"), True),
        (xr.date_range("1700", periods=500, freq="YS", unit="s"), False),
    ],
)
def test_no_reader_takes_no_change_for_a_date_in_the_record(stamps, opens_with_cftime, tmp_path):
    dated(stamps).to_netcdf(path := tmp_path / "result.nc")
    with netCDF4.Dataset(path) as file:
        dates = netCDF4.num2date(file["onset"][:], file["onset"].units, file["onset"].calendar)
    assert dates.mask.tolist() == [True, False, True]
    assert str(dates[1]) == str(stamps[5])
    if opens_with_cftime:
        coder = xr.coders.CFDatetimeCoder(use_cftime=True)
        missing, found, _ = xr.load_dataset(path, decode_times=coder).onset.values
        assert missing.year < stamps[0].year
        assert str(found) == str(stamps[5])


def test_a_result_passes_from_one_netcdf_library_to_another(result, tmp_path):
    saved = result
    for engine in ("h5netcdf", "netcdf4", "h5netcdf", "scipy"):
        saved.to_netcdf(tmp_path / "result.nc", engine=engine)
        saved = xr.load_dataset(tmp_path / "result.nc", engine=engine)
        xr.testing.assert_equal(saved, result)


def stations(**options):
    data = fits.anomalies("stations", members=2).isel(station=[0, 5, 10])
    index = xr.DataArray(np.sin(np.arange(120.0)), {"time": data.time}, name="index")
    return fits.fit(data, covariates=index, **options)


@quick.unconverged
@pytest.mark.parametrize(
    "make",
    [
        lambda: fits.fit(fits.anomalies("single", calendar="360_day"), seed=None),
        lambda: fits.fit(fits.anomalies().stack(cell=["lat", "lon"])),
        stations,
        lambda: stations(**quick.QUICK),
    ],
    ids=["single", "stacked", "members", "paper"],
)
def test_a_reopened_result_does_what_a_fresh_one_does(make, tmp_path):
    result = make()
    summary, means = str(result.cpd.summary()), result.cpd.regional_mean("globe")
    for again in reopened(result, tmp_path):
        xr.testing.assert_identical(again, result)
        assert str(again.cpd.summary()) == summary
        xr.testing.assert_identical(again.cpd.regional_mean("globe"), means)


def test_a_lazy_result_is_saved_in_even_chunks_whatever_the_input_had(monkeypatch, tmp_path):
    monkeypatch.setattr("xr_changepoint.analysis.read.fits_in_memory", lambda _: False)
    monkeypatch.setattr("xr_changepoint.prepare.resolution.spread._CHUNK_VALUES", 5 * 12 * 120)
    raw = fits.field(n_lat=12, n_lon=12).chunk(time=50, lat=7, lon=5)
    result = fits.fit(raw.cpd.preprocess(EVENT, transform=None), resolution=60)
    assert (result.chunks["lat"], result.chunks["lon"]) == ((5, 5, 2), (12,))
    result.to_zarr(tmp_path / "whole")
    np.testing.assert_allclose(xr.open_zarr(tmp_path / "whole").observed, raw)
    result.to_zarr(tmp_path / "begun", compute=False)
    with pytest.raises(InputError, match="partly written"):
        xr.open_zarr(tmp_path / "begun").cpd.regional_mean()


def chunk_files(store, name):
    return sorted(path for path in (store / name).rglob("[0-9c]*") if path.is_file())


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_store_that_lacks_a_chunk_is_refused(result, zarr_format, tmp_path):
    result.chunk(lat=2, time=100, effect_knot=2).to_zarr(tmp_path, zarr_format=zarr_format)
    store = xr.open_zarr(tmp_path)
    whole = store.compute()
    np.testing.assert_array_equal(Member(whole).tau, Member(result).tau)
    names = (
        *("tau", "tau_lower", "onset", "p_change", "p_onset", "significant", "peak", "peak_date"),
        *("effect", "effect_upper", "observed", "background", "n_observed", "effect_patterns"),
        *("effect_weights", "p_any_change", "log_bayes_factor", "cell_area", "step_number"),
        *("step_label", "fit_settings"),
    )
    for name in names:
        lost = chunk_files(tmp_path, name)[0]
        shutil.move(lost, tmp_path.parent / "chunk")
        part = store[name].variable.compute()
        with pytest.raises(InputError, match="partly written"):
            Member(whole.assign({name: part}))
        shutil.move(tmp_path.parent / "chunk", lost)


@pytest.mark.parametrize(
    "name", ["effect", "p_onset", "peak", "observed", "background", "effect_weights"]
)
def test_a_chunk_that_reads_as_zeros_is_refused(result, name):
    with pytest.raises(InputError, match="partly written"):
        result.assign({name: result[name] * 0}).cpd.regional_mean()


def test_a_part_of_the_map_that_was_never_written_is_no_mask(result):
    maps = {name: one.where(result.lat < 40) for name, one in result.items() if "lat" in one.dims}
    with pytest.raises(InputError, match="partly written"):
        result.assign(maps).cpd.regional_mean()
