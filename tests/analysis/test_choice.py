"""When a default fit turns to the paper's model."""

import re
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import xr_changepoint as xcp
from tests import fits
from tests.analysis import quick
from tests.factory import EVENT
from xr_changepoint.analysis import free_form, sampling
from xr_changepoint.paper.sampler.run import iteration_work


def white(**changes):
    return fits.anomalies(noise=1.0, **changes)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (lambda: white(layout="single"), "too few places"),
        (lambda: white(n_lat=4, n_lon=6), "too few places"),
        (lambda: white(n_lat=12, n_lon=24, n_steps=200), "would take long.*fit.response='step'"),
        (lambda: fits.anomalies(n_lat=6, n_lon=6), "noise is not as"),
    ],
)
def test_the_sampler_is_not_started_where_it_cannot_help(data, reason, no_sampling):
    result = fits.fit(data())
    assert result.dates_model == "free"
    assert re.search(reason, result.model_reason)


def test_the_free_form_is_kept_where_it_fits_as_well():
    result = fits.fit(white(n_lat=6, n_lon=6))
    assert "the paper's model fitted no better" in result.model_reason
    fits.assert_finds_the_event(result)


@quick.unconverged
@pytest.mark.parametrize(("probability", "model"), [(1.0, "free"), (0.5, "paper")])
def test_a_run_that_spends_its_budget_gives_way_unless_it_alone_finds_the_change(
    probability, model, monkeypatch
):
    def sample(problems, options, budgeted, real=sampling.sample):
        budget = iteration_work(problems[0]) * (options.warmup + 270)
        monkeypatch.setattr(sampling, "_BUDGET", budget)
        runs.extend(real(problems, options, budgeted))
        return runs

    def weigh(*arguments, real=free_form.weigh):
        return [replace(one, probability=probability) for one in real(*arguments)]

    runs, sim = [], xcp.simulate(shift=3, seed=0)
    monkeypatch.setattr(sampling, "sample", sample)
    monkeypatch.setattr(free_form, "weigh", weigh)
    # One short chain cannot give enough effective draws.
    options = {"chains": 1, "warmup": 20, "scheduler": "synchronous"}
    result = fits.fit(sim.y, (sim.origin_lon, sim.origin_lat), **options)
    assert runs[0].attrs["draws"] == 270
    assert (result.dates_model, result.converged) == (model, model == "free")
    assert ("within its budget; fit(response='step')" in result.model_reason) == (model == "free")


@quick.unconverged
def test_the_papers_model_alone_needs_no_free_form(monkeypatch):
    for name in ("weigh", "estimate"):
        monkeypatch.setattr(free_form, name, lambda *_: pytest.fail("it was not needed"))
    quick.assert_finds_the_step(quick.fit(quick.anomalies(), noise="separable"))
    table = quick.field().cpd.placebo(EVENT, dates=1, noise="separable", **quick.QUICK)
    assert table.event_p_any_change > 0.95


def test_daily_events_weeks_apart_are_composited():
    days, starts = np.arange(500), [200, 260, 320, 380]
    pulses = sum(np.where(days >= start, 6 * np.exp((start - days) / 8), 0) for start in starts)
    time = xr.date_range("2001-01-01", periods=len(days), freq="D")
    data = xr.DataArray(pulses + np.random.default_rng(0).normal(size=len(days)), {"time": time})
    mean = fits.fit(data.cpd.preprocess(list(time[starts]), seasonal=None)).cpd.composite()
    # Twelve days of four events in unit noise give the mean to about 0.15.
    assert mean.effect[:12].mean() == pytest.approx(pulses[200:212].mean(), abs=0.6)
    with pytest.raises(xcp.InputError, match=r"5 days apart.*needs 6 days"):
        data.cpd.preprocess(list(time[[200, 205]]), seasonal=None)
