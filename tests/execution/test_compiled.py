"""The cache of compiled code, tried on a small package that compiles as this one does."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import caching, cpu

from xr_changepoint.core import code_cache, compiled

INNER = """
from toy.constants import FACTOR
from toy.model.compiled import leaf

@leaf
def factor():
    return FACTOR
"""
OUTER = """
from toy.inner import factor
from toy.model.compiled import kernel

@kernel
def times(x):
    return x * factor()

print(times(1), sum(times.stats.cache_hits.values()))
"""


def test_the_cache_is_used_until_a_file_that_the_code_imports_changes(tmp_path):
    (tmp_path / "toy/model").mkdir(parents=True)
    for source in (Path(module.__file__) for module in (compiled, code_cache)):
        text = source.read_text().replace("xr_changepoint", "toy")
        (tmp_path / "toy/model" / source.name).write_text(text)
    (tmp_path / "toy/outer.py").write_text(OUTER)
    (tmp_path / "toy/inner.py").write_text(INNER)

    def value_and_hits(name, factor):
        (tmp_path / f"toy/{name}.py").write_text(f"FACTOR = {factor}")
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-m", "toy.outer"]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    assert value_and_hits("constants", 2) == ["2", "0"]
    assert value_and_hits("unrelated", 5) == ["2", "1"]
    assert value_and_hits("constants", 3) == ["3", "0"]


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


def hits_of_a_fresh_kernel():
    function = compiled.leaf(total)
    assert function(np.ones(3)) == 3
    return sum(function.stats.cache_hits.values())


DAMAGE = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeros within": lambda data: data[:150] + bytes(64) + data[214:],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_anew_and_replaced(suffix, damage, monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    hits_of_a_fresh_kernel()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [hits_of_a_fresh_kernel(), hits_of_a_fresh_kernel()] == [0, 1]


@pytest.mark.parametrize("name", ["FunctionCache", "IndexDataCacheFile", "_impl", "_cache_file"])
def test_kernels_run_uncached_if_numba_renames_a_private_name(name, monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    if hasattr(caching, name):
        monkeypatch.delattr(caching, name)
        monkeypatch.delitem(sys.modules, code_cache.__name__)
    else:
        set_up = caching.Cache.__init__

        def renamed(self, function):
            set_up(self, function)
            self.renamed = vars(self).pop(name)

        monkeypatch.setattr(caching.Cache, "__init__", renamed)
    assert hits_of_a_fresh_kernel() == 0
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_private_option_is_passed_only_while_numba_has_it(monkeypatch):
    assert compiled._without_reference_counts() == {"_nrt": False}
    monkeypatch.setattr(cpu, "CPUTargetOptions", object)
    assert compiled._without_reference_counts() == {}
