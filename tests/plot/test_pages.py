"""Whole pages, the notices on every figure, and what cannot be drawn."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.cbook import is_math_text
from numpy.testing import assert_allclose

from tests.plot import support
from tests.plot.support import blank, fit, record, shown, texts
from xr_changepoint import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
COMMON = ("onset", "shift", "bands", "panels", "residuals", "overview")
BY_LATITUDE = ("latitude_time", "shift_by_latitude")
OF_A_FIT = ("effect", "peak", "probability", "shift_by_hemisphere")


def figures(result, names):
    for name in names:
        getattr(result.cpd.plot, name)()
        assert plt.gcf().axes[0].has_data(), name
        yield name, plt.gcf()
        plt.close()


def test_the_overview_leads_with_the_regional_mean_and_has_one_legend(grid):
    figure = grid.cpd.plot()
    title = figure.get_suptitle().strip().replace("−", "-")
    period = re.search(r"(\d{4}-\d\d) to (\d{4}-\d\d)", title).groups()
    size = grid.cpd.regional_mean("globe", period).mean_effect.item()
    assert float(re.search(r"(\S+) K", title)[1]) == pytest.approx(size, abs=0.005)
    mean = grid.effect.sel(time=slice(*period)).mean("time").sel(lat=10)
    (mesh,) = [one for one in figure.axes[0].collections if one.colorbar]
    assert_allclose(shown(mesh)[3], mean, atol=1e-4)
    (legend,) = figure.legends
    assert not any(ax.get_legend() for ax in figure.axes)
    assert {"sign known", "95% band", "origin", "no data"} <= set(texts(legend))


def test_nothing_found_gives_limits_and_no_dates(runs):
    result = runs.sel(run="quiet")
    figure = result.cpd.plot.overview()
    titles = {ax.get_title("left"): ax for ax in figure.axes}
    assert figure.get_suptitle().startswith("No change was found") and "(b) When" not in titles
    north = result.cpd.regional_mean([30, 90], ("0103", "0104")).isel(region=0)
    limits = titles["(b) What the fit rules out"].collections[0].get_segments()[0][:, 0]
    assert_allclose(limits, [north.mean_departure_lower, north.mean_departure_upper], atol=1e-5)
    for name, figure in figures(result, ("onset", "effect", "recovery", "panels", *BY_LATITUDE)):
        assert any(text.startswith("No change was found") for text in texts(figure)), name


def test_each_event_has_its_verdict_and_its_mean_effect(events):
    figure = events.cpd.plot.overview()
    assert figure.get_suptitle().startswith("A change was found after 1 of 2 events")
    verdicts = [ax.get_title("right").partition(" (")[0] for ax in figure.axes[1::2]]
    assert verdicts == ["A change was found", "No change was found"]
    mean = events.effect.isel(event=0).sel(time=slice("1991-01", "1992-10")).mean("time")
    assert_allclose(figure.axes[0].lines[0].get_xdata(), mean, atol=1e-4)
    assert figure.axes[0].get_xlim() == figure.axes[2].get_xlim()


def test_members_are_compared_by_their_regional_means(runs):
    period = ("0103-06", "0104-05")
    curves, rows = runs.cpd.plot.members([0, 60], period=period).axes
    mean = runs.cpd.regional_mean([0, 60], period).isel(region=0)
    assert_allclose([line.get_ydata() for line in curves.lines[:2]], mean.effect, atol=1e-5)
    ends = [bar.get_segments()[0][:, 0] for bar in rows.collections if hasattr(bar, "get_segments")]
    assert_allclose(ends, np.c_[mean.mean_effect_lower, mean.mean_effect_upper], atol=1e-5)
    dots = [line for line in rows.lines if len(line.get_xdata()) == 1]
    assert [dot.get_mfc() == "white" for dot in dots] == [False, True]
    assert "1 of 2 fits" in runs.cpd.plot.overview().get_suptitle()


def test_every_figure_of_an_unconverged_fit_says_so(paper):
    assert not paper.converged
    for name, figure in figures(paper, (*COMMON, *BY_LATITUDE, *OF_A_FIT, "traces")):
        assert any("NOT CONVERGED" in text for text in texts(figure)), name


def test_sections_composites_and_single_series_have_an_overview(levels, events):
    assert levels.cpd.plot.overview().axes[0].get_yscale() == "log"
    assert "composite of" in " ".join(texts(events.cpd.composite().cpd.plot.overview()))
    series = fit(record(blank().isel(lat=0, lon=0, drop=True)))
    for name, figure in figures(series, (*COMMON, "effect", "recovery")):
        assert not any("NOT CONVERGED" in text for text in texts(figure)), name


@pytest.mark.parametrize("method", ["bic", "bayes"])
def test_scans_draw_what_they_have_and_say_what_they_lack(method):
    scan = record(support.zonal(), decay=1e9).chunk(lat=3).cpd.scan(method).persist()
    assert dict(figures(scan, (*BY_LATITUDE, *COMMON)))["overview"].get_suptitle()
    for name in ("traces", "recovery", *set(OF_A_FIT) - {"probability" * (method == "bayes")}):
        with pytest.raises(InputError, match=r"cpd\.fit|fit the data"):
            getattr(scan.cpd.plot, name)()


def test_text_from_the_file_is_not_parsed_as_mathematics():
    text = r"$\nosuchsymbol$"
    data = record(support.stations()).assign_attrs(units=text, long_name=text)
    result = fit(data.assign_coords(site=[text, *"bcde"]))
    drawn = [result.cpd.plot.bands({text: result.lat > 0})[0].figure]
    for figure in (*drawn, result.cpd.plot.overview(), result.cpd.plot.panels()):
        found = [one for one in texts(figure) if "nosuchsymbol" in one]
        assert found and not any(map(is_math_text, found))


@pytest.mark.parametrize(
    ("name", "method", "options", "message"),
    [
        ("grid", "traces", {}, 'model="paper"'),
        ("grid", "latitude_time", {"variable": "fitted"}, "observed.*effect.*residual"),
        ("grid", "covariate", {"name": "wind"}, "enso"),
        ("grid", "members", {}, "one fit"),
        ("grid", "events", {}, "several events"),
        ("grid", "section", {}, "vertical="),
        ("grid", "bands", {"period": ("1970", "1971")}, "outside the record"),
        ("grid", "panels", {"lat": [120]}, "-90 to 90"),
        ("grid", "panels", {"col_wrap": 0}, "positive"),
        ("runs", "onset", {}, r"\.sel"),
        ("runs", "members", {"regions": "hemispheres"}, "one region"),
        ("levels", "covariate", {}, "no covariates"),
        ("levels", "lag_weights", {}, "lags="),
        ("paper", "traces", {"names": "nope"}, "gamma0"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(request, name, method, options, message):
    with pytest.raises(InputError, match=message):
        getattr(request.getfixturevalue(name).cpd.plot, method)(**options)
    assert not plt.get_fignums()
