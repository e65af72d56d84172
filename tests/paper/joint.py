"""Geweke's joint-distribution test, against a plain dense statement of the model.

Parameters and data are drawn here without the sampler's code. If the moves leave the posterior
invariant, alternating them with fresh data keeps the parameters at their prior. Each replicate
starts from an exact draw, so replicates are independent and their standard errors are exact.
"""

from typing import NamedTuple

import numpy as np

import xr_changepoint as xcp
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.metropolis import Tuning
from xr_changepoint.paper.moves.noise_parameters import approximate_noise
from xr_changepoint.paper.moves.schedule import iterate, schedule
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.state import State
from xr_changepoint.paper.walker import Walker

N_STEPS = 9
WINDOW = (2, 5)
DECAYS = (0.5, 1.5, 4.0)
NO_CHANGE = 0.25
MAX_SPREAD = 0.6
NORMAL = {
    "level": (0.2, 0.5),
    "gamma0": (0.6, 1.0),
    "gamma1": (-0.1, 0.3),
    "beta_lon": (0.2, 0.4),
    "beta_lat": (0.1, 0.4),
}
LOG_NORMAL = {
    "noise_variance": (0.6, 0.4),
    "nugget_variance": (0.3, 0.4),
    "spatial_decay": (1.0, 0.4),
    "temporal_decay": (0.7, 0.4),
    "extra_variance": (1.0, 0.5),
}
SEPARABLE = list(LOG_NORMAL)[:4]
TAU0_WEIGHTS = np.arange(1.0, N_STEPS + 1)
PRIORS = xcp.Priors(
    no_change=NO_CHANGE,
    tau0=TAU0_WEIGHTS,
    lag_variance=xcp.InverseGamma(4, 2),
    max_spread=MAX_SPREAD,
    **dict.fromkeys(["lag_decay", "shift_decay", "slope_decay"], DECAYS),
    **{name: xcp.Normal(*prior) for name, prior in NORMAL.items()},
    **{name: xcp.LogNormal(*prior) for name, prior in LOG_NORMAL.items()},
)


