"""The import directions of `docs/architecture.md`, and the rules for Blender extensions."""

import ast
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
    "jobs",
    "formats",
    "scene",
    "api",
    "command_line",
    "cli",
    "state",
    "operators",
    "panels",
    "presets",
    "registration",
    "__init__",
]


def imports(file):
    """The first name of each import, and whether it is from this package."""
    for node in ast.walk(ast.parse((ROOT / file).read_text())):
        if isinstance(node, ast.Import):
            yield from ((alias.name.split(".")[0], False) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = file.parts[: -node.level] if node.level else ()
            for alias in node.names:
                yield (
                    [*start, *filter(None, (node.module or "").split(".")), alias.name][0],
                    bool(node.level),
                )


@pytest.mark.parametrize("file", FILES, ids=str)
def test_imports_point_toward_the_core(file):
    part = Path(file.parts[0]).stem
    for name, own in imports(file):
        assert (
            ORDER.index(name) <= ORDER.index(part)
            if own
            else name not in ("detail_layers", "tools")
        )
        assert not (part in ("core", "jobs", "formats") and name in ("bpy", "mathutils", "bmesh"))


def test_the_source_keeps_the_rules_for_extensions():
    for file in FILES:
        nodes = ast.walk(ast.parse((ROOT / file).read_text()))
        calls = [ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)]
        assert not [
            call for call in calls if call in ("eval", "exec") or call.startswith("sys.path.")
        ]
    manifest = tomllib.loads((ROOT / "blender_manifest.toml").read_text())
    assert manifest["version"] == PROJECT["project"]["version"]
    assert len(manifest["tagline"]) <= 64 and "blender" not in manifest["name"].lower()


def test_every_package_is_shipped():
    found = {
        ".".join(["detail_layers", *file.parent.relative_to(ROOT).parts])
        for file in ROOT.glob("[a-z]*/**/__init__.py")
    }
    assert {name for name in found if ".build." not in name} <= set(PACKAGES)
