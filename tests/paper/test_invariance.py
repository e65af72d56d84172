"""Every move gets somewhere and leaves the posterior invariant, and the tests notice when not."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from tests.paper.joint import NO_CHANGE, PlainModel, drift, once_each, small_problem, tuning_for
from xr_changepoint.paper.diagnostics import scalar_statistics
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves import effects, lag_field
from xr_changepoint.paper.moves.schedule import iterate, schedule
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
    # No move: holding the noise and releasing it draws the gaps afresh.
    "release": ("misfit", [STEP | GAPS, STEP | NOISIER | GAPS | {"layout": "rings", "free": True}]),
    "extra_variance": ("extra_variance", [STEP | NOISIER]),
    "held_onsets": ("arrival", [STEP | NOISIER, GAPS | {"layout": "rings"}]),
    "held_effects": ("effects0 effects1 effects2", [STEP | NOISIER]),
    "stretch": ("arrival lag_variance", [STEP | NOISIER, {}]),
    "taper": ("start field0 lag_variance", [STEP | NOISIER, {}]),
    "held_flip": ("changed effects0", [STEP | NOISIER, NOISIER | GAPS]),
    "held_fresh": ("start effects1", [STEP | NOISIER]),
    "scale_extra": ("extra_variance", [STEP | NOISIER]),
    "onsets": ("arrival", [STEP | {"layout": "odd rings", "free": True}, GAPS]),
    "edges": (
        "arrival field0 field1",
        [STEP | {"layout": "odd rings", "free": True}, GAPS | {"layout": "rings", "slope": False}],
    ),
    "slide": ("start lag_variance", [STEP | NOISIER, {}]),
    "fields": ("field1 field2", [STEP, {"layout": "rings"}]),
    "size_priors": ("effects1 spread0 spread1 decay_index1", [STEP]),
    "carry": ("spread0 spread1 decay_index1 decay_index2", [STEP]),
    "billiards": ("arrival field0 lag_variance decay_index0", [STEP | {"layout": "odd rings"}, {}]),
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
    ("name", "settings"), [(name, each) for name in CASES for each in CASES[name][1]], ids=label
)
def test_each_move_alone_moves_and_keeps_the_joint_distribution(name, settings, effort):
    """Alone, a move's error is not repaired by the others."""
    check(name, settings, 300 * effort)


def test_every_move_has_a_case():
    assert {"release", *schedule(Model(small_problem()), weak=True)} == set(CASES)


def test_a_move_that_does_nothing_is_caught(monkeypatch):
    monkeypatch.setattr(effects, "slide", lambda point, tuning: None)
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
        residual = walker.covariance.to_modes(plain.model.data - plain.mean(drawn)[0])
        return math.exp(walker.covariance.log_density(residual) - walker.log_likelihood())

    draws = [plain.draw_prior() for _ in range(2500)]
    both = np.array([[likelihood(d.replace(changed=c)) for c in (False, True)] for d in draws])
    expected = np.log(both[:, 1].sum() / both[:, 0].sum() * (1 - NO_CHANGE) / NO_CHANGE)
    variance = np.diff(both / both.mean(axis=0)).var() / len(both)
    sides, moves = [], once_each(plain.model, ["flip", "fresh"])
    for turn in range(2500):
        iterate(walker, tuning, turn, moves)
        sides.append(float(walker.state.changed))
    chance, effective = np.mean(sides), scalar_statistics(np.array([sides]))[1]
    tolerance = 4 * math.sqrt(variance + 1 / (chance * (1 - chance) * effective))
    assert tolerance < math.log(2) / 2, "too loose to be sure of catching doubled odds"
    assert math.log(chance / (1 - chance)) == pytest.approx(expected, abs=tolerance)


def forget_the_occam_factor(monkeypatch):
    build = effects.Regression.__init__

    def without_determinant(self, *args):
        build(self, *args)
        self.log_evidence += np.log(self.factor.diagonal()).sum()

    monkeypatch.setattr(effects.Regression, "__init__", without_determinant)


def understate_the_precision(monkeypatch):
    solve = Covariance.place_precision
    monkeypatch.setattr(Covariance, "place_precision", lambda self: solve(self) / 50)


def overstate_the_residual(monkeypatch):
    among = Covariance.among
    monkeypatch.setattr(Covariance, "among", lambda *given: among(*given[:3], 10 * given[3]))


def draw_beta_too_narrowly(monkeypatch):
    regress = lag_field._beta_regression
    monkeypatch.setattr(
        lag_field, "_beta_regression", lambda *given: regress(*given[:2], given[2] / 20)
    )


def slice_without_the_data(monkeypatch):
    slices = lag_field._slices
    monkeypatch.setattr(lag_field, "_slices", lambda scores, *rest: slices(0 * scores, *rest))


def swap_the_variances(monkeypatch):
    """The slip in the paper's likelihood."""
    noisier = Model.noisier
    monkeypatch.setattr(Model, "noisier", lambda self, state: ~noisier(self, state))


@pytest.mark.parametrize(
    ("bug", "name", "settings"),
    [
        (forget_the_occam_factor, "flip", STEP),
        (understate_the_precision, "onsets", STEP),
        (overstate_the_residual, "edges", STEP | {"layout": "odd rings"}),
        (draw_beta_too_narrowly, "billiards", STEP),
        (slice_without_the_data, "billiards", STEP),
        (swap_the_variances, "held_onsets", STEP | NOISIER),
    ],
)
def test_a_deliberate_bug_is_caught(bug, name, settings, monkeypatch):
    bug(monkeypatch)
    assert alone(name, settings, 600).score > LIMIT
