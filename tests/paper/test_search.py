"""The search for the leading fronts, and when a fit turns to it."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import xr_changepoint as xcp
from tests.paper.joint import distances
from xr_changepoint.paper import run, tasks
from xr_changepoint.paper.checkpoint import Checkpoint
from xr_changepoint.paper.moves.schedule import MOVES, iterate
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.search import explore, rivals
from xr_changepoint.paper.state import LAG, with_entry
from xr_changepoint.paper.tasks import advance, review_points, start_chains
from xr_changepoint.paper.walker import Walker
from xr_changepoint.paper.workspace import Workspace

LAT, LON = np.tile(np.arange(-35.0, 40, 10), 12), np.repeat(np.arange(12) * 30.0, 8)
SOUTH = LAT < 0
FIRST, WARMUP = 20, 90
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


def put_at(model, chain, south, north):
    lags = np.where(model.geometry.lat < 0, south, north) - north + 0.5
    state = chain.state
    fields = with_entry(state.fields, LAG, np.log(lags))
    chain.state = state.replace(start=float(north), fields=fields)


def onsets(model, state):
    return model.front.arrival(state)[model.layout.position].astype(int)


def warmed_up(problem):
    (chain,) = start_chains(problem, 1, 0)
    return Workspace(problem), advance(problem, chain, WARMUP, WARMUP, 1)[0]


@pytest.mark.parametrize("hop", ["cut", 0])
@pytest.mark.parametrize(("truth", "trap"), [(ONE, TWO), (TWO, ONE)])
def test_rivals_include_the_true_front(truth, trap, hop):
    workspace, chain = warmed_up(banded(*truth))
    put_at(workspace.model, chain, *trap)
    walker = Walker(workspace.model, chain.state, np.random.default_rng(0))
    found = rivals.Rivals(walker).fused() if hop == "cut" else rivals.Rivals(walker).banded()[hop]
    np.testing.assert_array_equal(onsets(workspace.model, found), np.where(SOUTH, *truth))


@pytest.mark.parametrize("hop", ["cut", 0])
def test_a_hop_leaves_a_trap_for_a_front_that_weighs_more(hop):
    truth, trap = TWO, ONE
    workspace, chain = warmed_up(banded(*truth))
    put_at(workspace.model, chain, *trap)
    (stayed,), (moved,) = (explore.explore(workspace.model.problem, chain, h) for h in ([], [hop]))
    assert np.mean(stayed.onset_moments[0] != np.where(SOUTH, *truth)) > 0.1
    np.testing.assert_array_equal(moved.onset_moments[0], np.where(SOUTH, *truth))
    assert moved.log_weight > stayed.log_weight + 10


def test_cuts_leave_the_true_front_alone():
    workspace, chain = warmed_up(banded(*TWO))
    put_at(workspace.model, chain, *TWO)
    assert explore.explore(workspace.model.problem, chain, ["cut"]) == []


@pytest.mark.parametrize("trap", [14, 16])
@pytest.mark.parametrize(("name", "leaves"), [("free_taper", True), ("taper", False)])
def test_an_instant_front_moves_as_one_only_with_the_noise_free(name, leaves, trap):
    workspace = Workspace(banded(*ONE))
    model, (chain,) = workspace.model, start_chains(workspace.model.problem, 1, 0)
    state, rng = chain.state, np.random.default_rng(0)
    fields = with_entry(state.fields, LAG, rng.normal(-4, 1, len(LAT)))
    walker = Walker(model, state.replace(start=float(trap), fields=fields), rng)
    moves = [move for move in MOVES if move.name == name]
    for turn in range(100):
        iterate(walker, workspace.aids(chain.tuning), turn, moves)
    assert (onsets(model, walker.state) == 15).all() == leaves


def finish(problem, dates, path=None, at=WARMUP, chains=2):
    """A fit whose chains are put at `dates`; with a `path`, reloaded every round."""
    fit = run.Run(problem, run.Sampling(chains, 2 * FIRST, WARMUP), 0)
    model = Workspace(problem).model
    while not fit.posterior:
        fit.take([task() for task in fit.next_round()])
        progress = fit.progress
        if progress.chains[0].done == at and not (progress.searching or progress.searched):
            for i, chain in enumerate(progress.chains):
                put_at(model, chain, *dates[i % len(dates)])
        if path:
            first = Checkpoint(path, 0)
            first.resume()
            first.save([fit.progress])
            (fit.progress,) = Checkpoint(path, 0).resume()
    return fit


def probability_of(fit, dates):
    return fit.posterior.onset_probability[np.arange(len(LAT)), np.where(SOUTH, *dates)]


@pytest.fixture
def short_rounds(monkeypatch):
    monkeypatch.setattr(run, "FIRST_DRAWS", FIRST)
    monkeypatch.setattr(run, "_LONGEST_TASK", 10)
    for name, count in {"_SETTLING": 5, "_ROUGH": 20, "_CAREFUL": 20}.items():
        monkeypatch.setattr(explore, name, count)


def test_chains_on_different_fronts_search_and_keep_no_earlier_draw(short_rounds, tmp_path):
    fit, resumed = (finish(banded(*TWO), [ONE, TWO], path) for path in (None, tmp_path / "saved"))
    assert fit.progress.searched and "fronts" not in fit.posterior.attrs
    assert fit.posterior.scalars["gamma0"].shape == (2, 2 * FIRST)
    np.testing.assert_allclose(probability_of(fit, TWO), 1)
    np.testing.assert_array_equal(*(each.posterior.scalars["gamma0"] for each in (fit, resumed)))
    assert len({*fit.posterior.scalars["gamma0"][:, -1]}) == 2


def test_without_the_search_they_stay_apart(short_rounds, monkeypatch):
    monkeypatch.setattr(run, "can_search", lambda *_: False)
    assert "disagree on the onset" in str(finish(banded(*TWO), [ONE, TWO]).posterior.problems)


def test_chains_that_agree_on_a_stiff_front_still_search(short_rounds, monkeypatch):
    monkeypatch.setattr(rivals, "MANY_PLACES", len(LAT))
    fit = finish(banded(*TWO), [ONE], at=review_points(WARMUP)[-1])
    np.testing.assert_allclose(probability_of(fit, TWO), 1)


def with_holes(problem):
    """A masked cell of a ring, and gaps."""
    values = np.where(
        np.random.default_rng(1).random((len(LAT), 30)) < 0.02, np.nan, problem.values
    )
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
def test_the_search_suits_other_problems(vary, short_rounds, monkeypatch):
    monkeypatch.setattr(tasks, "is_stiff", lambda walker: True)
    fit = finish(vary(banded(*TWO)), [ONE], at=review_points(WARMUP)[-1])
    found = fit.posterior.onset_probability.argmax(axis=1)
    assert fit.progress.searched
    np.testing.assert_array_equal(found, np.where(SOUTH, *TWO)[: len(found)])


@pytest.mark.parametrize(("nugget", "variance", "stiff"), [(0.01, 1, True), (1, 1e-3, False)])
def test_a_front_is_stiff_only_beside_smooth_noise(nugget, variance, stiff, monkeypatch):
    monkeypatch.setattr(rivals, "MANY_PLACES", len(LAT))
    workspace, chain = warmed_up(banded(*TWO))
    noise = with_entry(chain.state.noise, [0, 1], np.log([variance, nugget]))
    state = chain.state.replace(noise=noise)
    assert rivals.is_stiff(Walker(workspace.model, state, np.random.default_rng(0))) == stiff


@pytest.fixture
def tied(monkeypatch):
    """The two fronts weigh nearly the same, and all others much less."""

    def log_weight(model, draws):
        found = onsets(model, draws[-1])
        weights = {ONE: -1.5, TWO: 0.0}.items()
        return next((w for dates, w in weights if (found == np.where(SOUTH, *dates)).all()), -99.0)

    monkeypatch.setattr(explore, "log_weight", log_weight)


def test_tied_fronts_are_each_run_and_judged_and_the_result_says_so(short_rounds, tied):
    fit = finish(banded(*BETWEEN), [ONE, TWO], chains=4)
    for dates in (ONE, TWO):
        np.testing.assert_allclose(probability_of(fit, dates), np.where(SOUTH, 0.5, 1))
    attrs = fit.posterior.attrs
    assert (attrs["fronts"], attrs["front_log_weights"]) == (2, "0.0, -1.5")
    assert "differ at 50% of places" in attrs["fronts_note"]
    assert "on the onset" not in str(fit.posterior.problems)
    # Two chains of so few draws are too few, however many the fronts have together.
    assert fit.posterior.diagnostics["tau0"][1] == 2 * 2 * FIRST
    assert "under 100 effective draws" in str(fit.posterior.problems)


def test_a_tied_front_without_chains_is_a_failure_to_converge(short_rounds, tied):
    fit = finish(banded(*BETWEEN), [ONE, TWO])
    np.testing.assert_allclose(probability_of(fit, TWO), 1)
    assert "pass chains=4" in fit.posterior.problems[-1]


@pytest.mark.parametrize(("variance", "dates"), [("equal", [TWO, TWO]), ("increase", [ONE, TWO])])
def test_there_is_no_search_after_agreement_or_with_a_change_in_variance(
    variance, dates, short_rounds
):
    assert not finish(replace(banded(*TWO), variance=variance), dates).progress.searched