def distances(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    cosine = np.outer(np.sin(lat), np.sin(lat))
    cosine += np.outer(np.cos(lat), np.cos(lat)) * np.cos(lon[:, None] - lon)
    return np.arccos(np.clip(cosine, -1, 1)) * (1 - np.eye(len(lat)))


def small_problem(layout="points", gaps=False, free=False, **settings):
    lat, lon = {
        "points": ([0.0, 10, 25, 30, 50], [0.0, 30, 5, 60, 20]),
        "rings": (np.tile([-10.0, 30], 4), np.repeat([0.0, 90, 180, 270], 2)),
        "odd rings": (np.tile([-10.0, 30], 5), np.repeat(np.arange(5) * 72.0, 2)),
        "single": ([0.0], [0.0]),
    }[layout]
    lat, lon = np.array(lat), np.array(lon)
    values = np.random.default_rng(0).standard_normal((len(lat), N_STEPS))
    if gaps:
        values[0, 4] = values[1, [2, 7]] = np.nan
        if layout == "rings":
            values, lat, lon = values[:-1], lat[:-1], lon[:-1]
            settings["operator"] = "fft"
    if free:
        settings["covariates"] = np.sin(np.arange(N_STEPS))[:, None]
    return Problem(values, lat, lon, window=WINDOW, **{"priors": PRIORS} | settings)


class PlainModel:
    """Draws of the prior and of the data, with dense matrices and explicit curves."""

    def __init__(self, problem, rng):
        self.model, self.problem, self.rng = Model(problem), problem, rng
        self.lat, self.lon = self.model.geometry.lat, self.model.geometry.lon
        self.distance = distances(self.lat, self.lon)
        self.roots = [np.linalg.cholesky(np.exp(-decay * self.distance)) for decay in DECAYS]
        self.size = len(self.lat)
        self.lags, self.pinned = np.zeros((self.size, 0)), 0 if self.size == 1 else None
        if problem.origin is not None:
            origin = self.model.geometry.position[problem.origin]
            east = np.abs(self.lon - self.lon[origin])
            lags = np.column_stack([np.minimum(east, 360 - east), abs(self.lat - self.lat[origin])])
            self.lags = lags / lags[self.model.observed].std(axis=0)
            self.pinned = origin

    def arrival(self, state):
        arrival = state.start + np.exp(state.fields[0])
        if self.pinned is not None:
            arrival[self.pinned] = state.start
        return np.minimum(arrival, N_STEPS)

    def draw_prior(self):
        rng = self.rng

        def normal(names):
            return np.array([rng.normal(*NORMAL[name]) for name in names])

        def logs(names):
            return np.array([rng.normal(np.log(LOG_NORMAL[n][0]), LOG_NORMAL[n][1]) for n in names])

        starts, noise = np.arange(WINDOW[0], WINDOW[1] + 1), logs(SEPARABLE)
        while True:
            index, variance = rng.integers(3, size=3), 2 / rng.gamma(4)
            fields = np.array([self.roots[i] @ rng.standard_normal(self.size) for i in index])
            beta = normal(["beta_lon", "beta_lat"][: self.lags.shape[1]])
            fields[0] = self.lags @ beta + np.sqrt(variance) * fields[0]
            start = rng.choice(starts, p=TAU0_WEIGHTS[starts] / TAU0_WEIGHTS[starts].sum())
            state = State(
                changed=rng.random() > NO_CHANGE,
                start=float(start),
                fields=fields,
                beta=beta,
                lag_variance=variance,
                decay_index=index,
                spread=rng.uniform(0, MAX_SPREAD, 2),
                effects=normal(["level", "gamma0", "gamma1"]),
                noise=noise,
                extra_variance=float(np.exp(logs(["extra_variance"])[0])),
                extra=np.zeros((0, 0)),
            )
            if self.arrival(state)[self.model.observed].min() < WINDOW[1] + 1:
                return state

    def mean(self, state):
        level, gamma0, gamma1 = state.effects
        arrival = (
            self.arrival(state)[:, None] if state.changed else np.full((self.size, 1), N_STEPS)
        )
        first = gamma0 * (1 + state.spread[0] * state.fields[1])[:, None]
        varies = state.spread[1] * state.fields[2][:, None]
        after = np.arange(N_STEPS) >= np.floor(arrival)
        slope = gamma1 * (1 + varies) * self.problem.slope
        return level + after * (first + slope * (np.arange(N_STEPS) - np.floor(arrival) + 1)), after

    def draw_noise(self, state):
        white = self.rng.standard_normal((self.size, N_STEPS))
        variance, nugget, spatial, temporal = np.exp(state.noise)
        space = np.linalg.cholesky(np.exp(-spatial * self.distance))
        time = np.linalg.cholesky(
            np.exp(-temporal * abs(np.subtract.outer(*[np.arange(N_STEPS)] * 2)))
        )
        smooth = np.sqrt(variance) * space @ white @ time.T
        return smooth + np.sqrt(nugget) * self.rng.standard_normal(white.shape)

    def draw_data(self, state):
        """Give the model new data, and return the state with the extras that go with them."""
        model, (mean, after) = self.model, self.mean(state)
        free = model.regressors @ self.rng.normal(0, 3, (model.regressors.shape[1], self.size))
        complete = mean + self.draw_noise(state) + free.T
        extra = np.sqrt(state.extra_variance) * self.rng.standard_normal(mean.shape)
        noisier = {"equal": False, "increase": after, "decrease": ~after}[self.problem.variance]
        model.data = np.where(model.missing, 0.0, complete + extra * noisier)
        return (
            state.replace(extra=np.where(model.missing, -complete, extra))
            if model.has_extra
            else state
        )

    def statistics(self, state):
        model, arrival = self.model, self.arrival(state)
        anomaly = (state.fields[0] - self.lags @ state.beta) / np.sqrt(state.lag_variance)
        whitened = [
            np.linalg.solve(self.roots[i], field)
            for i, field in zip(state.decay_index, [anomaly, *state.fields[1:]], strict=True)
        ]
        walker = Walker(model, state, self.rng)
        values = {
            "changed": float(state.changed),
            "start": state.start,
            "arrival": arrival.mean(),
            "earliest": arrival.min(),
            "lag_variance": np.log(state.lag_variance),
            "extra_variance": np.log(state.extra_variance),
            # These tie the state to the data, so a move that ignores the data shows.
            "misfit": np.log(walker.covariance.misfit(walker.residual)),
            "misfit_per_change": np.mean((self.mean(state)[0] - model.data) ** 2) * state.changed,
        }
        for name in ("beta", "decay_index", "spread", "effects", "noise"):
            values |= {f"{name}{i}": float(x) for i, x in enumerate(getattr(state, name))}
        values |= {f"field{i}": w.mean() for i, w in enumerate(whitened)}
        values |= {f"field{i}_size": np.log(np.mean(w**2)) for i, w in enumerate(whitened)}
        return values


def tuning_for(plain):
    """A tuning from a draw of the prior."""
    model, reference = plain.model, plain.draw_data(plain.draw_prior().replace(changed=True))
    hint = model.front.allowed[:-1] / np.arange(1, N_STEPS + 1)
    noise = approximate_noise(Walker(model, reference, plain.rng))
    return Tuning(*noise, hint / hint.sum(), weak=True, step_size=0.9)


def once_each(model, names=None):
    """One try of each named move that applies to the model; by default, of all."""
    moves = schedule(model, weak=True)
    return [
        move._replace(effort=1)
        for name, move in moves.items()
        if move.effort and (names is None or name in names)
    ]


class Drift(NamedTuple):
    #: The largest z-score of the change in a statistic or its square, and which that is.
    score: float
    name: str
    #: The share of the replicates in which each statistic has moved.
    moved: dict[str, float]


def drift(problem, replicates, steps=4, names=None, seed=0):
    """What `steps` rounds of the moves `names`, each with fresh data, do to the statistics."""
    plain = PlainModel(problem, np.random.default_rng(seed))
    tuning, before, after = tuning_for(plain), [], []
    moves = once_each(plain.model, names)
    for _ in range(replicates):
        state = plain.draw_data(plain.draw_prior())
        before.append(plain.statistics(state))
        for step in range(steps):
            walker = Walker(plain.model, plain.draw_data(state) if step else state, plain.rng)
            iterate(walker, tuning, step, moves)
            state = walker.state
        assert np.abs(walker.residual - walker.residual_of(state)).max() < 1e-6
        after.append(plain.statistics(state))
    names = list(before[0])
    first, last = (np.array([list(row.values()) for row in rows]) for rows in (before, after))
    centre = np.mean([first, last], axis=(0, 1))
    change = np.hstack([last - first, (last - centre) ** 2 - (first - centre) ** 2])
    z = np.abs(change.mean(axis=0)) / (change.std(axis=0) / np.sqrt(replicates) + 1e-9)
    moved = dict(zip(names, np.mean(np.abs(last - first) > 1e-9, axis=0), strict=True))
    return Drift(z.max(), [*names, *(f"{name}^2" for name in names)][z.argmax()], moved)
