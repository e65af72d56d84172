"""The data as a Bayesian regression on the level, gamma0 and gamma1, all else held."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from xr_changepoint.paper.held_noise import HeldNoise
from xr_changepoint.paper.state import State, with_entry
from xr_changepoint.paper.walker import Walker


class Regression:
    """On a `Walker` the smooth noise is integrated out and any extra noise is held.

    On a `HeldNoise` it is the other way round, and `state` must have the same level as it has.
    Unless it is `sloped`, gamma1 is left out and put at its prior mean: that is for warm-up.
    """

    def __init__(self, point: Walker | HeldNoise, state: State, sloped: bool = True) -> None:
        self.point, self.state, self._sloped, model = point, state, sloped, point.model
        used = 1 + state.changed * (1 + (sloped and model.sizes.has_slope))
        units = [state.replace(effects=unit) for unit in np.eye(3)[1:used]]
        if isinstance(point, Walker):
            modes, precision, normaliser = point.modes, point.covariance.precision, 0.0
            columns = [modes.constant, *map(modes.signal_modes, units)]
            base = modes.residual_without_change(state)
        else:
            variance = point.white + state.extra_variance * model.noisier(state)
            precision, normaliser = ~model.record.missing / variance, -0.5 * np.log(variance).sum()
            base = point.series
            columns = [np.ones(base.shape), *map(model.signal, units)]
        #: The regressors, and last the residual at the effects `origin`.
        self.terms = np.reshape([*columns, base], (used + 1, -1))
        self.origin, self.sd = (state.effects * [1, 0, 0])[:used], model.sizes.effect_sd[:used]
        gram = (self.terms * precision.ravel()) @ self.terms.T
        # Effects are origin + sd * x, and x has prior mean `centre` and unit variance.
        centre = (model.sizes.effect_mean[:used] - self.origin) / self.sd
        matrix = np.eye(used) + self.sd[:, None] * gram[:-1, :-1] * self.sd
        # LAPACK itself, since numpy's checks cost more than a system of this size.
        self.factor, failed = dpotrf(matrix, lower=True)
        if failed:
            raise np.linalg.LinAlgError("The effects' precision is not positive definite.")
        self.solved = dtrtrs(self.factor, centre + self.sd * gram[-1, :-1], lower=True)[0]
        fit = 0.5 * (self.solved @ self.solved - centre @ centre - gram[-1, -1])
        self.log_evidence = float(normaliser + fit - np.log(self.factor.diagonal()).sum())

    def settle(self, reflection: float = 0.0) -> None:
        """Draw the effects and move the point there.

        If the state's own are a draw, a `reflection` up to 1 leans to their far side (Adler, 1981).
        """
        point, sizes, used = self.point, self.point.model.sizes, len(self.sd)
        noise = point.rng.standard_normal(3)
        now = ((self.state.effects[:used] - self.origin) / self.sd) @ self.factor - self.solved
        drawn = self.solved - reflection * now + math.sqrt(1 - reflection**2) * noise[:used]
        change = self.sd * dtrtrs(self.factor, drawn, lower=True, trans=1)[0]
        noise[2] *= 1 if self._sloped else 1e-9
        prior = sizes.effect_mean + sizes.effect_sd * noise
        state = self.state.replace(effects=with_entry(prior, slice(used), self.origin + change))
        if isinstance(point, Walker) and self._sloped:
            point.move_to(state, (np.append(-change, 1) @ self.terms).reshape(point.residual.shape))
        else:
            point.move_to(state)
