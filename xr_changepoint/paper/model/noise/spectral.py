"""The default noise."""

import math
from typing import Any, NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import vector_kernel
from xr_changepoint.paper.model.covariance import Covariance
from xr_changepoint.paper.model.geometry import Basis, Geometry
from xr_changepoint.paper.model.noise.base import Periodogram
from xr_changepoint.paper.model.record import Record
from xr_changepoint.paper.model.time_basis import TimeBasis, autoregressive_basis

_SCALE_GROUPS = 24
_REFERENCE_CORRELATION = 0.7
_SLOW_CORRELATION = 0.9
_DWARFED = 10.0
_MISFIT_SHARE = 0.05


class Spectrum(NamedTuple):
    """All that maps the spectral parameters to variances, for compiled code."""

    #: (parameter, 3, group) effects on the log variance, the memory and the log slow power.
    effects: Array
    #: Which parameters act through their exponential.
    is_log: Array
    cosine: Array
    #: (group, band) number of modes.
    counts: Array
    unit: float
    floor: float
    inverse_cap: float


class SpectralNoise:
    """Noise with fixed bases, in which each spatial mode is an AR(1) series plus a nugget.

    A mode's *scale* is the centred log of its eigenvalue under a reference exponential
    correlation. Its log innovation variance is concave in that scale and its Fisher-transformed
    autocorrelation is linear in it; zonally symmetric modes have offsets of their own. Modes of
    nearly equal scale or frequency share a variance, so that a few hundred sums of squares are
    sufficient and the parameters cost almost nothing to sample.

    Two guards keep real noise from passing for a change. A slow part adds power at the lowest
    frequencies, where an AR(1) fitted to the month-to-month memory has too little. And the nugget
    has a floor: a smooth field has almost no variance at its finest scales, and without the floor
    the least irregularity there would be overwhelming evidence.

    Where the event dwarfs the baseline's noise, the residual is the response's own misfit. Left
    free, the spectrum would learn to call the event itself noise and date it by its kinks. So in
    standardised data whose variance passes `_DWARFED`, the correlated part is held near the
    baseline's variance and the floor rises; both set in gradually.
    """

    effort = 1.0

    def __init__(self, geometry: Geometry, time: tuple[Array, Array], priors: Any, record: Record):
        self._space = geometry.basis(3 / geometry.diameter)
        self._time = autoregressive_basis(_REFERENCE_CORRELATION, *time)
        excess = max(record.scale**2 - _DWARFED, 0.0) if record.standardised else 0.0
        floor = (priors.nugget_floor + 1e-10) * record.quiet_variance + _MISFIT_SHARE * excess
        group, scales, zonal = _group_modes(self._space)
        band, cosine = _group_frequencies(self._time)
        #: (N, K) each mode's place among the flattened groups and bands.
        self._cell = group[:, None] * len(cosine) + band
        # Each parameter's effect on each group's log variance, memory and log slow power.
        one, none = np.ones_like(scales), np.zeros_like(scales)
        effects = {
            "log_variance": (none, none, none),
            "nugget_logit": (none, none, none),
            "memory": (none, one, none),
            "log_slow": (none, none, one),
        }
        if len(scales) > 1:
            effects |= {"smoothness": (scales, none, none), "memory_scale": (none, scales, none)}
        if len(scales) > 3:
            effects["log_curvature"] = (np.mean(scales[group] ** 2) - scales**2, none, none)
            # The largest mode is close to the mean of the domain, which budgets often constrain.
            effects["mean_variance"] = (1.0 * (scales == scales.max()), none, none)
        if 0 < zonal.sum() < len(zonal):
            effects |= {"zonal_variance": (zonal, none, none), "zonal_memory": (none, zonal, none)}
            if zonal.sum() > 2:
                centred = zonal * (scales - scales[zonal > 0].mean())
                effects["zonal_smoothness"] = (centred, none, none)
        self.names = tuple(effects)
        self.spectrum = Spectrum(
            np.array(list(effects.values())),
            # Concave only: a convex spectrum could imitate the nugget, and make a second mode.
            np.array([name == "log_curvature" for name in self.names]),
            cosine,
            np.outer(np.bincount(group), np.bincount(band)).astype(float),
            record.scale**2,
            floor,
            excess / (excess + _DWARFED),
        )
        self.start = np.array([float(priors.spectrum[name].mean) for name in self.names])
        self.white = np.r_[math.log(record.quiet_variance / record.scale**2), 10, self.start[2:]]
        self.prior_sd = np.array([priors.spectrum[name].sd for name in self.names])

    def log_prior(self, theta: Array) -> float:
        standard = (theta - self.start) / self.prior_sd
        return -0.5 * float(standard @ standard)

    def covariance(self, theta: Array) -> Covariance:
        grouped = 1 / variances(theta, self.spectrum)
        precision = grouped.take(self._cell)
        normaliser = 0.5 * float(np.vdot(self.spectrum.counts, np.log(grouped / (2 * np.pi))))
        return Covariance(self._space, self._time, precision, normaliser, self.spectrum.floor)

    def squares(self, modes: Array) -> Array:
        """A residual's sum of squares in each group and band, flattened."""
        return np.bincount(self._cell.ravel(), modes.ravel() ** 2)

    def periodogram(self, current: Covariance, modes: Array) -> Periodogram:
        count, squares = self.spectrum.counts.ravel(), self.squares(modes)
        return lambda theta: (variances(theta, self.spectrum).ravel(), count, squares)

    def describe(self, theta: Array) -> dict[str, float]:
        spectrum = self.spectrum
        nugget = spectrum.unit * math.exp(theta[0]) / (1 + math.exp(-theta[1])) + spectrum.floor
        total = np.vdot(variances(theta, spectrum), spectrum.counts) / spectrum.counts.sum()
        shape = dict(zip(self.names[2:], theta[2:].tolist(), strict=True))
        return {"noise_variance": float(total - nugget), "nugget_variance": nugget, **shape}


