"""Matrices with one block for each wavenumber, and the noise's precision in that form."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from xr_changepoint._types import Array
from xr_changepoint.paper.model.covariance import Covariance

_SAMPLED_LONGITUDES = 8


def gauss_newton(covariance: Covariance, n_bands: int) -> Callable[[Array, Array], Array]:
    """Gives the blocks of the likelihood's curvature between two (N, K) derivatives of the mean.

    They are averaged round each ring, and the precision is taken as a product of a spatial and a
    temporal factor within each band of frequencies.
    """
    precision, n_lon, bands = covariance.precision, covariance.space.geometry.n_lon, []
    edges = np.unique(np.geomspace(1, precision.shape[1] + 1, n_bands + 1).round().astype(int)) - 1
    for band in map(slice, edges[:-1], edges[1:]):
        in_space = precision[:, band].mean(axis=1)
        in_time = (precision[:, band] / in_space[:, None]).mean(axis=0)
        bands.append((band, in_time, covariance.space.blocks(in_space)))

    def between(*pair: Array) -> Array:
        stride = max(1, n_lon // _SAMPLED_LONGITUDES)
        a, b = (each.reshape(n_lon, -1, each.shape[1])[::stride] for each in pair)
        total = np.zeros(bands[0][2].shape)
        for band, in_time, blocks in bands:
            total += blocks * np.tensordot(a[..., band] * in_time, b[..., band], ([0, 2], [0, 2]))
        return total / len(a)

    return between


def factorise(blocks: Array) -> Array:
    """Overwrite each block's lower triangle with its Cholesky factor."""
    np.einsum("wii->wi", blocks)[:] *= 1 + 1e-10
    for block in blocks:
        # LAPACK sees the transpose, so its upper factor is the lower one here.
        scipy.linalg.lapack.dpotrf(block.T, lower=False, overwrite_a=True, clean=False)
    return blocks


def solve(factor: Array, x: Array, transposed: bool) -> Array:
    """Solve for each row of `x` (n_lon, size) with its wavenumber's lower `factor`."""
    uppers = (factor[min(column, len(x) - column)].T for column in range(len(x)))
    dtrsv, trans = scipy.linalg.blas.dtrsv, not transposed
    return np.array([dtrsv(upper, row, trans=trans) for upper, row in zip(uppers, x, strict=True)])
