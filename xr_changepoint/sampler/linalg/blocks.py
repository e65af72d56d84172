"""Matrices with one block for each wavenumber, and the noise's precision in that form."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg.lapack

from xr_changepoint._types import Array
from xr_changepoint.model.compiled import vector_kernel
from xr_changepoint.model.covariance import Covariance

_SAMPLED_LONGITUDES = 8


def frequency_bands(covariance: Covariance, count: int) -> Iterator[tuple[slice, Array, Array]]:
    """Bands in which the precision is nearly a product of a spatial and a temporal factor.

    Yields each band, the root of its temporal factor, and the blocks of its spatial one.
    """
    n_modes = covariance.precision.shape[1]
    edges = np.unique(np.geomspace(1, n_modes + 1, count + 1).round().astype(int)) - 1
    for band in map(slice, edges[:-1], edges[1:]):
        in_space = covariance.precision[:, band].mean(axis=1)
        in_time = (covariance.precision[:, band] / in_space[:, None]).mean(axis=0)
        yield band, np.sqrt(in_time), covariance.space.blocks(in_space)


def round_each_ring(values: Array, n_lon: int) -> Array:
    """(n_ring, some longitudes, K) from (N, K), scaled so that sums of products are ring means."""
    sample = values.reshape(n_lon, -1, values.shape[1])[:: max(1, n_lon // _SAMPLED_LONGITUDES)]
    return sample.swapaxes(0, 1) / np.sqrt(len(sample))


def factorise(blocks: Array) -> Array:
    """Overwrite each block's lower triangle with its Cholesky factor."""
    np.einsum("wii->wi", blocks)[:] *= 1 + 1e-10
    for block in blocks:
        # LAPACK sees the transpose, so its upper factor is the lower one here.
        scipy.linalg.lapack.dpotrf(block.T, lower=False, overwrite_a=True, clean=False)
    return blocks


@vector_kernel
def solve_lower(factor: Array, x: Array) -> Array:
    """Solve in place, for each row of `x` (n_lon, size) with its wavenumber's factor."""
    for column in range(len(x)):
        lower, v = factor[min(column, len(x) - column)], x[column]
        for i in range(len(v)):
            total = 0.0
            for j in range(i):
                total += lower[i, j] * v[j]
            v[i] = (v[i] - total) / lower[i, i]
    return x


@vector_kernel
def solve_upper(factor: Array, x: Array) -> Array:
    """`solve_lower` with each factor transposed."""
    for column in range(len(x)):
        lower, v = factor[min(column, len(x) - column)], x[column]
        for i in range(len(v) - 1, -1, -1):
            solved = v[i] = v[i] / lower[i, i]
            for j in range(i):
                v[j] -= lower[i, j] * solved
    return x
