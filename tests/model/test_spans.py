import numpy as np
import pytest

from xr_changepoint.core.least_squares import orthonormal, span_of


@pytest.mark.parametrize(("rows", "rank"), [(60, 12), (8, 8)])
def test_the_quick_span_is_that_of_a_singular_value_decomposition(rows, rank):
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(rows, rank)) @ rng.normal(size=(rank, 30))
    quick, plain = span_of(columns, 1e-3), orthonormal(columns)
    np.testing.assert_allclose(quick.T @ quick, np.eye(rank), atol=1e-9)
    np.testing.assert_allclose(quick @ quick.T, plain @ plain.T, atol=1e-9)


def test_a_span_leaves_no_more_of_any_column_than_was_allowed():
    points = np.linspace(0, 1, 80)
    columns = np.exp(-(((points[:, None] - points[::2]) / 0.2) ** 2))
    span = span_of(columns, 1e-3)
    assert span.shape[1] < 20
    assert np.sum((columns - span @ span.T @ columns) ** 2, axis=0).max() <= 1e-3
