"""The default memory limit, sizes as they are shown, and a machine without PyAMG."""

import ctypes
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

from eqp_cli.core.sizes import bytes_in, shown_size
from eqp_cli.linalg import laplacian, machine

VERSION_2 = "30 24 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw\n"
IN_CONTAINER = "31 24 0:27 /docker/f00 /cg/memory ro - cgroup cgroup rw,memory\n"


@pytest.mark.parametrize(
    ("groups", "mounts", "limits", "least"),
    [
        ("0::/slurm/job/step\n", VERSION_2, {"slurm/job/step": "max", "slurm/job": 500, "slurm": 900, "other": 1}, 500),
        ("0::/\n", VERSION_2, {"": 700}, 700),
        ("0::/../elsewhere\n", VERSION_2, {"": 700}, 700),
        ("0::/a\n", VERSION_2, {"a": "max"}, None),
        ("", "", {"": 300}, 300),
    ],
)
def test_nested_control_groups(tmp_path, groups, mounts, limits, least):
    contents = {f"sys/fs/cgroup/{group}/memory.max": limit for group, limit in limits.items()}
    lay_out(tmp_path, contents | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts})
    assert min(machine.cgroup_limits(tmp_path), default=None) == least


def test_version_1_in_a_container(tmp_path):
    own = {"proc/self/cgroup": "5:cpu:/x\n4:memory:/docker/f00/job\n", "proc/self/mountinfo": IN_CONTAINER}
    lay_out(tmp_path, own | {"cg/memory/memory.limit_in_bytes": 800, "cg/memory/job/memory.limit_in_bytes": 600})
    assert sorted(machine.cgroup_limits(tmp_path)) == [600, 800]


def lay_out(root, contents):
    for name, content in contents.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{content}\n")


def test_windows_is_asked_for_its_memory(monkeypatch):
    def fill(pointer):
        words = (ctypes.c_uint64 * 8).from_address(ctypes.addressof(pointer._obj))
        assert words[0] == 64  # MEMORYSTATUSEX starts with its own size
        words[1] = 16 << 30

    kernel = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", kernel, raising=False)
    monkeypatch.setattr(machine, "sys", SimpleNamespace(platform="win32"))
    assert machine.physical_memory() == 16 << 30


def test_a_size_that_is_shown_is_enough():
    for size in 10 ** np.random.default_rng(0).uniform(1, 13, 2000):
        assert size <= bytes_in("size", shown_size(size)) <= 1.1 * size + 1
    assert [shown_size(bytes_in("size", text)) for text in ("2G", "1.1G", "500M")] == ["2.0G", "1.1G", "500M"]


def test_a_network_needs_no_pyamg(monkeypatch):
    monkeypatch.setattr(laplacian, "_MANY_NODES", 0)
    monkeypatch.setitem(sys.modules, "pyamg", None)
    path = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(500, 500), format="csr")
    factors = laplacian.preconditioner(path, laplacian.suits_multigrid(500, np.ones(499)))
    assert factors.name == "approx-chol"
