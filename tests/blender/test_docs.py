"""The docs' code samples run, and the docs name all that is public."""

import os
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import bpy
import pytest

from detail_layers import api, core
from detail_layers.core.tasks.settings import Settings
from tools import shapes
from tools.models import add_mesh, paint

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def samples(language):
    return [
        pytest.param(code, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, code in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
        )
    ]


@pytest.fixture(autouse=True)
def users_files(tmp_path, monkeypatch, empty_file):
    monkeypatch.chdir(tmp_path)
    obj = add_mesh(*shapes.sphere(600, bumps=0.05))
    obj.name = "Scan"
    paint(obj)
    obj.data.uv_layers.new()
    obj.vertex_groups.new(name="Face").add(range(300), 1, "REPLACE")
    image = bpy.data.images.new("Skin", 32, 32)
    image.generated_type = "COLOR_GRID"
    obj.data.materials.append(bpy.data.materials.new("Skin"))
    if obj.data.materials[0].node_tree is None:
        obj.data.materials[0].use_nodes = True
    obj.data.materials[0].node_tree.nodes.new("ShaderNodeTexImage").image = image
    (tmp_path / "scans").mkdir()
    for path in ("scan.ply", "scans/a.ply", "scans/b.ply"):
        bpy.ops.wm.ply_export(filepath=str(tmp_path / path))
    image.save(filepath=str(tmp_path / "texture.png"))


@pytest.mark.parametrize("code", samples("python"))
def test_python_samples(code):
    assert "assert " in code, "A sample shows what it achieves"
    exec(code, {})


@pytest.mark.slow
@pytest.mark.parametrize("code", samples("bash"))
def test_command_line_samples(code, tmp_path):
    before = set(tmp_path.rglob("*"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["bash", "-euc", code], env={**os.environ, "PATH": path}, check=True)
    assert set(tmp_path.rglob("*")) > before


def test_public_names_are_documented_and_links_lead_somewhere():
    text = (ROOT / "docs/scripting.md").read_text()
    names = [*api.__all__, *core.__all__, *(field.name for field in fields(Settings))]
    prose = re.sub(r"```.*?```", "", text, flags=re.S)
    documented = {re.match(r"\w*", code)[0] for code in re.findall(r"`([^`]+)`", prose)}
    assert {*names, *dir(bpy.ops.detail_layers)} - documented == set()
    for page in PAGES:
        for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / link).exists(), link
