"""The data as a Bayesian regression on the level, gamma0 and gamma1, all else held."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from xr_changepoint._types import Array
from xr_changepoint.model.covariance import weighted_product
from xr_changepoint.model.model import Model
from xr_changepoint.model.state import State, with_entry
from xr_changepoint.sampler.walker import Walker
from xr_changepoint.sampler.white import HeldNoise

_IDENTITY = np.eye(3)


def _units(model: Model, state: State, sloped: bool) -> list[State]:
    """`state` with each of its gammas alone, at 1."""
    count = state.changed * (1 + (sloped and model.sizes.has_gamma1))
    return [state.replace(effects=unit) for unit in _IDENTITY[1 : 1 + count]]


class _Fit:
    """`base` is the residual at the effects `origin`; its values have independent `precision`."""

    def __init__(
        self, model: Model, columns: list[Array], precision: Array, base: Array, origin: Array
    ) -> None:
        used = len(columns)
        self.model, self.origin, self.sd = model, origin[:used], model.sizes.effect_sd[:used]
        # Effects are origin + sd * x, and x has prior mean `centre` and unit variance.
        centre = (model.sizes.effect_mean[:used] - self.origin) / self.sd
        flat, weights = [column.ravel() for column in columns], precision.ravel()
        matrix, pull = _IDENTITY[:used, :used].copy(), centre.copy()
        for i, sd in enumerate(self.sd):
            pull[i] += sd * weighted_product(flat[i], base.ravel(), weights)
            for j in range(i + 1):
                matrix[i, j] += sd * self.sd[j] * weighted_product(flat[i], flat[j], weights)
        # LAPACK itself, since numpy's checks cost more than a system of this size.
        self.factor, failed = dpotrf(matrix, lower=True)
        if failed:
            raise np.linalg.LinAlgError("The effects' precision is not positive definite.")
        self.solved = dtrtrs(self.factor, pull, lower=True)[0]
        fit = 0.5 * (self.solved @ self.solved - centre @ centre)
        #: Log evidence less the log likelihood of `base`.
        self.gain = float(fit - np.log(self.factor.diagonal()).sum())

    def draw(self, rng: np.random.Generator, reflection: float = 0.0) -> tuple[Array, Array]:
        """All three effects, and how far those in use are from `origin`.

        If `origin` is itself a draw, a `reflection` up to 1 leans to its far side (Adler, 1981).
        """
        noise, used = rng.standard_normal(3), len(self.sd)
        noise[:used] = reflection * self.solved + math.sqrt(1 - reflection**2) * noise[:used]
        change = self.sd * dtrtrs(self.factor, self.solved + noise[:used], lower=True, trans=1)[0]
        prior = self.model.sizes.effect_mean + self.model.sizes.effect_sd * noise
        return with_entry(prior, slice(used), self.origin + change), change


class Regression:
    """With the smooth noise integrated out, and any extra noise held."""

    def __init__(self, walker: Walker, state: State, sloped: bool = True) -> None:
        model, covariance = walker.model, walker.covariance
        self.walker, self.state = walker, state
        self.columns = [covariance.space.constant[:, None] * walker.modes.level]
        self.columns += map(walker.modes.signal_modes, _units(model, state, sloped))
        if state is walker.state:
            self.base, origin, misfit = walker.residual, state.effects, walker.misfit
        else:
            self.base, origin = (
                walker.modes.residual_without_change(state),
                state.effects * [1, 0, 0],
            )
            misfit = covariance.misfit(self.base)
        self.fit = _Fit(model, self.columns, covariance.precision, self.base, origin)
        self.log_evidence = self.fit.gain - misfit

    def settle(self, reflection: float = 0.0) -> None:
        """Draw the effects and move the walker there. Only its own state may be reflected."""
        effects, change = self.fit.draw(self.walker.rng, reflection)
        residual = self.base.copy()
        for step, column in zip(change, self.columns, strict=True):
            residual -= step * column
        self.walker.move_to(self.state.replace(effects=effects), residual)


class HeldRegression:
    """With the extra noise integrated out, and the smooth noise held."""

    def __init__(self, held: HeldNoise, state: State) -> None:
        model, series = held.model, held.series
        self.held, self.state = held, state
        precision = 1 / (
            held.white + state.extra_variance * model.noisier(model.front.arrival(state))
        )
        columns = [np.ones(series.shape), *map(model.signal, _units(model, state, True))]
        self.fit = _Fit(model, columns, precision, series, held.state.effects * [1, 0, 0])
        misfit = 0.5 * (np.vdot(precision, series**2) - np.log(precision).sum())
        self.log_evidence = self.fit.gain - float(misfit)

    def settle(self) -> None:
        """Draw the effects and move there."""
        self.held.move_to(self.state.replace(effects=self.fit.draw(self.held.rng)[0]))
