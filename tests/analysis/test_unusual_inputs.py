"""Records that end too soon, origins on latitudes, open rings, projections and wrong types."""

import numpy as np
import pytest
import xarray as xr

from tests.factory import EVENT, EVENT_STEP, make_field
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.read import read
from xr_changepoint.analysis.sampling import problems_of
from xr_changepoint.errors import ChangepointWarning, InputError

QUIET = {"seed": 0, "progress": False, "scheduler": "synchronous"}
TWO_EVENTS = ["1989-01", EVENT]


def cut_short(data):
    return data.where(data.time < data.time[EVENT_STEP])


def pulse():
    """Twelve places that jump by 4 K at the event, and recover."""
    lags = xr.DataArray(np.arange(120) - EVENT_STEP, dims="time")
    data = make_field(shift=0, n_lon=3) * np.geomspace(0.2, 1, 4)[:, None]
    return data + 4 * np.exp(-lags.clip(0) / 10) * (lags >= 0)


def origins(event, layout="zonal", **options):
    reading = read(make_field(layout).cpd.preprocess(event), Options(**options))
    return [event.origin and event.origin[1] for event in reading.slices[()].events]


def test_a_member_that_ends_before_the_event_has_no_sizes():
    runs = xr.concat([pulse(), cut_short(pulse())], "member")
    with pytest.warns(ChangepointWarning, match="No data follow .*from 1991-06 at member=1"):
        result = runs.cpd.preprocess(EVENT).cpd.fit(**QUIET)
    assert result.p_any_change[0] > 0.95 and result.p_any_change[1].isnull()
    assert result.peak[1].isnull().all() and "not fitted" in str(result.cpd.summary())
    with pytest.raises(InputError, match=r"No data follow .*goes on after it"):
        runs[1].cpd.preprocess(EVENT).cpd.fit(**QUIET)


def test_an_event_without_data_leaves_the_others_their_own_results():
    data = pulse().where(pulse().time < np.datetime64("1994"))
    with pytest.warns(ChangepointWarning, match="from 1994-06"):
        result = data.cpd.preprocess(["1994-06", EVENT]).cpd.fit(**QUIET)
    assert result.peak[0].isnull().all()
    assert float(result.peak[1].mean()) == pytest.approx(4, abs=1)
    with pytest.raises(InputError, match="not fitted"):
        result.cpd.composite()


def test_made_up_dates_that_no_data_follow_are_left_out():
    data = pulse()
    data[52:EVENT_STEP] = np.nan
    table = data.cpd.placebo(EVENT, dates=["1989-06", "1990-10"], **QUIET)
    assert table.date.values.tolist() == ["1989-06"]


def test_a_name_gives_its_latitude_to_zonal_data_and_a_date_gives_none():
    assert (origins("pinatubo"), origins("hudson"), origins(EVENT)) == ([15], [-45], [None])


@pytest.mark.parametrize(
    ("origin", "expected"),
    [
        ([-45, 15], [-45, 15]),
        (np.array([-45, 15]), [-45, 15]),
        ([None, 15], [None, 15]),
        ([120, 15], [15, 15]),
        (45, [45, 45]),
    ],
)
def test_events_on_zonal_data_take_a_latitude_each(origin, expected):
    assert origins(TWO_EVENTS, origin=origin) == expected


def test_a_pair_is_one_place_on_a_grid_and_as_a_tuple():
    assert origins(TWO_EVENTS, "grid", origin=[-45, 15]) == [15, 15]
    with pytest.warns(ChangepointWarning, match=r"pass a list: \[-45, 15\]"):
        assert origins(TWO_EVENTS, origin=(-45, 15)) == [15, 15]
    with pytest.raises(InputError, match="2 events and 3 origins"):
        origins(TWO_EVENTS, origin=[-45, 15, 45])


@pytest.mark.parametrize("seed", range(10))
def test_no_domain_is_refused_for_an_operator_that_was_not_asked_for(seed):
    rng = np.random.default_rng(seed)
    spacing = rng.choice([5, 7.5, 10])
    count = round(360 / spacing) - rng.choice([0, 1, 1, 2, 5])
    data = make_field(n_steps=12, n_lat=6, n_lon=count)
    data = data.assign_coords(lon=rng.choice([0, -180]) + spacing * np.arange(count))
    data = data.where(xr.DataArray(rng.random(count) < rng.choice([1, 0.6]), dims="lon"))
    if seed % 2:
        data = data.stack(site=("lat", "lon")).reset_index("site")
    resolution = [10, 15, 30, 60, 90][seed % 5]
    options = Options(model="paper", resolution=resolution, baseline="free")
    reading = read(data - data.mean("time"), options)
    (one,) = reading.slices.values()
    assert len(problems_of(reading, one, options)[0].geometry.position) == len(one.panel.places)


def test_every_map_points_to_the_projection_of_its_file(tmp_path):
    ds = pulse().assign_attrs(grid_mapping="crs").to_dataset(name=1)
    ds["crs"] = ((), 0, {"grid_mapping_name": "latitude_longitude"})
    result = ds.cpd.preprocess(1, EVENT).cpd.fit(**QUIET)
    result.to_netcdf(tmp_path / "result.nc")
    saved = xr.load_dataset(tmp_path / "result.nc")
    maps = [saved.peak, saved.effect, saved.onset, saved.cpd.residuals()]
    assert [saved[one.grid_mapping].grid_mapping_name for one in maps] == ["latitude_longitude"] * 4
    assert "grid_mapping" not in saved.p_any_change.attrs


@pytest.mark.parametrize("value", [{"a": 1}, np.arange(3)], ids=["dict", "array"])
@pytest.mark.parametrize(
    ("method", "name"),
    [
        *(("fit", name) for name in ("time", "lat", "slope", "progress", "origin", "window")),
        ("scan", "no_change"),
        ("compare", "response"),
    ],
)
def test_an_option_of_the_wrong_type_is_named(method, name, value):
    with pytest.raises(InputError, match=name):
        getattr(pulse().cpd.preprocess(EVENT).cpd, method)(**{name: value})
