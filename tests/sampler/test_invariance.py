"""Every move leaves the posterior invariant, and the test notices when one does not."""

import itertools

import pytest
from scipy.stats import norm

from tests.sampler.joint import drift, small_problem
from xr_changepoint.model.model import Model
from xr_changepoint.model.state import LAG, SHIFT, SLOPE
from xr_changepoint.sampler import iteration as moves
from xr_changepoint.sampler import rings
from xr_changepoint.sampler import walker as walkers
from xr_changepoint.sampler.moves import jump, lag_prior, sizes

#: Passed by chance once in a thousand runs of the 4,000 or so z-scores in this file.
LIMIT = norm.isf(1e-3 / 4000 / 2)
EFFORT = [pytest.param(1, id="quick"), pytest.param(10, id="long", marks=pytest.mark.slow)]

STEP_MODELS = [
    {"variance": variance, "slope": slope, "origin": origin, "noise": "separable"}
    for variance, slope, origin in itertools.product(
        ["equal", "increase", "decrease"], [True, False], [1, None]
    )
]
OTHER_MODELS = [
    {"response": "pulse", "origin": 1},
    {"response": "pulse", "variance": "increase", "slope": False, "noise": "separable"},
    {"response": "pulse", "variance": "decrease", "origin": 1, "gaps": True},
    {"response": "pulse", "origin": 1, "layout": "rings", "free": True},
    {"response": "pulse", "layout": "single"},
    {"layout": "single", "variance": "increase"},
    {"origin": 1, "layout": "rings", "gaps": True, "free": True},
    {"origin": 2, "layout": "rings", "variance": "increase", "noise": "separable", "free": True},
]


def worst(scores):
    name = max(scores, key=lambda name: abs(scores[name]))
    return abs(scores[name]), name


def label(settings):
    return "-".join(f"{name}={value}" for name, value in settings.items())


@pytest.mark.parametrize("effort", EFFORT)
@pytest.mark.parametrize("settings", STEP_MODELS + OTHER_MODELS, ids=label)
def test_a_whole_iteration_keeps_the_joint_distribution(settings, effort):
    score, name = worst(drift(small_problem(**settings), 250 * effort))
    assert score < LIMIT, name


@pytest.mark.parametrize("response", ["step", "pulse"])
def test_an_iteration_in_condensed_frames_keeps_it_too(response, monkeypatch):
    monkeypatch.setattr(walkers, "_WORTH_CONDENSING", -float("inf"))
    score, name = worst(drift(small_problem("rings", origin=1, response=response), 250))
    assert score < LIMIT, name


def with_change(move):
    return lambda walker, tuning, helpers: walker.state.changed and move(walker, tuning, helpers)


def jumps(*names):
    effort = {name: 2.0 * (name in names) for name in jump.JUMPS}
    effort |= {"effects": 1.0, "held_jumps": 0.5}
    return lambda walker, tuning, _: jump.jump(walker, effort, tuning.hint)


def taper(walker):
    if walker.model.is_pulse:
        return moves.taper_pulse(walker)
    held = moves.HeldNoise(walker)
    held.release(moves.taper_step(walker, walker.state, held.onset_scores(walker.state)))


def front(walker, conditionals):
    if walker.model.is_pulse:
        return moves.has_room(walker) and moves.move_pulse_front(walker, conditionals)
    held = moves.HeldNoise(walker)
    held.release(
        moves.move_step_front(walker, walker.state, held.onset_scores(walker.state), conditionals)
    )


def onsets(walker):
    held = moves.HeldNoise(walker)
    held.release(moves.sweep_onsets(walker, walker.state, held.onset_scores(walker.state)))


def extra_variance(walker):
    held = moves.HeldNoise(walker)
    held.release(moves.draw_extra_variance(held))
    moves.scale_extra_noise(walker)


