"""Played inside a real Blender by `test_real_blender.py`: F3, keys, modes and their undo."""

import bpy
import numpy as np


def stone():
    return bpy.data.objects["Stone"]


def points():
    keys = stone().data.shape_keys
    return np.array(
        [each.co for each in (keys.reference_key.data if keys else stone().data.vertices)]
    )


def search(window, words):
    yield from window.move(window.area.x + 200, window.area.y + 500)
    yield from window.press("F3")
    for letter in words:
        window.window.event_simulate(letter.upper(), "PRESS", unicode=letter, **window.mouse)
        window.window.event_simulate(letter.upper(), "RELEASE", **window.mouse)
    yield from window.shot("1-search", leave=False)
    yield from window.press("RET")
    yield from window.until(lambda: stone().data.shape_keys and not window.running(), 120)


def keys(window, gains):
    scene = bpy.context.scene
    yield from window.hover("fine")
    yield from window.press("I")
    scene.frame_set(11)
    yield from window.drag("fine", 60)
    last = gains()[-1]
    yield from window.hover("fine")
    yield from window.press("I")
    scene.frame_set(6)
    assert last > 1.5 and np.allclose(gains(), [1, 1, (1 + last) / 2]), (last, gains())
    yield from window.shot("2-keyed")
    stone().data.shape_keys.animation_data_clear()
    with window.context():
        bpy.ops.ed.undo_push()


def sculpting(window, gains):
    yield from window.switch("SCULPT")
    before, start, height = points(), gains(), window.heights["fine"]
    yield from window.stroke()
    stroked = points()
    yield from window.drag("fine", 40)
    assert not np.array_equal(stroked, before) and gains() != start
    assert window.heights["fine"] == height
    yield from window.shot("3-notice")
    yield from window.undo()
    assert gains() == start and np.array_equal(points(), stroked)
    yield from window.undo(shift=True)
    assert gains() != start and np.array_equal(points(), stroked)
    yield from window.drag("fine", -40)
    yield from window.undo()  # At once, with no pause.
    assert gains() != start and np.array_equal(points(), stroked) and stone().mode == "SCULPT"


def editing(window, _gains):
    yield from window.switch("EDIT")
    with window.context():
        bpy.ops.mesh.primitive_plane_add("EXEC_DEFAULT", True)
    yield from window.drag("medium", 40)
    yield from window.shot("4-editing")
    yield from window.undo()
    yield from window.click("apply")
    yield from window.pause()
    assert stone().mode == "EDIT" and not stone().data.shape_keys
    assert len(stone().data.vertices) == 2562 + 4


def story(window):
    def gains():
        return window.module("api").info(stone()).gains

    with window.context():
        bpy.data.batch_remove([*bpy.data.objects, *bpy.data.meshes])
        window.module("command_line.sample").make_sample(5)
        bpy.ops.view3d.view_selected()
        bpy.ops.ed.undo_push()
    yield from window.open_sidebar()
    yield from search(window, "decompose")
    for part in (keys, sculpting, editing):
        yield from part(window, gains)