@vector_kernel
def variances(theta: Array, spectrum: Spectrum) -> Array:
    """(group, band) variance of a mode."""
    effects, cosine, counts = spectrum.effects, spectrum.cosine, spectrum.counts
    sizes = np.where(spectrum.is_log, np.exp(theta), theta)
    log_size, memory, log_slow = np.dot(sizes, effects.reshape(len(sizes), -1)).reshape(3, -1)
    whole, odds = spectrum.unit * math.exp(theta[0]), math.exp(theta[1])
    out, r = np.empty(counts.shape), _SLOW_CORRELATION
    for group in range(len(out)):
        innovation = whole / (1 + odds) * math.exp(min(log_size[group], 100.0))
        rho, slow = 0.999 * math.tanh(memory[group]), math.exp(log_slow[group]) * (1 - r) ** 2
        for band in range(len(cosine)):
            boost = 1 + slow / (1 + r * r - 2 * r * cosine[band])
            out[group, band] = innovation * boost / (1 + rho * rho - 2 * rho * cosine[band])
    kept = 1 / (1 + spectrum.inverse_cap * np.vdot(out.ravel(), counts.ravel()) / counts.sum())
    return kept * out + (whole * odds / (1 + odds) + spectrum.floor)


def _group_modes(space: Basis) -> tuple[Array, Array, Array]:
    """Each spatial mode's group, and each group's scale and whether it is zonal."""
    scale = np.log(space.values) - np.log(space.values).mean()
    level = np.rint((scale - scale.min()) * _SCALE_GROUPS / max(np.ptp(scale), 1e-6)).astype(int)
    keys, group = np.unique(2 * level + _is_zonal(space), return_inverse=True)
    return group, np.bincount(group, scale) / np.bincount(group), (keys % 2).astype(float)


def _is_zonal(space: Basis) -> Array:
    """Whether most of a mode is constant along latitudes: on rings, wavenumber zero."""
    geometry = space.geometry
    if geometry.n_lon > 1:
        return np.arange(geometry.size) < geometry.n_ring
    latitudes, band = np.unique(geometry.lat, return_inverse=True)
    if 2 * len(latitudes) > geometry.size and np.ptp(geometry.lon) > 0:
        # Scattered places share no latitudes, so take bands of equal count.
        band = band * math.isqrt(geometry.size) // len(latitudes)
    members = (band == np.unique(band)[:, None]).astype(float)
    share = ((members @ space.vectors[0]) ** 2 / members.sum(axis=1)[:, None]).sum(axis=0)
    return share > 0.5


def _group_frequencies(time: TimeBasis) -> tuple[Array, Array]:
    """Each temporal mode's band, narrow at low frequency, and each band's cosine of frequency."""
    r = _REFERENCE_CORRELATION
    cosine = np.clip((1 + r * r - (1 - r * r) / time.values) / (2 * r), -1, 1)
    _, band = np.unique(np.floor(6 * np.log1p(np.arange(len(cosine)))), return_inverse=True)
    return band, np.bincount(band, cosine) / np.bincount(band)
