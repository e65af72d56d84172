"""Curves through time and latitude are those of the result and of its regional means."""

import matplotlib.dates as mdates
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.plot import support
from tests.plot.support import FIRST, band_ends, labelled, record, shown, texts

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_bands_are_the_regional_mean_on_real_dates(grid):
    (line,) = grid.cpd.plot.bands([0, 60], period=("1990", "1991-06"))
    mean, ax = grid.cpd.regional_mean([0, 60]).isel(region=0), line.axes
    assert_array_equal(line.get_xdata(), mdates.date2num(grid.time))
    assert_allclose(line.get_ydata(), mean.effect, atol=1e-5)
    data = labelled(ax, "data less forecast").get_ydata()
    assert_allclose(data, mean.observed - mean.background, atol=1e-5)
    ends = band_ends(labelled(ax, "95% band"), line.get_xdata())
    assert_allclose(ends, [mean.effect_lower, mean.effect_upper], atol=1e-5)
    assert [f"{mdates.num2date(x):%Y-%m}" for x in ax.get_xlim()] == ["1989-12", "1991-06"]


def test_the_grey_band_is_the_range_of_each_steps_departure(grid):
    (line,) = grid.cpd.plot.bands("globe")
    step = grid.cpd.regional_mean("globe", ("1992-05", "1992-05")).isel(region=0)
    _, upper = band_ends(labelled(line.axes, "95% range of the forecast"), line.get_xdata()[[40]])
    assert_allclose(upper, step.mean_departure_upper - step.mean_departure, rtol=1e-4)


def test_absolute_curves_show_the_data_and_their_forecast(grid):
    (line,) = grid.cpd.plot.bands([0, 60], absolute=True)
    mean = grid.cpd.regional_mean([0, 60]).isel(region=0)
    assert_allclose(labelled(line.axes, "data").get_ydata(), mean.observed, atol=1e-5)
    assert_allclose(labelled(line.axes, "forecast").get_ydata(), mean.background, atol=1e-5)
    assert_allclose(line.get_ydata(), mean.background + mean.effect, atol=1e-5)


def test_a_scan_has_its_fitted_curve_and_no_band():
    scan = record(support.zonal(), decay=1e9).cpd.scan()
    (line,) = scan.cpd.plot.bands([0, 30], absolute=True)
    assert_allclose(line.get_ydata(), (scan.background + scan.effect).sel(lat=15), atol=1e-5)
    assert not line.axes.collections


def test_a_panel_shows_the_posterior_of_the_onset_at_its_latitude(runs):
    result = runs.sel(run="hit")
    (ax,) = result.cpd.plot.panels(lat=[44]).axes
    bars = ax.patches[0].get_data()
    heights, chances = bars.values - bars.baseline, result.p_onset.sel(lat=45)
    assert ax.get_title("left") == "45°N"
    assert_allclose(heights / heights.sum(), chances / chances.sum(), atol=1e-6)


def test_latitude_time_holds_the_zonal_mean_on_the_models_calendar(runs):
    result = runs.sel(run="hit").sortby("lat").transpose("lat", "time", ...)
    data = result.observed - result.background
    expected = {"observed": data, "residual": data - result.effect}
    for name, values in (dict(result[["effect", "p_onset"]]) | expected).items():
        mesh = result.cpd.plot.latitude_time(name)
        assert_allclose(shown(mesh), values, atol=1e-5)
    assert "0103" in texts(mesh.figure, drawn=True)
    assert np.nanmin(labelled(mesh.axes, "onset").get_xdata()) == result.tau.min() - 0.5
    assert abs(result.tau.min() - FIRST) <= 1


@pytest.mark.parametrize(("model", "size"), [("grid", "peak"), ("paper", "mean_shift")])
def test_sizes_by_region_are_those_of_the_regional_means(request, model, size):
    result = request.getfixturevalue(model)
    rings = {str(lat): result.lat == lat for lat in np.sort(result.lat.values)}
    line = result.cpd.plot.shift_by_latitude()
    mean = result.cpd.regional_mean(rings)
    assert_allclose(line.get_ydata(), mean[size], atol=0.02)
    ends = band_ends(labelled(line.axes, "95% interval"), line.get_xdata())
    assert_allclose(ends, [mean[f"{size}_lower"], mean[f"{size}_upper"]], atol=0.02)
    sizes = result.cpd.regional_mean("hemispheres")[size]
    for stairs, expected in zip(result.cpd.plot.shift_by_hemisphere(), sizes, strict=True):
        chances, edges, _ = stairs.get_data()
        assert abs(chances @ (edges[1:] + edges[:-1]) / 2 - expected) < np.diff(edges)[0] / 2


def test_lag_weights_are_drawn_for_the_covariates_that_have_lags(grid):
    (line,) = grid.cpd.plot.lag_weights()
    assert line.get_label() == "enso"
    assert_array_equal(line.get_ydata(), grid.lag_weight.sel(covariate="enso"))


def test_residuals_are_the_data_less_their_fit(grid):
    ax = grid.cpd.plot.residuals().axes[0]
    mean = (grid.observed - grid.background - grid.effect).weighted(grid.cell_area.fillna(0))
    assert_allclose(labelled(ax, "area mean").get_ydata(), mean.mean(["lat", "lon"]), atol=1e-5)


def test_traces_are_the_chains(paper):
    (ax,) = paper.cpd.plot.traces("gamma0").axes
    assert_array_equal([line.get_ydata() for line in ax.lines], paper.cpd.posterior().gamma0)


def test_a_composite_is_drawn_against_lag(events):
    plot = events.cpd.composite().cpd.plot
    (line,) = plot.bands("globe", period=(0, 12))
    assert line.axes.get_xlabel() == "Months since the event"
    assert line.axes.get_xlim() == (-0.5, 12.5)
    assert plot.effect((3, 8)).axes.get_xlabel().endswith("months 3 to 8")
