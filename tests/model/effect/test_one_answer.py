"""The answer does not hang on what should not matter, and holds where the effect is."""

import numpy as np
import pytest
import xarray as xr

import xr_changepoint  # noqa: F401
from tests.panels import START, STEPS, noise, places, pulse

TIME = xr.date_range("1987-01", periods=STEPS, freq="MS")
YEAR = TIME[START], TIME[START + 11]
WHERE = places(6, 5)


def as_field(values):
    coords = {"time": TIME, "lon": np.unique(WHERE.lon), "lat": np.unique(WHERE.lat)}
    return xr.DataArray(values.T.reshape(STEPS, 5, 6), coords, name="T", attrs={"units": "K"})


def record(pattern=4.0, seed=0):
    truth = np.outer(pattern * np.ones(len(WHERE)), pulse())
    return as_field(noise(WHERE, np.random.default_rng(seed)) + truth), as_field(truth)


def fit(data, seed=0, **options):
    return data.cpd.preprocess(TIME[START]).cpd.fit(seed=seed, progress=False, **options)


def mean_effect(result, region="globe"):
    mean = result.cpd.regional_mean(region, YEAR)
    return np.array([mean[f"mean_effect{end}"].item() for end in ("", "_lower", "_upper")])


@pytest.fixture(scope="module")
def first():
    return fit(record()[0])


CHANGES = {
    "units": (lambda data: fit(1e4 * data + 273), 1e4),
    "sign": (lambda data: fit(-data), -1),
    "seed": (lambda data: fit(data, seed=1), 1),
    "order of cells": (lambda data: fit(data[:, [3, 0, 4, 2, 1], ::-1].transpose()), 1),
    "one row fewer": (lambda data: fit(data[..., 1:]), 1),
    "one month fewer": (lambda data: fit(data[1:]), 1),
    "an origin": (lambda data: fit(data, origin=(72, 12)), 1),
}


@pytest.mark.parametrize("name", CHANGES)
def test_the_answer_hardly_moves(first, name):
    change, factor = CHANGES[name]
    second = change(record()[0])
    was, now = mean_effect(first), mean_effect(second) / factor
    assert abs(now[0] - was[0]) < np.ptp(was) / 4
    assert np.ptp(now) == pytest.approx(np.ptp(was), rel=1 / 3)
    width = first.effect_upper - first.effect_lower
    moved = (abs(second.effect / factor - first.effect) / width).sel(time=slice(*YEAR))
    assert moved.mean() < 1 / 8
    assert first.significant.mean() > 0.3
    assert abs(second.significant.mean() - first.significant.mean()) <= 0.15


def test_the_cells_hold_an_effect_that_is_unlike_the_prior():
    """Scattered places, too weak for the map to follow."""
    held = []
    for seed in range(4):
        data, truth = record(3.0 * (np.random.default_rng(seed).random(len(WHERE)) < 0.2), seed)
        result = fit(data)
        inside = (result.effect_lower <= truth) & (truth <= result.effect_upper)
        held.append(inside.where(truth > 1.5).mean())
    assert np.mean(held) > 0.7, held


def test_a_row_that_repeats_one_series_is_no_exact_measurement():
    data, truth = record(8.0)
    data = data.assign_coords(lat=np.linspace(40, 90, 6))
    data[..., -1] = data.values[:, :1, -1]
    assert fit(data).peak.median() == pytest.approx(truth.max().item(), rel=0.2)
