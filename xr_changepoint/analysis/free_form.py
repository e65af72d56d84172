"""A free-form effect in the terms of the paper's model: onsets, sizes and a front."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from xr_changepoint._types import Array
from xr_changepoint.effect.life import Life
from xr_changepoint.model.response import NAMED
from xr_changepoint.posterior import Posterior
from xr_changepoint.results.estimates import PULSE_TIMES, with_bounds
from xr_changepoint.sampler.diagnostics import scalar_statistics
from xr_changepoint.series.sphere import Places

#: Added to a lag before its log is taken, since a curve resolves no less.
_LEAST_LAG = 0.25


def lasting_share(life: Life, reached: Array | float = 1.0) -> float:
    """The share of its peak that the effect has kept at the end of the record."""
    peak = np.sum(np.abs(life.of_mean["peak"]) * reached)
    return float(np.sum(np.abs(life.mean[:, -1]) * reached) / max(peak, 1e-300))


def _distribution(onsets: Array, n_steps: int) -> Array:
    """(N, M) from (D, N) draws; smoothed where they scatter, since they are few."""
    first, count = int(onsets.min()), onsets.shape[1]
    span = int(onsets.max()) + 1 - first
    flat = (onsets - first + span * np.arange(count)).ravel()
    shares = np.bincount(flat, minlength=count * span).reshape(count, span) / len(onsets)
    # Silverman's width, from the quartiles.
    scatter = np.subtract(*np.quantile(onsets, [0.75, 0.25], axis=0, method="nearest"))
    for own in np.unique(scatter[scatter > 0]):
        width = own / 1.34 * len(onsets) ** -0.2
        shares[scatter == own] = gaussian_filter1d(shares[scatter == own], width, mode="reflect")
    return np.pad(shares, ((0, 0), (first, n_steps - first - span)))


@dataclass(frozen=True, eq=False)
class FreeForm:
    """One effect on the scale that was fitted, and how sure it is."""

    life: Life
    places: Places
    scale: Array
    lasts: bool
    probability: float
    #: (N,) probability that each place is reached, given that the event happened.
    reached: Array
    fraction: float

    @property
    def _changed(self) -> Array:
        """(D,) whether the event happened in each draw, in the right share of any first few."""
        turns = np.arange(len(self.life.draws["peak"]) + 1)
        return np.diff(np.floor(turns * self.probability + 0.5)) > 0

    def _sizes(self, measures: dict[str, Array]) -> dict[str, Array]:
        if self.lasts:
            return {name: measures[name] for name in ("shift", "slope")}
        fall = np.maximum(measures["recovery"] - measures["peak_time"], 0.5)
        sizes = {"shift": measures["peak"], "slope": (self.fraction - 1) * measures["peak"] / fall}
        return sizes | {name: measures[name] for name in PULSE_TIMES}

    def estimates(self) -> dict[str, Array]:
        """The result's sizes and times: those of the mean curve, with intervals from all draws."""
        life = self.life
        sizes = Life(life.mean, life.bounds, self._sizes(life.of_mean), self._sizes(life.draws))
        out: dict[str, Array] = {}
        for name in sizes.draws:
            out |= with_bounds("mean_shift" if name == "shift" else name, sizes.estimate(name))
        if not self.lasts:
            n_steps = life.mean.shape[1]
            out["recovery_beyond_record"] = (out["recovery"] >= n_steps).astype(float)
            out["p_recovered"] = np.mean(sizes.draws["recovery"] < n_steps, axis=0)
        return out

    def onset_probability(self, start: Array | None) -> Array:
        """(N, M + 1), from the draws' arrivals or else from the probability of each `start`."""
        if start is None:
            start = _distribution(self.life.draws["arrival"].astype(int), self.life.mean.shape[1])
        changes = self.probability * self.reached[:, None]
        return np.hstack([changes * start, 1 - changes])

    def posterior(
        self,
        scalars: dict[str, Array],
        origin: int | None,
        shape: tuple[int, int],
        start: Array | None,
        rng: np.random.Generator,
    ) -> Posterior:
        """With the draws of `scalars` as (chain, draw). The caller adds the series and facts."""
        sizes, n_steps = self._sizes(self.life.draws), self.life.mean.shape[1]
        for name in ("shift", "slope"):
            sizes[name] = sizes[name] / self.scale
        arrival, weight = self.life.draws["arrival"], self.places.weight * self.reached
        reached = rng.random((len(arrival), 1)) < self.reached
        changes = reached & self._changed[:, None]
        lag_scale, front = self._front(arrival - scalars["start"][:, None], origin, weight)
        of_change = {
            "tau0": np.where(changes, arrival.astype(int), n_steps).min(axis=1),
            "gamma0": sizes["shift"] @ weight / weight.sum(),
            "gamma1": sizes["slope"] @ weight / weight.sum(),
            **front,
            **scalars,
        }
        every = {"any_change": self._changed, **of_change}
        kept = {n: np.reshape(v[: np.prod(shape)], shape).astype(float) for n, v in every.items()}
        return Posterior(
            scalars=kept,
            of_change=tuple(name for name in of_change if name != "noise_variance"),
            diagnostics={name: scalar_statistics(draws) for name, draws in kept.items()},
            problems=[],
            onset_probability=self.onset_probability(start),
            signal=self.life.mean / self.scale[:, None],
            fitted=np.empty(0),
            fields={name: np.where(changes, draws, np.nan) for name, draws in sizes.items()},
            covariate_effects=np.empty(0),
            whitened=np.empty(0),
            lag_scale=lag_scale,
            origin=origin,
            attrs={
                "chains": shape[0],
                "draws": shape[1],
                "recovery_fraction": self.fraction,
                "response": next(name for name, own in NAMED.items() if own.recovers != self.lasts),
                "dates_model": "free",
                "effect_model": "free",
            },
            arrivals=np.where(changes, arrival, np.nan),
        )

    def _front(
        self, lags: Array, origin: int | None, weight: Array
    ) -> tuple[tuple[float, float], dict[str, Array]]:
        """The paper's regression of the log lags on distance from the origin, in each draw."""
        lat, lon = self.places.lat, self.places.lon
        apart = np.zeros((2, len(lat)))
        if origin is not None:
            apart = np.abs([(lon - lon[origin] + 180) % 360 - 180, lat - lat[origin]])
        spread = np.where(apart.std(axis=1) > 1e-6, apart.std(axis=1), np.nan)
        used = np.isfinite(spread)
        root = np.sqrt(weight / weight.sum())[:, None]
        design = np.column_stack([*apart[used] / spread[used, None], np.ones(len(lat))]) * root
        logs = np.log(np.maximum(lags, 0) + _LEAST_LAG).T * root
        slopes = np.linalg.lstsq(design, logs)[0]
        front = dict(zip(np.array(["beta_lon", "beta_lat"])[used].tolist(), slopes, strict=False))
        if len(lat) > 1:
            front["lag_variance"] = np.sum((logs - design @ slopes) ** 2, axis=0)
        return (float(spread[0]), float(spread[1])), front
