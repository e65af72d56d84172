"""Files as producers write them, each with a large pulse added so that the answer is known."""

from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr

from tests.analysis import quick
from tests.analysis.quick import onset_days, unconverged
from tests.fits import fit

pytestmark = [
    unconverged,
    pytest.mark.filterwarnings("ignore::xarray.SerializationWarning"),
    pytest.mark.filterwarnings("ignore:.*series are constant"),
]


class Case(NamedTuple):
    pattern: str
    name: str
    event: str
    #: How the file stamps the event's step.
    stamp: str
    #: A selection that keeps the fit quick.
    crop: dict


CASES = {
    "A1B": Case(
        "conventions/A1B*",
        "air_temperature",
        "pinatubo",
        "1991-06-01",
        {"latitude": slice(None, None, 9), "longitude": slice(None, None, 12)},
    ),
    "CanESM5": Case(
        "conventions/tas_Amon*",
        "tas",
        "1872-06-15",
        "1872-06-16",
        {"lat": slice(None, None, 9), "lon": slice(None, None, 16)},
    ),
    "CESM": Case("conventions/cesm*", "TREFHT", "tambora", "1815-05-01", {}),
    "ERA5": Case(
        "conventions/data_stream*",
        "t2m",
        "hunga tonga",
        "2022-01-01",
        {"latitude": slice(None, None, 15), "longitude": slice(None, None, 8)},
    ),
    "stations": Case("conventions/daily*", "tas", "pinatubo", "1991-06-15", {}),
    "COBE": Case(
        "cobe*",
        "sst",
        "pinatubo",
        "1991-06-01",
        {"lat": slice(6, 30, 4), "lon": slice(None, None, 9)},
    ),
}


def check(case, data_dir, tmp_path, *, crop, **options):
    ds = xr.load_dataset(next(data_dir.glob(case.pattern)))
    ds = ds.isel(case.crop) if crop else ds
    time = "valid_time" if "valid_time" in ds.dims else "time"
    after = ds[time].dt.strftime("%Y-%m-%d") >= case.stamp
    at, raw = int(after.argmax(time)), ds[case.name]
    size = 12 * (raw.groupby(f"{time}.month").map(lambda one: one - one.mean(time))).std(time)
    pulse = after * np.exp(-(after.cumsum() - 1).clip(0) / 8)
    ds[case.name] = raw.copy(data=(raw + pulse * size).transpose(*raw.dims).values)
    data = ds.cpd.preprocess(case.name, case.event)
    reach = 90 if crop else 730
    data = data.isel({time: slice(max(at - reach, 0), at + reach)})

    fit(data, **options).to_netcdf(tmp_path / "result.nc")
    result = xr.load_dataset(tmp_path / "result.nc")
    has_data = data.notnull().any(time).values
    np.testing.assert_array_equal(result.p_change.notnull(), has_data)
    assert (onset_days(result)[has_data] == case.stamp).all()
    assert result.peak.attrs.get("display_units", result.peak.units) == raw.units
    assert (result.peak_lower.values[has_data] > 0).all()
    assert result.attrs["source_name"] in str(result.cpd.summary())
    return has_data


@pytest.mark.filterwarnings("ignore:.*outside this grid")
@pytest.mark.parametrize("name", CASES)
def test_a_part_of_each_file_is_fitted_end_to_end(name, data_dir, tmp_path):
    has_data = check(CASES[name], data_dir, tmp_path, crop=True)
    assert has_data.all() == (name != "COBE")


@pytest.mark.filterwarnings("ignore:.*outside this grid")
def test_the_papers_model_finds_a_late_event_anywhere_in_the_record(data_dir, tmp_path):
    options = quick.QUICK | {"window": (None, None), "warmup": 42}
    check(CASES["ERA5"], data_dir, tmp_path, crop=True, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*outside this grid")
@pytest.mark.parametrize("name", CASES)
def test_every_place_of_each_file_is_fitted_end_to_end(name, data_dir, tmp_path):
    has_data = check(CASES[name], data_dir, tmp_path, crop=False)
    assert has_data.all() == (name != "COBE")
