"""The likelihood of a front: one waveform at every place, delayed by its distance.

This is the delay-and-sum beam of array processing, with the waveform integrated out.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.sphere import matern
from xr_changepoint.model.effect.time_basis import TimeBasis

_RINGS = 32


@dataclass(frozen=True)
class Regression:
    """The posterior of unit normal weights."""

    log_evidence: float
    #: The sum of squares that the mean explains.
    explained: float
    mean: Array
    root: Array


@dataclass(frozen=True, eq=False)
class Beam:
    """K series with unit noise, ``filters @ values``, and a front that may lie in them."""

    filters: Array
    #: (K, J, J) and (K, J) their products with the `basis`.
    gram: Array
    pull: Array
    basis: TimeBasis
    steps_per_year: float
    #: The waveform's prior size at the steps of the basis's sample: it fades as the effect does.
    envelope: Array
    #: The last step with data, after which nothing new happens.
    last: int
    #: (N,) each place's share of the crossing time, and its amplitude.
    share: Array
    size: Array
    start: int

    @cached_property
    def rings(self) -> Array:
        """The shares at which the waveform is worked out."""
        distinct = np.unique(self.share.round(6))
        return distinct if len(distinct) <= _RINGS else np.linspace(0, 1, _RINGS)

    @cached_property
    def between_rings(self) -> Array:
        """(N, ring) weights that interpolate."""
        return _lines(self.share, self.rings)

    @cached_property
    def ages(self) -> Array:
        """The steps at which the waveform is given; at the first it is still zero."""
        return np.append(self.start - 1, self.basis.sample[self.basis.sample >= self.start])

    @cached_property
    def root(self) -> Array:
        """(age, k) a Gaussian process whose length scale grows with its age."""
        age = np.log1p(
            (np.minimum(self.ages[1:], self.last) - self.start) / max(self.steps_per_year / 4, 1)
        )
        values, vectors = np.linalg.eigh(matern((age[:, None] - age) / 0.7))
        kept = values > 1e-5 * values[-1]
        root = self.envelope[-len(age) :, None] * vectors[:, kept] * np.sqrt(values[kept])
        return np.pad(root, ((1, 0), (0, 0)))

    @cached_property
    def _loading(self) -> Array:
        return self.filters * self.size @ self.between_rings

    def delayed(self, crossing: float, waveforms: Array) -> Array:
        """(ring, J, k) the (age, k) waveforms as they reach each ring."""
        steps = self.basis.sample - crossing * self.rings[:, None]
        at = np.interp(steps, self.ages, np.arange(len(self.ages)))
        low = np.minimum(at.astype(int), len(self.ages) - 2)
        part = (at - low)[..., None]
        return self.basis.projection @ ((1 - part) * waveforms[low] + part * waveforms[low + 1])

    def waveform(self, crossing: float) -> Regression:
        """For a front that takes `crossing` steps to reach the furthest place."""
        return self._regress(np.tensordot(self._loading, self.delayed(crossing, self.root), 1))

    def resized(self, crossing: float) -> "Beam":
        """With an amplitude refitted smoothly by distance, since a fit without delay blurs it."""
        curves = self.delayed(crossing, self.root @ self.waveform(crossing).mean[:, None])[..., 0]
        smooth = _lines(self.share, np.linspace(0, 1, 5))
        sizes = np.hstack([smooth * self.size[:, None], smooth * np.abs(self.size).max()])
        design = np.stack([self.filters * one @ self.between_rings @ curves for one in sizes.T], 2)
        return replace(self, size=sizes @ self._regress(design).mean)

    def _regress(self, design: Array) -> Regression:
        flat = design.reshape(-1, design.shape[2])
        grip, turn = np.linalg.eigh(flat.T @ (self.gram @ design).reshape(flat.shape))
        grip, along = 1 + np.maximum(grip, 0), self.pull.ravel() @ flat @ turn
        explained = float(along**2 @ (1 / grip))
        log_evidence = (explained - float(np.log(grip).sum())) / 2
        return Regression(log_evidence, explained, turn @ (along / grip), turn / np.sqrt(grip))


def _lines(values: Array, knots: Array) -> Array:
    return np.column_stack([np.interp(values, knots, one) for one in np.eye(len(knots))])
