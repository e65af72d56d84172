"""Which coordinates are the true places, and which place an origin means."""

from collections import namedtuple
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.factory import make_field
from tests.labels.support import remedied
from xr_changepoint.errors import InputError
from xr_changepoint.labels import read_field

GRID = make_field(n_steps=3).assign_coords(lat=[0.0, 10, 20, 30], lon=[0.0, 10, 20, 30, 40, 50])
NORTH, EAST = (part.values for part in xr.broadcast(GRID.lat + 40, GRID.lon + 100))
CF = {"standard_name": "latitude"}, {"units": "degrees_east"}


def with_true_places(data, attrs=CF, north=NORTH, east=EAST):
    dims = ("lat", "lon")
    return data.assign_coords(latitude=(dims, north, attrs[0]), longitude=(dims, east, attrs[1]))


@pytest.mark.parametrize(
    "data",
    [
        with_true_places(GRID),
        with_true_places(GRID.assign_coords(lat=range(4), lon=range(6))),
        with_true_places(GRID.assign_coords(lat=range(1, 5), lon=range(1, 7)), ({}, {})),
        GRID.assign_coords(phi=("lat", NORTH[:, 0], CF[0]), lam=("lon", EAST[0], CF[1])),
    ],
)
def test_true_coordinates_win_over_dimensions_that_are_only_named_so(data):
    space = read_field(read_field(data).regular()).space
    np.testing.assert_array_equal([space.lat, space.lon], [NORTH.ravel(), EAST.ravel()])


def test_a_grid_stays_a_grid_beside_a_copy_of_its_coordinates():
    assert read_field(with_true_places(GRID, CF, NORTH - 40, EAST - 100)).space.kind == "grid"


def test_rivals_that_nothing_decides_between_are_refused():
    data = with_true_places(GRID, ({}, {}))
    with pytest.raises(InputError, match="disagree"):
        read_field(data)
    assert read_field(data, lat="latitude", lon="longitude").space.lat.min() == 40


def test_rotated_degrees_are_not_taken_for_true_ones():
    rotated = GRID.assign_coords(lat=GRID.lat.assign_attrs(standard_name="grid_latitude"))
    with pytest.raises(InputError, match="Cannot find"):
        read_field(rotated)


@pytest.mark.parametrize(
    "data",
    [
        GRID.drop_vars(["lat", "lon"]),
        GRID.rename(lat="y", lon="x"),
        GRID.rename(lat="a", lon="b"),
        GRID.drop_vars("lon"),
        GRID.drop_vars("lat"),
        GRID.mean("lat"),
        make_field("stations", n_steps=3).drop_vars(["lat", "lon"]),
        make_field("stations", n_steps=3).drop_vars("lat"),
    ],
)
def test_the_remedy_for_series_without_places_works_as_written(data):
    field = read_field(remedied(data))
    assert field.space.n_cells * np.prod(field.extra_shape) == data.size / 3


PLACE = {"latitude": 10.0, "longitude": 30.0}


@pytest.mark.parametrize(
    "origin",
    [
        PLACE,
        {"Lat": 10, "Long": 30, "name": "a volcano"},
        {"y": 10, "x": 30},
        pd.Series(PLACE),
        pd.Series({"Latitude (°N)": "10", "Longitude (°E)": "30", "VEI": 6}),
        pd.DataFrame([PLACE]),
        next(pd.DataFrame([PLACE]).itertuples()),
        pd.DataFrame([PLACE]).to_records()[0],
        pd.Series(PLACE).to_xarray(),
        xr.Dataset({"origin_lat": 10, "origin_lon": 30}, {"lat": GRID.lat, "lon": GRID.lon})[
            ["origin_lat", "origin_lon"]
        ],
        namedtuple("Place", "lat lon")(10, 30),
        SimpleNamespace(**PLACE),
        GRID.isel(lat=1, lon=3),
        GRID.isel(lat=[1], lon=[3]),
        (GRID.lat[1], GRID.lon[3]),
        (GRID.lat[0] + 10, 30),
        np.array([30, 10]),
        pd.Series([30, 10]),
        xr.DataArray([30, 10]),
    ],
    ids=lambda origin: type(origin).__name__,
)
def test_an_origin_with_labels_is_read_by_them_and_any_other_in_order(origin):
    space = read_field(GRID).space
    cell = space.locate(origin)
    assert (space.lon[cell], space.lat[cell]) == (30, 10)


def test_a_latitude_in_any_holder_is_an_origin_of_zonal_data():
    zonal = GRID.mean("lon")
    peak = (-abs(zonal.lat - 10)).idxmax()
    for origin in (zonal.lat[1], peak, zonal.sel(lat=10), {"lat": 10}, np.array(10), [10], PLACE):
        assert read_field(zonal).space.locate(origin) == 1


@pytest.mark.parametrize(
    ("origin", "message"),
    [
        (pd.Series({"north": 10, "east": 30}), "must be one place"),
        ({"lat": 10, "lon (°W)": 30}, "must be"),
        (pd.DataFrame({"lat": [10, 20], "lon": [30, 30]}), "must be one place"),
        ({"lat": 120, "lon": 15}, "beyond ±90°. Give"),
        ({"lat": "10N", "lon": 30}, "must be one place"),
        ({10, 30}, "must be"),
    ],
)
def test_an_origin_whose_labels_do_not_give_one_place_is_refused(origin, message):
    with pytest.raises(InputError, match=message):
        read_field(GRID).space.locate(origin)


def test_bins_lie_at_their_middles_and_keep_their_areas():
    bands = GRID.mean("lon").groupby_bins("lat", [-5, 5, 35]).mean()
    areas = np.diff(np.sin(np.deg2rad([-5, 5, 35])))
    field = read_field(bands)
    for space in (field.space, read_field(field.regular()).space):
        assert (space.kind, space.lat.tolist()) == ("zonal", [0, 20])
        np.testing.assert_allclose(space.area, areas / areas.sum())
    boxes = GRID.groupby_bins("lat", [-5, 15, 35]).mean().groupby_bins("lon", [-5, 25, 55]).mean()
    assert read_field(boxes).space.lon.tolist() == [10, 40, 10, 40]
