"""Radians, labels without an order, durations, projections and options of the wrong type."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from tests.factory import make_field
from tests.labels.support import align_covariates, remedied
from xr_changepoint.errors import ChangepointWarning, InputError
from xr_changepoint.labels import read_field
from xr_changepoint.prepare import preprocess, read_record, zonal_mean

pytestmark = pytest.mark.filterwarnings("error::xr_changepoint.errors.ChangepointWarning")


def in_radians(lat, lon, stretch=1.0):
    mesh = make_field("mesh")
    north, east = np.radians(mesh.lat.values * stretch), np.radians(mesh.lon.values)
    return mesh.drop_vars(["lat", "lon"]).assign_coords({lat: ("ncol", north), lon: ("ncol", east)})


@pytest.mark.parametrize("names", [("latCell", "lonCell"), ("clat", "clon")])
def test_a_models_mesh_is_in_radians_and_its_outputs_say_so(names):
    mesh = in_radians(*names)
    anomalies = preprocess(mesh, "pinatubo")
    assert anomalies[names[0]].units == "radians" and not mesh[names[0]].attrs
    np.testing.assert_allclose(read_field(anomalies).space.lat, np.repeat([-45, -15, 15, 45], 6))
    np.testing.assert_allclose(zonal_mean(mesh, 2), zonal_mean(make_field("mesh"), 2))


@pytest.mark.parametrize(
    ("stretch", "read", "north"), [(1.8, "radians", 81), (1, "degrees", 0.7854)]
)
def test_other_numbers_that_could_be_radians_are_warned_of_once(stretch, read, north):
    with pytest.warns(ChangepointWarning, match=f"read as {read}") as seen:
        anomalies = preprocess(in_radians("lat", "lon", stretch), "pinatubo")
    assert len(seen) == 1
    assert read_field(anomalies).space.lat.max() == pytest.approx(north, abs=1e-4)


def test_a_small_grid_of_round_degrees_is_not_doubted():
    grid = make_field().assign_coords(lat=[-0.5, 0, 0.5, 1], lon=np.arange(6) * 0.1)
    assert read_field(grid).space.lat.max() == 1


@pytest.mark.parametrize("kind", ["points", "mixed"])
def test_labels_need_no_order(kind):
    stations = make_field("stations")
    labels = {
        "points": shapely.points(stations.lon.values, stations.lat.values),
        "mixed": np.array([(1, 2), "b", None, *range(21)], object),
    }[kind]
    field = read_field(stations.assign_coords(station=labels).isel(station=slice(None, None, -1)))
    np.testing.assert_array_equal(field.values(), read_field(stations).values())


def test_covariates_may_be_named_by_numbers_as_the_refusal_of_modes_suggests():
    scores = make_field("single", members=2).rename(member="mode").assign_coords(mode=[1, 2])
    time = read_field(scores[0]).time
    with pytest.raises(InputError, match=r"to_dataset\('mode'\)"):
        align_covariates(scores, time)
    names, values, _ = align_covariates(scores.to_dataset("mode"), time)
    assert names == ["1", "2"]
    np.testing.assert_array_equal(values, scores)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("stored", "per_day"), [(None, 1), ("hours", 24)])
def test_durations_are_counted_in_the_files_units_or_in_days(stored, per_day, lazy):
    days = make_field(missing=0.05).round().drop_attrs(deep=False)
    durations = days.copy(data=pd.to_timedelta(days.values.ravel(), "D").values.reshape(days.shape))
    durations.encoding = {"units": stored} if stored else {}
    anomalies = preprocess(durations.chunk() if lazy else durations, "pinatubo")
    assert read_record(anomalies).units == (stored or "days")
    np.testing.assert_allclose(anomalies, per_day * preprocess(days, "pinatubo"), atol=1e-6)


def test_the_remedy_for_values_that_are_not_real_numbers_gives_the_right_ones():
    data = make_field("single")
    np.testing.assert_allclose(remedied(data.astype(str)), data)
    assert read_field(remedied(make_field().expand_dims({5: 2}))).extra_dims == ("5",)
    for dates in (data.time, make_field("single", calendar="noleap").time):
        with pytest.raises(InputError, match=r"\.dt\.dayofyear"):
            read_field(dates)


@pytest.mark.parametrize("where", ["attrs", "encoding"])
def test_the_projection_stays_with_the_anomalies(where, tmp_path):
    data = make_field("curvilinear").assign_coords(crs=((), 0, {"grid_mapping_name": "mercator"}))
    getattr(data, where)["grid_mapping"] = "crs"
    preprocess(data, "pinatubo").to_netcdf(tmp_path / "anomalies.nc")
    saved = xr.load_dataset(tmp_path / "anomalies.nc")
    assert saved[saved.tas.grid_mapping].grid_mapping_name == "mercator"
    assert "grid_mapping" not in preprocess(data.drop_vars("crs"), "pinatubo").attrs


@pytest.mark.parametrize(
    "value", [["time"], {"a": 1}, 1.5, np.arange(3), object()], ids=lambda v: type(v).__name__
)
@pytest.mark.parametrize(
    "name", ["time", "lat", "lon", "bounds", "transform", "seasonal", "detrend"]
)
def test_an_option_of_the_wrong_type_is_named(name, value):
    with pytest.raises(InputError, match=f"^{name} must be"):
        preprocess(make_field(), "pinatubo", **{name: value})


@pytest.mark.parametrize("event", [{"1991-06"}, slice("1991", "1992"), True, [None]], ids=str)
def test_an_event_of_the_wrong_type_is_named(event):
    with pytest.raises(InputError, match="is not a date"):
        preprocess(make_field(), event)
