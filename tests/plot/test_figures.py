import sys

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.cbook import is_math_text

from tests.plot.helpers import texts
from tests.result import made_up
from tests.result.fitted import fit_on
from tests.result.made_up import FIRST, N_STEPS, make_result
from tests.saved.make import FOLDER
from xr_changepoint.errors import InputError
from xr_changepoint.plot import Plots
from xr_changepoint.result import regional_mean
from xr_changepoint.scan import scan
from xr_changepoint.simulate import simulate

MAPS = ("onset", "shift", "probability", "recovery", "covariate")
BY_LATITUDE = ("shift_by_latitude", "shift_by_hemisphere", "latitude_time")
OTHERS = ("bands", "panels", "residuals", "traces")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("layout", "size"),
    [*((layout, 6) for layout in ("grid", "zonal", "stations", "curvilinear")), ("grid", 0)],
)
def test_every_figure_of_a_default_fit_draws(layout, size):
    data = getattr(made_up, layout)()
    masked = dict.fromkeys(data.dims[1:], 1)
    plot = Plots(fit_on(data, size=size, masked=masked, covariates={"x": ""}))
    for name in (*MAPS, *OTHERS, *BY_LATITUDE, "effect", "peak"):
        getattr(plot, name)()
        assert plt.gcf().axes[0].has_data(), name
        plt.close()
    assert ("A change was found" in plot().get_suptitle()) == bool(size)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("layout", "edit"),
    [("grid", None), ("single", None), ("zonal", made_up.no_change), ("single", made_up.no_change)],
)
def test_every_figure_of_the_papers_model_draws(layout, edit):
    data, masked = getattr(made_up, layout)(), [] if layout == "single" else [1]
    plot = Plots(
        make_result(data, response="pulse", edit=edit, masked=masked, covariates={"x": ""})
    )
    for name in (*MAPS, *OTHERS, *(() if layout == "single" else BY_LATITUDE)):
        getattr(plot, name)()
        assert plt.gcf().axes[0].has_data(), name
        plt.close()
    assert plot().get_suptitle().startswith(("No change" if edit else "A change") + " was found")


def test_onset_map_has_dates_the_origin_and_tells_no_change_from_no_data():
    result = make_result(masked=[40])
    mesh = Plots(result).onset()
    expected = result.tau.where(result.tau < N_STEPS)
    np.testing.assert_array_equal(mesh.get_array().filled(np.nan), expected)
    (grey,) = [c for c in mesh.axes.collections if c.get_gid() == "no change found"]
    np.testing.assert_array_equal(~grey.get_array().mask, result.tau == N_STEPS)
    assert {"no change found", "no data", "origin", "1991-01", "1991-05"} <= set(texts(mesh.figure))
    np.testing.assert_allclose(mesh.axes.lines[0].get_xydata(), [[120, 10]])


def test_one_stray_onset_is_shown_beyond_the_colour_bar():
    arrival = FIRST + 0.5 + np.arange(360) // 120
    arrival[0] = 55.5
    data = made_up.grid(lat=[-10.0, 0, 10], lon=np.arange(0.0, 360, 3))
    mesh = Plots(make_result(data, arrival=arrival)).onset()
    assert mesh.get_clim() == (FIRST - 0.5, FIRST + 2.5)
    assert mesh.colorbar.extend == "max"


def test_region_across_the_dateline_is_drawn_in_one_piece():
    result = make_result(made_up.grid(lat=[30.0, 10], lon=[-170.0, -160, 160, 170, 180]))
    mesh = Plots(result).shift()
    np.testing.assert_allclose(mesh.axes.get_xlim(), (155, 205))
    expected = result.mean_shift.sel(lat=[10, 30], lon=[160, 170, 180, -170, -160])
    np.testing.assert_array_equal(mesh.get_array(), expected)


