"""The cache of compiled kernels saves time, and has no other effect."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import detail_layers
from detail_layers.core.solvers.engine.compiling import announced

SOURCE = """
from detail_layers.core.solvers.engine.compiling import kernel

@kernel
def add(number):
    return number + {}
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("DETAIL_LAYERS_CACHE", str(tmp_path / "кэш"))
    return tmp_path / "кэш"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports a kernel anew and calls it. Returns its result, and whether the cache had it."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(step=1, number=0, module="sample"):
        (tmp_path / "sample.py").write_text(SOURCE.format(step))
        spec = importlib.util.spec_from_file_location(module, tmp_path / "sample.py")
        loaded = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, module, loaded)
        spec.loader.exec_module(loaded)
        return loaded.add(number), bool(loaded.add.stats.cache_hits)

    return run


def test_each_signature_and_module_has_its_own_entry(cache, run):
    for cached in (False, True):
        assert run() == (1, cached)
        assert run(number=0.5) == (1.5, cached)
        assert run(module="renamed") == (1, cached)


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:500] + bytes([content[500] ^ 1]) + content[501:],
    ],
    ids=["empty", "cut", "one bit"],
)
def test_damage_is_a_miss_and_is_repaired(cache, run, damage):
    run()
    (entry,) = cache.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [run(), run()] == [(1, False), (1, True)]


def test_a_failed_write_leaves_no_old_kernel_in_use(cache, run, monkeypatch):
    def full_disk(path, content):
        raise OSError(28, "No space left on device")

    run(step=1)
    monkeypatch.setattr(Path, "write_bytes", full_disk)
    assert [run(step=2), run(step=2)] == [(2, False), (2, False)]


def test_a_folder_that_cannot_be_made_is_ignored(cache, run, tmp_path):
    cache.touch()
    assert [run(), run()] == [(1, False), (1, False)]
    assert not (tmp_path / "__pycache__").exists()


def test_new_source_replaces_the_entry_whose_path_is_short(cache, run):
    assert [run(step=1), run(step=2), run(step=2)] == [(1, False), (2, False), (2, True)]
    (entry,) = cache.rglob("*")
    assert len(str(entry.relative_to(cache))) <= 32


def test_without_the_variable_it_lies_beside_the_source(run, tmp_path, monkeypatch):
    monkeypatch.delenv("DETAIL_LAYERS_CACHE", raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    assert [run(), run()] == [(1, False), (1, True)]
    assert list(tmp_path.glob("__pycache__/*.kernel"))


def test_only_a_compile_is_announced(cache, run):
    calls = []
    with announced(lambda: calls.append("compile")):
        for _ in range(2):
            calls.append(run())
    assert calls == ["compile", (1, False), (1, True)]


USE = """
import sys, numpy
from {0}.core.solvers.engine import compiling, kernels
if "shipped" in sys.argv:
    compiling.use_shipped_kernels()
rows = numpy.ones((3, 4), "f4")
kernels.clear(rows)
assert not rows.any()
assert [name for name in sys.modules if name.endswith("engine.kernels")] == [kernels.__name__]
print(len(kernels.clear.stats.cache_hits))
"""


@pytest.mark.slow
def test_other_import_names_share_the_cache_and_shipped_kernels_stay_out_of_it(cache, tmp_path):
    def hits(name, *arguments, **variables):
        command = [sys.executable, "-c", USE.format(name), *arguments]
        return int(subprocess.check_output(command, cwd=tmp_path, env=os.environ | variables))

    for name in ("built", "repository/installed"):
        source, skipped = (
            Path(detail_layers.__file__).parent / "core",
            shutil.ignore_patterns("__pyc*"),
        )
        shutil.copytree(source, tmp_path / name / "core", ignore=skipped)
    shipped = str(tmp_path / "repository/installed/kernels")
    assert hits("built", NUMBA_CPU_NAME="generic", DETAIL_LAYERS_CACHE=shipped) == 0
    assert hits("repository.installed", "shipped") == 1 and not cache.exists()
    assert hits("repository.installed") == 0
    assert hits("built") == 1
