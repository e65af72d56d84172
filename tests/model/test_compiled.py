"""The cache of compiled code, tried on a small package that compiles as this one does."""

import os
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import caching

from xr_changepoint.model import compiled

INNER = """
from toy.model.compiled import leaf

@leaf
def factor():
    return {}
"""
OUTER = """
from toy.inner import factor
from toy.model.compiled import kernel

@kernel
def times(x):
    return x * factor()

print(times(1), sum(times.stats.cache_hits.values()))
"""


def test_the_cache_is_used_until_any_file_of_the_package_changes(tmp_path):
    (tmp_path / "toy/model").mkdir(parents=True)
    shutil.copy(compiled.__file__, tmp_path / "toy/model")
    (tmp_path / "toy/outer.py").write_text(OUTER)

    def value_and_hits(factor):
        (tmp_path / "toy/inner.py").write_text(INNER.format(factor))
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-m", "toy.outer"]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    assert [value_and_hits(factor) for factor in (2, 2, 3)] == [["2", "0"], ["2", "1"], ["3", "0"]]


def total(values):
    result = 0.0
    for value in values:
        result += value
    return result


def refuse(*_):
    raise PermissionError("Read-only file system")


@pytest.mark.parametrize("from_the_start", [True, False])
def test_kernels_run_where_nothing_can_be_written(from_the_start, monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    function = None if from_the_start else compiled.kernel(total)
    # File permissions would not stop a test that runs as root.
    monkeypatch.setattr(caching.tempfile, "TemporaryFile", lambda **_: refuse())
    assert (function or compiled.kernel(total))(np.ones(3)) == 3
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize("compiler", ["vector_kernel", "vector_leaf"])
def test_sums_keep_their_order(compiler, monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    values = np.random.default_rng(0).lognormal(0, 5, 1000)
    assert getattr(compiled, compiler)(total)(values) == total(values)
