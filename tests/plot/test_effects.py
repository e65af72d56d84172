"""The figures of the effect: its bands, its stippling, and the pages built on it."""

import re

import numpy as np
import pytest
import xarray as xr

from tests import fits
from tests.analysis import quick
from tests.plot.helpers import SAW, record, texts, with_effect, with_gid
from tests.result import made_up
from xr_changepoint.errors import ConvergenceWarning, InputError
from xr_changepoint.plot import Plots
from xr_changepoint.plot.fit import Fit
from xr_changepoint.result import regional_mean
from xr_changepoint.result.level import implied_level
from xr_changepoint.result.stored import Stored

JOIN = {"data_vars": "all", "coords": "different", "compat": "equals", "join": "outer"}
YEAR = ("1991-06", "1992-05")


@pytest.fixture(scope="module")
def result():
    return with_effect()


@pytest.fixture(scope="module")
def events():
    parts = [with_effect(made_up.zonal(), size=size) for size in (6, 0)]
    return xr.concat(parts, "event", **JOIN).assign_coords(event=["agung", "fuego"])


def drivers():
    values = np.random.default_rng(1).normal(size=(2, 72))
    series = xr.DataArray(values, {"name": ["enso", "sun"], "time": made_up.months(72, "1988")})
    return {"covariates": series.to_dataset("name"), "lags": {"enso": 2}}


def dots(artist):
    return {tuple(point) for own in with_gid(artist.axes, "stipple") for point in own.get_offsets()}


def places(mask):
    stacked = mask.stack(place=["lon", "lat"])
    return set(stacked.place.values[stacked.values])


def test_curve_and_band_are_the_regional_means_and_the_background_is_out_of_the_data(result):
    (line,) = Plots(result).bands("globe")
    mean = regional_mean(result, "globe").isel(region=0)
    np.testing.assert_allclose(line.get_ydata(), mean.effect, atol=1e-5)
    data = with_gid(line.axes, "data")[0].get_ydata()
    np.testing.assert_allclose(data, mean.effect, atol=0.4)
    np.testing.assert_allclose(data, mean.observed - mean.background, atol=1e-5)
    outline = with_gid(line.axes, "band")[0].get_paths()[0].vertices
    ends = outline[outline[:, 0] == line.get_xdata()[40], 1]
    np.testing.assert_allclose(sorted(ends), [mean.effect_lower[40], mean.effect_upper[40]])


def test_absolute_curves_show_the_data_and_their_forecast(result):
    (line,) = Plots(result).bands([0, 60], absolute=True)
    mean = regional_mean(result, [0, 60]).isel(region=0)
    for gid, name in (("data", "observed"), ("background", "background")):
        np.testing.assert_allclose(with_gid(line.axes, gid)[0].get_ydata(), mean[name], atol=1e-5)
    np.testing.assert_allclose(line.get_ydata(), mean.background + mean.effect, atol=1e-5)
    with pytest.raises(InputError, match="needs the background"):
        Plots(record().cpd.scan()).bands(absolute=True)


def test_where_nearly_all_is_known_the_rest_is_marked_instead(result):
    north = result.sel(lat=slice(0, None)).copy(deep=True)
    assert not dots(mesh := Plots(north).peak()) and "sign known everywhere" in texts(mesh.figure)
    north["significant"][0, 0] = 0
    (crossed,) = with_gid(Plots(north).peak().axes, "unsure")
    assert {tuple(point) for point in crossed.get_offsets()} == places(north.significant == 0)


def test_the_origin_is_marked_where_it_was_given_and_recovery_is_the_dated_one():
    raw = (record() + 10).assign_attrs(units="K")
    result = fits.fit(raw.cpd.preprocess("1991-01", transform="log"), (124, 15))
    mesh = Plots(result).recovery()
    (mark,) = [line for line in mesh.axes.lines if line.get_label() == "origin"]
    assert mark.get_xydata().tolist() == [[124, 15]] and result.origin_lat == 10
    dated = (result.recovery_date.notnull() & result.onset.notnull()).values
    steps = np.searchsorted(result.time, result.recovery_date.values[dated])
    assert dated.sum() > 40
    np.testing.assert_array_equal(mesh.get_array()[dated], steps)


