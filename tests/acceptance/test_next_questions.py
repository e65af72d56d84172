"""Power, pathways, regional dates and composites, on effects planted in real noise."""

import numpy as np
import pytest
import xarray as xr

import xr_changepoint  # noqa: F401  It registers the accessor.
from benchmarks.trial import courses, records
from tests.acceptance.support import QUIET, merra2, report

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("data_dir")]
STEP = 72


def control_windows(count, length=132):
    zonal = records.control(0, 960).cpd.zonal_mean()
    firsts = np.linspace(0, 960 - length, count).astype(int)
    return [zonal.isel(time=slice(first, first + length)) for first in firsts]


def cmip3_windows(model, each, length=180):
    """Between Katmai and Agung."""
    runs = records.cmip3().sel(time=slice("1918", "1962"))
    runs = runs.isel(run=runs.model == model).drop_vars(["model", "volcanic", "run"])
    firsts = np.linspace(0, runs.sizes["time"] - length, each).astype(int)
    return [run.isel(time=slice(first, first + length)) for run in runs for first in firsts]


def pulse(like, step=STEP, **shape):
    return courses.pulse(records.months_since(like, step), **shape)


def anomalies(noise, effect=0.0, steps=STEP):
    dates = noise.time.values[steps]
    return records.with_effect(noise, effect).cpd.preprocess(
        list(dates) if np.ndim(steps) else dates
    )


def fit(*planted, seed=0):
    return anomalies(*planted).cpd.fit(seed=seed, **QUIET)


def holds(table, name, truth):
    return ((table[f"{name}_lower"] <= truth) & (truth <= table[f"{name}_upper"])).values


@pytest.mark.parametrize(
    ("record", "sizes"), [("control", [0.14, 0.2, 0.28]), ("CMIP3", [0.24, 0.36, 0.5])]
)
def test_power_is_the_share_of_fits_that_find_the_effect(record, sizes):
    windows = control_windows(40) if record == "control" else cmip3_windows("CCSM3.0", 8)
    fits = [[fit(w, (-1) ** i * s * pulse(w)) for i, w in enumerate(windows)] for s in sizes]
    shares = np.mean([[one.p_any_change > 0.95 for one in row] for row in fits], axis=1)
    tables = {
        name: xr.concat(
            [anomalies(w, real * pulse(w)).cpd.power(sizes, seed=0, **QUIET) for w in windows[::4]],
            "window",
        ).isel(steps=0)
        for name, real in {"quiet": 0, "with_an_event": 4 * sizes[1]}.items()
    }
    quoted = [fit(w).attrs.get("smallest_size", np.nan) for w in windows[::4]]
    ratio = quoted / tables["quiet"].smallest_size
    report(
        f"power, {record}",
        found=shares,
        **{name: table.p_found.mean("window") for name, table in tables.items()},
        one_record_errs_by=abs(tables["quiet"].p_found - shares).mean("window"),
        quoted_over_power=ratio.quantile([0, 0.5, 1]),
    )
    for table in tables.values():
        np.testing.assert_allclose(table.p_found.mean("window"), shares, atol=0.15)
    assert abs(ratio - 1).max() < 0.25


@pytest.mark.filterwarnings("ignore:No change was found")
def test_lags_sensitivities_and_regional_onsets_are_covered():
    rng, rows = np.random.default_rng(0), []
    causes = control_windows(20)
    models = "CCSM3.0", "PCM", "GFDL2.0", "MRI2.3.2a", "ECHAM5"
    for i, noise in enumerate(w for model in models for w in cmip3_windows(model, 6)):
        shape = {"rise": rng.uniform(1, 4), "decay": rng.uniform(6, 18)}
        lag = rng.integers(0, 9) if i % 2 else rng.uniform(0, 8)
        size, peak = rng.choice([1.0, 3.0]), rng.choice([-0.8, -1.5, 1.0, 3.0])
        other = causes[i % 20].assign_coords(time=noise.time.values[12:144])
        cause = fit(other, size * pulse(other, STEP - 12, **shape), STEP - 12, seed=i)
        result = fit(noise, truth := peak * pulse(noise, STEP + lag, **shape), seed=i)
        both = result.cpd.relative_to(cause, "globe").squeeze()
        means = result.cpd.regional_mean("hemispheres")
        onset = noise.time.values[records.true_onset(truth)]
        rows.append(
            {
                "lag": holds(both, "lag", lag),
                "sensitivity": holds(both, "sensitivity", peak / size),
                "onset": holds(means, "onset", onset).sum() / max(means.onset.count(), 1e-9),
                "dated": means.onset.notnull().mean(),
                "lag_error": abs(both.lag - lag),
                "ratio": both.sensitivity * size / peak,
            }
        )
    table = {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}
    figures = {name: np.mean(values) for name, values in table.items()}
    figures["onset"] = np.average(table["onset"], weights=table["dated"])
    report("pairs", count=len(rows), **figures)
    assert min(figures[name] for name in ("lag", "sensitivity", "onset")) >= 0.9


def test_the_stratosphere_warms_by_11_kelvin_for_a_unit_of_optical_depth(data_dir):
    aerosol, warming = (
        merra2(data_dir)[name].cpd.preprocess("pinatubo").cpd.fit(seed=0, **QUIET)
        for name in ("TOTEXTTAU", "T50")
    )
    table = warming.cpd.relative_to(aerosol).squeeze()
    report("MERRA-2", **table.data_vars)
    assert holds(table, "sensitivity", 11) and table.sensitivity_lower > 0


def test_the_volcanic_runs_give_the_classic_composite():
    runs = records.cmip3().sel(time=slice("1890", None))
    events = ["santa maria", "agung", "el chichon", "pinatubo"]
    volcanic = runs.isel(run=runs.volcanic == 1).cpd.preprocess(events)
    composite = volcanic.cpd.fit(pool="run", seed=0, **QUIET).cpd.composite(before=60)
    mean = composite.cpd.regional_mean("globe", (0, 23)).squeeze()
    report("CMIP3", **{name: mean[name] for name in mean if name.startswith("mean_")})
    assert holds(mean, "mean_effect", -0.27) and holds(mean, "mean_departure", -0.27)
    assert mean.mean_departure_upper < -0.15


def test_a_composite_leaves_the_band_of_random_dates_one_time_in_twenty():
    rng, rows = np.random.default_rng(0), []
    windows = [w for model in ("CCSM3.0", "PCM", "GFDL2.0") for w in cmip3_windows(model, 2, 400)]
    for i, noise in enumerate(windows + control_windows(8, 400)):
        steps, size = np.array([70, 180, 290]) + rng.integers(0, 40, 3), -1.0 * (i % 2)
        effect = size * sum(pulse(noise, step) for step in steps)
        composite = fit(noise, effect, steps).cpd.composite(before=36)
        truth = size * courses.pulse(composite.lag + 0.5)
        mean = composite.cpd.regional_mean("hemispheres", (0, 23))
        inside = holds(composite, "placebo", composite.mean_departure - truth).mean()
        rows.append([inside, holds(mean, "mean_departure", truth.loc[0:23].mean()).mean()])
    band, mean = np.mean(rows, axis=0)
    report("composites", count=len(rows), band=band, mean_departure=mean)
    assert 0.92 < band < 0.98 and mean >= 0.9
