"""The search for a better front, and when a fit turns to it."""

from dataclasses import replace

import numpy as np
import pytest

import xr_changepoint as xcp
from tests.sampler.joint import PlainModel, distances, small_problem
from xr_changepoint.execution import checkpoint
from xr_changepoint.model.problem import Problem
from xr_changepoint.model.state import LAG, with_entry
from xr_changepoint.sampler import run
from xr_changepoint.sampler.schedule import MOVES, iterate
from xr_changepoint.sampler.tasks import advance, start_chains
from xr_changepoint.sampler.walker import Walker
from xr_changepoint.sampler.warmup import search
from xr_changepoint.sampler.workspace import Workspace

LAT, LON = np.tile(np.arange(-35.0, 40, 10), 12), np.repeat(np.arange(12) * 30.0, 8)
SOUTH = LAT < 0
FIRST, WARMUP = 20, 90
#: Dates of the south and the north. The data have the first, so the second has a needless edge.
ONE, TWO = (15, 15), (16, 15)


def banded(south, north):
    """A step beside noise so smooth that no place can change its date alone."""
    root = np.linalg.cholesky(np.exp(-0.5 * distances(LAT, LON)))
    noise = root @ np.random.default_rng(0).standard_normal((len(LAT), 30))
    values = noise + 5 * (np.arange(30) >= np.where(SOUTH, south, north)[:, None])
    known = {"noise_variance": 1, "nugget_variance": 0.01, "spatial_decay": 0.5}
    priors = xcp.Priors(fixed=known | {"temporal_decay": 5})
    return Problem(values, LAT, LON, origin=6, noise="separable", priors=priors)


def put_at(model, chain, south, north):
    lags = np.where(model.geometry.lat < 0, south, north) - north + 0.5
    state = chain.body.state
    fields = with_entry(state.fields, LAG, np.log(lags))
    chain.body.state = state.replace(start=float(north), fields=fields)


def onsets(model, state):
    return model.front.arrival(state)[model.layout.position].astype(int)


@pytest.mark.parametrize(("truth", "trap"), [(ONE, TWO), (TWO, ONE), (TWO, TWO)])
def test_the_search_finds_the_true_front(truth, trap):
    workspace = Workspace(banded(*truth))
    model, (chain,) = workspace.model, start_chains(workspace, 1, np.random.SeedSequence(0))
    (chain,) = advance(workspace, chain, chain.body, WARMUP, WARMUP, 1)
    put_at(model, chain, *trap)
    walker = Walker(model, chain.body.state, np.random.default_rng(0))
    search.search_front(walker, workspace.aids(chain.body.tuning))
    np.testing.assert_array_equal(onsets(model, walker.state), np.where(SOUTH, *truth))


@pytest.mark.parametrize("trap", [14, 16])
@pytest.mark.parametrize(("name", "leaves"), [("free_taper", True), ("taper", False)])
def test_an_instant_front_moves_as_one_only_with_the_noise_free(name, leaves, trap):
    workspace = Workspace(banded(*ONE))
    model, (chain,) = workspace.model, start_chains(workspace, 1, np.random.SeedSequence(0))
    state, rng = chain.body.state, np.random.default_rng(0)
    fields = with_entry(state.fields, LAG, rng.normal(-4, 1, len(LAT)))
    walker = Walker(model, state.replace(start=float(trap), fields=fields), rng)
    moves = [move for move in MOVES if move.name == name]
    for turn in range(100):
        iterate(walker, workspace.aids(chain.body.tuning), turn, moves)
    assert (onsets(model, walker.state) == 15).all() == leaves


@pytest.mark.parametrize("settings", [{}, {"slope": False}, {"layout": "rings", "gaps": True}])
def test_refitted_sizes_are_those_of_a_dense_regression(settings):
    plain = PlainModel(small_problem(origin=1, **settings), np.random.default_rng(0))
    model, own = plain.model, plain.draw_data(plain.draw_prior().replace(changed=True))
    walker, front = Walker(model, own, plain.rng), plain.draw_prior().replace(changed=True)

    def whitened(sizes):
        fields = np.vstack([front.fields[LAG], sizes.reshape(2, -1)])
        residual = walker.modes.residual(own.replace(start=front.start, fields=fields))
        modes = [model.basis(own, f).to_modes(fields[f]) for f in (1, 2)]
        prior = [modes[f - 1] / model.basis(own, f).values ** 0.5 for f in (1, 2)]
        return np.hstack([(walker.covariance.precision**0.5 * residual).ravel(), *prior])

    base = whitened(np.zeros(2 * model.n_places))
    design = np.transpose([base - whitened(unit) for unit in np.eye(2 * model.n_places)])
    least = np.linalg.lstsq(design, base, rcond=None)[1][0] / 2
    assert search._refitted(walker, front) == pytest.approx(least, abs=0.01)


def finish(problem, dates, path=None):
    """A fit whose chains are put at `dates` after warm-up; with a `path`, reloaded every round."""
    fit = run.Run(problem, run.Sampling(2, 2 * FIRST, WARMUP), np.random.SeedSequence(0))
    model = Workspace(problem).model
    while not fit.posterior:
        fit.take([task() for task in fit.next_round()])
        if fit.progress.chains[0].done == WARMUP and not fit.progress.searched:
            for chain, own in zip(fit.progress.chains, dates, strict=True):
                put_at(model, chain, *own)
        if path:
            checkpoint.save(path, "", 0, [fit.progress])
            (fit.progress,) = checkpoint.load(path, "", 0)[1]
    return fit


@pytest.fixture
def short_rounds(monkeypatch):
    monkeypatch.setattr(run, "FIRST_DRAWS", FIRST)
    monkeypatch.setattr(run, "_LONGEST_TASK", 10)


def test_chains_on_different_fronts_search_and_keep_no_earlier_draw(short_rounds, tmp_path):
    fit, resumed = (finish(banded(*TWO), [ONE, TWO], path) for path in (None, tmp_path / "saved"))
    assert fit.progress.searched
    assert fit.posterior.scalars["gamma0"].shape == (2, 2 * FIRST)
    certainty = fit.posterior.onset_probability[np.arange(len(LAT)), np.where(SOUTH, *TWO)]
    np.testing.assert_allclose(certainty, 1)
    np.testing.assert_array_equal(*(each.posterior.scalars["gamma0"] for each in (fit, resumed)))


def test_without_the_search_they_stay_apart(short_rounds, monkeypatch):
    monkeypatch.setattr(run.Run, "_lost", lambda self: False)
    assert "disagree on the onset" in str(finish(banded(*TWO), [ONE, TWO]).posterior.problems)


@pytest.mark.parametrize(("variance", "dates"), [("equal", [TWO, TWO]), ("increase", [ONE, TWO])])
def test_there_is_no_search_after_agreement_or_with_a_change_in_variance(
    variance, dates, short_rounds
):
    assert not finish(replace(banded(*TWO), variance=variance), dates).progress.searched
