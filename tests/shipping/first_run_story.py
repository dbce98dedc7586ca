"""Played inside a real Blender by `test_real_blender.py`, just after installing."""

import sys
import time

import bpy


def stack(window):
    return window.module("api").info(bpy.data.objects["Stone"])


def pressing_at_once(window):
    warm_up = window.module("operators.warm_up")
    yield from window.pause(1)
    assert not warm_up.running()  # Nothing starts for those who do not use the add-on.
    yield from window.open_sidebar()
    yield from window.until(warm_up.compiling)
    warming = warm_up.running()
    yield from window.shot("warm-up")
    yield from window.click("decompose")
    assert window.running() is warming
    yield from window.until(lambda: not window.running())
    assert stack(window).task == "decompose"
    assert not warming.compiling  # The zip had all kernels.
    yield from window.undo()


def without_a_worker(window):
    warm_up = window.module("operators.warm_up")
    yield from window.until(warm_up.running)
    yield from window.until(lambda: time.sleep(0.4) or not warm_up.running())  # Or Blender spins.
    bpy.context.scene.detail_layers.source = "COLOR"
    sys.executable = "missing-python"
    yield from window.solve()
    yield from window.shot("no-worker", leave=False)
    assert "numba" not in sys.modules
    yield from window.press("R")  # Run in Blender Itself.
    yield from window.pause()
    assert stack(window).source == "COLOR"  # It has the panel's choice.
    yield from window.undo()
    assert "detail_layers" not in bpy.data.objects["Stone"].data


def story(window):
    with window.context():
        bpy.data.batch_remove([*bpy.data.objects, *bpy.data.meshes])
        window.module("command_line.sample").make_sample(5)
        bpy.ops.ed.undo_push()
    yield from pressing_at_once(window)
    yield from without_a_worker(window)
