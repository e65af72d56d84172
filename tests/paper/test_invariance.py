"""Every move gets somewhere and leaves the posterior invariant, and the tests notice when not."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from tests.paper.joint import NO_CHANGE, PlainModel, drift, small_problem, tuning_for
from xr_changepoint.paper import lags
from xr_changepoint.paper.diagnostics import scalar_statistics
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves import ghk, jump, lag_prior
from xr_changepoint.paper.moves.schedule import MOVES, Move, iterate
from xr_changepoint.paper.noise import Covariance
from xr_changepoint.paper.state import with_entry
from xr_changepoint.paper.walker import Walker

#: Passed by chance once in a thousand runs of the 4,000 or so z-scores in this file.
LIMIT = norm.isf(1e-3 / 4000 / 2)
EFFORT = [pytest.param(1, id="quick"), pytest.param(10, id="long", marks=pytest.mark.slow)]

STEP, NOISIER, GAPS = {"origin": 1}, {"variance": "increase"}, {"gaps": True}
MODELS = [
    {},
    STEP | {"slope": False},
    {"variance": "decrease", "gaps": True, "slope": False},
    STEP | {"layout": "rings", "gaps": True, "free": True},
    STEP | NOISIER | {"layout": "odd rings", "free": True},
    NOISIER | {"layout": "single"},
]
#: For each move, statistics that it must change, and the models to try it on.
CASES = {
    "gaps": ("misfit", [STEP | GAPS, STEP | NOISIER | GAPS | {"layout": "rings", "free": True}]),
    "extra_variance": ("extra_variance", [STEP | NOISIER]),
    "held_onsets": ("arrival", [STEP | NOISIER, GAPS | {"layout": "rings"}]),
    "front": ("start field0 lag_variance decay_index0", [STEP | NOISIER, {}]),
    "taper": ("start field0 lag_variance", [STEP | NOISIER, {}]),
    "held_flip": ("changed effects0", [STEP | NOISIER, NOISIER | GAPS]),
    "held_fresh": ("start effects1", [STEP | NOISIER]),
    "scale_extra": ("extra_variance", [STEP | NOISIER]),
    "onsets": ("arrival", [STEP | {"layout": "odd rings", "free": True}, GAPS]),
    "slide": ("start lag_variance", [STEP | NOISIER, {}]),
    "fields": ("field1 field2", [STEP, {"layout": "rings"}]),
    "size_priors": ("effects1 spread0 spread1 decay_index1", [STEP]),
    "carry": ("spread0 spread1 decay_index1 decay_index2", [STEP]),
    "billiards": ("field0 lag_variance", [STEP | {"layout": "odd rings"}, {}]),
    "lag_prior": ("beta0 lag_variance decay_index0", [STEP]),
    "flip": ("changed", [STEP]),
    "fresh": ("start effects1", [STEP]),
    "effects": ("effects0 effects1 effects2", [STEP | NOISIER]),
    "unused_change": ("start spread0", [STEP]),
    "noise": ("noise0 noise1 noise2 noise3", [STEP]),
    "noise_ridge": ("noise0 noise1 noise2 noise3", [STEP]),
}


def label(value):
    return "-".join(f"{k}={v}" for k, v in value.items()) if isinstance(value, dict) else None


def alone(name, settings, replicates):
    # A flip leaves the unknowns of the change as they were, to be redrawn.
    names = [name, "unused_change"] if name.endswith("flip") else [name]
    return drift(small_problem(**settings), replicates, 5, names)


def check(name, settings, replicates):
    found = alone(name, settings, replicates)
    assert found.score < LIMIT, found.name
    assert min(found.moved[statistic] for statistic in CASES[name][0].split()) > 0.05, "idle"


@pytest.mark.parametrize("effort", EFFORT)
@pytest.mark.parametrize("settings", MODELS, ids=label)
def test_a_whole_iteration_keeps_the_joint_distribution(settings, effort):
    found = drift(small_problem(**settings), 200 * effort, steps=3)
    assert found.score < LIMIT, found.name


@pytest.mark.parametrize("effort", EFFORT)
@pytest.mark.parametrize(
    ("name", "settings"), [(name, each) for name in MOVES for each in CASES[name][1]], ids=label
)
def test_each_move_alone_moves_and_keeps_the_joint_distribution(name, settings, effort):
    """Alone, a move's error is not repaired by the others."""
    check(name, settings, 300 * effort)


