"""Places on the sphere, and the eigenbases of their exponential correlations.

Places are laid out as ``n_lon`` evenly spaced copies of ``n_ring`` places, longitude slowest.
An isotropic correlation is then block-circulant, and a Fourier (Hartley) transform along
longitude leaves one ``n_ring``-square block for each wavenumber. The dense operator is the same
code with ``n_lon = 1``: every place is a ring of its own.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import KDTree

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import vector_leaf
from xr_changepoint.core.sphere import great_circle, unit_vectors
from xr_changepoint.errors import InputError

#: Below this many places, filling a masked grid up to whole rings costs more than it saves.
MASKED_RINGS_FROM = 1000
_MIN_RING_SHARE = 0.4
_MIN_RING_LENGTH = 4
_SAME_DEGREE = 1e-3
_ROW_BYTES = 2**28


@dataclass(frozen=True)
class Layout:
    """Where the caller's places sit among the operator's."""

    lat: Array
    lon: Array
    n_lon: int
    #: Position of each of the caller's places. Any other position is a masked cell of a ring.
    position: Array

    @property
    def n_ring(self) -> int:
        return len(self.lat) // self.n_lon

    @property
    def operator(self) -> str:
        return "fft" if self.n_lon > 1 else "dense"


def lay_out(lat: Array, lon: Array, operator: str = "auto") -> Layout:
    """Lay the places out as rings where they form rings, else one by one."""
    rings = None if operator == "dense" else _as_rings(lat, lon)
    if rings is not None:
        share = len(lat) / len(rings.lat)
        worth_filling = len(lat) >= MASKED_RINGS_FROM and share >= _MIN_RING_SHARE
        if operator == "fft" or share == 1 or worth_filling:
            return rings
    if operator == "fft":
        raise InputError(
            "operator='fft' needs rings of latitude whose longitudes are evenly spaced round the "
            "globe, and these places are not. Use operator='auto'."
        )
    return Layout(lat, lon, 1, np.arange(len(lat)))


def form_rings(lat: Array, lon: Array) -> bool:
    """Whether the places can be laid out as rings, with masked cells if need be."""
    return _as_rings(lat, lon) is not None


def _as_rings(lat: Array, lon: Array) -> Layout | None:
    east = np.sort(lon % 360)
    gaps = np.diff(east)
    gaps = gaps[gaps > _SAME_DEGREE]
    if gaps.size < _MIN_RING_LENGTH - 1:
        return None
    n_lon = round(360 / float(np.median(gaps)))
    columns = (lon % 360 - east[0]) * n_lon / 360
    ring_lat, ring = np.unique(lat, return_inverse=True)
    position = np.rint(columns).astype(int) % n_lon * len(ring_lat) + ring
    on_lattice = np.abs(columns - np.rint(columns)).max() * 360 / n_lon < _SAME_DEGREE
    if not on_lattice or len(np.unique(position)) < len(lat):
        return None
    all_lon = east[0] + np.arange(n_lon) * 360 / n_lon
    return Layout(np.tile(ring_lat, n_lon), np.repeat(all_lon, len(ring_lat)), n_lon, position)


class Geometry:
    """Distances between the places of a layout, and their correlations' eigenbases."""

    def __init__(self, layout: Layout) -> None:
        self.lat, self.lon, self.position = layout.lat, layout.lon, layout.position
        self.n_lon, self.n_ring, self.size = layout.n_lon, layout.n_ring, len(layout.lat)
        self.points = unit_vectors(self.lat, self.lon)
        column = np.arange(self.n_lon)
        angle = 2 * np.pi * (np.outer(column, column) % self.n_lon) / self.n_lon
        #: Orthogonal and its own inverse. As a matrix product it is no slower than an FFT here.
        self.hartley = (np.cos(angle) + np.sin(angle)) / np.sqrt(self.n_lon)
        #: The block that serves each column of the transform.
        self.wave = np.minimum(column, self.n_lon - column)
        self.n_wave = self.n_lon // 2 + 1
        self._bases: dict[float, Basis] = {}
        self.rows = lru_cache(max(4, _ROW_BYTES // (8 * self.n_ring * self.size)))(self._rows)

    @cached_property
    def _private_distance(self) -> Array:
        """A small private distance for places that coincide, as a row at a pole does.

        Without it their correlation is singular. It acts as a nugget, so the correlation
        stays positive definite.
        """
        if self.size == 1:
            return np.zeros(1)
        nearest = KDTree(self.points).query(self.points, k=2)[0][:, 1]
        shared = nearest < 1e-7
        spacing = np.median(nearest[~shared]) if not shared.all() else self.diameter / self.size
        return np.where(shared, spacing / 8, 0.0)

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

    def distance(self, i: Array, j: Array) -> Array:
        """Distance between the places of two index arrays, which broadcast."""
        private = self._private_distance
        return np.where(
            i == j, 0.0, great_circle(self.points[i], self.points[j]) + private[i] + private[j]
        )

    @cached_property
    def _ring_distance(self) -> Array:
        everyone = np.arange(self.size).reshape(self.n_lon, self.n_ring)
        first = everyone[0][:, None]
        return np.stack([self.distance(first, other[None]) for other in everyone[: self.n_wave]])

    def correlation(self, decay: float) -> Array:
        """Blocks of ``exp(-decay * distance)``, one for each wavenumber."""
        blocks = np.exp(-decay * self._ring_distance)
        if self.n_lon > 1:
            for ring in range(self.n_ring):
                blocks[:, ring] = np.fft.rfft(blocks[self.wave, ring], axis=0).real
        return blocks

    def decompose(self, decay: float) -> "Basis":
        """Eigenbasis of ``exp(-decay * distance)``."""
        values, vectors = np.linalg.eigh(self.correlation(decay))
        values = np.maximum(values[self.wave].ravel(), 1e-13 * values.max())
        return Basis(self, np.ascontiguousarray(vectors), values)

    def basis(self, decay: float) -> "Basis":
        """`decompose`, remembered: for the few decays that a prior allows."""
        if decay not in self._bases:
            self._bases[decay] = self.decompose(decay)
        return self._bases[decay]

    def _rows(self, decay: float, exponent: int) -> Array:
        """(n_ring, N) rows of a power of the correlation, for the first place of each ring."""
        basis = self.basis(decay)
        by_wave = basis.values.reshape(self.n_lon, 1, -1)[: self.n_wave] ** exponent
        blocks = (basis.vectors * by_wave) @ basis.vectors.transpose(0, 2, 1)
        by_lag = self.along_longitude(blocks[self.wave]) / self.n_lon**0.5
        return np.ascontiguousarray(by_lag.swapaxes(0, 1).reshape(self.n_ring, -1))

    def along_longitude(self, x: Array) -> Array:
        """Hartley transform of an array whose first axis is the places (or longitude)."""
        if self.n_lon == 1:
            return x
        return (self.hartley @ x.reshape(self.n_lon, -1)).reshape(x.shape)

    def by_wavenumber(self, blocks: Array, x: Array) -> Array:
        """Multiply each transformed column of `x` by its wavenumber's block."""
        if self.n_lon == 1:
            return blocks[0] @ x
        columns = x.reshape(self.n_lon, self.n_ring, -1)
        out = np.empty(columns.shape)
        half = self.n_wave
        np.matmul(blocks, columns[:half], out=out[:half])
        np.matmul(blocks[self.n_lon - half : 0 : -1], columns[half:], out=out[half:])
        return out.reshape(x.shape)


@dataclass
class Basis:
    """A spatial correlation as ``V diag(values) V'``, with V kept as one block a wavenumber."""

    geometry: Geometry
    vectors: Array
    values: Array

    def to_modes(self, x: Array) -> Array:
        transposed = self.vectors.transpose(0, 2, 1)
        return self.geometry.by_wavenumber(transposed, self.geometry.along_longitude(x))

    def from_modes(self, modes: Array) -> Array:
        return self.geometry.along_longitude(self.geometry.by_wavenumber(self.vectors, modes))

    def power(self, x: Array, exponent: float) -> Array:
        """A power of the correlation, times a field."""
        return self.from_modes(self.to_modes(x) * self.values**exponent)

    def draw(self, rng: np.random.Generator) -> Array:
        """A Gaussian field with this correlation."""
        return self.from_modes(np.sqrt(self.values) * rng.standard_normal(len(self.values)))

    def log_density(self, x: Array, variance: float = 1.0) -> float:
        """Log density of a zero-mean field, without the term in 2π."""
        modes = self.to_modes(x)
        spread = self.log_determinant + len(x) * np.log(variance)
        return float(-0.5 * (modes @ (modes / self.values) / variance + spread))

    @cached_property
    def constant(self) -> Array:
        """The modes of a field of ones."""
        return self.to_modes(np.ones(len(self.values)))

    @cached_property
    def log_determinant(self) -> float:
        return float(np.log(self.values).sum())


@vector_leaf
def add_row(target: Array, factor: float, rows: Array, place: int) -> None:
    """Add a multiple of one place's row of a matrix, given the `rows` of each ring's first."""
    row, turn = rows[place % len(rows)], place // len(rows) * len(rows)
    for part, values in ((target[turn:], row[:]), (target[:turn], row[len(row) - turn :])):
        for s in range(len(part)):
            part[s] += factor * values[s]
