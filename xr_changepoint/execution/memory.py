"""How much more memory this process may take, within a container's or a batch job's limits.

psutil knows only the host. `distributed` is optional, and reads only the limit of the topmost
control group: neither a batch job's, which lies deeper, nor how much of it is in use.
"""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

#: For each kind of control group: the files of limits, that of the usage, and the entries of
#: ``memory.stat`` for cached files, which count as used but are given up when memory is needed.
_CGROUP_FILES = {
    "cgroup2": (("memory.max", "memory.high"), "memory.current", ("active_file", "inactive_file")),
    "cgroup": (
        ("memory.limit_in_bytes",),
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


def available_memory() -> int:
    """Bytes that can still be allocated without swapping or breaking a limit.

    The least of what is left on the host, in each control group that holds the process, under
    ``ulimit -v`` and in a Slurm job's allocation.

    Examples
    --------
    >>> 0 < available_memory() <= psutil.virtual_memory().total
    True
    """
    left = [
        psutil.virtual_memory().available,
        *left_in_cgroups(Path("/")),
        *_left_of_address_space(),
        *(limit - _resident() for limit in slurm_limits(os.environ)),
    ]
    return max(int(min(left)), 0)


def left_in_cgroups(root: Path) -> Iterator[int]:
    """What is left under each limit of the process's control groups, in the files below `root`."""
    for kind, folder in _cgroup_folders(root):
        limits, usage, cached = _CGROUP_FILES[kind]
        stat = dict(line.partition(" ")[::2] for line in _lines(folder / "memory.stat"))
        used = _number(*_lines(folder / usage)) or 0
        used -= sum(_number(stat.get(entry, "")) or 0 for entry in cached)
        for name in limits:
            if (limit := _number(*_lines(folder / name))) is not None:
                yield limit - max(used, 0)


def slurm_limits(environ: Mapping[str, str]) -> Iterator[int]:
    """The bytes that a Slurm job has on this node, for clusters that use no control groups."""
    per_node, per_cpu, cpus = (
        _number(environ.get(f"SLURM_{name}", "")) or 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    # In mebibytes; zero asks for all of the node.
    if mebibytes := per_node or per_cpu * cpus:
        yield mebibytes * 2**20


def _cgroup_folders(root: Path) -> Iterator[tuple[str, Path]]:
    """The process's own group and each one above it, since any of them may set the limit."""
    groups = {}
    for line in _lines(root / "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _lines(root / "proc/self/mountinfo"):
        mount, _, system = (part.split() for part in line.partition(" - "))
        kind = system[0] if system else ""
        if kind not in groups or (kind == "cgroup" and "memory" not in system[-1].split(",")):
            continue
        # A container mounts its own group as the top, and may still be told the host's path.
        own, top = groups[kind], mount[3]
        below = own.relative_to(top) if own.is_relative_to(top) else PurePosixPath()
        for group_path in (below, *below.parents):
            yield kind, root / mount[4].lstrip("/") / group_path


def _left_of_address_space() -> Iterator[int]:
    # Elsewhere the limit is absent or not enforced, and the address space is counted otherwise.
    if sys.platform == "linux":
        process = psutil.Process()
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            yield limit - process.memory_info().vms


def _resident() -> int:
    """Memory held by this process and its workers."""
    process, total = psutil.Process(), 0
    for member in (process, *process.children(recursive=True)):
        with suppress(psutil.Error):
            total += member.memory_info().rss
    return total


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _number(text: str = "") -> int | None:
    """A whole number; None for anything else, such as the "max" of a group without a limit."""
    return int(text) if text.strip().isdecimal() else None