def test_mean_effect_has_the_interval_of_the_joint_draws(result):
    fit = Fit(result)
    draws = Stored.of(fit, "").mean_over(29, 40)
    expected = [draws.mean(axis=0), *np.quantile(draws, [0.025, 0.975], axis=0)]
    np.testing.assert_allclose(fit.mean_effect(29, 40), expected, atol=1e-4)


def test_effect_map_is_the_mean_over_the_period_and_stipples_only_known_signs(result):
    mesh = Plots(result).effect(YEAR)
    expected = result.effect.sel(time=slice(*YEAR)).mean("time")
    np.testing.assert_allclose(mesh.get_array(), expected, atol=1e-5)
    assert mesh.colorbar.ax.get_ylabel() == "air temperature\nMean effect (K)\n1991-06 to 1992-05"
    assert places((result.significant == 1) & (result.lat > -20)) <= dots(mesh)
    assert dots(mesh) <= places(result.significant == 1)
    assert not dots(Plots(result.assign(significant=0 * result.significant)).effect(YEAR))
    # Before the event every interval spans zero.
    assert not dots(Plots(result).effect(("1990-01", "1990-06")))
    assert not dots(Plots(result).effect(stipple=False))


@pytest.mark.parametrize("name", ["peak", "shift", "onset"])
def test_other_maps_stipple_the_significant_places(result, name):
    assert dots(getattr(Plots(result), name)()) == places(result.significant == 1)


def test_zonal_places_of_unknown_sign_are_hollow():
    result = with_effect(made_up.zonal())
    result["significant"] = result.significant.copy(data=1.0 * (result.lat > -20))
    (hollow,) = with_gid(Plots(result).peak().axes, "unsure")
    assert sorted(hollow.get_ydata()) == [-75, -45]


def test_noise_at_a_pole_does_not_set_the_colour_scale(result):
    noisy = result.copy(deep=True)
    noisy["significant"].loc[{"lat": -50}] = 0
    noisy["peak"].loc[{"lat": -50}] = 100
    noisy["observed"].loc[{"lat": -50}] += 1000 * (-1) ** np.arange(result.sizes["time"])[:, None]
    peak, section = Plots(noisy).peak(), Plots(noisy).latitude_time()
    assert peak.get_clim()[1] == pytest.approx(result.peak.max().item(), rel=0.01)
    assert 3 < section.get_clim()[1] < 10
    assert (peak.colorbar.extend, section.colorbar.extend) == ("max", "both")


def test_an_old_files_level_is_found_for_each_season_or_not_at_all():
    level = np.outer([0.1, 0.4], 1 + 0.5 * np.sin(np.arange(48) * np.pi / 6))
    effect = np.outer([0.2, 0.1], np.exp(-np.arange(48) / 20) * (np.arange(48) > 12))
    ratio, sure = np.log1p(effect / level), np.zeros_like(effect)
    np.testing.assert_allclose(implied_level(effect, sure, ratio, 12), level, rtol=0.03)
    assert np.isnan(implied_level(effect, sure, ratio[:, ::-1], 12)).all()


@pytest.mark.parametrize("stored", [True, False])
def test_data_after_a_log_are_drawn_in_the_inputs_units(stored):
    raw = (record(made_up.zonal()) + 10).assign_attrs(units="K")
    anomalies = raw.cpd.preprocess(
        "1991-01", transform="log", seasonal="climatology", detrend=False
    )
    result = fits.fit(anomalies)
    np.testing.assert_allclose(result.cpd.background().mean("lat"), 10 + SAW, rtol=0.05)
    (line,) = Plots(result if stored else result.drop_vars("fitted_background")).bands([0, 30])
    added = (raw - record(made_up.zonal(), size=0) - 10).sel(lat=15)
    np.testing.assert_allclose(with_gid(line.axes, "data")[0].get_ydata(), added, atol=0.6)
    assert line.axes.get_ylabel().endswith("Effect (K)")


def test_traces_of_a_fit_without_chains_show_none(result):
    figure = Plots(result).traces()
    assert not re.search("chain|R-hat|ESS", " ".join(texts(figure, drawn=False)))
    assert {len(ax.lines) for ax in figure.axes} == {1}


