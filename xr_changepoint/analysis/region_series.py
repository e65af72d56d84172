"""Regions' own series, read back from a result, with their forecast and their effect."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core import Panel
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.least_squares import background_fit, orthonormal, principal, running_means
from xr_changepoint.core.panel import unlogged_noise
from xr_changepoint.core.sphere import Places
from xr_changepoint.model.effect.regional import Discrepancy
from xr_changepoint.model.noise.context import FEWEST_DOF, NoiseContext, steps_for
from xr_changepoint.model.noise.forecast import Forecast, forecast
from xr_changepoint.model.noise.season import seasonal_scale
from xr_changepoint.result.input_units import in_input_units, listed_steps, regressors_of
from xr_changepoint.result.layout import Member
from xr_changepoint.result.stored import Stored

#: A step counts if the region has data on this share of the area that it has at best.
_COVERED = 0.5
_DRAWS = 640


def first_step(member: Member) -> int:
    """The end of quiet time: the event's date, or the change's start if that is sooner or alone."""
    step, start = (
        member.number("event_step"),
        member.statistics("start") or member.statistics("tau0"),
    )
    began = np.nan if start is None else np.floor(start["mean"])
    if member.number("baseline_estimated") == 0 and not member.found.any():
        began = step if np.isfinite(step) else began
    return int(np.clip(np.nan_to_num(np.fmin(step, began)), 0, member.n_steps - 1))


@dataclass(frozen=True, eq=False)
class RegionSeries:
    """Means under (region, cell) `weights`, in the input's units."""

    member: Member
    weights: Array

    @cached_property
    def start(self) -> int:
        return first_step(self.member)

    @cached_property
    def mapped(self) -> Array:
        """(R, M) the mean of the result's own map of the effect."""
        return self.weights @ np.nan_to_num(self.member.values("effect"))

    @cached_property
    def _series(self) -> tuple[Array, Array, Array, list[Array]]:
        """The data, the fitted background, the other events, and any records of noise alone."""
        member, weights = self.member, self.weights
        data, background, others = in_input_units(member)
        # A gap counts as its fit, so that the mean does not jump as places come and go.
        left = data - background - others - member.values("effect")
        level, rest = weights @ np.nan_to_num(background), weights @ others
        noises = [left]
        if "control_noise" in member:
            order = "control_window", *member.space_dims, member.time_dim
            kept = member.data["control_noise"].transpose(*order).values.reshape(-1, *left.shape)
            logged = member.text("transform") == "log"
            noises += list(background * unlogged_noise(kept) if logged else kept)
        first, *records = (self._covered(own) for own in noises)
        records = [own for own in records if np.isfinite(own).any()]
        return first + level + rest + self.mapped, level, rest, records

    def _covered(self, values: Array) -> Array:
        share = self.weights @ np.isfinite(values)
        enough = (share > 0) & (share >= _COVERED * share.max(axis=1, keepdims=True))
        return np.where(enough, self.weights @ np.nan_to_num(values), np.nan)

    @property
    def observed(self) -> Array:
        return self._series[0]

    @property
    def fitted_background(self) -> Array:
        return self._series[1]

    @property
    def other_events(self) -> Array:
        return self._series[2]

    @property
    def has_level(self) -> bool:
        """Whether the background is that of the input, and not of its anomalies."""
        return "removed" in self.member and "composite_of" not in self.member.data.attrs

    @cached_property
    def _known(self) -> tuple[Panel, Array]:
        """A panel of the effect, drift and noise alone; and what was taken out to leave it."""
        member, (data, background, others, _) = self.member, self._series
        year = float(np.nan_to_num(member.number("steps_per_year"), nan=12.0))
        nowhere = Places(*np.zeros((3, len(data))))
        panel = Panel(data, nowhere, regressors_of(member), member.number("drifts") != 0, year)
        terms, free = (
            panel.terms(listed_steps(member) or [self.start]),
            orthonormal(panel.regressors),
        )
        # The fit's own trend is left in, to be estimated again.
        known = others + background - (background @ terms @ terms.T - background @ free @ free.T)
        return replace(panel, values=data - known), known

    @property
    def _panel(self) -> Panel:
        return self._known[0]

    def _noise(self, row: int) -> NoiseContext:
        panel = replace(self._panel, values=self._panel.values[[row]])
        listed = listed_steps(self.member)
        own = min(listed, key=lambda step: abs(step - self.start), default=self.start)
        records = [(np.nan_to_num(one[[row]]), np.isfinite(one[row])) for one in self._series[3]]
        left = np.nan_to_num(self._left[[row]])
        season = seasonal_scale(left, panel.seen, panel.steps_per_year)[0]
        return NoiseContext(
            panel, steps_for(panel, listed, own), self.start, records, seasonal_scale=season
        )

    @cached_property
    def _left(self) -> Array:
        left, terms = self._panel.values - self.mapped, self._panel.terms()
        return left - background_fit(left, terms) if terms.size else left

    @cached_property
    def _noises(self) -> list[NoiseContext]:
        return [self._noise(row) for row in range(len(self.weights))]

    def forecasts(self, means: Array) -> list[Forecast]:
        """Each region's forecast from quiet time, for (M, F) `means` over time."""
        found = []
        for row, noise in enumerate(self._noises):
            series = self._panel.values[row]
            own = forecast(noise, series, noise.knowledge(lambda record, _: record), means)
            found.append(replace(own, expected=own.expected + self._known[1][row]))
        return found

    @cached_property
    def effects(self) -> Curves:
        """Joint draws of every region's effect."""
        member = self.member
        stored = Stored.of(member, "A regional mean of the effect")
        mixed, span = stored.averaged(self.weights), stored.curves.span
        drawn = np.concatenate([mixed.completed(*block) for block in mixed.curves.blocks()])
        drawn = drawn[:, np.arange(_DRAWS) % drawn.shape[1]]
        # A composite has no quiet time, a single series' map is its own already, and the paper's
        # model has a size at each place.
        kept = "composite_of" in member.data.attrs or member.text("effect_model") == "paper"
        if kept or member.valid.size == 1 or not member.valid.any():
            return Curves(
                None, drawn.transpose(1, 0, 2), np.arange(span.start, span.stop), member.n_steps
            )
        first = min(self.start, span.start)
        pooled = np.repeat(self.mapped[:, None].astype(np.float32), _DRAWS, axis=1)
        pooled[..., span] = drawn
        field = stored.mean * np.sqrt(np.nan_to_num(member.area))[:, None]
        course = principal(field.T, 1)[0].sum(axis=1)
        horizon = min(
            (step for step in listed_steps(member) if step > self.start), default=member.n_steps
        )
        prior = Discrepancy(course, self.start, horizon, self._panel.steps_per_year)
        shocks = self._shocks(prior.basis.columns.shape[1])
        for row, noise in enumerate(self._noises):
            known = noise.knowledge(lambda record, _: record)
            if noise.seen.sum() - noise.panel.regressors.shape[1] + known.dof >= FEWEST_DOF:
                series = np.nan_to_num(self._panel.values[row])
                pooled[row] = prior.draws(noise, series, known, pooled[row], shocks[row])
        return Curves(
            None,
            pooled[..., first:].transpose(1, 0, 2),
            np.arange(first, member.n_steps),
            member.n_steps,
        )

    def _shocks(self, count: int) -> Array:
        """(R, D, count) standard normal values, correlated between regions as their noise is."""
        slow = running_means(np.nan_to_num(self._left), self._noises[0].window)
        slow /= np.linalg.norm(slow, axis=1, keepdims=True) + 1e-300
        values, vectors = np.linalg.eigh(slow @ slow.T)
        shocks = np.random.default_rng(0).standard_normal((len(slow), _DRAWS, count))
        return np.tensordot(vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T, shocks, 1)