def test_curvilinear_cells_surround_their_centres_across_the_dateline():
    result = make_result(made_up.curvilinear())
    polygons = Plots(result).shift()
    centres = np.array([path.vertices[:4].mean(axis=0) for path in polygons.get_paths()])
    np.testing.assert_allclose(centres[:, 0], result.lon.values.ravel() % 360, atol=0.5)
    np.testing.assert_allclose(centres[:, 1], result.lat.values.ravel(), atol=0.5)
    np.testing.assert_array_equal(polygons.get_array(), result.mean_shift.values.ravel())


def test_axes_and_keywords_are_passed_on():
    plot, (_, (left, right)) = Plots(make_result()), plt.subplots(1, 2)
    mesh = plot.shift(ax=left, cmap="magma", vmin=1, vmax=4, cbar_kwargs={"location": "bottom"})
    assert (mesh.axes, mesh.get_cmap().name, mesh.get_clim()) == (left, "magma", (1, 4))
    assert mesh.colorbar.ax.get_xlabel() == "air temperature\nShift (K)"
    line = plot.shift_by_latitude(ax=right, c="red", lw=3)
    assert (line.axes, line.get_color(), line.get_linewidth()) == (right, "red", 3)
    assert plot.onset(vmin=20, add_colorbar=False).colorbar is None


def test_bands_show_the_regional_fitted_mean_on_real_dates():
    result = make_result()
    (line,) = Plots(result).bands("globe", period=("1990", "1991-06"))
    np.testing.assert_allclose(
        line.get_ydata(), regional_mean(result, "globe").effect[0], atol=1e-6
    )
    np.testing.assert_array_equal(line.get_xdata(), mdates.date2num(result.time))
    limits = [f"{mdates.num2date(x):%Y-%m}" for x in line.axes.get_xlim()]
    assert limits == ["1989-12", "1991-06"]


def test_cftime_axis_is_labelled_with_its_own_dates():
    time = made_up.months(start="0101-01-01", calendar="360_day", use_cftime=True)
    mesh = Plots(make_result(made_up.grid(time))).latitude_time()
    assert "0103" in texts(mesh.figure)
    assert np.nanmin(mesh.axes.lines[0].get_xdata()) == FIRST - 0.5


def test_panel_shows_the_posterior_of_the_onset_at_its_latitude():
    result = make_result(made_up.zonal())
    (ax,) = Plots(result).panels(lat=[44]).axes
    bars = ax.patches[0].get_data()
    heights = bars.values - bars.baseline
    assert ax.get_title("left") == "45°N"
    np.testing.assert_allclose(heights / heights.sum(), result.p_onset.sel(lat=45), atol=1e-6)


def test_text_from_the_file_is_not_parsed_as_mathematics():
    text = r"$\nosuchsymbol$"
    data = made_up.stations().assign_attrs(units=text, long_name=text)
    plot = Plots(make_result(data.assign_coords(site=[text, *"bcde"]), covariates={text: text}))
    for figure in (plot.overview(), plot.panels(), plot.covariate().figure):
        shown = [own for own in texts(figure, drawn=False) if "nosuchsymbol" in own]
        assert shown and not any(is_math_text(own) for own in shown)


def coasts(artist):
    return [child for child in artist.axes.collections if child.get_gid() == "coast"]


def test_coastlines_are_in_their_place_without_cartopy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cartopy", None)
    plot = Plots(make_result())
    (shores,) = coasts(plot.onset())
    points = np.concatenate(shores.get_segments())
    # This map runs from 0° to 360°, so Cape Horn must have been carried round.
    for cape in [(20.0, -34.8), (360 - 67.3, -55.5), (142.5, -10.7)]:
        assert np.hypot(*(points - cape).T).min() < 1
    assert np.hypot(*(points - (220, -40)).T).min() > 10
    assert not coasts(plot.onset(coastlines=False))


