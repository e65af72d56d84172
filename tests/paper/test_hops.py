"""Warm-up's search among fronts that the moves cannot cross between."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import xr_changepoint as xcp
from tests.paper.joint import distances
from xr_changepoint.paper import hops, run, warmup
from xr_changepoint.paper.checkpoint import Checkpoint
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.pilot import start_chains
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.walker import Walker

LAT, LON = np.tile(np.arange(-35.0, 40, 10), 12), np.repeat(np.arange(12) * 30.0, 8)
SOUTH = LAT < 0
DRAWS, WARMUP = 10, 36
#: Dates of the south and the north. The data have the first, so the second has a needless edge.
ONE, TWO = (15, 15), (16, 15)
#: The south takes half its step in each month, so that both fronts hold a chain.
BETWEEN = (15.5, 15)


def banded(south, north):
    """A step beside noise so smooth that no place can change its date alone."""
    root = np.linalg.cholesky(np.exp(-0.5 * distances(LAT, LON)))
    noise = root @ np.random.default_rng(0).standard_normal((len(LAT), 30))
    values = noise + 5 * np.clip(np.arange(30) + 1 - np.where(SOUTH, south, north)[:, None], 0, 1)
    known = {"noise_variance": 1, "nugget_variance": 0.01, "spatial_decay": 0.5}
    priors = xcp.Priors(fixed=known | {"temporal_decay": 5})
    return Problem(values, LAT, LON, origin=6, priors=priors)


def put_at(model, state, dates):
    return hops.with_onsets(model, state, np.where(model.geometry.lat < 0, *dates))


@pytest.mark.parametrize(("truth", "trap"), [(ONE, TWO), (TWO, ONE)])
def test_the_best_banded_front_is_the_true_one(truth, trap):
    model, (chain,) = Model(banded(*truth)), start_chains(banded(*truth), 1, 0)
    state = put_at(
        model, run.advance(model.problem, chain, range(30), warmup.Warmup(30), 1, [0]).state, trap
    )
    best = next(hops.banded_fronts(Walker(model, state, np.random.default_rng(0))))
    onsets = model.front.onsets(best)[model.geometry.position]
    np.testing.assert_array_equal(onsets, np.where(SOUTH, *truth))


def test_a_fronts_prior_charges_edges_and_credits_doubt_once():
    model, rng = Model(banded(*ONE)), np.random.default_rng(0)
    flat, south = np.full((400, len(LAT)), 15), model.geometry.lat < 0
    assert hops.log_prior_of_front(model, flat) == 0
    assert hops.log_prior_of_front(model, flat + south) < -10
    assert hops.log_prior_of_front(model, flat + rng.integers(9, size=(400, 1))) == 0
    doubtful = flat + rng.integers(2, size=flat.shape)
    alone = np.mean([hops.log_prior_of_front(model, draw[None]) for draw in doubtful])
    entropy = hops.log_prior_of_front(model, doubtful) - alone
    assert entropy == pytest.approx(len(LAT) * np.log(2), rel=0.01)


def finish(problem, dates, at=0, chains=2, path=None, draws=DRAWS):
    """A fit whose chains are put at `dates`; with a `path`, reloaded every round."""
    fit, model = run.Run(problem, chains, draws, WARMUP, 0), Model(problem)
    while not fit.posterior:
        fit.take([task() for task in fit.next_round()])
        for i, chain in enumerate(fit.progress.chains):
            if (fit.progress.done, fit.progress.restarts) == (at, 0):
                chain.state = put_at(model, chain.state, dates[i % len(dates)])
        if path:
            first = Checkpoint(path, 0)
            first.resume()
            first.save([fit.progress])
            (fit.progress,) = Checkpoint(path, 0).resume()
    return fit.posterior


@pytest.fixture
def trapped(monkeypatch):
    """On so few places, moves of the whole front sometimes get out, which on a grid none does."""

    def without_them(*given, schedule=run.schedule):
        idle = ("slide", "taper", "flip", "fresh")
        return {name: move for name, move in schedule(*given).items() if name not in idle}

    for module in (run, warmup):
        monkeypatch.setattr(module, "schedule", without_them)
    # These fronts settle at once, so short rounds do.
    monkeypatch.setattr(warmup, "_INTERVAL", 12)
    monkeypatch.setattr(warmup, "_TRIAL", 6)


@pytest.fixture
def searching(trapped, monkeypatch):
    monkeypatch.setattr(run, "MANY_PLACES", len(LAT) - 1)
    monkeypatch.setattr(warmup, "_SEARCH_ROUNDS", 4)


def with_holes(problem):
    """A masked cell of a ring, and gaps."""
    gaps = np.random.default_rng(1).random((len(LAT), 30)) < 0.02
    values = np.where(gaps, np.nan, problem.values)
    return replace(problem, values=values[:-1], lat=LAT[:-1], lon=LON[:-1], operator="fft")


@pytest.mark.parametrize(
    "vary",
    [
        with_holes,
        partial(replace, origin=None, window=(10, 20)),
        partial(replace, operator="dense", slope=False, baseline=np.ones((30, 1))),
    ],
    ids=["holes", "no origin", "dense"],
)
def test_chains_that_agree_on_a_poor_front_leave_it(vary, searching):
    found = finish(vary(banded(*TWO)), [ONE], chains=3).onset_probability.argmax(axis=1)
    np.testing.assert_array_equal(found, np.where(SOUTH, *TWO)[: len(found)])


def test_a_search_resumes_from_any_round(searching, tmp_path):
    whole, resumed = (finish(banded(*TWO), [ONE], path=p) for p in (None, tmp_path / "saved"))
    np.testing.assert_array_equal(whole.scalars["gamma0"], resumed.scalars["gamma0"])
    assert len({*whole.scalars["gamma0"][:, -1]}) == 2


def test_chains_that_stay_on_different_fronts_have_not_converged(trapped):
    posterior = finish(banded(*TWO), [ONE, TWO], at=warmup.Warmup(WARMUP).reviews[-1])
    assert "disagree on the onset" in str(posterior.problems) and "fronts" not in posterior.attrs


def test_chains_that_part_after_a_search_warm_up_again(searching, monkeypatch):
    monkeypatch.setattr(run, "FIRST_DRAWS", DRAWS)
    monkeypatch.setattr(run, "_HOPELESS_DRAWS", DRAWS)
    monkeypatch.setattr(run, "MOST_DRAWS", DRAWS)
    monkeypatch.setattr(warmup, "_SEARCH_ROUNDS", 1)
    length = warmup.Warmup(WARMUP, many_fronts=True).length
    posterior = finish(banded(*TWO), [ONE, TWO], at=length, draws=None)
    assert "on the onset" not in str(posterior.problems) and posterior.attrs["draws"] == DRAWS
    np.testing.assert_array_equal(posterior.onset_probability.argmax(1), np.where(SOUTH, *TWO))


def test_tied_fronts_are_each_judged_and_the_result_says_so(searching, monkeypatch):
    def tied(plan, chains, done, review=warmup.Warmup.review):
        reviewed = review(plan, [replace(chain, score=0.0) for chain in chains], done)
        return [replace(chain, hops=False) for chain in reviewed]

    monkeypatch.setattr(warmup.Warmup, "review", tied)
    monkeypatch.setattr(warmup, "_SEARCH_ROUNDS", 1)
    posterior = finish(banded(*BETWEEN), [ONE, TWO, TWO, TWO], chains=4)
    np.testing.assert_allclose(posterior.onset_probability[:, 15], np.where(SOUTH, 0.5, 1))
    assert "differ at 50% of places" in posterior.attrs["fronts_note"]
    assert "on the onset" not in str(posterior.problems)
    # Two chains of so few draws are too few, however many the fronts have together.
    assert posterior.diagnostics["tau0"][1] == 2 * DRAWS
    assert "under 100 effective draws" in str(posterior.problems)


def test_a_start_that_is_too_late_is_left():
    """Without an origin the pilot's fronts are flat, and the best of those is late."""
    sim = xcp.simulate(shift=2, seed=0)
    options = {"draws": 20, "seed": 0, "scheduler": "synchronous", "progress": False}
    with pytest.warns(xcp.ConvergenceWarning):
        result = sim.y.cpd.fit(model="paper", warmup=60, **options)
    assert xcp.score(result, sim)["rmse"] < 1.5
