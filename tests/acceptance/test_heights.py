"""Sections of stratospheric aerosol, from ESA's CREST."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_changepoint as xcp
from benchmarks.trial import records
from tests.acceptance.support import QUIET, report

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*have no logarithm")]


@pytest.fixture(scope="module")
def extinction(data_dir):
    return xcp.tutorial.open_dataset("crest").merged_aerosol_extinction


def relative_error(estimate, truth):
    both = (estimate + truth).notnull()
    squares = [records.area_mean(part.where(both) ** 2).sum() for part in (estimate - truth, truth)]
    return float(np.sqrt(squares[0] / squares[1]))


@pytest.mark.parametrize("first", ["2005", "2013"])
def test_hunga_tongas_plume_follows_the_data_as_it_sinks(extinction, first):
    data = extinction.sel(time=slice(first, None), altitude=slice(32, 16))
    result = data.cpd.preprocess("hunga tonga").cpd.fit(vertical="altitude", seed=0, **QUIET)
    step = result.attrs["event_step"]
    plain = records.plain_anomaly(data, step)[step:]
    sudden = data[step:] - data[step - 6 : step].mean("time")
    tops = [
        field.sel(lat=slice(-25, -5), time="2022")[:8].mean("lat").idxmax("altitude")
        for field in (result.effect, sudden)
    ]
    errors = [relative_error(result.effect[step:], seen) for seen in (plain, sudden)]
    report(f"from {first}", climatology=errors[0], six_months=errors[1], top=tops[0], data=tops[1])
    assert errors[0] <= 0.25
    assert abs(tops[0] - tops[1]).max() <= 1 and tops[0][0] - tops[0][-1] >= 3


def rising_plume(data, step, lat):
    """At first as thick as the background at its height; it rises by 4 km in a year."""
    months = records.months_since(data, step).clip(min=0)
    height = (data.altitude - 25 - months / 3) / (1.5 + months / 12)
    across = (data.lat - lat) / (8 + 2.5 * months)
    size = data.sel(lat=lat, altitude=25.5).median("time").item()
    course = -np.expm1(-months) * np.exp(-months / 9)
    return (size * course * np.exp(-(height**2 + across**2) / 2)).transpose(*data.dims)


def test_one_fit_of_a_planted_plume_beats_a_fit_of_each_level(extinction):
    rows = []
    for first, lat in [("1998", 5), ("2002", -15), ("2005", 15), ("2008", -5), ("2011", 25)]:
        # Lower down a real eruption comes every other year, and would count as an error.
        quiet, step = extinction.sel(time=slice(first, None), altitude=slice(35, 23))[:96], 72
        truth = rising_plume(quiet, step, lat)
        anomalies = records.with_effect(quiet, truth).cpd.preprocess(quiet.time.values[step])
        levels = [anomalies.sel(altitude=[level]) for level in anomalies.altitude.values]
        joint, *apart = (
            part.cpd.fit((0, lat), vertical="altitude", seed=0, **QUIET)
            for part in (anomalies, *levels)
        )
        held = (joint.effect_lower <= truth) & (truth <= joint.effect_upper)
        fitted = joint.effect.notnull() & (truth.time >= truth.time[step])
        rows.append(
            {
                "joint": relative_error(joint.effect, truth),
                "apart": relative_error(
                    xr.concat([fit.effect for fit in apart], "altitude"), truth
                ),
                "coverage": float(held.where(fitted).mean()),
                "in the plume": float(held.where(fitted & (truth > 0.1 * truth.max())).mean()),
            }
        )
        report(first, **rows[-1])
    mean = pd.DataFrame(rows).mean()
    report("planted plumes", **mean)
    assert mean["joint"] <= 0.8 * mean["apart"] and mean["coverage"] >= 0.88
