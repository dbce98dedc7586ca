"""Played inside a real Blender by `test_real_blender.py`: what needs undo, timers or a click."""

import bpy
import numpy as np


def texture(window):
    editor = window.area
    editor.type = "IMAGE_EDITOR"
    image = editor.spaces[0].image = bpy.data.images.new("Texture", 64, 64)
    values = np.random.default_rng(0).uniform((0.4, 0.4, 0.4, 1), (0.5, 0.5, 0.5, 1), (4096, 4))
    image.pixels = values.ravel()
    image.pack()
    with window.context():
        bpy.ops.ed.undo_push()

    def on_show():
        return editor.spaces[0].image.name, editor.spaces[0].image.pixels[:]

    def recovered():
        """What autosave would write, which calls no handler."""
        path = str(window.folder / "recovery.blend")
        bpy.data.libraries.write(path, {editor.spaces[0].image})
        with bpy.data.libraries.load(path) as (_, loaded):
            loaded.images = ["Texture Detail"]
        pixels = loaded.images[0].pixels[:]
        bpy.data.batch_remove([*loaded.images, bpy.data.images["Texture.001"]])
        return pixels

    yield from window.open_sidebar()
    states = [on_show()]
    for step in (window.solve(), window.drag("fine", 60), window.click("apply")):
        yield from step
        yield from window.pause(0.5)
        states.append(on_show())
    assert states[1][1] == states[0][1] != states[2][1] == states[3][1]
    for state in states[-2::-1]:
        yield from window.undo()
        assert on_show() == state
    for state in states[1:]:
        yield from window.undo(shift=True)
        assert on_show() == state
    yield from window.undo()
    yield from window.click("remove", across=0.7)
    assert on_show() == states[0]
    yield from window.undo()
    assert on_show() == states[2]
    yield from window.drag("fine", -30)
    yield from window.until(lambda: on_show() != states[2])
    yield from window.until(lambda: not editor.spaces[0].image.is_dirty, 20)
    assert recovered() == on_show()[1]
    editor.type = "VIEW_3D"


def own_options_and_edit_mode(window):
    """The run takes the cube's options and not the scene's, and ends in Edit Mode."""
    with window.context():
        bpy.ops.object.subdivision_set(level=4)
        bpy.ops.object.convert(target="MESH")
    yield from window.open_sidebar()
    yield from window.solve()
    scene, cube = bpy.context.scene, bpy.data.objects["Cube"]
    scene.detail_layers_own.pin_borders = True
    with window.context():
        bpy.ops.detail_layers.decompose("INVOKE_DEFAULT")
        bpy.ops.object.mode_set(mode="EDIT")
    yield from window.until(lambda: not window.running())
    assert cube.mode == "EDIT"
    yield from window.switch("OBJECT")
    stack = window.module("scene.stacks.kinds").find_stack(cube, "POSITION")
    assert stack.record.settings["pin_borders"] and not scene.detail_layers.pin_borders


def join(window):
    """The other part keeps its mix, also through undo and redo."""

    def shown(name):
        obj = bpy.data.objects[name].evaluated_get(bpy.context.evaluated_depsgraph_get())
        return np.array([obj.matrix_world @ vertex.co for vertex in obj.data.vertices])

    api = window.module("api")
    with window.context():
        bpy.ops.object.duplicate_move(TRANSFORM_OT_translate={"value": (3, 0, 0)})
        api.set_gains(bpy.data.objects["Cube"], coarse=4)
        bpy.data.objects["Cube"].select_set(True)
        bpy.ops.ed.undo_push()
    parts = np.vstack([shown("Cube.001"), shown("Cube")])
    assert np.ptp(shown("Cube.001") - shown("Cube"), axis=0).max() > 1e-3
    yield from window.move(window.area.x + 200, window.area.y + 200)
    yield from window.press("J", ctrl=True)
    yield from window.pause()
    assert np.allclose(shown("Cube.001"), parts, atol=1e-5)
    yield from window.undo()
    assert np.allclose(np.vstack([shown("Cube.001"), shown("Cube")]), parts, atol=1e-5)
    yield from window.undo(shift=True)
    assert np.allclose(shown("Cube.001"), parts, atol=1e-5)


def cloud(window):
    with window.context():
        bpy.data.batch_remove(list(bpy.data.objects))
        bpy.ops.mesh.primitive_ico_sphere_add(subdivisions=4, radius=2)
        bpy.ops.object.mode_set(mode="EDIT")
        bpy.ops.mesh.delete(type="EDGE_FACE")
        bpy.ops.object.mode_set(mode="OBJECT")
        window.module("api").preview_cloud(bpy.context.object)
        bpy.ops.object.select_all(action="DESELECT")
        bpy.ops.ed.undo_push()
    view = window.region("WINDOW")
    yield from window.redraw()
    yield from window.move(view.x + view.width / 2 - 40, view.y + view.height / 2 + 20)
    yield from window.press("LEFTMOUSE")
    yield from window.pause()
    assert [obj.name for obj in bpy.context.view_layer.objects.selected] == ["Icosphere"]
    yield from window.press("D", shift=True)
    yield from window.press("RET")
    yield from window.pause()
    assert len(bpy.data.objects) == 4
    yield from window.press("DEL")
    yield from window.pause()
    assert len(bpy.data.objects) == 2
    for count in (4, 2):
        yield from window.undo()
        assert len(bpy.data.objects) == count


def story(window):
    yield from own_options_and_edit_mode(window)
    yield from join(window)
    yield from texture(window)
    yield from cloud(window)
