"""Played inside a real Blender by `test_real_blender.py`: regions, the brush and their undo."""

import bpy
import numpy as np


def stone():
    return bpy.data.objects["Stone"]


def shown():
    mesh = stone().evaluated_get(bpy.context.evaluated_depsgraph_get()).data
    return np.array([vertex.co for vertex in mesh.vertices])


def painting(window, regions):
    original, overlay = shown(), window.area.spaces[0].overlay
    yield from window.click("paint_region")
    assert stone().mode == "WEIGHT_PAINT" and overlay.weight_paint_mode_opacity == 0
    yield from window.stroke()
    painted = shown()
    assert 0 < (painted != original).any(axis=1).mean() < 0.2
    yield from window.shot("1-painting")
    yield from window.undo()
    assert np.array_equal(shown(), original) and regions()["More"]["fine"] == 3
    yield from window.undo(shift=True)
    yield from window.drag("region_fine", -40)
    assert regions()["More"]["fine"] < 3 and not np.array_equal(shown(), painted)
    yield from window.undo()
    assert np.array_equal(shown(), painted)
    yield from window.click("finish_painting")
    assert stone().mode == "OBJECT" and overlay.weight_paint_mode_opacity == 1

    yield from window.click("paint_region", across=0.7)
    yield from window.stroke((-40, 90), (0, 90), (40, 90))
    yield from window.switch("OBJECT")
    yield from window.until(lambda: overlay.weight_paint_mode_opacity == 1, 10)
    assert regions()["Less"]["fine"] == 0 and not np.array_equal(shown(), painted)


def selecting(window, regions):
    stone().data.polygons.foreach_set(
        "select", [face.center.x > 0.7 for face in stone().data.polygons]
    )
    stone().data.vertices.foreach_set("select", shown()[:, 0] > 0.7)
    before = shown()
    yield from window.switch("EDIT")
    yield from window.click("add_region")
    assert list(regions()) == ["More", "Less", "Region"]
    yield from window.switch("OBJECT")
    yield from window.drag("region_coarse", -60)
    yield from window.hover("region_coarse")
    yield from window.press("I")
    assert stone().animation_data.action and not np.array_equal(shown(), before)
    yield from window.shot("2-regions")
    mixed = shown()
    yield from window.click("remove_region", across=0.83)
    assert list(regions()) == ["Less", "Region"]
    yield from window.undo()
    assert len(regions()) == 3 and np.array_equal(shown(), mixed)


def story(window):
    def regions():
        return window.module("api").info(stone()).regions

    with window.context():
        bpy.data.batch_remove([*bpy.data.objects, *bpy.data.meshes])
        window.module("command_line.sample").make_sample(6)
        bpy.ops.view3d.view_selected()
        bpy.ops.ed.undo_push()
    yield from window.open_sidebar()
    yield from window.solve()
    yield from painting(window, regions)
    yield from selecting(window, regions)
    yield from window.drag("medium", 40)
    mixed = shown()
    np.save(window.folder / "regions.npy", mixed)
    bpy.ops.wm.save_as_mainfile(filepath=str(window.folder / "regions.blend"), copy=True)
    yield from window.click("apply")
    assert np.allclose(shown(), mixed, atol=1e-5) and not stone().modifiers
    yield from window.undo()
    assert len(regions()) == 3 and np.allclose(shown(), mixed, atol=1e-6)
