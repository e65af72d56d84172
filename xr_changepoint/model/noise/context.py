"""All that bears on the noise in time around one event: its steps, quiet time and control runs."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.special import logsumexp, softmax

from xr_changepoint._types import Array
from xr_changepoint.core import Panel
from xr_changepoint.core.least_squares import background_fit, masked_fit, orthonormal, residuals
from xr_changepoint.model.courses import spanning_courses
from xr_changepoint.model.noise.family import Knowledge, NoiseFamily, event_window
from xr_changepoint.model.noise.filling import filled
from xr_changepoint.model.noise.markov import RedWhite, red_noises
from xr_changepoint.model.noise.season import slow_scale
from xr_changepoint.model.priors import (
    CYCLE_DRIFTS,
    CYCLE_MODELS,
    FEWEST_DOF,
    NOISE_EVENTS_BACK,
    NOISE_HOPELESS,
    NOISE_SCREENED,
)


def steps_for(panel: Panel, starts: Sequence[int], start: int) -> Array:
    """(M,) the steps that tell of the event at `start`: those before the next of `starts`.

    What follows a later event is that one's. Reaching back over only a few events keeps the cost
    of a list of them linear.
    """
    steps, seen = np.arange(panel.n_steps), panel.seen
    first = [0, *sorted(other for other in starts if other < start)][-NOISE_EVENTS_BACK - 1 :][0]
    last = min((other for other in starts if other > start), default=panel.n_steps)
    near = seen & (steps >= first) & (steps < last)
    return near if near.sum() >= panel.regressors.shape[1] + 3 * FEWEST_DOF else seen


def noise_around(
    panel: Panel, starts: Sequence[int], start: int, records: Sequence[tuple[Array, Array]]
) -> "NoiseContext":
    """On the `steps_for` one event, with curves that can follow the earlier ones as regressors."""
    seen = steps_for(panel, starts, start)
    earlier = [
        spanning_courses(other, panel.n_steps, panel.steps_per_year)
        for other in starts
        if other != start and seen[other:].any() and other >= seen.argmax()
    ]
    rest = replace(panel, regressors=np.hstack([panel.regressors, *earlier]))
    # The records of noise alone would get the same scale, which is not theirs.
    scale = None if records else slow_scale(rest, seen, start)
    return NoiseContext(rest, seen, start, records, scale)


def records_of(panel: Panel, rng: np.random.Generator) -> list[tuple[Array, Array]]:
    """Each of the panel's records of noise alone with its gaps filled, and its steps with data."""
    records = [replace(panel, values=record) for record in panel.noise_records]
    return [(filled(record, rng), record.seen) for record in records]


def background_of(panel: Panel) -> Array:
    """(N, M) each place's background, through its gaps too, if the panel holds no effect."""
    present, values = np.isfinite(panel.values), np.nan_to_num(panel.values)
    if panel.drifts:
        terms = panel.terms()
        level = values.sum(axis=1, keepdims=True) / np.maximum(present.sum(axis=1)[:, None], 1)
        rough = level + masked_fit(values - level, terms, present, 1 / panel.n_steps) @ terms.T
        values = np.where(present, values, rough)
        noise = NoiseContext(panel, panel.seen, panel.n_steps).screened(values)
        values = noise.family.background(values)
    drift = values * panel.drifts
    return drift + background_fit(panel.values - drift, orthonormal(panel.regressors))


