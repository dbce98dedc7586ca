"""The import directions of `docs/architecture.md`, and the rules for Blender extensions."""

import ast
import collections
import graphlib
import re
from pathlib import Path

import pytest
import tomllib

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PACKAGES = PROJECT["tool"]["setuptools"]["packages"]
FILES = [
    file.relative_to(ROOT)
    for package in PACKAGES
    for file in ROOT.joinpath(*package.split(".")[1:]).glob("*.py")
]
# Each part may import itself and those before it.
ORDER = [
    "core",
    "scene",
    "api",
    "command_line",
    "cli",
    "operators",
    "panels",
    "presets",
    "registration",
    "__init__",
]
BLENDER = ("bpy", "mathutils", "bmesh")
WITHOUT_BLENDER = [("core",), ("command_line", "formats"), ("scene", "worker")]
APART = {("core", "geometry"), ("core", "color"), ("core", "image")}
# In `core/`, each of these may import only those before it.
CORE_ORDER = ["solvers", "geometry", "outliers", "denoise", "tasks"]
MOST_MODULES = 16  # About 15, besides `__init__.py`.


def module_of(file):
    return file.parent.parts if file.stem == "__init__" else file.with_suffix("").parts


MODULES = {module_of(file) for file in FILES}


def imports(file):
    """Each import as a tuple of names, and whether it is from this package.

    Those in functions and under `TYPE_CHECKING` count too.
    """
    for node in ast.walk(ast.parse((ROOT / file).read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((tuple(alias.name.split(".")), False) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = file.parts[: -node.level] if node.level else ()
            home = (*start, *filter(None, (node.module or "").split(".")))
            for alias in node.names:
                yield (
                    (*home, alias.name) if (*home, alias.name) in MODULES else home,
                    node.level > 0,
                )


@pytest.mark.parametrize("file", FILES, ids=str)
def test_imports_point_toward_the_core(file):
    part = Path(file.parts[0]).stem
    for name, own in imports(file):
        if own:
            assert ORDER.index(name[0]) <= ORDER.index(part)
            assert len({name[:2], file.parts[:2]} & APART) < 2
            if (
                part == name[0] == "core"
                and {*name[1:2], file.parts[1]} <= {*CORE_ORDER}
                and name[1:]
            ):
                assert CORE_ORDER.index(name[1]) <= CORE_ORDER.index(file.parts[1])
        else:
            assert name[0] not in ("detail_layers", "tools")


def test_the_parts_that_run_without_blender_import_none_of_it():
    def runs_without_blender(module):
        return any(module[: len(start)] == start for start in WITHOUT_BLENDER)

    assert not list(imports(Path("scene/__init__.py")))
    for file in FILES:
        if runs_without_blender(module_of(file)):
            for name, own in imports(file):
                assert runs_without_blender(name) if own else name[0] not in BLENDER, (file, name)


def test_no_modules_import_each_other_in_a_cycle():
    graph = {module_of(file): {name for name, own in imports(file) if own} for file in FILES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == MODULES


def test_no_folders_of_the_scene_import_each_other_in_a_cycle():
    graph = collections.defaultdict(set)
    for file in FILES:
        if file.parts[0] == "scene":
            here = module_of(file)[:2]
            graph[here] |= {name[:2] for name, own in imports(file) if own} - {here}
    assert ("scene", "stacks") in graphlib.TopologicalSorter(graph).static_order()


def test_folders_stay_small():
    sizes = collections.Counter(file.parent for file in FILES if file.stem != "__init__")
    assert [folder for folder, size in sizes.items() if size > MOST_MODULES] == []


def broken_rules(source):
    """The pieces of code that the extension platform forbids."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            pattern = r"\b(threading|concurrent|multiprocessing|pip)\b|^import _thread|start_new"
        elif isinstance(node, ast.Call) and not isinstance(node.func, ast.Call):
            # Numba's `cache=True` would write into the add-on's folder. `kernel` does not.
            pattern = r"^(eval\(|exec\(|sys\.path\.|sys\.modules\.(?!get\())|^[\w.]*jit\(.*cache="
        elif isinstance(getattr(node, "ctx", None), ast.Store | ast.Del):
            pattern = r"^sys\.(modules|path)\b"
        else:
            continue
        if re.search(pattern, ast.unparse(node)):
            yield ast.unparse(node)


@pytest.mark.parametrize(
    "source",
    [
        "import os, threading",
        "from concurrent.futures import ThreadPoolExecutor",
        "from _thread import start_new_thread",
        "sys.modules['a'] = b",
        "del sys.modules['a']",
        "sys.modules.pop('a')",
        "sys.path += [a]",
        "sys.path.append(a)",
        "eval(a)",
        "numba.njit(cache=True)",
    ],
)
def test_a_broken_rule_is_noticed(source):
    assert list(broken_rules(source))


def test_the_source_keeps_the_rules_for_extensions():
    found = {
        (file.name, code)
        for file in FILES
        for code in broken_rules((ROOT / file).read_text("utf-8"))
    }
    assert not found
    caching = [file.name for file in FILES if "FunctionCache" in (ROOT / file).read_text("utf-8")]
    assert caching == ["compiling.py"]
    manifest = tomllib.loads((ROOT / "blender_manifest.toml").read_text())
    assert manifest["version"] == PROJECT["project"]["version"]
    assert len(manifest["tagline"]) <= 64 and "blender" not in manifest["name"].lower()


def test_every_package_is_shipped():
    found = {
        ".".join(["detail_layers", *file.parent.relative_to(ROOT).parts])
        for file in ROOT.glob("[a-z]*/**/__init__.py")
    }
    assert {name for name in found if name.split(".")[1] not in ("build", "tools")} <= set(PACKAGES)
