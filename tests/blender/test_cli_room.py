"""Without room on a disk or in memory, the command says so and every file stays as it was."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

import bpy
import numpy as np
import pytest
from file_samples import mesh_ply, png, texture, textured_obj

from detail_layers import cli
from detail_layers.command_line.views import preview
from detail_layers.core.tasks import memory

posix = pytest.mark.skipif(sys.platform == "win32", reason="It limits the size of files")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Returns what the command said on standard error."""
    monkeypatch.chdir(tmp_path)
    Path("in.ply").write_bytes(mesh_ply())
    Path("in.obj").write_text(textured_obj())
    Path("in.mtl").write_text("newmtl Skin\nmap_Kd skin.png\n")
    Path("skin.png").write_bytes(texture())

    def call(*words, code=0):
        before = files()
        capsys.readouterr()
        result = cli.main(["enhance", *words, "--fine", "2", "--overwrite"])
        said = capsys.readouterr().err
        assert result == code, said
        assert code == 0 or files() == before
        return said

    return call


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@contextlib.contextmanager
def files_of_at_most(size):
    import resource

    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


@posix
@pytest.mark.parametrize("suffix", ["blend", "fbx"])
def test_a_model_that_blender_cuts_short_replaces_nothing(run, suffix):
    run("in.ply", name := f"a.{suffix}")
    with files_of_at_most(os.path.getsize(name) * 9 // 10):
        assert "temporary folder is full" in run("in.ply", name, code=1)


@posix
def test_nor_does_usd_whose_library_may_abort_the_process(run):
    run("in.ply", "a.usda")
    before, script = files(), "from detail_layers import cli; cli.script()"
    command = [sys.executable, "-c", script, "enhance", "in.ply", "a.usda", "--overwrite"]
    with files_of_at_most(os.path.getsize("a.usda") * 9 // 10):
        ended = subprocess.run(command, capture_output=True, text=True)
    assert ended.returncode == 1 and "temporary folder" in ended.stderr and files() == before


@posix
@pytest.mark.parametrize("suffix", ["usdc", "usdz", "fbx"])
def test_nor_does_a_patched_one(run, suffix):
    run("in.ply", name := f"a.{suffix}")
    with files_of_at_most(os.path.getsize(name) // 2):
        assert "temporary folder is full" in run(name, name, code=1)


@posix
def test_nor_does_one_that_the_destination_has_no_room_for(run):
    with files_of_at_most(os.path.getsize("in.obj") // 2):
        assert "Cannot write" in run("in.obj", "in.obj", code=1)


@pytest.mark.parametrize("suffix", ["blend", "usda", "usdz"])
def test_a_cut_is_noticed_when_there_is_room_again(run, monkeypatch, suffix):
    run("in.ply", name := f"a.{suffix}")
    read_bytes = Path.read_bytes

    def cut_if_temporary(path):
        is_temporary = path.name == name and not path.samefile(name)
        return read_bytes(path)[:-10] if is_temporary else read_bytes(path)

    monkeypatch.setattr(Path, "read_bytes", cut_if_temporary)
    assert "temporary folder is full" in run("in.ply", name, code=1)


@posix
def test_an_image_that_is_cut_short_replaces_nothing(run):
    Path("flat.png").write_bytes(png(np.full((200, 200, 3), 128, "u1")))
    run("flat.png", "out.bmp")
    with files_of_at_most(60_000):
        assert "temporary folder is full" in run("flat.png", "out.bmp", code=1)


@posix
def test_a_texture_is_not_left_out_for_lack_of_room(run):
    run("skin.png", "skin.tga")
    Path("in.mtl").write_text("newmtl Skin\nmap_Kd skin.tga\n")
    with files_of_at_most(60_000):
        assert "temporary folder is full" in run("in.obj", "out.glb", code=1)


def test_the_output_and_its_preview_are_written_together(run, monkeypatch):
    monkeypatch.setattr(preview.Camera, "render", lambda *_: np.ones((4, 4, 4)))
    assert "Cannot write" in run("in.ply", "in.ply", "--preview", "in.obj/a.png", code=1)


@pytest.mark.parametrize("suffix", ["obj", "glb", "blend"])
def test_a_texture_past_the_limit_is_not_decoded(run, monkeypatch, suffix):
    run("in.obj", name := f"a.{suffix}")
    monkeypatch.setattr(memory, "MOST_ELEMENTS", 100)
    assert "pixels are more than the limit" in run(name, name, "--source", "color", code=1)
    assert not any(image.has_data for image in bpy.data.images)
