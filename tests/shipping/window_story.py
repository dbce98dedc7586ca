"""Played inside a real Blender by `test_real_blender.py`."""

import signal
import sys

import bpy
import numpy as np


def shown():
    obj = bpy.data.objects["Stone"].evaluated_get(bpy.context.evaluated_depsgraph_get())
    return np.array([vertex.co for vertex in obj.data.vertices])


def has_layers():
    return any("detail_layers" in mesh or mesh.shape_keys for mesh in bpy.data.meshes)


def start_over(window):
    with window.context():
        bpy.data.batch_remove([*bpy.data.objects, *bpy.data.meshes])
        window.module("command_line.sample").make_sample(6)
        bpy.ops.ed.undo_push()
    yield from window.open_sidebar()


def started(window, name="decompose"):
    yield from window.click(name)
    child = window.running()
    yield from window.until(lambda: child.processes)
    assert child.processes[0].poll() is None
    child.processes[0].send_signal(signal.SIGSTOP)  # It must not finish before the next step.
    return child


def assert_gone(child):
    assert child.processes[0].poll() is not None and not child.folder.exists()


def main_job(window):
    yield from start_over(window)
    original, api = shown(), window.module("api")
    yield from window.solve()
    assert has_layers() and np.array_equal(shown(), original)
    assert api.info(bpy.data.objects["Stone"]).warnings == []  # The compiled engine ran.

    yield from window.drag("fine", 60)
    boosted = shown()
    assert api.info(bpy.data.objects["Stone"]).gains[-1] > 1.5 and not np.array_equal(
        boosted, original
    )
    yield from window.undo()
    assert has_layers() and np.array_equal(shown(), original)
    yield from window.undo()
    assert not has_layers()

    child = yield from started(window)
    yield from window.press("ESC")
    assert not window.running() and not has_layers()
    assert_gone(child)

    yield from window.solve()
    yield from window.drag("fine", 60)
    boosted = shown()
    yield from window.click("apply")
    assert not has_layers() and np.array_equal(shown(), boosted)
    yield from window.undo()
    assert has_layers()
    yield from window.click("remove", across=0.7)
    assert not has_layers() and np.array_equal(shown(), original)


def colours_of_a_cloud(window):
    """The run must take the panel's settings, not those of the last run."""
    with window.context():
        bpy.ops.object.mode_set(mode="EDIT")
        bpy.ops.mesh.select_all(action="SELECT")
        bpy.ops.mesh.delete(type="EDGE_FACE")
        bpy.ops.object.mode_set(mode="OBJECT")
    yield from window.click("source", across=0.7)
    yield from window.solve()
    assert window.module("api").info(bpy.data.objects["Stone"]).source == "COLOR"
    yield from window.click("source")


def disturbances(window):
    # Errors go to a popup, which a script cannot read.
    window.module("api").DetailLayersError.__init__ = lambda self, message: print(message)

    def edit(child):
        bpy.data.objects["Stone"].data.vertices[0].co.x += 1

    for disturb in (
        edit,
        lambda child: bpy.ops.ed.undo(),  # To before the object was there.
        lambda child: bpy.data.objects.remove(bpy.data.objects["Stone"]),
        lambda child: child.processes[0].kill(),
        lambda child: bpy.ops.wm.read_homefile(),
    ):
        yield from start_over(window)
        child = yield from started(window)
        with window.context():
            disturb(child)
        child.processes[0].send_signal(signal.SIGCONT)
        yield from window.until(lambda: not window.running())
        assert not has_layers()
        assert_gone(child)
        yield from window.pause()
        yield from window.press("ESC")  # Close the popup.


def story(window):
    yield from main_job(window)
    yield from colours_of_a_cloud(window)
    yield from disturbances(window)
    assert not {"scipy", "numba"} & set(sys.modules)
    yield from start_over(window)
    yield from started(window)  # Blender quits with this one running.
