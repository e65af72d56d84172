"""Fits with a vertical axis, from the labels to the figures."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xr_changepoint as xcp
from tests.factory import EVENT, EVENT_STEP, make_field
from xr_changepoint.labels import read_field
from xr_changepoint.labels.vertical import heights
from xr_changepoint.prepare.resolution.blocks import choose_blocks

QUIET = {"seed": 0, "progress": False}
PRESSURES = xr.DataArray([100.0, 10, 1000, 300], dims="plev", attrs={"units": "hPa"})
#: The noise at each level, and the step in units of it.
NOISE, STEP = np.array([1, 0.03, 30, 5]), np.array([6, 5, 0, 0])


def layered(layout="zonal", seed=0, step=STEP, **changes):
    levels = [
        make_field(layout, shift=size * noise, noise=noise, seed=10 * seed + k, **changes)
        for k, (noise, size) in enumerate(zip(NOISE, step, strict=True))
    ]
    return xr.concat(levels, "plev").assign_coords(plev=PRESSURES)


def late(result):
    return result.effect.isel(time=slice(EVENT_STEP + 3, None)).mean("time")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    data = layered(n_lat=6)
    above_ground = (data.plev < 1000) | (data.lat > data.lat.min())
    anomalies = data.where(above_ground).cpd.preprocess(EVENT, detrend=False)
    return anomalies.cpd.fit(vertical="plev", **QUIET)


def test_there_is_one_fit_and_each_level_has_its_own_size(result):
    assert result.p_any_change.dims == () and result.p_any_change > 0.99
    assert result.effect.dims == ("plev", "time", "lat")
    np.testing.assert_allclose(late(result).mean("lat") / NOISE, STEP, atol=0.5)
    assert result.tau.isnull().sum() == 1
    assert (result.tau.sel(plev=[10, 100]) == EVENT_STEP).all()


def test_cells_go_to_places_and_back_in_any_order():
    data = layered("grid", n_steps=12).transpose("lon", "time", "plev", "lat")
    field = read_field(data, vertical="plev")
    other = read_field(data.sortby("plev").transpose("time", ...), vertical="plev")
    np.testing.assert_array_equal(field.values(), other.values())
    back = field.restore(field.values().T, leading=("time",))
    np.testing.assert_array_equal(back.transpose(*data.dims), data)
    np.testing.assert_allclose(np.exp(-field.restore(field.space.height))[0, :, 0], PRESSURES)


@pytest.mark.parametrize(
    ("name", "values", "attrs", "expected"),
    [
        ("z", [1, 2, 4], {"units": "km"}, [1, 2, 4]),
        ("lev", [5, 50, 500], {"units": "m", "positive": "down"}, [-5, -50, -500]),
        ("depth", [5, 50, 500], {}, [-5, -50, -500]),
        ("level", [50, 500, 850], {}, -np.log([50, 500, 850])),
        ("z", [50, 500, 850], {"units": "millibars"}, -np.log([50, 500, 850])),
        ("level", [1, 2, 3], {}, [1, 2, 3]),
    ],
)
def test_heights_rise_upwards(name, values, attrs, expected):
    np.testing.assert_allclose(heights(xr.DataArray(values, name=name, attrs=attrs)), expected)


def test_a_regional_mean_takes_a_mask_with_levels(result):
    masks = {"top": result.plev == 10, "north": (result.plev == 100) & (result.lat > 0)}
    mean = result.cpd.regional_mean(masks, period=("1992", "1995"))
    np.testing.assert_allclose(mean.mean_effect, [0.15, 6], rtol=0.1)
    assert mean.n_places.values.tolist() == [6, 3]


def test_it_is_saved_selected_masked_and_summarised(result, tmp_path):
    result.to_netcdf(tmp_path / "result.nc")
    reopened = xr.load_dataset(tmp_path / "result.nc")
    text = " ".join(str(reopened.cpd.summary()).split())
    assert "were fitted jointly" in text and ", 100 hPa" in text
    assert "of 6 places" in " ".join(str(reopened.sel(plev=10).cpd.summary()).split())
    assert "By place" in str(reopened.isel(lat=[2]).cpd.summary())
    assert "of 12 places" in " ".join(
        str(reopened.where(reopened.plev < 200).cpd.summary()).split()
    )
    assert len(xr.concat([result, reopened], "run", data_vars="all").cpd.summary().sections) == 2
    assert reopened.rename(plev="p").cpd.plot.section().axes.get_yscale() == "log"


def test_a_section_has_pressure_falling_upwards_and_the_right_values(result):
    mesh = result.cpd.plot.section(("1992", "1993"))
    bottom, top = mesh.axes.get_ylim()
    assert mesh.axes.get_yscale() == "log" and bottom > 1000 and top < 10
    mean = result.effect.sel(time=slice("1992", "1993")).mean("time")
    expected = mean.sortby("plev", ascending=False).sortby("lat")
    np.testing.assert_allclose(mesh.get_array().filled(np.nan), expected, rtol=1e-3, atol=1e-4)
    onsets = result.cpd.plot.section(variable="onset").get_array()
    assert (onsets[2:] == EVENT_STEP).all()
    assert "Peak" in result.cpd.plot.section(variable="peak").colorbar.ax.get_ylabel()
    assert result.cpd.plot.overview().axes[0].get_yscale() == "log"
    with pytest.raises(xcp.InputError, match="vertical="):
        result.sel(plev=10).cpd.plot.section()


def test_a_grid_with_levels_is_fitted_in_blocks_and_drawn_as_a_zonal_mean():
    anomalies = layered("grid", n_lat=6, n_lon=8).cpd.preprocess(EVENT, detrend=False)
    found = anomalies.cpd.fit(vertical="plev", resolution=90, **QUIET)
    assert found.attrs["resolution"] != "full" and found.effect.dims == anomalies.dims
    np.testing.assert_allclose(late(found).mean(["lat", "lon"]) / NOISE, STEP, atol=0.3)
    mesh = found.cpd.plot.section()
    assert mesh.get_array().shape == (4, 6) and "zonal mean" in mesh.colorbar.ax.get_ylabel()
    assert found.sel(plev=100).cpd.plot.effect().get_array().shape == (6, 8)


def test_blocks_are_few_and_never_mix_levels():
    coords = {"lat": np.arange(-88, 90, 4), "lon": np.arange(0, 360, 4), "z": np.arange(20)}
    data = xr.DataArray(np.zeros((3, 45, 90, 20)), {"year": [1990, 1991, 1992], **coords})
    cells = read_field(data, vertical="z").space.places()
    used = cells.height > cells.lat / 20
    blocks = choose_blocks(cells, used, "auto")
    assert 1000 < len(blocks.places) <= 2500
    np.testing.assert_array_equal(blocks.places.height[blocks.block_of[used]], cells.height[used])
    cell, block = blocks.weights.nonzero()
    np.testing.assert_array_equal(blocks.places.height[block], cells.height[cell])


def test_a_profile_against_a_control_on_levels_in_another_order():
    control = layered("single", seed=1, step=0 * STEP).sortby("plev")
    found = layered("single").cpd.fit_against(control, EVENT, vertical="plev", **QUIET)
    assert found.p_any_change.item() > 0.99
    np.testing.assert_allclose(late(found) / NOISE, STEP, atol=1)
    assert found.cpd.plot.overview().axes[0].get_yscale() == "log"


def test_events_with_levels_have_a_composite():
    anomalies = layered(decay=6).cpd.preprocess([EVENT, "1993-06"], detrend=False)
    found = anomalies.cpd.fit(vertical="plev", **QUIET)
    assert found.p_any_change.dims == ("event",)
    assert found.cpd.composite().cpd.plot.section().axes.get_yscale() == "log"
    assert found.cpd.plot.events().axes[0].get_yscale() == "log"


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d, {"vertical": "height"}, r"Choose from \['plev'\]"),
        (lambda d: d, {"vertical": "lat"}, "not a coordinate of levels"),
        (lambda d: d.drop_vars("plev"), {}, "Assign the heights"),
        (lambda d: d.assign_coords(plev=list("abcd")), {}, "different number"),
        (lambda d: d.assign_coords(plev=[0, 1, 5, 10]), {}, "above zero"),
        (lambda d: d, {"model": "paper"}, "paper's model"),
        (lambda d: d, {"noise": "separable"}, "paper's model"),
        (lambda d: d, {"pool": "plev"}, "both"),
    ],
)
def test_what_cannot_be_a_vertical_fit_is_refused(change, options, message):
    with pytest.raises(xcp.InputError, match=message):
        change(layered()).cpd.fit(**{"vertical": "plev"} | options)