@pytest.mark.filterwarnings("error")
def test_overview_has_one_title_line_with_the_effect_and_one_legend(result):
    figure = Plots(result).overview()
    title = figure.get_suptitle().strip()
    first, last = title.rpartition(", ")[2].split(" to ")
    mean = regional_mean(result, "globe", (first, last)).mean_effect.item()
    size = re.search(r"effect (\S+) K", title)[1]
    assert "\n" not in title and float(size) == pytest.approx(mean, abs=0.005)
    assert f"In {first} to {last} the area-mean effect is {size} K" in str(result.cpd.summary())
    assert len(figure.legends) == 1 and not any(ax.get_legend() for ax in figure.axes)
    assert {"sign known", "95% band", "origin"} <= set(texts(figure))


def test_nothing_found_gives_limits_and_no_dates():
    plot = Plots(with_effect(size=0))
    figure = plot.overview()
    assert re.match(r"No change was found \(probability .*\): area-mean dep", figure.get_suptitle())
    titles = [ax.get_title("left") for ax in figure.axes]
    assert "(b) What the fit rules out" in titles and not any("When" in own for own in titles)
    mesh = plot.effect()
    assert not dots(mesh) and mesh.axes.get_title("right").startswith("No change was found")


def test_darker_is_surer(result):
    colours = Plots(result).probability().to_rgba(np.array([0.1, 0.9]))
    assert colours[0, :3].sum() > colours[1, :3].sum()


@pytest.fixture(scope="module")
def unconverged():
    with pytest.warns(ConvergenceWarning):
        options = quick.QUICK | {"response": "pulse"} | drivers()
        return Plots(with_effect(made_up.grid(lat=[10.0, 30]), **options))


@pytest.mark.parametrize(
    "name",
    [n for n in vars(Plots) if n[0] != "_" and n not in ("members", "events", "section")],
)
def test_every_figure_of_an_unconverged_fit_says_so(unconverged, name):
    drawn = getattr(unconverged, name)()
    figure = (drawn[0] if isinstance(drawn, list) else drawn).figure
    assert any("NOT CONVERGED" in text for text in texts(figure, drawn=False))


def test_lag_weights_are_drawn_for_the_covariates_that_have_lags():
    result = with_effect(made_up.zonal(), **drivers())
    (line,) = Plots(result).lag_weights()
    assert line.get_label() == "enso"
    np.testing.assert_array_equal(line.get_ydata(), result.lag_weight.sel(covariate="enso"))
    assert not any("NOT CONVERGED" in text for text in texts(line.figure, drawn=False))


def test_overview_of_events_gives_each_its_verdict(events):
    figure = Plots(events).overview()
    assert figure.get_suptitle().startswith("A change was found after 1 of 2 events")
    titles = [ax.get_title("left").partition(" (")[0] for ax in figure.axes[::2]]
    assert titles == ["Agung: a change was found", "Fuego: no change was found"]


def test_members_are_compared_by_their_regional_means(events):
    runs = events.rename(event="run")
    rows = Plots(runs).members([0, 60], period=YEAR).axes[1]
    expected = regional_mean(runs, [0, 60], YEAR).isel(region=0)
    for row, interval in enumerate(rows.collections):
        ends = [expected[f"mean_effect_{end}"][row] for end in ("lower", "upper")]
        np.testing.assert_allclose(interval.get_segments()[0][:, 0], ends, atol=1e-4)
    assert [line.get_mfc() == "white" for line in rows.lines[:2]] == [False, True]
    assert len({line.get_color() for line in rows.lines[:2]}) == 2
    with pytest.raises(InputError, match="one region"):
        Plots(runs).members("hemispheres")


def test_composite_is_drawn_against_lag(events):
    plot = Plots(events.cpd.composite())
    (line,) = plot.bands("globe", period=(0, 12))
    assert line.axes.get_xlabel() == "Months since the event"
    assert line.axes.get_xlim() == (-0.5, 12.5)
    assert plot.effect((3, 8)).axes.get_xlabel().endswith("months 3 to 8")
