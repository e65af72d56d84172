import numpy as np
import pytest
import xarray as xr

from tests.factory import make_field, month_stamps
from xr_changepoint.errors import ChangepointWarning, InputError
from xr_changepoint.labels import read_field
from xr_changepoint.prepare import zonal_mean


@pytest.mark.parametrize("chunks", [None, {"time": 40, "lat": 1, "lon": 4}])
def test_rings_and_bands_are_xarrays_weighted_means(chunks):
    data = make_field(members=2, chunks=chunks)
    data = data.where((data.lon > 0) | (data.lat > 0))
    xr.testing.assert_allclose(zonal_mean(data), data.mean("lon"))
    bands = zonal_mean(data, [-60, 0, 60, 90])
    north = data.sel(lat=slice(0, 60)).weighted(np.cos(np.deg2rad(data.lat))).mean(["lat", "lon"])
    xr.testing.assert_allclose(bands.sel(lat=30, drop=True), north)
    xr.testing.assert_identical(bands, zonal_mean(data, 2))
    assert (bands.attrs, bands.name, bool(bands.chunks)) == (data.attrs, "tas", bool(chunks))


@pytest.mark.parametrize("bands", [None, 2])
def test_a_repeated_column_and_fill_values_do_not_count(bands):
    clean = make_field(missing=0.1)
    data = xr.concat([clean, clean.isel(lon=[0]).assign_coords(lon=[360])], "lon").fillna(1e15)
    with pytest.warns(ChangepointWarning, match="1e\\+15"):
        xr.testing.assert_allclose(zonal_mean(data, bands), zonal_mean(clean, bands))


@pytest.mark.parametrize("layout", ["mesh", "stations", "curvilinear", "zonal"])
def test_any_layout_can_be_put_in_bands(layout):
    data = make_field(layout)
    lat = data[read_field(data).space.lat_name]
    bands = zonal_mean((0 * data + (lat > 0)), [-90, 0, 90])
    np.testing.assert_allclose(bands, np.tile([0, 1], (120, 1)))
    assert read_field(bands).space.kind == "zonal"


def test_a_single_map_and_a_length_one_longitude_work():
    data = make_field()
    xr.testing.assert_allclose(zonal_mean(data[0]), data[0].mean("lon"))
    xr.testing.assert_allclose(zonal_mean(data[:, :, :1]), data.isel(lon=0, drop=True))


def test_time_bounds_are_passed_on():
    bands = zonal_mean(make_field(stamp="next month"), bounds=month_stamps()[1])
    assert read_field(bands).time.label(0) == "1986-01"


@pytest.mark.parametrize(
    ("data", "bands", "message"),
    [
        (make_field("mesh"), None, "needs bands"),
        (make_field("single"), None, "one series"),
        (make_field(), 30, "pass their edges"),
        (make_field(), 7.5, "whole number"),
        (make_field(), [60, 90], "makes no band"),
    ],
)
def test_impossible_means_name_their_fault(data, bands, message):
    with pytest.raises(InputError, match=message):
        zonal_mean(data, bands)


def test_uneven_bands_keep_their_true_areas():
    edges = [-90, -20, 20, 40, 90]
    space = read_field(zonal_mean(make_field(n_lat=12, n_steps=3), edges)).space
    np.testing.assert_allclose(space.area, np.diff(np.sin(np.deg2rad(edges))) / 2)


@pytest.mark.parametrize("layout", ["grid", "zonal", "stations"])
def test_flags_and_fills_are_judged_in_each_places_own_series(layout):
    data = make_field(layout, shift=0) - 280
    data = data + 3 * data.lat
    gappy = data.where(data.time != data.time[7])
    expected = zonal_mean(gappy, [-90, 0, 90])
    with pytest.warns(ChangepointWarning, match="-888"):
        xr.testing.assert_equal(zonal_mean(gappy.fillna(-888), [-90, 0, 90]), expected)
    declared = zonal_mean(gappy.fillna(-200).assign_attrs(valid_min=-190), [-90, 0, 90])
    xr.testing.assert_equal(declared, expected)
    assert "valid_min" not in declared.attrs


def test_a_large_field_is_screened_ring_by_ring(monkeypatch):
    monkeypatch.setattr("xr_changepoint.prepare.zonal._SCREENED_IN_TIME", 0)
    data = make_field(missing=0.1)
    mean = zonal_mean(data.fillna(-9999).chunk(time=10))
    with pytest.warns(ChangepointWarning, match="-9999"):
        xr.testing.assert_allclose(mean.compute(), zonal_mean(data))