MOVES = {
    "sweep": lambda w, t, h: moves.sweep(w),
    "noise": moves.update_noise,
    "separable_noise": moves.update_noise,
    "extra": lambda w, t, h: extra_variance(w),
    "fields": with_change(
        lambda w, t, h: moves.move_fields(w, h.metric, t.step_size, w.rng.random() < 0.5)
    ),
    "size_priors": with_change(lambda w, t, h: moves.update_size_priors(w)),
    "sizes": with_change(
        lambda w, t, h: [moves.redraw_sizes(w, each, True) for each in h.curvatures]
    ),
    "lags": with_change(lambda w, t, h: moves.update_lag_prior(w)),
    "taper": with_change(lambda w, t, h: taper(w)),
    "carry": with_change(
        lambda w, t, h: [moves.carry_field(w, f, 30.0) for f in (LAG, SHIFT, SLOPE)]
    ),
    "front": with_change(lambda w, t, h: front(w, h.conditionals)),
    "flip": jumps("flip"),
    "jumps": jumps("fresh", "slide", "bend", "patch"),
    "variance_jumps": jumps(*jump.JUMPS),
}


@pytest.mark.parametrize("effort", EFFORT)
@pytest.mark.parametrize("response", ["step", "pulse"])
@pytest.mark.parametrize("move", MOVES)
def test_each_move_alone_keeps_the_joint_distribution(move, response, effort):
    """Alone, a move's error is not repaired by the others."""
    variance = "increase" if move in ("extra", "front", "taper", "variance_jumps") else "equal"
    noise = "separable" if move == "separable_noise" else "spectral"
    problem = small_problem(origin=1, response=response, variance=variance, noise=noise)
    score, name = worst(drift(problem, 300 * effort, steps=5, move=MOVES[move]))
    assert score < LIMIT, name


@pytest.mark.parametrize("effort", EFFORT)
@pytest.mark.parametrize(
    "settings",
    [{"origin": 1, "variance": "increase"}, {"layout": "rings", "gaps": True}],
    ids=label,
)
def test_the_sweep_of_a_steps_onsets_alone_keeps_it(settings, effort):
    move = with_change(lambda w, t, h: onsets(w))
    score, name = worst(drift(small_problem(**settings), 400 * effort, steps=5, move=move))
    assert score < LIMIT, name


@pytest.mark.parametrize("effort", EFFORT)
def test_sizes_that_range_over_only_some_decays_keep_it(effort, monkeypatch):
    monkeypatch.setattr(sizes, "_NARROWEST", 2)
    move = with_change(lambda w, t, h: [moves.redraw_sizes(w, c, False) for c in h.curvatures])
    score, name = worst(drift(small_problem("rings", origin=1), 300 * effort, steps=5, move=move))
    assert score < LIMIT, name


def forget_the_occam_factor(monkeypatch):
    build = jump.Regression.__init__

    def without_determinant(self, *args):
        build(self, *args)
        self.log_evidence += sum(map(jump.math.log, self.fit.factor.diagonal()))

    monkeypatch.setattr(jump.Regression, "__init__", without_determinant)


def overstate_the_precision(monkeypatch):
    build = rings.ring_view
    monkeypatch.setattr(rings, "ring_view", lambda basis, p, modes: build(basis, 2 * p, modes))


def draw_beta_too_narrowly(monkeypatch):
    draw = lag_prior.LagRegression.draw_beta
    monkeypatch.setattr(
        lag_prior.LagRegression, "draw_beta", lambda s, v, rng: draw(s, v / 20, rng)
    )


def swap_the_variances(monkeypatch):
    """The slip in the paper's likelihood."""
    noisier = Model.noisier
    monkeypatch.setattr(Model, "noisier", lambda self, arrival: ~noisier(self, arrival))


@pytest.mark.parametrize(
    ("bug", "move", "variance"),
    [
        (forget_the_occam_factor, MOVES["flip"], "equal"),
        (overstate_the_precision, MOVES["sweep"], "equal"),
        (draw_beta_too_narrowly, MOVES["lags"], "equal"),
        (swap_the_variances, moves.iterate, "increase"),
    ],
)
def test_a_deliberate_bug_is_caught(bug, move, variance, monkeypatch):
    bug(monkeypatch)
    problem = small_problem(origin=1, variance=variance)
    assert worst(drift(problem, 600, steps=5, move=move))[0] > LIMIT
