import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.factory import LAYOUTS, make_field
from xr_changepoint.errors import InputError
from xr_changepoint.labels import read_field


@given(
    layout=st.sampled_from(LAYOUTS),
    seed=st.integers(0, 999),
    signed=st.booleans(),
    dtype=st.sampled_from(["float64", "float32"]),
)
def test_cells_do_not_depend_on_order_convention_or_precision(layout, seed, signed, dtype):
    rng = np.random.default_rng(seed)
    clean = make_field(layout, n_steps=4, n_lon=7)
    reference = read_field(clean)
    data = clean.isel({dim: rng.permutation(size) for dim, size in clean.sizes.items()})
    data = data.transpose(*rng.permutation(data.dims).tolist())
    if name := reference.space.lon_name:
        lon = (data[name] + 180) % 360 - 180 if signed else data[name]
        data = data.assign_coords({name: lon.variable.astype(dtype)})
    field = read_field(data)
    np.testing.assert_array_equal(field.values(), reference.values())
    np.testing.assert_allclose(field.space.lon, reference.space.lon, atol=3e-5)
    restored = field.restore(field.values().T, leading=("time",))
    xr.testing.assert_equal(restored.transpose(*data.dims), data.sortby("time"))


@pytest.mark.parametrize(
    ("layout", "kind"),
    list(zip(LAYOUTS, ["grid", "zonal", "points", "points", "points", "single"], strict=True)),
)
def test_each_layout_is_recognised(layout, kind):
    assert read_field(make_field(layout)).space.kind == kind


def test_a_float32_ring_is_made_exactly_even():
    data = make_field(n_steps=2, n_lat=2, n_lon=540)
    lon = read_field(data.assign_coords(lon=data.lon.astype("float32"))).space.lon
    np.testing.assert_allclose(np.diff(lon[:540]), 2 / 3, rtol=1e-12)


def test_a_column_at_both_0_and_360_counts_once_and_comes_back_twice():
    clean = make_field()
    field = read_field(xr.concat([clean, clean.isel(lon=[0]).assign_coords(lon=[360])], "lon"))
    np.testing.assert_array_equal(field.values(), read_field(clean).values())
    restored = field.restore(np.arange(24))
    np.testing.assert_array_equal(restored.sel(lon=360), restored.sel(lon=0))


def test_areas_are_those_of_the_sphere_with_caps_at_the_poles():
    data = make_field("zonal", n_lat=5).assign_coords(lat=np.float32([-90, -45, 0, 45, 90]))
    edges = np.deg2rad([-90, -67.5, -22.5, 22.5, 67.5, 90])
    np.testing.assert_allclose(read_field(data).space.area, np.diff(np.sin(edges)) / 2)


def test_curvilinear_areas_shrink_towards_the_poles():
    space = read_field(make_field("curvilinear", n_steps=2, n_lat=30, n_lon=60)).space
    ratio = space.area / np.cos(np.deg2rad(space.lat))
    np.testing.assert_allclose(ratio, ratio.mean(), rtol=0.01)


def test_axes_are_found_by_attributes_by_name_or_by_argument():
    clean = make_field()
    bare = clean.assign_coords(lat=clean.lat.values.astype(int), lon=clean.lon.values.astype(int))
    odd = bare.rename(lat="a", lon="b")
    radians = clean.assign_coords(lat=("lat", np.deg2rad(clean.lat.values), {"units": "radian"}))
    named = read_field(odd, lat="a", lon="b")
    again = named.restore(named.values().T, leading=("time",))
    for data in (clean.rename(lat="a", lon="b"), bare.rename(lat="Latitude"), radians, again):
        np.testing.assert_array_equal(read_field(data).space.lat, read_field(clean).space.lat)
    with pytest.raises(InputError, match=r"lat='\.\.\.'"):
        read_field(odd)


def test_two_stations_at_one_spot_keep_their_identity():
    data = make_field("stations").isel(station=[0, 1]).assign_coords(lon=("station", [5.0, 5.0]))
    np.testing.assert_array_equal(read_field(data[:, ::-1]).values(), data.values.T)


def test_cells_without_coordinates_are_left_out():
    data = make_field("mesh")
    field = read_field(data.assign_coords(lat=data.lat.where(data.ncol != 3)))
    assert field.restore(np.ones(23)).isnull().values.nonzero()[0].tolist() == [3]


def test_a_stacked_grid_is_restored_with_its_index():
    field = read_field(make_field().stack(cell=("lat", "lon")))
    xr.testing.assert_equal(
        field.restore(field.values().T, leading=("time",)).unstack(), make_field()
    )


def test_members_are_extra_and_length_one_dimensions_pass_through():
    data = make_field(members=3).expand_dims(plev=[50]).assign_coords(height=2.0)
    field = read_field(data)
    assert (field.extra_dims, field.extra_shape) == (("member",), (3,))
    np.testing.assert_array_equal(field.values((2,)), read_field(data[0, 2]).values())
    restored = field.restore(np.zeros(24, bool))
    assert (restored.dims, restored.dtype, restored.height) == (("plev", "lat", "lon"), bool, 2)


def test_big_endian_coordinates_as_binary_readers_give_them():
    data = make_field()
    swapped = data.assign_coords(lat=data.lat.values.astype(">f4"))
    np.testing.assert_array_equal(read_field(swapped).values(), read_field(data).values())


def test_the_origin_is_found_across_the_dateline_in_either_convention():
    space = read_field(make_field().assign_coords(lon=[150, 160, 170, -180, -170, -160])).space
    cell = space.locate((191, 14))
    assert cell == space.locate((-169, 14))
    assert (space.lon[cell], space.lat[cell]) == (-170, 15)
    assert space.lon[space.locate((191, 14), np.arange(24) != cell)] == -160
    with pytest.raises(InputError, match="outside the domain"):
        space.locate((0, 14))


def test_only_latitude_counts_for_zonal_data():
    space = read_field(make_field("zonal")).space
    assert space.locate((123, 19)) == space.locate(19) == space.locate("pinatubo") == 2


@pytest.mark.parametrize(
    ("origin", "message"),
    [
        ((19, 123.4), r"did you mean \(123.4, 19\)"),
        ((15, 80), r"did you mean \(80, 15\)"),
        ((100, -89), "outside the domain"),
        ((np.nan, 0), "must be"),
        (15, "must be"),
    ],
)
def test_a_bad_origin_is_refused(origin, message):
    with pytest.raises(InputError, match=message):
        read_field(make_field()).space.locate(origin)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (make_field().sel(lat=slice(60, -60)), "descending"),
        (make_field().isel(lat=[0, 0, 1]), "more than once"),
        (make_field().drop_vars("lon"), "Cannot find"),
        (make_field().assign_coords(lat=[0, 60, 120, 180]), "swapped"),
        (make_field().astype(str), "real numbers"),
        (make_field().to_dataset(), "pick one variable"),
    ],
)
def test_unusable_arrays_name_their_fault(data, message):
    with pytest.raises(InputError, match=message):
        read_field(data)
