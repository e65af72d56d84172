"""A coefficient field's spread and decay, with the field itself all but integrated out.

Given the arrivals, the likelihood of such a field is Gaussian. Its gradient is taken exactly, at a
fixed reference field, and its curvature at the reference state. For each decay one basis makes that
curvature and the prior both diagonal, which gives a closed form for the spread and the decay. A
reversible chain on that form, and a redraw of the field, are one proposal, which the exact
likelihood accepts or rejects.
"""

import math
from functools import lru_cache, partial

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel, vector_leaf
from xr_changepoint.paper.geometry import Basis, Geometry
from xr_changepoint.paper.moves.hamiltonian import gauss_newton
from xr_changepoint.paper.moves.move import Aids
from xr_changepoint.paper.moves.normal import any_scale
from xr_changepoint.paper.state import SHIFT, with_entry
from xr_changepoint.paper.walker import Walker, accepts

#: The fewest decays that one proposal ranges over, and the memory that more may take.
_NARROWEST, _BYTES = 3, 12 * 2**20
_INNER_STEPS = 60


class Curvature:
    """Of the log likelihood of one coefficient field, at a walker's state."""

    def __init__(self, reference: Walker, field: int) -> None:
        geometry, state = reference.model.geometry, reference.state
        self.point = state.spread[field - SHIFT] * state.fields[field]
        curves = reference.modes.derivative(state, field)
        blocks = gauss_newton(reference.covariance, 4)(curves, curves)
        #: The curvature times `point`, by wavenumber.
        self.at_point = geometry.by_wavenumber(blocks, geometry.along_longitude(self.point))
        self.capacity = max(_NARROWEST, _BYTES // (12 * blocks.size))
        self.basis = lru_cache(self.capacity + 1)(partial(_common_basis, geometry, blocks))


def _common_basis(geometry: Geometry, curvature: Array, decay: float) -> tuple[Basis, Array]:
    """Vectors in which a field of this decay is white, and the curvature is their values.

    Every proposal reads them for all decays, so they come as rows in single precision too.
    """
    prior = geometry.basis(decay)
    root = prior.vectors * np.sqrt(prior.values).reshape(geometry.n_lon, 1, -1)[: geometry.n_wave]
    values, vectors = np.linalg.eigh(root.transpose(0, 2, 1) @ curvature @ root)
    basis = Basis(geometry, root @ vectors, np.maximum(values[geometry.wave].ravel(), 0.0))
    return basis, basis.vectors.transpose(0, 2, 1).astype(np.float32, order="C")


def _decorrelate(basis: Basis, field: Array) -> Array:
    """The symmetric inverse root of a correlation, times a field."""
    return basis.from_modes(basis.to_modes(field) / np.sqrt(basis.values))


def _nearby_decays(count: int, index: int, width: int, rng: np.random.Generator) -> range:
    """A run of at most `width` indices about `index`, which is as likely from any within it."""
    if width >= count:
        return range(count)
    first = index - int(rng.integers(width))
    return range(max(first, 0), min(first + width, count))


def redraw_sizes(walker: Walker, aids: Aids, field: int) -> float:
    """One proposal for a coefficient field with its spread and decay."""
    model, state, covariance, rng = walker.model, walker.state, walker.covariance, walker.rng
    curvature, geometry, space = aids.prepared(Curvature, field), model.geometry, covariance.space
    row, size = field - SHIFT, state.effects[field]
    curves = size * walker.modes.derivative(state, field)
    anomaly = state.spread[row] * state.fields[field]

    def residual_at(other: Array) -> Array:
        return walker.residual + space.to_modes((anomaly - other)[:, None] * curves)

    force = space.from_modes(covariance.precision * residual_at(curvature.point))
    score = geometry.along_longitude(np.einsum("sj,sj->s", curves, force))
    score = (score + size**2 * curvature.at_point).astype(np.float32)

    # Many decays pay for their bases only once the curvature is there to stay.
    index = int(state.decay_index[field])
    width = curvature.capacity if aids.tuning.settled else _NARROWEST
    nearby = _nearby_decays(len(model.decays[field]), index, width, rng)
    decays = np.array(model.decays[field][nearby.start : nearby.stop], dtype=float)
    bases, rows = zip(*map(curvature.basis, decays.tolist()), strict=True)
    scores = np.array([geometry.by_wavenumber(blocks, score) for blocks in rows], dtype=float)
    strengths = size**2 * np.array([basis.values for basis in bases])
    first = index - nearby.start
    last, spread = _walk(
        first, state.spread[row], scores, strengths, np.log(decays), model.priors.max_spread, rng
    )
    moved = state.replace(
        spread=with_entry(state.spread, row, spread),
        decay_index=with_entry(state.decay_index, field, nearby[last]),
    )

    before, after = model.basis(state, field), model.basis(moved, field)
    old = bases[first].to_modes(before.solve(anomaly))
    precision = state.spread[row] ** -2 + strengths[first]
    standard = (old - scores[first] / precision) * np.sqrt(precision)
    if last != first:  # Through the places, so that a field stays like itself.
        white = _decorrelate(before, bases[first].from_modes(standard))
        standard = bases[last].to_modes(_decorrelate(after, white))
    # A small angle gets along where the curvature is poorly approximated.
    angle = min(math.pi / 2, 0.03 * 200 ** rng.random())
    standard = math.cos(angle) * standard + math.sin(angle) * rng.standard_normal(len(old))
    precision = spread**-2 + strengths[last]
    new = scores[last] / precision + standard / np.sqrt(precision)

    proposal = bases[last].from_modes(new)
    residual = residual_at(proposal)
    expected = old @ (0.5 * strengths[first] * old - scores[first])
    expected -= new @ (0.5 * strengths[last] * new - scores[last])
    accepted = accepts(walker.rng, walker.misfit - covariance.misfit(residual) - float(expected))
    if accepted:
        fields = with_entry(state.fields, field, proposal / spread)
        walker.move_to(moved.replace(fields=fields), residual)
    return accepted


@vector_leaf
def _log_evidence(spread: float, score: Array, strength: Array) -> float:
    total = 0.0
    for i in range(len(score)):
        gain = 1 + spread * spread * strength[i]
        total += (spread * score[i]) ** 2 / gain - math.log(gain)
    return 0.5 * total


@kernel
def _walk(
    index: int,
    spread: float,
    scores: Array,
    strengths: Array,
    log_decays: Array,
    bound: float,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """A row of `scores` and a spread, after `_INNER_STEPS` steps."""
    count, size = scores.shape
    current = _log_evidence(spread, scores[index], strengths[index])
    for _ in range(_INNER_STEPS):
        kind, other, stretch = rng.random(), index, 0.0
        if kind < 0.5:
            # A bold step, which suits a field that the data barely see.
            other = int(count * rng.random()) if kind < 0.35 else index
            moved = abs(spread + bound * any_scale(rng, 0.5 / math.sqrt(size), 0.7))
        else:
            stretch = any_scale(rng, 0.5 / math.sqrt(size), 0.5)
            if kind < 0.85:
                other += (1 + int(6 * rng.random() ** 2)) * (1 if rng.random() < 0.5 else -1)
                if not 0 <= other < count:
                    continue
                # Variance times decay, which sets the roughness, is what the data know best.
                stretch -= (log_decays[other] - log_decays[index]) / 2
            moved = spread * math.exp(stretch)
        if 0 < moved < bound:
            value = _log_evidence(moved, scores[other], strengths[other])
            if value - current + stretch > math.log1p(-rng.random()):
                index, spread, current = other, moved, value
    return index, spread
