"""The likelihood of a front, with the coefficient fields integrated out."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from xr_changepoint._types import Array
from xr_changepoint.paper.moves.hamiltonian import Metric
from xr_changepoint.paper.state import SHIFT, State, with_entry
from xr_changepoint.paper.walker import Walker


class SizeFit:
    """Refits the sizes to other fronts, under the noise and the priors of a walker's state."""

    def __init__(self, walker: Walker) -> None:
        self._walker, self._metric = walker, Metric(walker)
        self._factor = self._metric.factor(walker.state)

    def best(self, state: State) -> tuple[State, float]:
        """`state` with the most probable level and fields, and its log posterior in those."""
        model, modes, noise = self._walker.model, self._walker.modes, self._walker.covariance
        metric, factor, fields = self._metric, self._factor, model.sizes.fields
        bases = [model.basis(state, f) for f in fields]
        scale = model.sizes.coefficient_map(state)[1]
        curves = np.array([scale[f - SHIFT] * modes.derivative(state, f) for f in fields])
        level_precision = model.sizes.effect_sd[0] ** -2
        level_curvature = 2 * noise.misfit(modes.constant) + level_precision

        def split(x: Array) -> Array:
            return x[1:].reshape(len(fields), -1)

        def change(x: Array) -> Array:
            signal = np.einsum("fs,fsk->sk", split(x), curves)
            return noise.space.to_modes(signal) + x[0] * modes.constant

        def by_data(residual: Array) -> Array:
            weighted = noise.precision * residual
            by_field = np.einsum("sk,fsk->fs", noise.space.from_modes(weighted), curves)
            return np.append(np.vdot(weighted, modes.constant), by_field)

        def by_prior(x: Array) -> Array:
            by_field = [basis.solve(row) for basis, row in zip(bases, split(x), strict=True)]
            return np.append(level_precision * x[0], by_field)

        def roughly_solved(x: Array) -> Array:
            by_field = metric.colour(factor, metric.whiten(factor, split(x)))
            return np.append(x[0] / level_curvature, by_field)

        now = np.append(state.effects[0] - model.sizes.effect_mean[0], state.fields[fields])
        residual, shape = modes.residual(state), (len(now), len(now))
        gradient = by_data(residual) - by_prior(now)
        curvature = LinearOperator(shape, lambda x: by_data(change(x)) + by_prior(x), dtype=float)
        inverse = LinearOperator(shape, roughly_solved, dtype=float)
        step = cg(curvature, gradient, M=inverse, rtol=1e-2, maxiter=12)[0]
        value = (gradient @ step - now @ by_prior(now)) / 2 - noise.misfit(residual)
        best = state.replace(
            effects=with_entry(state.effects, 0, state.effects[0] + step[0]),
            fields=with_entry(state.fields, fields, split(now + step)),
        )
        return best, float(value + noise.log_normaliser)

    @property
    def log_volume(self) -> float:
        """Log of the fields' posterior volume over their prior's, from ring-averaged blocks."""
        model, state = self._walker.model, self._walker.state
        by_wave = np.log(np.einsum("wii->wi", self._factor)).sum(axis=1)
        prior = sum(model.basis(state, field).log_determinant for field in model.sizes.fields)
        return float(-by_wave[model.geometry.wave].sum() - prior / 2)
