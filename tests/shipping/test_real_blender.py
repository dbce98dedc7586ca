"""The Linux zip, in a clean profile of a real Blender."""

import json
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tools import real_blender

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not real_blender.EXECUTABLE or sys.platform != "linux",
        reason="Needs Linux, and a Blender in $BLENDER or on the PATH",
    ),
]
MODULE = "bl_ext.user_default.detail_layers"


@pytest.fixture(scope="module")
def profile(tmp_path_factory):
    profile = real_blender.Profile(tmp_path_factory.mktemp("blender"))
    profile.python(
        "from importlib.util import find_spec as f; assert not f('scipy') and not f('numba')"
    )
    profile.install()
    return profile


def command(profile, *words, **options):
    return profile.run("--background", "--command", "detail_layers", *words, **options)


def test_the_zip_holds_the_add_on_and_its_wheels_only(profile):
    names = zipfile.ZipFile(next(profile.folder.glob("*.zip"))).namelist()
    wheels = {name.split("/")[1].split("-")[0] for name in names if name.endswith(".whl")}
    assert wheels == {"scipy", "numba", "llvmlite", "pyamg"}
    assert {Path(name).suffix for name in names} == {"", ".npy", ".py", ".toml", ".whl"}
    assert not any(name.startswith(("tests", "tools", "benchmarks", "examples")) for name in names)


def test_the_main_job_from_a_read_only_folder(profile):
    """This comes first, so that nothing is compiled yet. A mount keeps out even root."""
    script = 'mount --bind "$0" "$0" && mount -o remount,ro,bind "$0" && exec "$@"'
    read_only = ("unshare", "--mount", "sh", "-c", script, str(profile.add_on))
    if subprocess.run([*read_only, "true"]).returncode:
        pytest.skip("Cannot make a read-only mount here")
    source, target = profile.folder / "in.blend", profile.folder / "out.ply"
    profile.python(
        f"import bpy; from {MODULE}.command_line import inputs, sample; inputs.start_empty();"
        f"sample.make_sample(5); bpy.ops.wm.save_as_mainfile(filepath='{source}')"
    )
    done = command(
        profile, "enhance", source, target, "--preset", "Sharpen", "--json", prefix=read_only
    )
    assert done.returncode == 0, done.stderr
    report = json.JSONDecoder().raw_decode(done.stdout[done.stdout.index("{") :])[0]["files"][0]
    assert report["warnings"] == ["The colours were rounded to 8 bits."]
    assert report["stacks"][0]["gains"] == [1, 2, 2]
    assert b"element vertex 2562" in target.read_bytes()
    assert not list(profile.add_on.rglob("*.kernel"))


def test_failure_gives_an_exit_code(profile):
    done = command(profile, "denoise", "gone.ply", "out.ply")
    assert done.returncode == 1 and "no such file" in done.stderr


def test_disable_enable_and_restart(profile):
    check = "assert hasattr(bpy.context.scene, 'detail_layers') == {}"
    switch = "bpy.ops.preferences.addon_{}(module='" + MODULE + "')"
    off, on = (
        f"{switch.format(word)}; {check.format(word == 'enable')}" for word in ("disable", "enable")
    )
    profile.python(f"import bpy; {off}; {on}; {off}; bpy.ops.wm.save_userpref()")
    profile.python(f"import bpy; {check.format(False)}; {on}; bpy.ops.wm.save_userpref()")
    assert "FINISHED" in profile.python("import bpy; print(bpy.ops.detail_layers.decompose())")


def play(profile, story):
    if not shutil.which("xvfb-run"):
        pytest.skip("Needs xvfb-run")
    done = profile.window(Path(__file__).with_name(story))
    output = done.stdout + done.stderr
    assert "THE END" in output and "Traceback" not in output and done.returncode == 0, output
    return output


def test_no_work_is_lost_in_the_window(profile):
    play(profile, "safety_story.py")


def test_transfer_and_bake_in_the_window(profile):
    play(profile, "transfer_story.py")


def test_a_multires_sculpt_from_import_to_export(profile):
    play(profile, "sculpt_story.py")


def test_a_textured_scan_in_two_tiles_from_import_to_export(profile):
    play(profile, "scan_story.py")


def test_search_keys_and_modes_in_the_window(profile):
    play(profile, "keys_and_modes_story.py")


def test_regions_and_the_brush_in_the_window(profile):
    play(profile, "regions_story.py")
    saved = profile.folder / "regions.blend"
    check = (
        "import bpy, numpy; assert not hasattr(bpy.context.scene, 'detail_layers');"
        "mesh = bpy.context.evaluated_depsgraph_get().objects['Stone'].data;"
        f"expected = numpy.load('{saved.with_suffix('.npy')}');"
        "assert numpy.allclose([vertex.co for vertex in mesh.vertices], expected, atol=1e-6)"
    )
    plain = "--background", "--factory-startup", "--disable-autoexec", "--python-exit-code", 1
    done = profile.run(*plain, saved, "--python-expr", check)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_window(profile):
    output = play(profile, "window_story.py")
    for message in ("edited during the run", "deleted during the run", "worker process died"):
        assert message in output
    assert not list((profile.folder / "temp").glob("detail-layers-*"))
    child = f"{profile.add_on}/scene/worker/child.py"
    assert subprocess.run(["pgrep", "-f", child]).returncode == 1
