"""The Linux zip, in a clean profile of a real Blender."""

import functools
import http.server
import json
import re
import shutil
import subprocess
import sys
import threading
import zipfile
from pathlib import Path

import pytest

from tools import build_zips, real_blender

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
    profile.install(kernels=True, manual=True)
    return profile


def command(profile, *words, **options):
    return profile.run("--background", "--command", "detail_layers", *words, **options)


def test_the_zip_holds_the_add_on_its_wheels_its_kernels_and_its_manual_only(profile):
    names = zipfile.ZipFile(next(profile.folder.glob("*.zip"))).namelist()
    wheels = {name.split("/")[1].split("-")[0] for name in names if name.endswith(".whl")}
    assert wheels == {"scipy", "numba", "llvmlite", "pyamg"}
    suffixes = {Path(name).suffix for name in names if not name.startswith("manual/")}
    assert suffixes == {"", ".kernel", ".npy", ".py", ".toml", ".whl"}
    assert not any(name.startswith(("tests", "tools", "benchmarks", "examples")) for name in names)


def test_the_first_run_in_the_window(profile):
    """This comes first, so that nothing is compiled yet."""
    play(profile, "first_run_story.py")


def test_the_main_job_from_a_read_only_folder(profile):
    """The command finds what the worker has compiled. A mount keeps out even root."""
    warm = profile.cache.exists()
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
    assert not list(profile.add_on.rglob("__pycache__/*.kernel"))
    assert not warm or "Compiling" not in done.stderr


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


def test_every_button_links_to_a_heading_of_the_installed_manual(profile):
    printed = profile.python(
        "import bpy; find = bpy.types.WM_OT_doc_view_manual._lookup_rna_url;"
        "[print('LINK', find(f'bpy.ops.detail_layers.{name}', False))"
        " for name in dir(bpy.ops.detail_layers)]"
    )
    links = re.findall(r"LINK file://(.+\.html)#?(.*)", printed)
    assert len(links) == printed.count("LINK") > 20
    for page, heading in links:
        assert f' id="{heading}' in Path(page).read_text("utf-8")
    for page in (profile.add_on / "manual").rglob("*.html"):
        for file in re.findall(r'(?:href|src)="([^"#:]+)["#]', page.read_text("utf-8")):
            assert (page.parent / file).is_file(), (page, file)


def stand_in(path, platform, python):
    """A zip of the add-on for another system, with an empty wheel."""
    stage = path.with_suffix("")
    build_zips.copy_source(stage)
    (stage / "wheels").mkdir()
    zipfile.ZipFile(stage / f"wheels/numba-0-cp{python}-cp{python}-any.whl", "w").close()
    build_zips.pack(stage, platform, path)


def test_a_zip_for_another_python_is_refused_with_the_version_to_take(tmp_path):
    fresh = real_blender.Profile(tmp_path)
    right = fresh.python_version()
    stand_in(tmp_path / "wrong.zip", "linux_x64", {"311": "313", "313": "311"}[right])
    done = fresh.run(
        "--command", "extension", "install-file", "-r", "user_default", "-e", tmp_path / "wrong.zip"
    )
    assert f"This Python version (3.{right[1:]}) isn't compatible" in done.stdout + done.stderr
    fresh.python("import bpy; assert not hasattr(bpy.context.scene, 'detail_layers')")


@pytest.fixture
def server(tmp_path):
    """A folder, and the address at which this machine serves it."""
    (folder := tmp_path / "served").mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever).start()
        yield folder, f"http://127.0.0.1:{running.server_port}/index.json"
        running.shutdown()


def test_blender_picks_its_zip_from_the_repository_and_updates_it(profile, server, tmp_path):
    (served, address), fresh = server, real_blender.Profile(tmp_path)
    right = fresh.python_version()
    stand_in(served / "a.zip", "linux_x64", {"311": "313", "313": "311"}[right])
    stand_in(served / "b.zip", "windows_x64", right)

    def publish(version):
        with (
            zipfile.ZipFile(next(profile.folder.glob("*.zip"))) as built,
            zipfile.ZipFile(served / "c.zip", "w") as copy,
        ):
            for name in built.namelist():
                content = built.read(name)
                if name == "blender_manifest.toml":
                    content = re.sub(rb"\nversion = .*", b'\nversion = "%b"' % version, content)
                copy.writestr(name, content)
        build_zips.write_index(served)

    def extension(*words, online=("--online-mode",)):
        done = fresh.run(*online, "--command", "extension", *words)
        assert done.returncode == 0, done.stdout + done.stderr

    def installed_version():
        printed = fresh.python(
            "import addon_utils, bpy, numba, bl_ext.local.detail_layers as module;"
            "assert bpy.ops.detail_layers.apply.get_rna_type() and numba.njit;"
            "print('VERSION', addon_utils.module_bl_info(module)['version'])"
        )
        return re.search("VERSION (.*)", printed)[1]

    # With Blender's own repository gone, going online reaches only this server.
    extension("repo-add", "local", "--url", address, "--clear-all", online=())
    fresh.python(
        "import bpy; repositories = bpy.context.preferences.extensions.repos;"
        f"assert [each.remote_url for each in repositories] == ['{address}']"
    )
    publish(b"90.0.0")
    extension("install", "--sync", "--enable", "detail_layers")
    assert installed_version() == "(90, 0, 0)"
    publish(b"90.1.0")
    extension("update", "--sync")
    assert installed_version() == "(90, 1, 0)"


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


def test_emboss_and_fit_to_printer_in_the_window(profile):
    play(profile, "printing_story.py")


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
