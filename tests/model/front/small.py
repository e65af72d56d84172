"""A front at five places, with its prior and likelihood written out in dense matrices."""

import numpy as np
from scipy.special import softmax

from xr_changepoint.core.sphere import Places
from xr_changepoint.model import priors
from xr_changepoint.model.front.chain import FrontState, Target
from xr_changepoint.model.front.curve import CurvePrior
from xr_changepoint.model.front.fields import lag_prior, size_prior
from xr_changepoint.model.front.likelihood import LANES
from xr_changepoint.model.front.moves import Dates, FieldDraw
from xr_changepoint.model.front.neighbours import Neighbours
from xr_changepoint.model.front.noise import LocalNoise

N, T = 5, 8
_rng = np.random.default_rng(0)
PLACES = Places(_rng.uniform(-40, 40, N), _rng.uniform(0, 90, N), np.ones(N))
NEIGHBOURS = Neighbours.of(PLACES.coordinates)
CURVES = CurvePrior.of(T, T, 12.0, None)
START = np.array([0.4, 0.25, 0.15, 0.1, 0.04, 0.03, 0.02, 0.01])
_coefficients = _rng.normal(0, 0.3, (N, N, 2)) * NEIGHBOURS.used[..., None]
_coefficients[:, 0, 0] = 1
_present = _rng.random((N, T)) > 0.25
_present[:2] = True
_weight = _present * _rng.uniform(0.2, 0.6, (N, T))
_slow = 0.15 * _weight[:, None] * _rng.normal(size=(N, 3, T))
LAGS = lag_prior(PLACES, 0, NEIGHBOURS)
SIZES = size_prior(PLACES, 0, _rng.uniform(0.5, 2, N), NEIGHBOURS)


def padded(values):
    return np.concatenate([values, np.zeros((*values.shape[:-1], LANES))], -1, dtype=np.float32)


_links = NEIGHBOURS.first, NEIGHBOURS.child, NEIGHBOURS.column
NOISE = LocalNoise(*_links, np.float32(_coefficients), *map(padded, (_weight, _slow, _present)), T)


def _dense():
    """From the effect to the equations' means, their precision, and the fields' innovations."""
    equations, precision, root = np.zeros((N, T, N, T)), np.zeros((N, T, N, T)), np.zeros((N, N))
    for k, j in np.argwhere(NEIGHBOURS.used):
        place, (now, before) = NEIGHBOURS.parents[k, j], _coefficients[k, j]
        equations[k, :, place] = (now * np.eye(T) + before * np.eye(T, k=-1)) * _present[place]
        precision[k, :, k] = np.diag(_weight[k]) - _slow[k].T @ _slow[k]
        root[k, place] = NEIGHBOURS.root[k, j]
    return equations.reshape(N * T, -1), precision.reshape(N * T, -1), root


EQUATIONS, PRECISION, ROOT = _dense()
_values, _vectors = np.linalg.eigh(PRECISION)
assert _values.min() > -1e-9
_NOISE_ROOT, _PROCESS = _vectors * np.sqrt(_values.clip(0)), np.linalg.inv(ROOT)


def effect(size, arrival, curve):
    """(N * T,)"""
    ages = np.arange(T) - arrival[:, None]
    return (size[:, None] * curve[ages] * (ages >= 0)).ravel()


def log_likelihood(state, target):
    mean = EQUATIONS @ effect(state.sizes.value, state.dates.arrival, state.curve)
    return target.score[:, :T].ravel() @ mean - mean @ PRECISION @ mean / 2


def _field(prior, rng):
    logs = np.cumsum(rng.normal(*np.transpose(prior.scales)))
    coefficients = np.exp(logs[0]) * rng.normal(prior.mean)
    process = np.exp(logs[1]) * _PROCESS @ rng.normal(size=N)
    return FieldDraw(coefficients @ prior.trend + process, coefficients, logs)


def draw(rng):
    """A state from the prior, and the posterior given data that it makes."""
    lags, sizes = _field(LAGS, rng), _field(SIZES, rng)
    start, stall = rng.choice(T, p=START), rng.uniform(0, priors.STALL_MOST)
    beyond = (lags.value - stall) / priors.STALL_WIDTH
    stalled = rng.random(N) < (1 + beyond / np.hypot(1, beyond)) / 2
    lag = np.floor(priors.LAG_OFFSET * np.expm1(lags.value.clip(0, 9))).astype(int)
    arrival = np.where(stalled, T, np.minimum(start + lag, T))
    course = CURVES.courses[:, rng.choice(len(CURVES.log_prior), p=softmax(CURVES.log_prior))]
    departure = rng.choice(CURVES.departures[:, 0], p=CURVES.departures[:, 1])
    curve = rng.normal(1, priors.CURVE_HEIGHT) * course
    curve += departure * CURVES.root @ rng.normal(size=CURVES.root.shape[1])
    score = PRECISION @ EQUATIONS @ effect(sizes.value, arrival, curve)
    score += _NOISE_ROOT @ rng.normal(size=N * T)
    state = FrontState(lags, sizes, Dates(stalled, arrival, int(start), stall), curve)
    given = NEIGHBOURS, LAGS, SIZES, CURVES, np.log(START)
    return state, Target(NOISE, padded(score.reshape(N, T)), *given)
