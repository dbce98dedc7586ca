"""The cache of compiled kernels saves time, and has no other effect."""

import importlib.util
import sys
from pathlib import Path

import numba
import pytest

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


def test_each_signature_and_import_name_has_its_own_entry(cache, run):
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
