"""A region's numbers come from its own data, whatever the map makes of them."""

import numpy as np
import pytest
import xarray as xr

import xr_changepoint as xcp
from tests.panels import noise, places, pulse
from xr_changepoint.analysis.region_series import RegionSeries
from xr_changepoint.result.member import Member

STEPS, START, EVENT, PERIOD = 144, 84, "1987-01", ("1987-01", "1987-12")
MONTHS = xr.date_range("1980-01", periods=STEPS, freq="MS")
WHERE = places(4, 6)
TRUTH = np.outer(np.where(WHERE.lat > 0, 6.0, 2.0), pulse(START, STEPS))


def labelled(values):
    coords = {"lon": WHERE.lon[::4], "lat": WHERE.lat[:4], "time": MONTHS}
    return xr.DataArray(values.reshape(6, 4, -1), coords, name="T", attrs={"units": "K"})


@pytest.fixture(scope="module")
def data():
    season = 200 + 5 * np.sin(np.arange(STEPS) * np.pi / 6)
    return labelled(season + noise(WHERE, np.random.default_rng(0), STEPS) / 2 + TRUTH)


@pytest.fixture(scope="module")
def result(data):
    return data.cpd.preprocess(EVENT).cpd.fit(seed=0, progress=False)


def north(field):
    return field.sel(lat=slice(0, 90)).weighted(np.cos(np.radians(field.lat))).mean(["lat", "lon"])


def interval(means, name):
    return means[f"{name}_lower"].item(), means[f"{name}_upper"].item()


def test_the_departure_is_the_data_less_their_background(result, data):
    means = result.cpd.regional_mean(period=PERIOD).sel(region="north")
    np.testing.assert_allclose(means.observed, north(data), atol=0.02)
    left = (means.observed - means.background).sel(time=slice(*PERIOD)).mean()
    assert left == pytest.approx(means.mean_departure.item())
    true = north(labelled(TRUTH)).sel(time=slice(*PERIOD)).mean()
    for name in ("mean_departure", "mean_effect"):
        lower, upper = interval(means, name)
        assert lower < true < upper < lower + 2


def test_a_regions_effect_is_the_mean_of_the_map(result):
    means = result.cpd.regional_mean("globe", PERIOD, draws=True).squeeze("region")
    mapped = result.effect.weighted(result.cell_area).mean(["lat", "lon"])
    np.testing.assert_allclose(means.effect, mapped, atol=1e-4)
    for size in (means.mean_effect, means.mean_effect_draws.mean()):
        np.testing.assert_allclose(size, mapped.sel(time=slice(*PERIOD)).mean(), rtol=1e-4)


def test_the_departure_does_not_rest_on_the_map(result):
    small = result.copy(deep=True)
    for name in ("effect", "effect_lower", "effect_upper", "effect_weights", "integrated_effect"):
        small[name].values *= 0.2
    with pytest.warns(xcp.ChangepointWarning, match="disagree"):
        means = [one.cpd.regional_mean(period=PERIOD) for one in (result, small)]
    # The forecast takes from the map only the residuals that give each season's scatter.
    np.testing.assert_allclose(means[1].mean_departure, means[0].mean_departure, rtol=0.03)


def test_months_pick_their_steps(result):
    by_name, by_number = (
        result.cpd.regional_mean("globe", ("1987", "1988"), months=months)
        for months in ("DJF", [12, 1, 2])
    )
    np.testing.assert_array_equal(by_name.mean_effect, by_number.mean_effect)
    effect = by_name.effect.sel(time=slice("1987", "1988"))
    winters = effect.sel(time=effect.time.dt.season == "DJF").mean("time")
    np.testing.assert_allclose(by_name.mean_effect, winters, rtol=1e-4)


@pytest.mark.parametrize("months", ["J", "XYZ", [13], [], 1.5])
def test_months_that_name_no_one_season_are_refused(result, months):
    with pytest.raises(xcp.InputError, match="months must be"):
        result.cpd.regional_mean(period=PERIOD, months=months)


def test_relative_sizes_are_per_cent_of_the_background(result):
    given, relative = (
        result.cpd.regional_mean("globe", PERIOD, relative=flag) for flag in (False, True)
    )
    level = given.background.sel(time=slice(*PERIOD)).mean("time")
    np.testing.assert_allclose(relative.mean_departure, 100 * given.mean_departure / level)
    np.testing.assert_allclose(relative.effect, 100 * given.effect / given.background, atol=1e-4)
    np.testing.assert_allclose(relative.integrated_effect, relative.effect.sum("time"), rtol=1e-5)
    units = (relative[name].units for name in ("peak", "integrated_effect", "observed"))
    assert tuple(units) == ("%", "% month", "K")


def test_a_rise_from_a_negative_background_is_a_positive_per_cent(data):
    fit = (data - 400).cpd.preprocess(EVENT).cpd.fit(seed=0, progress=False)
    means = fit.cpd.regional_mean(period=PERIOD, relative=True).sel(region="north")
    true = north(labelled(TRUTH)).sel(time=slice(*PERIOD)).mean() / 2
    for name in ("mean_departure", "mean_effect"):
        lower, upper = interval(means, name)
        assert 0 < lower < true < upper


def test_anomalies_have_no_relative_size(data):
    anomalies = (data - data.mean("time")).mean("lon")
    fit = anomalies.cpd.preprocess(EVENT).cpd.fit(seed=0, progress=False)
    with pytest.raises(xcp.InputError, match="away from zero"):
        fit.cpd.regional_mean(relative=True)


