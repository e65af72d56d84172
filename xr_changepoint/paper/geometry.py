"""Places on the sphere, and the eigenbases of their exponential correlations.

Places are laid out as ``n_lon`` evenly spaced copies of ``n_ring`` places, longitude slowest.
An isotropic correlation is then block-circulant, and a Fourier (Hartley) transform along
longitude leaves one ``n_ring``-square block for each wavenumber. The dense operator is the same
code with ``n_lon = 1``: every place is a ring of its own.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from scipy.spatial import KDTree

from xr_changepoint._types import Array
from xr_changepoint.core.sphere import great_circle, unit_vectors

_MIN_RING_LENGTH = 4
_SAME_DEGREE = 1e-3
_ROW_BYTES = 2**28


def _lay_out(lat: Array, lon: Array, least_share: float) -> tuple[Array, Array, int, Array]:
    """A `Geometry`'s lat, lon, n_lon and position."""
    east, one_by_one = np.sort(lon % 360), (lat, lon, 1, np.arange(len(lat)))
    gaps = np.diff(east)[np.diff(east) > _SAME_DEGREE]
    if gaps.size < _MIN_RING_LENGTH - 1:
        return one_by_one
    n_lon = round(360 / float(np.median(gaps)))
    columns = (lon % 360 - east[0]) * n_lon / 360
    ring_lat, ring = np.unique(lat, return_inverse=True)
    position = np.rint(columns).astype(int) % n_lon * len(ring_lat) + ring
    on_lattice = np.abs(columns - np.rint(columns)).max() * 360 / n_lon < _SAME_DEGREE
    if not (on_lattice and len(set(position)) == len(lat) >= least_share * n_lon * len(ring_lat)):
        return one_by_one
    all_lon = east[0] + np.arange(n_lon) * 360 / n_lon
    return np.tile(ring_lat, n_lon), np.repeat(all_lon, len(ring_lat)), n_lon, position


class Geometry:
    """The places as rings, if they fill `least_share` of some, and else one by one.

    `position` says where each of the caller's places is. Any other is a masked cell of a ring.
    """

    def __init__(self, lat: Array, lon: Array, least_share: float = 1.0) -> None:
        self.lat, self.lon, self.n_lon, self.position = _lay_out(lat, lon, least_share)
        self.size, self.n_ring = len(self.lat), len(self.lat) // self.n_lon
        self.points, self.n_wave = unit_vectors(self.lat, self.lon), self.n_lon // 2 + 1
        #: The block that serves each column of the transform.
        self.wave = np.minimum(np.arange(self.n_lon), self.n_lon - np.arange(self.n_lon))
        #: `decompose`, remembered: for the few decays that a prior allows.
        self.basis = cache(self.decompose)
        self.rows = lru_cache(max(4, _ROW_BYTES // (8 * self.n_ring * self.size)))(self._rows)

    @cached_property
    def hartley(self) -> Array:
        """Orthogonal and its own inverse. As a matrix product it is no slower than an FFT here."""
        fourier = np.fft.fft(np.eye(self.n_lon), norm="ortho")
        return fourier.real - fourier.imag

    @cached_property
    def diameter(self) -> float:
        """Roughly the largest distance between places; 1 if they all coincide."""
        sample = self.points[:: 1 + self.size // 400]
        largest = float(great_circle(sample[:, None], sample[None]).max())
        return largest if largest > 1e-7 else 1.0

    @cached_property
    def neighbours(self) -> Array:
        """(N, up to 5) each place and its four nearest."""
        return KDTree(self.points).query(self.points, k=range(1, min(5, self.size) + 1))[1]

    @cached_property
    def _distance(self) -> Array:
        """(n_wave, n_ring, n_ring) from the places at the first longitude to those at each other.

        Places that coincide, as a row at a pole does, are moved a little away from all others.
        That acts as a nugget, so their correlation stays positive definite.
        """
        nearest = KDTree(self.points).query(self.points[: self.n_ring], k=2)[0][:, 1]
        shared = nearest < 1e-7
        spacing = self.diameter / self.size if shared.all() else np.median(nearest[~shared])
        apart = np.where(shared, spacing / 8, 0.0)
        columns = self.points.reshape(self.n_lon, 1, self.n_ring, 3)[: self.n_wave]
        distance = great_circle(self.points[: self.n_ring, None], columns) + apart + apart[:, None]
        np.fill_diagonal(distance[0], 0)
        return distance

    def decompose(self, decay: float) -> "Basis":
        """Eigenbasis of ``exp(-decay * distance)``."""
        blocks = np.exp(-decay * self._distance)
        for ring in range(self.n_ring if self.n_lon > 1 else 0):
            blocks[:, ring] = np.fft.rfft(blocks[self.wave, ring], axis=0).real
        values, vectors = np.linalg.eigh(blocks)
        values = np.maximum(values[self.wave].ravel(), 1e-13 * values.max())
        return Basis(self, np.ascontiguousarray(vectors), values)

    def _rows(self, decay: float, exponent: int) -> Array:
        """(n_ring, N) rows of a power of the correlation, for the first place of each ring."""
        rows = self.basis(decay).power(np.eye(self.size, self.n_ring), exponent).T
        return np.ascontiguousarray(rows)

    def inverse_among(self, decay: float, places: Array) -> Array:
        """The rows and columns of the inverse correlation that belong to some `places`."""
        ring = places[:, None] % self.n_ring
        return self.rows(decay, -1)[ring, places - (places[:, None] - ring)]

    def along_longitude(self, x: Array) -> Array:
        """Hartley transform of an array whose first axis is the places."""
        if self.n_lon == 1:
            return x
        return (self.hartley @ x.reshape(self.n_lon, -1)).reshape(x.shape)

    def by_wavenumber(self, blocks: Array, x: Array) -> Array:
        """Multiply each transformed column of `x` by its wavenumber's block."""
        if self.n_lon == 1:
            return blocks[0] @ x
        columns, half = x.reshape(self.n_lon, self.n_ring, -1), self.n_wave
        out = np.empty(columns.shape)
        np.matmul(blocks, columns[:half], out=out[:half])
        np.matmul(blocks[self.n_lon - half : 0 : -1], columns[half:], out=out[half:])
        return out.reshape(x.shape)


@dataclass(eq=False)
class Basis:
    """A spatial correlation as ``V diag(values) V'``, with V kept as one block a wavenumber."""

    geometry: Geometry
    vectors: Array
    values: Array

    def to_modes(self, x: Array) -> Array:
        return self.geometry.by_wavenumber(self.vectors.mT, self.geometry.along_longitude(x))

    def from_modes(self, modes: Array) -> Array:
        return self.geometry.along_longitude(self.geometry.by_wavenumber(self.vectors, modes))

    def power(self, x: Array, exponent: float) -> Array:
        """A power of the correlation, times a field or each column of fields."""
        return self.from_modes((self.to_modes(x).T * self.values**exponent).T)

    def draw(self, rng: np.random.Generator) -> Array:
        """A Gaussian field with this correlation."""
        return self.from_modes(np.sqrt(self.values) * rng.standard_normal(len(self.values)))

    def squares(self, x: Array) -> float:
        """The sum of the squares of a field once it is whitened."""
        modes = self.to_modes(x)
        return float(modes @ (modes / self.values))

    @cached_property
    def constant(self) -> Array:
        """The modes of a field of ones."""
        return self.to_modes(np.ones(len(self.values)))

    @cached_property
    def log_determinant(self) -> float:
        return float(np.log(self.values).sum())
