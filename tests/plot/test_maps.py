"""Maps, sections and profiles hold the result's values, in the right places."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.plot import support
from tests.plot.support import (
    N_STEPS,
    STOPPED,
    YEAR,
    blank,
    labelled,
    marks,
    places,
    record,
    shown,
    texts,
    with_gid,
)
from xr_changepoint.plot.cells import Cells
from xr_changepoint.result.member import Member

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def known(result):
    return result.observed.sel(time=slice(support.EVENT, None)).notnull().any("time")


def unchanged_in_the_south(result):
    return result.assign(tau=result.tau.where(result.lat > -20, N_STEPS))


def test_maps_hold_the_results_values(grid):
    plot, dated = grid.cpd.plot, grid.onset.notnull()
    mean = grid.effect.sel(time=slice(*YEAR)).mean("time")
    recovery = grid.tau.copy(data=np.searchsorted(grid.time, grid.recovery_date))
    assert (dated & grid.recovery_date.notnull()).sum() > 15
    for mesh, expected in [
        (plot.effect(YEAR), mean),
        (plot.peak(), grid.peak),
        (plot.shift(), grid.peak.where(dated)),
        (plot.onset(), grid.tau.where(dated)),
        (plot.recovery(), recovery.where(dated & grid.recovery_date.notnull())),
        (plot.probability(), grid.p_change),
    ]:
        assert_allclose(shown(mesh), expected.where(known(grid)), atol=1e-4)
    assert_allclose(shown(plot.covariate("sun")), grid.covariate_effect.sel(covariate="sun"))
    label = plot.effect(YEAR).colorbar.ax.get_ylabel()
    assert label == "air temperature\nMean effect (K)\n1991-06 to 1992-05"


def test_a_place_whose_data_stop_is_drawn_as_missing_and_not_as_unchanged(grid):
    grid = unchanged_in_the_south(grid)
    mesh = grid.cpd.plot.onset()
    (grey,) = with_gid(mesh.axes, "no change found")
    assert not known(grid).sel(STOPPED) and grid.peak.sel(STOPPED).notnull()
    assert_array_equal(np.isfinite(shown(grey)), (grid.tau == N_STEPS) & known(grid))
    assert mesh.axes.patch.get_hatch()
    assert {"no change found", "no data", "origin", "1991-02"} <= set(texts(mesh.figure, True))
    assert labelled(mesh.axes, "origin").get_xydata().tolist() == [[124, 15]]
    profile = grid.sel(lon=STOPPED["lon"]).cpd.plot.peak()
    assert labelled(profile.axes, "no data").get_ydata().tolist() == [STOPPED["lat"]]


def test_a_scan_without_an_event_does_not_call_a_stopped_place_unchanged():
    data = record(support.zonal(), decay=1e9)
    data.loc[{"lat": 45, "time": slice("1990-09", None)}] = np.nan
    plot = data.cpd.scan("bayes").cpd.plot
    assert labelled(plot.onset().axes, "no data").get_ydata().tolist() == [45]
    assert plot.bands([0, 90])[0].get_ydata()[-1] == pytest.approx(6, abs=0.3)
    assert np.isnan(plot.bands([30, 60])[0].get_ydata()).all()


def test_only_known_signs_are_stippled(grid):
    plot, significant = grid.cpd.plot, grid.significant == 1
    signed = significant & (grid.peak_lower * grid.peak_upper > 0)
    assert marks(plot.peak()) == places(signed) and signed.sum() > 15
    assert set() < marks(plot.effect(YEAR)) <= places(significant)
    assert not marks(plot.peak(stipple=False))
    before = plot.effect(("1990-01", "1990-06"))
    assert not marks(before) and before.axes.get_title("right") == "sign known\nnowhere"


def test_where_nearly_all_is_known_the_rest_is_marked_and_the_legend_has_no_empty_key(grid):
    north = grid.sel(lat=slice(-10, None)).copy(deep=True)
    mesh = north.cpd.plot.peak()
    assert not marks(mesh) and mesh.axes.get_title("right") == "sign known\neverywhere"
    assert not any("sign" in text for text in texts(mesh.axes.get_legend()))
    north["significant"].loc[{"lat": 10, "lon": 0}] = 0
    assert marks(north.cpd.plot.peak(), "sign known, except here") == {(0, 10)}


def test_a_fine_grid_is_stippled_sparsely_but_a_small_patch_is_not_missed():
    scan = record(blank(lat=[0.0, 2], lon=np.arange(0.0, 360, 2))).cpd.scan("bic")
    cells = Cells(Member(scan))
    assert set(np.diff(cells.x[cells.spaced(np.full(360, True))])) == {6}
    assert cells.spaced(np.arange(360) == 0).tolist() == [0]


def test_a_noisy_edge_does_not_set_the_colour_scale(grid):
    noisy = grid.copy(deep=True)
    noisy["significant"].loc[{"lat": -50}] = 0
    noisy["peak"].loc[{"lat": -50}] = 100
    noisy["observed"].loc[{"lat": -50}] += 1000 * (-1) ** np.arange(N_STEPS)[:, None]
    peak, diagram = noisy.cpd.plot.peak(), noisy.cpd.plot.latitude_time()
    assert grid.peak.quantile(0.9) <= peak.get_clim()[1] <= grid.peak.max()
    assert 3 < diagram.get_clim()[1] < 10
    assert peak.colorbar.extend in ("max", "both") and diagram.colorbar.extend == "both"


def test_one_stray_onset_is_shown_beyond_the_colour_bar():
    scan = record(blank(lat=[0.0, 10], lon=np.arange(0.0, 360, 3)), decay=1e9).cpd.scan("bic")
    scan["tau"][:] = 24 + np.arange(120) // 40
    scan["tau"][0, 0] = 55
    mesh = scan.cpd.plot.onset()
    assert mesh.get_clim() == (23.5, 26.5) and mesh.colorbar.extend == "max"


def test_a_profile_has_intervals_and_hollow_points_where_the_sign_is_unknown(runs):
    result = runs.sel(run="hit")
    points = result.cpd.plot.peak()
    assert_allclose(points.get_xydata(), np.c_[result.peak, result.lat])
    ends = np.array(labelled(points.axes, "95% interval").get_segments())[..., 0]
    assert_allclose(ends, np.c_[result.peak_lower, result.peak_upper])
    assert sorted(labelled(points.axes, "sign not known").get_ydata()) == [-75, -45]


def test_an_interval_that_runs_past_the_record_ends_in_an_arrow(runs):
    result = runs.sel(run="hit", lat=slice(90, 0)).copy(deep=True)
    result["tau_upper"].loc[15] = N_STEPS
    arrows = labelled(result.cpd.plot.onset().axes, "interval includes no change")
    assert arrows.get_xydata().tolist() == [[N_STEPS - 1, 15]]


def test_a_section_is_the_zonal_mean_with_pressure_falling_upwards(levels):
    mesh, plot = levels.cpd.plot.section(YEAR), levels.cpd.plot
    bottom, top = mesh.axes.get_ylim()
    assert mesh.axes.get_yscale() == "log" and bottom > 850 and top < 10
    mean = levels.effect.sel(time=slice(*YEAR)).mean(["time", "lon"])
    assert_allclose(shown(mesh), mean[::-1], atol=1e-4)
    assert_allclose(shown(plot.section(variable="peak")), levels.peak.mean("lon")[::-1], atol=1e-4)
    (grey,) = with_gid(
        unchanged_in_the_south(levels).cpd.plot.section(variable="onset").axes, "no change found"
    )
    assert_array_equal(np.isfinite(shown(grey)), [[True, False, False]] * 3)
    assert shown(levels.sel(plev=100).cpd.plot.effect()).shape == (3, 2)


def test_a_region_across_the_dateline_is_drawn_in_one_piece():
    scan = record(blank(lat=[30.0, 10], lon=[-170.0, -160, 160, 170, 180]), decay=1e9).cpd.scan()
    mesh = scan.cpd.plot.shift()
    assert_allclose(mesh.axes.get_xlim(), (155, 205))
    expected = scan.mean_shift.sel(lat=[10, 30], lon=[160, 170, 180, -170, -160])
    assert_array_equal(shown(mesh), expected)


def test_curvilinear_cells_surround_their_centres_across_the_dateline():
    scan = record(support.curvilinear(), decay=1e9).cpd.scan()
    polygons = scan.cpd.plot.shift(vmin=1, vmax=9)
    centres = np.array([path.vertices[:4].mean(axis=0) for path in polygons.get_paths()])
    assert_allclose(
        centres, np.c_[scan.lon.values.ravel() % 360, scan.lat.values.ravel()], atol=0.5
    )
    assert_array_equal(shown(polygons), scan.mean_shift.values.ravel())
    assert polygons.get_clim() == (1, 9)


def test_stations_are_dots():
    scan = record(support.stations(), decay=1e9).cpd.scan()
    dots, dated = scan.cpd.plot.shift(), scan.isel(site=[0, 1, 3, 4])
    assert_allclose(dots.get_offsets(), np.c_[dated.lon % 360, dated.lat])
    assert_array_equal(shown(dots), dated.mean_shift)


def test_axes_and_keywords_are_passed_on(grid):
    plot, (_, (left, right)) = grid.cpd.plot, plt.subplots(1, 2)
    mesh = plot.peak(ax=left, cmap="magma", vmin=1, vmax=4, cbar_kwargs={"location": "bottom"})
    assert (mesh.axes, mesh.get_cmap().name, mesh.get_clim()) == (left, "magma", (1, 4))
    assert mesh.colorbar.ax.get_xlabel() == "air temperature\nPeak effect (K)"
    line = plot.shift_by_latitude(ax=right, c="red", lw=3)
    assert (line.axes, line.get_color(), line.get_linewidth()) == (right, "red", 3)
    assert plot.onset(vmin=20, add_colorbar=False).colorbar is None
    assert not with_gid(plot.onset(coastlines=False).axes, "coast")


def test_coastlines_are_in_their_place_without_cartopy_and_have_no_seams(grid, monkeypatch):
    monkeypatch.setitem(sys.modules, "cartopy", None)
    (shores,) = with_gid(grid.cpd.plot.onset().axes, "coast")
    lines = shores.get_segments()
    points = np.concatenate(lines)
    # This map starts near 0°, so Cape Horn must have been carried round.
    for cape in [(20.0, -34.8), (360 - 67.3, -55.5), (142.5, -10.7)]:
        assert np.hypot(*(points - cape).T).min() < 1
    assert np.hypot(*(points - (220, -40)).T).min() > 10
    assert not any(((line[1:, 0] == 180) & (line[:-1, 0] == 180)).any() for line in lines)


def test_a_small_region_has_finer_coastlines_on_a_projection():
    from cartopy.crs import Mercator

    scan = record(blank(lat=[50.0, 55, 60], lon=[-10.0, 0, 10]), decay=1e9).cpd.scan()
    mesh = scan.cpd.plot.onset(projection=Mercator())
    (shores,) = with_gid(mesh.axes, "coast")
    points = np.concatenate(shores.get_segments())
    assert (np.abs(points - (-3, 55)).max(axis=1) < 5).sum() > 200
    assert shores.get_transform() != mesh.axes.transData
