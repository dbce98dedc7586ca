"""What other systems report, played by files and a stand-in for their C library."""

import ctypes
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from detail_layers.core.tasks.memory import available_bytes
from detail_layers.core.threads import cpu_quota

OLD = "5:cpuset:/\n4:cpu,cpuacct:/docker/1f\n0::/\n"


def old_files(quota):
    """A container has its own group at the top, and not under the name that it is told."""
    return {
        "cpu,cpuacct/cpu.cfs_quota_us": f"{quota}\n",
        "cpu,cpuacct/cpu.cfs_period_us": "100000\n",
    }


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/\n", {"cpu.max": "150000 100000\n"}, 2),
        ("0::/\n", {"cpu.max": "20000 100000\n"}, 1),
        ("0::/\n", {"cpu.max": "max 100000\n"}, None),
        ("0::/a/b:c\n", {"a/cpu.max": "300000 100000\n", "a/b/cpu.max": "100000 100000\n"}, 3),
        ("0::/a/b\n", {"a/cpu.max": "200000 50000\n", "a/b/cpu.max": "600000 100000\n"}, 4),
        (OLD, old_files(200000), 2),
        (OLD, old_files(-1), None),
        ("nonsense", {}, None),
    ],
)
def test_the_cpu_quota_is_the_tightest_on_the_way_up(tmp_path, groups, files, cores):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cpu_quota(tmp_path) == cores


def test_the_engine_takes_no_more_threads_than_the_quota():
    script = """
from detail_layers.core import threads
threads.cpu_quota = lambda: 1
from detail_layers.core.solvers import engine
import numba, os
print(numba.get_num_threads(), os.environ["OPENBLAS_NUM_THREADS"])
"""
    unset = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    assert subprocess.check_output([sys.executable, "-c", script], env=unset).split() == [b"1"] * 2


def test_other_systems_have_no_quota(tmp_path):
    assert cpu_quota(tmp_path) is None


@pytest.mark.parametrize(("percent", "gigabytes"), [(25, 4), (None, 16)])
def test_macos_has_the_share_of_its_memory_that_it_can_free(monkeypatch, percent, gigabytes):
    def sysctlbyname(name, value, size, new, new_size):
        assert (name, size[0], new) == (b"kern.memorystatus_level", 4, None)
        if percent is None:
            return -1
        value[0] = percent
        return 0

    sizes = {"SC_PHYS_PAGES": 2**20, "SC_PAGE_SIZE": 2**14}
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "darwin")
        patch.setattr(os, "sysconf", sizes.get, raising=False)
        patch.setattr(ctypes, "CDLL", lambda name: SimpleNamespace(sysctlbyname=sysctlbyname))
        assert available_bytes() == gigabytes * 2**30