def test_coastlines_have_no_seam_at_the_dateline_or_the_pole():
    data = made_up.grid(lat=[-60.0, 0, 60], lon=[0.0, 120, 240])
    (shores,) = coasts(Plots(make_result(data)).onset())
    lines = shores.get_segments()
    assert -90 < min(line[:, 1].min() for line in lines) < -75
    assert not any(((line[1:, 0] == 180) & (line[:-1, 0] == 180)).any() for line in lines)


def test_small_region_has_finer_coastlines_on_a_projection():
    from cartopy.crs import Mercator

    data = made_up.grid(lat=[50.0, 55, 60], lon=[-10.0, 0, 10])
    mesh = Plots(make_result(data)).onset(projection=Mercator())
    (shores,) = coasts(mesh)
    points = np.concatenate(shores.get_segments())
    assert (np.abs(points - (-3, 55)).max(axis=1) < 5).sum() > 200
    assert shores.get_transform() != mesh.axes.transData


def test_interval_that_runs_past_the_record_ends_in_an_arrow():
    result = make_result(made_up.zonal(), response="pulse")
    result["recovery_upper"].loc[15] = np.inf
    ax = Plots(result).recovery().axes
    (arrows,) = [line for line in ax.lines if line.get_gid() == "open"]
    cut = result.lat[(result.recovery_upper >= N_STEPS) & (result.recovery_lower < N_STEPS)]
    assert 15 in cut and sorted(arrows.get_ydata()) == sorted(cut.values)
    assert ax.get_xlim()[1] > N_STEPS - 1
    assert "interval runs past the record" in texts(ax.figure, drawn=False)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda plot: plot.recovery(), 'response="pulse"'),
        (lambda plot: plot.covariate(), "no covariates"),
        (lambda _: Plots(xr.load_dataset(FOLDER / "result_v1.nc")).effect(), "format 1"),
        (lambda _: Plots(xr.load_dataset(FOLDER / "result_v1.nc")).peak(), "format 1"),
        (lambda plot: plot.lag_weights(), "lags="),
        (lambda plot: plot.members(), "one fit"),
        (lambda plot: plot.events(), "several events"),
        (lambda plot: plot.traces("nope"), "gamma0"),
        (lambda plot: plot.latitude_time("nope"), "observed"),
        (lambda plot: plot.bands(period=("1970", "1971")), "within the record"),
        (lambda plot: plot.panels(lat=[120]), "-90 to 90"),
    ],
)
def test_figure_that_cannot_be_drawn_says_why_and_leaves_none_open(draw, message):
    with pytest.raises(InputError, match=message):
        draw(Plots(make_result()))
    assert not plt.get_fignums()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["bic", "bayes"])
def test_scans_draw_what_they_have_and_say_what_they_lack(method):
    result = scan(simulate(shift=4, lat=[-10, 0, 10], lon=[0, 5], seed=0).y.chunk(lat=1), method)
    plot = Plots(result.compute())
    for name in ("onset", "shift", "bands", "panels", "residuals", "latitude_time"):
        getattr(plot, name)()
        assert plt.gcf().axes[0].has_data(), name
    assert "each place on its own" in plot.overview().get_suptitle()
    for name in ("traces", "shift_by_hemisphere", *["probability"] * (method == "bic")):
        with pytest.raises(InputError, match=r"cpd\.fit"):
            getattr(plot, name)()


def test_members_are_drawn_one_at_a_time():
    result = made_up.make_ensemble()
    with pytest.raises(InputError, match=r"\.sel"):
        Plots(result).onset()
    assert Plots(result.sel(level=50)).recovery().get_array().count() > 0
    with pytest.raises(InputError, match="pulse"):
        Plots(result.sel(level=850)).recovery()


def test_members_without_an_effect_are_compared_by_their_shifts():
    as_in_format_1 = made_up.make_ensemble().drop_vars("effect_weights")
    figure = Plots(as_in_format_1).overview()
    assert "found in 1 of 2 fits; 1 did not converge" in figure.get_suptitle()
    assert figure.axes[1].get_xlabel() == "Peak (K) or Shift (K)"