def test_draws_are_joint_across_regions(result):
    masks = {"north": result.lat > 0, "again": result.lat > 0, "south": result.lat < 0}
    means = result.cpd.regional_mean(masks, PERIOD, draws=True)
    draws = means.mean_effect_draws
    assert draws.dims == means.peak_draws.dims == ("region", "joint_draw")
    np.testing.assert_allclose(draws.mean("joint_draw"), means.mean_effect, rtol=1e-5)
    assert (draws[0] - draws[1]).std() < 0.01 * draws[0].std()
    lower, upper = np.quantile(draws[0] - draws[2], [0.025, 0.975])
    assert lower < 4 * pulse(START, STEPS)[START : START + 12].mean() < upper


def test_masks_along_a_dimension_keep_their_labels(result):
    masks = xr.concat([result.lat < 0, result.lat > 0], xr.DataArray([3, 7], dims="region"))
    means = result.cpd.regional_mean(masks)
    assert means.region.values.tolist() == [3, 7]
    np.testing.assert_array_equal(means.peak, result.cpd.regional_mean().peak)
    assert {"Conventions", "title", "history"} <= set(means.attrs)


def test_one_series_has_one_peak(data):
    fit = data.isel(lat=0, lon=0, drop=True).cpd.preprocess(EVENT).cpd.fit(seed=0, progress=False)
    assert interval(fit.cpd.regional_mean(), "peak") == interval(fit, "peak")


def test_a_brief_extreme_that_the_effect_leaves_is_pointed_out(data):
    # Of two months, since the fit may set a lone value aside as wild.
    spike = data.time.isin(MONTHS[130:132].values) * (data.lat > 0) * 3
    fit = (data + spike).cpd.preprocess(EVENT).cpd.fit(seed=0, progress=False)
    with pytest.warns(xcp.ChangepointWarning, match="mean_effect and mean_departure disagree"):
        fit.cpd.regional_mean(period=(MONTHS[130], MONTHS[131]))


def test_an_empty_band_is_missing_and_the_equator_is_shared(result):
    means = result.cpd.regional_mean([-90, -89, 0, 90])
    assert means.region.values.tolist() == ["90°S–89°S", "89°S–0°", "0°–90°N"]
    assert means.n_places.values.tolist() == [0, 12, 12]
    assert means.peak.isnull().values.tolist() == [True, False, False]
    moved = result.assign_coords(cell_lat=result.cell_lat.where(result.lat != result.lat[1], 0))
    assert moved.cpd.regional_mean().n_places.values.tolist() == [12, 18]


def test_masks_are_matched_by_label(result):
    expected = result.cpd.regional_mean().observed.sel(region="north")
    for means in (
        result.cpd.regional_mean((result.lat > 0)[::-1]),
        result.sel(lat=slice(0, 90)).cpd.regional_mean("globe"),
    ):
        np.testing.assert_allclose(means.observed[0], expected)


@pytest.mark.parametrize(
    "regions",
    [
        *("tropics", [20, -20], [0], [0, 180], ["a", "b"], [88, 89], {}, {"a": [1]}),
        xr.DataArray([True], dims="other"),
        xr.DataArray([True], {"lat": [1.0]}),
        xr.DataArray(np.arange(4), {"lat": WHERE.lat[:4]}),
    ],
)
def test_bad_regions_are_refused(result, regions):
    with pytest.raises(xcp.InputError):
        result.cpd.regional_mean(regions)


@pytest.mark.parametrize(
    ("blank", "cause"),
    [
        (MONTHS.year == 1990, "too few data in that period"),
        (MONTHS < "1986-10", "too short"),
        ((MONTHS.month == 3) & (MONTHS < EVENT), "never shows a season"),
        (MONTHS.year == 1982, ""),
    ],
)
def test_a_departure_is_missing_only_with_a_reason(result, blank, cause):
    observed = result.observed.where(xr.DataArray(~blank, dims="time"))
    member = Member(result.assign(observed=observed, n_observed=observed.count("time")))
    series = RegionSeries(member, np.stack([member.area, 0 * member.area]))
    mean = member.mean_over(120, 131)
    reasons = series.why_no_departure(mean)
    assert cause in reasons[0] and "no fitted place" in reasons[1]
    missing = np.isnan(series.departure(mean[:, None])).any(axis=(0, 2))
    assert missing.tolist() == [bool(cause), True] == [bool(reason) for reason in reasons]


def test_a_driver_that_only_an_earlier_event_shows_does_not_narrow_the_departure():
    """The first event's effect could be the driver's, so the driver's own is not known."""
    first, second = (pulse(start, STEPS) for start in (START - 48, START))
    driver, held = xr.DataArray(first + second, {"time": MONTHS}, name="veil"), []
    for seed in range(4):
        values = noise(WHERE, np.random.default_rng(seed), STEPS) / 2 + 6 * (first + second)
        anomalies = labelled(values).cpd.preprocess([MONTHS[START - 48], EVENT])
        result = anomalies.cpd.fit(covariates=driver, seed=0, progress=False)
        mean = result.isel(event=1).cpd.regional_mean("globe", PERIOD)
        lower, upper = (mean[f"mean_departure_{end}"].item() for end in ("lower", "upper"))
        held.append(lower < 0 and upper > 6 * second[START : START + 12].mean())
    assert sum(held) >= 3
