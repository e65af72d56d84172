from types import SimpleNamespace

import psutil
import pytest

from xr_changepoint.execution import memory

V2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw"
V1 = "36 32 0:33 {} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory"
CPU = "33 32 0:30 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu"
SYSTEMS = {
    "a container on version 2, with cached files": (
        "0::/",
        V2,
        {
            "memory.max": 1000,
            "memory.high": "max",
            "memory.current": 900,
            "memory.stat": "anon 300\nactive_file 200\ninactive_file 400",
        },
        700,
    ),
    "a batch job, limited above its own group": (
        "0::/job/step",
        V2,
        {
            "job/step/memory.max": "max",
            "job/step/memory.current": 10,
            "job/memory.max": 1000,
            "job/memory.high": 800,
            "job/memory.current": 300,
            "other/memory.max": 1,
        },
        500,
    ),
    "a container on version 1, told the host's path": (
        "5:cpu:/x\n4:memory:/docker/abc\n0::/",
        f"{CPU}\n{V1.format('/docker/abc')}",
        {
            "memory/memory.limit_in_bytes": 1000,
            "memory/memory.usage_in_bytes": 500,
            "memory/memory.stat": "inactive_file 1\ntotal_inactive_file 100",
        },
        600,
    ),
    "a batch job on version 1": (
        "4:memory:/slurm/job",
        V1.format("/"),
        {"memory/memory.limit_in_bytes": 2**63 - 4096, "memory/slurm/job/memory.limit_in_bytes": 9},
        9,
    ),
    "no limit": ("0::/user", V2, {"user/memory.max": "max", "user/memory.current": 5}, None),
    "files that make no sense": ("?", "?\n - ", {"memory.max": "?"}, None),
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_tightest_control_group_counts(system, tmp_path):
    groups, mounts, files, expected = SYSTEMS[system]
    assert not list(memory.left_in_cgroups(tmp_path))
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert min(memory.left_in_cgroups(tmp_path), default=None) == expected


@pytest.mark.parametrize(
    ("environ", "mebibytes"),
    [
        ({"SLURM_MEM_PER_NODE": "4096"}, [4096]),
        ({"SLURM_MEM_PER_CPU": "500", "SLURM_CPUS_ON_NODE": "4"}, [2000]),
        ({"SLURM_MEM_PER_NODE": "0"}, []),
        ({"SLURM_MEM_PER_CPU": "lots"}, []),
    ],
)
def test_a_slurm_allocation_is_read(environ, mebibytes):
    assert [limit / 2**20 for limit in memory.slurm_limits(environ)] == mebibytes


def test_the_least_of_all_limits_is_available(monkeypatch):
    mib = 2**20
    process = SimpleNamespace(
        memory_info=lambda: SimpleNamespace(rss=100 * mib, vms=300 * mib),
        children=lambda recursive: [process],
        rlimit=lambda _: (-1, -1),
    )
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="linux"))
    monkeypatch.setattr(psutil, "RLIMIT_AS", 9, raising=False)
    monkeypatch.setattr(psutil, "RLIM_INFINITY", -1, raising=False)
    monkeypatch.setattr(psutil, "Process", lambda: process)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=900 * mib))
    monkeypatch.setattr(memory, "left_in_cgroups", lambda _: [])
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "9999")
    assert memory.available_memory() == 900 * mib
    monkeypatch.setattr(memory, "left_in_cgroups", lambda _: [800 * mib])
    assert memory.available_memory() == 800 * mib
    process.rlimit = lambda _: (1000 * mib, -1)
    assert memory.available_memory() == 700 * mib
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "800")
    assert memory.available_memory() == 600 * mib
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1")
    assert memory.available_memory() == 0
