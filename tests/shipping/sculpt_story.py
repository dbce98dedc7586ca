"""Played inside a real Blender by `test_real_blender.py`: a Multires sculpt, import to export."""

import bpy
import numpy as np
from bpy_extras.view3d_utils import location_3d_to_region_2d


def shown():
    mesh = bpy.context.view_layer.objects.active.evaluated_get(
        bpy.context.evaluated_depsgraph_get()
    ).data
    return np.array([vertex.co for vertex in mesh.vertices])


def bring_in(window):
    """Import a dense sculpt, and let Multires find its levels."""
    with window.context():
        bpy.data.batch_remove(list(bpy.data.objects))
        bpy.ops.mesh.primitive_cube_add(size=4)
        bpy.ops.object.subdivision_set(level=5)
        bpy.ops.object.convert(target="MESH")
        for vertex in bpy.context.object.data.vertices:
            point = np.array(vertex.co)
            vertex.co *= 1 + 0.12 * np.sin(3 * point).prod() + 0.012 * np.sin(14 * point).prod()
        bpy.ops.wm.obj_export(filepath=str(window.folder / "in.obj"))
        bpy.ops.object.delete()
        bpy.ops.wm.obj_import(filepath=str(window.folder / "in.obj"))
        bpy.ops.object.shade_smooth()
        multires = bpy.context.object.modifiers.new("Multires", "MULTIRES")
        bpy.ops.object.multires_rebuild_subdiv(modifier="Multires")
        multires.levels = multires.sculpt_levels = multires.render_levels = multires.total_levels
        bpy.ops.view3d.view_selected()
        bpy.ops.ed.undo_push()
    yield from window.open_sidebar()


def nearest_corner(window):
    """From the middle of the view. The weight brush reaches only the base mesh's vertices."""
    obj, view = bpy.context.view_layer.objects.active, window.region("WINDOW")
    corners = [obj.matrix_world @ vertex.co for vertex in obj.data.vertices]
    nearest = max(corners, key=lambda corner: (view.data.view_matrix @ corner).z)
    x, y = location_3d_to_region_2d(view, view.data, nearest)
    return x - view.width / 2, y - view.height / 2


def story(window):
    def stack():
        kinds = window.module("scene.stacks.kinds")
        return kinds.find_stack(bpy.context.view_layer.objects.active, "POSITION")

    yield from bring_in(window)
    source = shown()
    yield from window.switch("SCULPT")
    yield from window.solve()
    assert bpy.context.mode == "SCULPT" and len(stack().data.vertices) == 8
    yield from window.switch("OBJECT")
    assert np.allclose(shown(), source, atol=1e-5)
    yield from window.drag("fine", 110)
    change, gains = shown() - source, stack().gains()
    assert np.abs(change).max() > 0.005
    yield from window.shot("1-mixed")

    yield from window.click("paint_region")
    x, y = nearest_corner(window)
    yield from window.stroke((x - 20, y), (x, y), (x + 20, y))
    assert np.abs(shown() - source - change).max() > 1e-3
    yield from window.click("finish_painting")
    yield from window.click("remove_region", across=0.83)
    assert np.allclose(shown(), source + change, atol=1e-5)

    yield from window.switch("SCULPT")
    yield from window.stroke()
    yield from window.drag("medium", 40)
    assert stack().gains() != gains
    yield from window.undo()
    assert stack().gains() == gains and bpy.context.mode == "SCULPT"
    yield from window.shot("2-sculpting")
    yield from window.switch("OBJECT")
    expected = shown()
    moved = np.abs(expected - source - change).max(axis=1) > 1e-4
    assert 0 < moved.mean() < 0.2 and "sculpt was changed" in stack().staleness(), moved.mean()
    yield from window.shot("3-sculpted")

    yield from window.switch("SCULPT")
    yield from window.click("apply")
    yield from window.pause()
    assert stack() is None and bpy.context.mode == "SCULPT"
    yield from window.undo()
    assert stack()
    yield from window.undo(shift=True)
    yield from window.shot("4-applied")
    yield from window.switch("OBJECT")
    assert [each.total_levels for each in bpy.context.view_layer.objects.active.modifiers] == [5]
    with window.context():
        bpy.ops.wm.obj_export(filepath=str(window.folder / "out.obj"))
    lines = (window.folder / "out.obj").read_text().splitlines()
    written = np.array([line.split()[1:] for line in lines if line.startswith("v ")], float)
    assert np.allclose(written, expected, atol=1e-4)
