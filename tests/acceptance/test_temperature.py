"""Weak signals in long records: lagged drivers, several eruptions and ensembles."""

import numpy as np
import pytest
import xarray as xr

import xr_changepoint as xcp
from benchmarks.trial import records
from tests.acceptance.support import QUIET, report
from tests.panels import noise, places, pulse

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("data_dir")]
AFTER_PINATUBO = ("1992-01", "1993-06")


def mean_effect(result, period, regions="globe"):
    """(3, region) estimates, lower and upper bounds."""
    mean = result.cpd.regional_mean(regions, period)
    return np.array([mean[f"mean_effect{end}"].values for end in ("", "_lower", "_upper")])


def with_enso(data, events):
    enso = xcp.tutorial.open_dataset("indices").oni
    anomalies = data.sel(time=slice("1979", "2010")).cpd.preprocess(events)
    return anomalies.cpd.fit(covariates={"enso": enso}, lags=9, seed=1, **QUIET)


def test_pinatubo_cools_the_surface_and_the_troposphere_more():
    means = {}
    for name, data in (
        ("NOAA", records.noaa()),
        ("UAH", xcp.tutorial.open_dataset("uah").tlt_anomaly),
    ):
        result = with_enso(data, ["el chichon", "pinatubo"])
        means[name] = mean_effect(result.isel(event=1), AFTER_PINATUBO)[:, 0]
        report(
            name,
            p_any_change=result.p_any_change.values,
            pinatubo=means[name],
            el_chichon=mean_effect(result.isel(event=0), ("1982-11", "1984-04"))[:, 0],
            bands=mean_effect(result.isel(event=1), AFTER_PINATUBO, range(-90, 91, 30)).T,
        )
    assert -0.45 < means["NOAA"][0] < -0.1 and means["NOAA"][2] < 0
    assert means["UAH"][0] < means["NOAA"][0]


def test_made_up_dates_seldom_exclude_zero():
    dates = [(year, month) for year in (1986, 1987, 1988, *range(1996, 2009)) for month in (1, 7)]
    excluded = []
    for year, month in dates:
        result = with_enso(records.noaa(), ["el chichon", "pinatubo", f"{year}-{month:02}"])
        start = int(result.event_step[2])
        _, lower, upper = mean_effect(
            result.isel(event=2), [*result.time.values[[start + 7, start + 24]]]
        )
        excluded.append((lower * upper).item() > 0)
    report("made-up dates", excluded=sum(excluded), of=len(dates))
    assert np.mean(excluded) <= 0.1


def test_simulated_lags_and_overlapping_events_are_covered():
    """Two coolings 18 months apart, beside an index that acts for eight months."""
    months, starts = xr.date_range("1980-01", periods=252, freq="MS"), (120, 138)
    where, weights = places(), np.exp(-((np.arange(8) - 3) ** 2) / 4)
    weights, rows = weights / weights.sum(), []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        index = noise(places(1), rng, 252)[0]
        driven = np.outer([0, 1, 3, 3, 1, 0], np.convolve(index, weights)[12:252])
        sizes = -np.outer([6, 9], 1 + np.linspace(-0.3, 0.3, 6))
        truth = np.stack([np.outer(s, pulse(at, 240)) for s, at in zip(sizes, starts, strict=True)])
        values = noise(where, rng, 240) + driven + truth.sum(axis=0)
        data = xr.DataArray(values, {"lat": where.lat, "time": months[12:]})
        result = data.cpd.preprocess(list(months[12:][list(starts)])).cpd.fit(
            covariates=xr.DataArray(index, {"time": months}, name="index"), lags=7, seed=0, **QUIET
        )
        curve = ((result.effect_lower <= truth) & (truth <= result.effect_upper)).values
        true = xr.DataArray(weights, dims="covariate_lag")
        lags = (result.lag_weight_lower <= true) & (true <= result.lag_weight_upper)
        covered = [curve[event, :, at : at + 36].mean() for event, at in enumerate(starts)]
        rows.append([float(lags.mean()), *covered, float((result.p_any_change > 0.95).mean())])
    lags, first, second, found = np.mean(rows, axis=0)
    report("simulated", lags=lags, first=first, second=second, found=found)
    assert min(lags, first, second, found) >= 0.9


def test_pooled_runs_find_pinatubo_only_where_it_was_simulated():
    runs, wrong = records.cmip3().sel(time=slice("1985", "1999")), []
    for model, members in runs.groupby("model"):
        anomalies = members.cpd.preprocess("pinatubo")
        pooled = anomalies.cpd.fit(pool="run", seed=1, **QUIET)
        apart = anomalies.cpd.fit(seed=1, **QUIET)
        widths = [
            np.ptp(mean_effect(fit, AFTER_PINATUBO)[1:], axis=0).mean() for fit in (pooled, apart)
        ]
        report(
            model, runs=len(members), p=pooled.p_any_change.values, narrowing=widths[0] / widths[1]
        )
        if (pooled.p_any_change > 0.95) != members.volcanic.all() or (
            len(members) == 5 and widths[0] > 0.6 * widths[1]
        ):
            wrong.append(model)
    assert not wrong


def test_the_pcm_ensemble_gives_a_composite_cooling():
    anomalies = records.load("models/pcm*.nc").TREFHT.cpd.preprocess(
        ["agung", "el chichon", "pinatubo"]
    )
    composite = anomalies.cpd.fit(pool="member", seed=1, **QUIET).cpd.composite()
    mean = mean_effect(composite, (0, 2))[:, 0]
    report("PCM", mean=mean, marked=composite.significant.mean().values)
    assert composite.p_any_change > 0.95 and mean[2] < 0


def test_five_eruptions_in_one_call():
    depth = records.giss().sel(time=slice("1880", "2000"))
    names = ["krakatau", "santa maria", "agung", "el chichon", "pinatubo"]
    result, shares = depth.cpd.preprocess(names).cpd.fit(seed=1, **QUIET), []
    for index, start in enumerate(result.event_step.values.astype(int)):
        peak = (depth[start : start + 48] - depth[start - 3 : start].mean("time")).max("time")
        shares.append(float((abs(result.peak[index] / peak - 1) < 0.15).where(peak > 0.02).mean()))
    report("GISS", within_15_percent=shares)
    assert min(shares) >= 0.8
