"""Compiled kernels, where they can be cached and where they cannot."""

import numba
import numpy as np
import pytest
from numba.core import caching

from xr_changepoint.core import compiled


def total(values):
    result = 0.0
    for value in values:
        result += value
    return result


@pytest.fixture(autouse=True)
def private_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def test_a_kernel_is_compiled_once_and_then_loaded():
    hits = []
    for function in (compiled.vector_leaf(total), compiled.vector_leaf(total)):
        assert function(np.ones(3)) == 3
        hits.append(sum(function.stats.cache_hits.values()))
    assert hits == [0, 1]


def test_kernels_are_made_and_run_where_nothing_can_be_written(monkeypatch, tmp_path):
    def refuse(**_):
        raise PermissionError("Read-only file system")

    # File permissions would not stop a test that runs as root.
    monkeypatch.setattr(caching.tempfile, "TemporaryFile", refuse)
    assert compiled.kernel(total)(np.ones(3)) == 3
    assert not list(tmp_path.rglob("*.nbi"))


def test_sums_keep_their_order():
    values = np.random.default_rng(0).lognormal(0, 5, 1000)
    assert compiled.vector_kernel(total)(values) == total(values)
