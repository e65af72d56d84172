"""One iteration of the sampler."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.model import Model
from xr_changepoint.model.noise import SeparableNoise, SpectralNoise
from xr_changepoint.model.state import LAG, State
from xr_changepoint.sampler.moves.extra_variance import draw_extra_variance, scale_extra_noise
from xr_changepoint.sampler.moves.field_priors import carry_field, update_size_priors
from xr_changepoint.sampler.moves.front import has_room, move_pulse_front, move_step_front
from xr_changepoint.sampler.moves.hamiltonian import move_fields
from xr_changepoint.sampler.moves.jump import jump
from xr_changepoint.sampler.moves.lag_prior import update_lag_prior
from xr_changepoint.sampler.moves.metric import Metric
from xr_changepoint.sampler.moves.neighbours import Conditionals, conditionals
from xr_changepoint.sampler.moves.onsets import sweep_onsets
from xr_changepoint.sampler.moves.separable_noise import FixedBases, update_separable
from xr_changepoint.sampler.moves.sizes import MOST_RINGS, Curvature, redraw_sizes
from xr_changepoint.sampler.moves.spectral_noise import update_spectral
from xr_changepoint.sampler.moves.sweep import sweep
from xr_changepoint.sampler.moves.taper import taper_pulse, taper_step
from xr_changepoint.sampler.walker import Walker
from xr_changepoint.sampler.warmup.tuning import CARRY, Tuning
from xr_changepoint.sampler.white import HeldNoise


class Preconditioners:
    """What is derived from a reference state, when it is first needed."""

    def __init__(self, model: Model, reference: State) -> None:
        self.model, self.reference = model, reference
        self._fixed: FixedBases | None = None

    def _walker(self) -> Walker:
        return Walker(self.model, self.reference, np.random.default_rng(0))

    @cached_property
    def metric(self) -> Metric:
        return Metric(self._walker())

    @cached_property
    def curvatures(self) -> list[Curvature]:
        if self.model.geometry.n_ring > MOST_RINGS:
            return []
        return [Curvature(self._walker(), field) for field in self.model.size_fields]

    def fixed_bases(self, noise: SeparableNoise, centre: Array) -> FixedBases:
        fixed = self._fixed
        if fixed is None or (fixed.groups.centre != centre).any():
            fixed = self._fixed = FixedBases(noise, centre)
        return fixed

    @cached_property
    def conditionals(self) -> Conditionals:
        # The log lags that the data pin down best come first: late arrivals, then early ones, then
        # places without a change.
        log_lag, reached = self.reference.fields[LAG], self.model.arrival(self.reference)
        reached = reached < self.model.n_steps
        order = np.lexsort((np.where(reached, -log_lag, log_lag), ~reached))
        return conditionals(self.model.geometry, np.array(self.model.decays[LAG]), order)


def iterate(walker: Walker, tuning: Tuning, helpers: Preconditioners) -> list[tuple[str, float]]:
    """Run the moves once through. Returns the name and acceptance of each optional try."""
    model, effort = walker.model, tuning.effort
    outcomes: list[tuple[str, float]] = []
    for _ in walker.tries(effort["sweep"]):
        sweep(walker)
    if walker.state.changed and not model.is_pulse:
        _move_step(walker, effort, helpers)
    elif model.variance_sign:
        held = HeldNoise(walker)
        held.release(draw_extra_variance(held))
    for _ in walker.tries(effort["scale_extra"] if model.variance_sign else 0):
        scale_extra_noise(walker)
    if walker.state.changed:
        outcomes += _move_fields(walker, tuning, helpers)
        for _ in walker.tries(effort["lag_prior"]):
            update_lag_prior(walker)
        if model.is_pulse:
            _move_pulse_front(walker, helpers)
    outcomes += jump(walker, effort, tuning.hint)
    update_noise(walker, tuning, helpers)
    return outcomes


def _move_step(walker: Walker, effort: dict[str, float], helpers: Preconditioners) -> None:
    """A step's extra variance and whole front, under one draw of the smooth noise."""
    held = HeldNoise(walker)
    state = draw_extra_variance(held) if walker.model.variance_sign else walker.state
    scores = held.onset_scores(state)
    state = sweep_onsets(walker, state, scores)
    for _ in walker.turns(effort["front"]):
        state = move_step_front(walker, state, scores, helpers.conditionals)
    for _ in walker.turns(effort["taper"]):
        state = taper_step(walker, state, scores)
    held.release(state)


def _move_pulse_front(walker: Walker, helpers: Preconditioners) -> None:
    for _ in walker.tries(0.5):
        taper_pulse(walker)
    if has_room(walker):
        move_pulse_front(walker, helpers.conditionals)


def _move_fields(
    walker: Walker, tuning: Tuning, helpers: Preconditioners
) -> Iterator[tuple[str, float]]:
    model, effort = walker.model, tuning.effort
    for _ in walker.tries(effort["fields"]):
        slides = model.slides and walker.rng.random() < effort["fields_and_start"]
        acceptance = move_fields(walker, helpers.metric, tuning.step_size, slides)
        yield "fields_and_start" if slides else "fields", acceptance
    for _ in walker.turns(effort["sizes"]):
        for curvature in helpers.curvatures:
            yield "sizes", redraw_sizes(walker, curvature, tuning.settled)
    for _ in walker.turns(effort["size_priors"]):
        update_size_priors(walker)
    for row in helpers.metric.fields:
        for _ in walker.tries(effort[CARRY[row]]):
            yield CARRY[row], carry_field(walker, row, helpers.metric.information[row])


def update_noise(walker: Walker, tuning: Tuning, helpers: Preconditioners) -> None:
    """Update the parameters of either noise model."""
    noise, centre, factor = walker.model.noise, tuning.noise_centre, tuning.noise_factor
    for _ in walker.turns(noise.effort * tuning.effort["noise"]):
        if isinstance(noise, SpectralNoise):
            update_spectral(walker, noise, centre, factor)
        elif isinstance(noise, SeparableNoise):
            update_separable(walker, helpers.fixed_bases(noise, centre), factor)
