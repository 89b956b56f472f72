"""How much memory this process may have: the machine's, or less under a container, Slurm or systemd."""

from __future__ import annotations

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}  # by the type of the file system
_USUAL_MOUNTS = (("cgroup2", "/", "/sys/fs/cgroup"), ("cgroup", "/", "/sys/fs/cgroup/memory"))


@cache
def machine_memory() -> float:
    """The least of the machine's bytes and its control groups' limits; infinite where the system does not say."""
    sizes = (physical_memory(), *cgroup_limits(Path("/")))
    return min((size for size in sizes if size > 0), default=math.inf)


def physical_memory() -> int:
    """In bytes, or 0 if it is not known."""
    with suppress(AttributeError, OSError, ValueError):
        if sys.platform == "win32":
            return _windows_memory()
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return 0


def _windows_memory() -> int:
    import ctypes

    class MemoryStatus(ctypes.Structure):
        """MEMORYSTATUSEX, of which only the first size is wanted."""

        _fields_ = (
            ("length", ctypes.c_uint32),
            ("load", ctypes.c_uint32),
            ("total_physical", ctypes.c_uint64),
            ("other_sizes", ctypes.c_uint64 * 6),
        )

    status = MemoryStatus(length=ctypes.sizeof(MemoryStatus))
    if sys.platform == "win32":
        ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.byref(status))
    return int(status.total_physical)


def cgroup_limits(root: Path) -> Iterator[int]:
    """The limits of this process's control group and of every group above it, all of which bind: see cgroups(7)."""
    groups = _own_groups(root)
    for kind, top, mount_point in (*_mounts(root), *_USUAL_MOUNTS):
        group = PurePosixPath(groups.get(kind, "/"))
        # A container sees only part of the tree. If our group is not in that part, its top is the nearest that is.
        is_visible = group.is_relative_to(top) and ".." not in group.parts
        below = group.relative_to(top) if is_visible else PurePosixPath()
        for folder in (below, *below.parents):
            with suppress(OSError, ValueError):  # "max" is no limit
                yield int((root / mount_point.lstrip("/") / folder / _LIMIT_FILES[kind]).read_text())


def _lines(path: Path) -> list[str]:
    try:
        return os.fsdecode(path.read_bytes()).splitlines()
    except OSError:
        return []


def _own_groups(root: Path) -> dict[str, str]:
    """From lines such as `0::/a/b` for version 2, and `4:memory:/a/b` for version 1."""
    groups = {}
    for line in _lines(root / "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if group and (not controllers or "memory" in controllers.split(",")):
            groups["cgroup" if controllers else "cgroup2"] = group
    return groups


def _mounts(root: Path) -> Iterator[tuple[str, str, str]]:
    """For each mounted tree of groups: its type, the group at its top, and its folder. See proc_pid_mountinfo(5)."""
    for line in _lines(root / "proc/self/mountinfo"):
        if found := re.match(r"\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) ", line):
            yield found[3], found[1], found[2]
