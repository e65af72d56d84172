"""Cells weigh what their bounds or their measures say."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial import SphericalVoronoi

from xr_changepoint.errors import ChangepointWarning
from xr_changepoint.labels import read_field, read_variable

pytestmark = pytest.mark.filterwarnings("error::xr_changepoint.errors.ChangepointWarning")

YEARS = {"year": np.arange(1980, 1984)}
SOUTH, NORTH = np.array([-90, -23.5, 23.5]), np.array([-23.5, 23.5, 90])
WEST, EAST = np.array([350, 10, 100, 250]), np.array([10, 100, 250, 350])
SHARES = np.outer([0.300625, 0.39875, 0.300625], np.array([20, 90, 150, 100]) / 360)


def grid():
    return xr.Dataset(
        {
            "v": (("year", "lat", "lon"), np.zeros((4, 3, 4))),
            "rows": (("lat", "side"), np.c_[SOUTH, NORTH]),
            "columns": (("lon", "side"), np.c_[WEST, EAST]),
        },
        YEARS
        | {
            "lat": ("lat", (SOUTH + NORTH) / 2, {"bounds": "rows"}),
            "lon": ("lon", [0.0, 55, 175, 300], {"bounds": "columns"}),
        },
    )


def with_corners(lat, lon, lat_corners, lon_corners, dims, units="degrees"):
    coords = {
        "lat": (dims, lat, {"bounds": "a", "units": units}),
        "lon": (dims, lon, {"bounds": "b", "units": units}),
    }
    corners = {"a": ((*dims, "corner"), lat_corners), "b": ((*dims, "corner"), lon_corners)}
    return xr.Dataset({"v": (("year", *dims), np.zeros((4, *lat.shape)))} | corners, YEARS | coords)


def curvilinear():
    lon, lat = np.meshgrid(grid().lon, grid().lat)
    north, east = np.c_[SOUTH, SOUTH, NORTH, NORTH][:, None], np.c_[WEST, EAST, EAST, WEST]
    return with_corners(lat, lon, *np.broadcast_arrays(north, east), ("j", "i"))


def measured(ds):
    ds = ds.drop_vars(["rows", "columns", "a", "b"], errors="ignore")
    ds["v"].attrs["cell_measures"] = "volume: absent area: size"
    return ds.assign(size=(ds.v.dims[1:], 5e14 * SHARES))


def shares(data):
    """Of the array that `preprocess` and `fit` pass on."""
    field = read_field(read_field(data).regular().drop_attrs(deep=False).drop_encoding())
    return field.restore(field.space.area).values


@pytest.mark.parametrize(
    "change",
    [
        lambda ds: ds,
        lambda ds: xr.decode_cf(ds, decode_coords="all"),
        lambda ds: xr.concat([ds.isel(year=[0, 1]), ds.isel(year=[2, 3])], "year", "all").chunk(),
    ],
    ids=["plain", "decoded", "joined"],
)
@pytest.mark.parametrize("make", [grid, curvilinear])
@pytest.mark.parametrize("by_measure", [False, True])
@pytest.mark.filterwarnings("ignore:Variable.*referenced in")
def test_declared_areas_are_used_and_survive_selection(by_measure, make, change):
    ds = measured(make()) if by_measure else make()
    if by_measure:
        ds["v"].attrs["cell_measures"] = "area: size"
    data, _ = read_variable(change(ds))
    np.testing.assert_allclose(shares(data), SHARES, rtol=1e-4)
    part = SHARES[:0:-1][:, [0, 2]]
    np.testing.assert_allclose(shares(data[:, :0:-1, [0, 2]]), part / part.sum(), rtol=1e-4)


def test_a_measure_that_is_a_coordinate_needs_no_dataset():
    np.testing.assert_allclose(shares(measured(grid()).set_coords("size").v), SHARES, rtol=1e-4)


def test_bounds_of_latitude_alone_outlast_a_zonal_mean():
    ds = grid().drop_vars("columns").assign_coords(lon=[0, 90, 180, 270])
    data, _ = read_variable(ds.isel(side=[1, 0]))
    np.testing.assert_allclose(shares(data[:, 1:2, [0, 1, 3]]), 1 / 3)
    np.testing.assert_allclose(shares(data.mean("lon")), SHARES.sum(axis=1), rtol=1e-4)


def test_a_missing_area_is_made_up_from_the_spacing():
    ds = measured(grid()).assign_coords(lat=[-1, 0, 1], lon=[0, 1, 2, 3])
    ds["size"][:] = 7.0
    ds["size"][0, :2] = [np.nan, 1e20]
    np.testing.assert_allclose(shares(read_variable(ds)[0]), 1 / 12, rtol=1e-3)


@pytest.mark.parametrize("units", ["degrees", "radian"])
def test_the_polygons_of_a_mesh_have_their_areas_on_the_sphere(units):
    points = np.random.default_rng(0).normal(size=(30, 3))
    mesh = SphericalVoronoi(points / np.linalg.norm(points, axis=1, keepdims=True))
    mesh.sort_vertices_of_regions()
    corners = np.full((30, 12, 3), np.nan)
    for cell, region in enumerate(mesh.regions):
        corners[cell, : len(region)] = mesh.vertices[region]
    factor = 1 if units == "radian" else 180 / np.pi
    angles = [
        factor * angle
        for xyz in (mesh.points, corners)
        for angle in (np.arcsin(xyz[..., 2]), np.arctan2(xyz[..., 1], xyz[..., 0]))
    ]
    ds = with_corners(*angles, ("cell",), units)
    np.testing.assert_allclose(shares(read_variable(ds)[0]), mesh.calculate_areas() / (4 * np.pi))
    with pytest.warns(ChangepointWarning, match="count equally"):
        read_field(ds.v)


@pytest.mark.parametrize("zonal", [False, True])
@pytest.mark.parametrize("make", [grid, lambda: measured(grid())], ids=["bounds", "measure"])
def test_a_change_in_the_tropics_weighs_their_share_of_the_globe(make, zonal):
    ds = make().reindex(year=np.arange(1950, 2000))
    ds["v"][:] = np.random.default_rng(0).normal(0, 0.02, ds.v.shape)
    ds["v"][35:, 1] += 10
    anomalies = ds.cpd.zonal_mean().cpd.preprocess(1985) if zonal else ds.cpd.preprocess("v", 1985)
    means = anomalies.cpd.fit(seed=0, progress=False).cpd.regional_mean("globe", (1986, 1990))
    assert means.mean_effect.item() == pytest.approx(3.99, abs=0.1)