@pytest.fixture
def poor_conditionals(monkeypatch):
    """On so few places the front's conditionals are exact, and leave nothing to correct."""
    build = lags.conditionals
    monkeypatch.setattr(lags, "conditionals", lambda g, decays, order: build(g, 5 * decays, order))


@pytest.mark.parametrize("effort", EFFORT)
@pytest.mark.parametrize(("name", "settings"), [("front", STEP)])
def test_the_front_corrects_a_poor_approximation(name, settings, effort, poor_conditionals):
    check(name, settings, 300 * effort)


def test_a_front_without_its_correction_is_caught(poor_conditionals, monkeypatch):
    monkeypatch.setattr(ghk, "accepts", lambda rng, log_ratio: True)
    assert alone("front", STEP, 500).score > LIMIT


def test_a_move_that_does_nothing_is_caught(monkeypatch):
    monkeypatch.setitem(MOVES, "slide", Move(lambda point, tuning: 1))
    with pytest.raises(AssertionError, match="idle"):
        check("slide", STEP, 50)


@pytest.mark.parametrize("settings", [STEP], ids=label)
def test_the_odds_of_a_change_are_the_prior_odds_times_the_bayes_factor(settings):
    """The factor is the plain mean of the likelihood over draws of the prior, the noise held."""
    plain = PlainModel(small_problem(**settings), np.random.default_rng(0))
    tuning, state = tuning_for(plain), plain.draw_prior().replace(changed=False)
    # Strong noise keeps the likelihood mild, and so the plain mean precise.
    state = state.replace(noise=with_entry(state.noise, 0, 2.0))
    walker = Walker(plain.model, plain.draw_data(state), plain.rng)

    def likelihood(drawn):
        residual = walker.covariance.to_modes(plain.model.record.data - plain.mean(drawn)[0])
        return math.exp(walker.misfit - walker.covariance.misfit(residual))

    draws = [plain.draw_prior() for _ in range(2500)]
    both = np.array([[likelihood(d.replace(changed=c)) for c in (False, True)] for d in draws])
    expected = np.log(both[:, 1].sum() / both[:, 0].sum() * (1 - NO_CHANGE) / NO_CHANGE)
    variance = np.diff(both / both.mean(axis=0)).var() / len(both)
    sides = []
    for turn in range(2500):
        iterate(walker, tuning, turn, ["flip", "fresh"])
        sides.append(float(walker.state.changed))
    chance, effective = np.mean(sides), scalar_statistics(np.array([sides]))[1]
    tolerance = 4 * math.sqrt(variance + 1 / (chance * (1 - chance) * effective))
    assert tolerance < math.log(2) / 2, "too loose to be sure of catching doubled odds"
    assert math.log(chance / (1 - chance)) == pytest.approx(expected, abs=tolerance)


def forget_the_occam_factor(monkeypatch):
    build = jump.Regression.__init__

    def without_determinant(self, *args):
        build(self, *args)
        self.log_evidence += np.log(self.factor.diagonal()).sum()

    monkeypatch.setattr(jump.Regression, "__init__", without_determinant)


def understate_the_precision(monkeypatch):
    solve = Covariance.place_precision
    monkeypatch.setattr(Covariance, "place_precision", lambda self: solve(self) / 50)


def draw_beta_too_narrowly(monkeypatch):
    draw = lag_prior.draw_beta

    def narrowly(model, state, rng):
        narrow = state.replace(lag_variance=state.lag_variance / 20)
        return state.replace(beta=draw(model, narrow, rng).beta)

    monkeypatch.setattr(lag_prior, "draw_beta", narrowly)


def swap_the_variances(monkeypatch):
    """The slip in the paper's likelihood."""
    noisier = Model.noisier
    monkeypatch.setattr(Model, "noisier", lambda self, state: ~noisier(self, state))


@pytest.mark.parametrize(
    ("bug", "name", "settings"),
    [
        (forget_the_occam_factor, "flip", STEP),
        (understate_the_precision, "onsets", STEP),
        (draw_beta_too_narrowly, "lag_prior", STEP),
        (swap_the_variances, "held_onsets", STEP | NOISIER),
    ],
)
def test_a_deliberate_bug_is_caught(bug, name, settings, monkeypatch):
    bug(monkeypatch)
    assert alone(name, settings, 600).score > LIMIT