class NoiseContext:
    """The family of noises on some steps, with what quiet time and other records add to it."""

    def __init__(
        self,
        panel: Panel,
        seen: Array,
        start: int,
        records: Sequence[tuple[Array, Array]] = (),
        seasonal_scale: Array | None = None,
        models: Sequence[RedWhite] = (),
        cycle_drift: float = CYCLE_DRIFTS[-1],
    ) -> None:
        """Quiet time ends at `start`. Without `models` the noise may be any of `red_noises`."""
        self.panel, self.seen, self.start, self.records = panel, seen, start, records
        self.window = event_window(panel.steps_per_year, int(seen.sum()))
        self._models = models or red_noises(panel.steps_per_year, panel.n_steps, panel.smoothed)
        self._scale, self._cycle_drift = seasonal_scale, cycle_drift
        self._families: dict[bytes, NoiseFamily] = {}

    def on(self, seen: Array) -> NoiseFamily:
        """The family on other steps."""
        if (key := seen.tobytes()) not in self._families:
            panel = self.panel
            self._families[key] = NoiseFamily(
                self._models,
                seen,
                panel.regressors,
                panel.steps_per_year,
                panel.drifts,
                self._scale,
                self._cycle_drift,
                panel.smoothed,
            )
        return self._families[key]

    @property
    def family(self) -> NoiseFamily:
        return self.on(self.seen)

    @cached_property
    def quiet(self) -> Array:
        """(M,) the steps used that come before the event."""
        return self.seen & (np.arange(len(self.seen)) < self.start)

    def knowledge(self, averaged: Callable[[Array, Array], Array]) -> Knowledge:
        """What the records of noise alone say of the (K, M) series ``averaged(record, seen)``."""
        known = Knowledge()
        for record, seen in self.records:
            family = self.on(seen)
            if family.dof > 0:
                known = Knowledge(
                    known.log_weight - family.log_determinant[:, None] / 2,
                    known.squares + family.squares(averaged(record, seen).T),
                    known.dof + family.dof,
                )
        return known

    def among(self, rows: Array) -> "NoiseContext":
        """For some of the places. The families do not depend on them, and are shared."""
        part = copy(self)
        part.panel = self.panel.among(rows)
        part.records = [(record[rows], seen) for record, seen in self.records]
        return part

    def narrowed(self, series: Array, known: Knowledge) -> "NoiseContext":
        """Without the models that suit none of the (K, M) `series`, in all or in quiet time.

        This is Occam's window: Madigan and Raftery (1994), Journal of the American Statistical
        Association 89, 1535-1546. A long record leaves few, which keeps its search quick.
        """
        left = self.screened(series)
        if (quiet := left.from_quiet_time(series, known)) is None:
            return left
        chance = softmax(left.family.log_evidence(left.family.squares(series.T), known), axis=0)
        best = np.maximum(chance, quiet[0]).reshape(len(left._models), -1).max(axis=1)
        return left._keeping(best > np.exp(-NOISE_HOPELESS))

    def screened(self, series: Array) -> "NoiseContext":
        """The same for a long record's residuals: cheap, but by a margin for the fit's terms."""
        if self.records or self.quiet.sum() < NOISE_SCREENED:
            return self
        terms, behind = self.panel.terms(whole=True), []
        for seen in (self.seen, self.quiet):
            left = residuals(np.where(seen, series, np.nan), terms)[:, seen]
            given = terms[:, :0], self.panel.steps_per_year, False, self._scale
            plain = NoiseFamily(self._models, seen, *given, smoothed=self.panel.smoothed)
            logs = plain.log_evidence(plain.squares(left.T))
            behind.append((logs.max(axis=0) - logs).min(axis=1))
        return self._keeping(np.minimum(*behind) < NOISE_HOPELESS + terms.shape[1])

    def _keeping(self, kept: Array) -> "NoiseContext":
        models = list(compress(self._models, kept))
        return self if kept.all() else self._with(models, self._cycle_drift)

    def with_quiet_cycle(self, series: Array) -> "NoiseContext":
        """With a seasonal cycle that changes by as much as it does in the (K, M) `series` at first.

        On the whole record, a drift that is allowed for would take part of a seasonal effect.
        """
        if not self.panel.drifts or self.quiet.sum() < self.panel.regressors.shape[1] + FEWEST_DOF:
            return self
        few = self._models[:: -(-len(self._models) // CYCLE_MODELS)]
        families = [self._with(few, size).on(self.quiet) for size in CYCLE_DRIFTS]
        logs = [logsumexp(one.log_evidence(one.squares(series.T)), 0).sum() for one in families]
        return self._with(self._models, float(np.sqrt(softmax(logs) @ np.square(CYCLE_DRIFTS))))

    def _with(self, models: Sequence[RedWhite], cycle_drift: float) -> "NoiseContext":
        given = self.panel, self.seen, self.start, self.records, self._scale
        return NoiseContext(*given, models, cycle_drift)

    def residual(self, values: Array, columns: Array) -> Array:
        """(N, steps) the values less their fit on the terms and `columns`, then each record's."""
        terms = self.panel.terms()
        both = np.hstack([terms, columns])
        spare = self.seen.sum() - both.shape[1] >= FEWEST_DOF
        parts = [(values, self.seen, both if spare else terms)]
        parts += [(record, seen, terms) for record, seen in self.records]
        bases = [(rows[:, seen], orthonormal(known[seen])) for rows, seen, known in parts]
        return np.hstack([rows - rows @ basis @ basis.T for rows, basis in bases])

    def from_quiet_time(self, series: Array, known: Knowledge) -> tuple[Array, Array] | None:
        """(members, K) each one's probability and variance; None if there is too little to tell."""
        if self.quiet.sum() >= self.panel.regressors.shape[1] + FEWEST_DOF:
            family = self.on(self.quiet)
            squares, dof = family.squares(series.T), family.dof + known.dof
            logs = family.log_evidence(squares, known)
            return softmax(logs, axis=0), (squares + known.squares) / dof
        if known.dof < FEWEST_DOF:
            return None
        logs = (
            self.family.log_prior[:, None]
            + known.log_weight
            - known.dof * np.log(known.squares) / 2
        )
        return softmax(logs, axis=0), np.asarray(known.squares) / known.dof
