"""Fit to Printer, with Blender's own rays as the gauge of walls."""

import json

import bpy
import numpy as np
import pytest
from mathutils import Matrix
from mathutils.bvhtree import BVHTree

from detail_layers import api, cli
from detail_layers.api import DetailLayersError
from tools import measures, shapes
from tools.models import add_mesh, evaluated, sculpt, shown, snapshot

NOZZLE = 0.09


def lens():
    """A textured disc, whose thickness passes the nozzle's toward the rim."""
    points, faces = shapes.sphere(9000)
    waves = sum(np.sin(k * points[:, 0]) * np.sin(k * points[:, 1]) for k in (17, 37))
    points[:, 2] *= 0.08 + 0.004 * waves
    return points, faces


def thickness(points, faces):
    tree = BVHTree.FromPolygons(points.tolist(), faces.tolist())
    normals = shapes.unit(measures.face_normals(points, faces))
    starts = points[faces].mean(axis=1) - 1e-5 * normals
    return np.array([tree.ray_cast(*ray)[3] or 9 for ray in zip(starts, -normals, strict=True)])


def newly_thin(before, after, faces):
    thick = thickness(before, faces) >= NOZZLE
    return np.count_nonzero(thick & (thickness(after, faces) < 0.999 * NOZZLE))


@pytest.fixture
def disc():
    obj = add_mesh(*lens())
    api.decompose(obj, largest_size=0.5)
    return obj


def test_fitting_raises_what_can_print_and_keeps_the_walls(disc):
    points, faces = lens()
    api.set_gains(disc, nozzle=NOZZLE)
    info, fitted = api.info(disc), shown(disc).astype(float)
    for size, band, gain in zip(info.sizes, info.bands, info.gains, strict=True):
        assert gain == 1 if band == "coarse" else gain == 0 if size < NOZZLE else gain > 1.5
    assert measures.rms(fitted - points) > 5e-4
    assert newly_thin(points, fitted, faces) == 0
    assert not (measures.crossing(fitted, faces) & ~measures.crossing(points, faces)).any()
    assert np.abs(np.ptp(fitted, axis=0) - np.ptp(points, axis=0)).max() < 0.02 * 2
    api.set_gains(disc, nozzle=NOZZLE)
    assert np.allclose(shown(disc), fitted) and len(disc.vertex_groups) == 1
    api.remove_region(disc, *info.regions)
    assert newly_thin(points, shown(disc).astype(float), faces) > 0  # So the region did that.
    api.remove(disc)
    assert np.allclose(shown(disc), points) and not disc.vertex_groups and not disc.modifiers


def test_the_button_follows_the_scene_unit_and_the_object_scale(disc):
    api.set_gains(disc, nozzle=NOZZLE)
    gains = api.info(disc).gains
    api.reset(disc)
    bpy.context.scene.unit_settings.scale_length = 0.001
    disc.scale = [0.4 / NOZZLE] * 3
    assert bpy.ops.detail_layers.fit_to_printer() == {"FINISHED"}
    assert api.info(disc).gains == pytest.approx(gains, abs=0.011)


def test_a_nozzle_that_cannot_be_meant_changes_nothing(ball):
    api.decompose(ball)
    api.decompose(ball, "COLOR")
    before = snapshot(ball)
    for options, cause in [
        ({"nozzle": 0.4}, "printed size"),
        ({"nozzle": 0}, "printed size"),
        ({"nozzle": float("nan")}, "nozzle is nan"),
        ({"nozzle": 0.1, "fine": 99}, "A gain is 99"),
        ({"nozzle": 0.1, "source": "COLOR"}, "position layers"),
    ]:
        with pytest.raises(DetailLayersError, match=cause):
            api.set_gains(ball, **options)
    assert snapshot(ball) == before


def test_the_command_gives_what_the_api_gives(disc, tmp_path, capsys):
    bpy.ops.wm.ply_export(filepath=str(tmp_path / "in.ply"))
    api.set_gains(disc, nozzle=NOZZLE)
    fitted, gains = shown(disc), api.info(disc).gains
    command = ["enhance", str(tmp_path / "in.ply"), str(tmp_path / "out.ply"), "--json"]
    capsys.readouterr()
    assert cli.main([*command, "--largest-size", "0.5", "--nozzle", str(NOZZLE)]) == 0
    (stack,) = json.loads(capsys.readouterr().out)["files"][0]["stacks"]
    assert stack["gains"] == pytest.approx(gains)
    bpy.ops.wm.ply_import(filepath=command[2])
    assert (
        np.quantile(np.abs(np.sort(shown(bpy.context.object), 0) - np.sort(fitted, 0)), 0.99) < 1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["tiles", "mirror", "inside out", "multires"])
def test_the_walls_stay_on_other_kinds_of_mesh(kind):
    points, faces = lens()
    if kind == "tiles":
        is_left = points[faces].mean(axis=1)[:, 0] < 0
        obj, other = (add_mesh(points, faces[side]) for side in (is_left, ~is_left))
        api.decompose(obj, together=[other], largest_size=0.5)
        api.set_gains(obj, nozzle=NOZZLE)
        fitted = np.where(
            np.isin(range(len(points)), faces[is_left])[:, None], shown(obj), shown(other)
        )
    else:
        obj = add_mesh(points, faces[:, ::-1] if kind == "inside out" else faces)
        if kind == "mirror":
            bpy.context.view_layer.objects.active = obj
            bpy.ops.object.mode_set(mode="EDIT")
            bpy.ops.mesh.select_all(action="SELECT")
            bpy.ops.mesh.bisect(plane_no=(1, 0, 0), clear_inner=True, threshold=0.01)
            bpy.ops.object.mode_set(mode="OBJECT")
            for vertex in obj.data.vertices:
                vertex.co.x *= abs(vertex.co.x) > 0.011
            obj.modifiers.new("Mirror", "MIRROR")
        elif kind == "multires":
            bpy.ops.mesh.primitive_cube_add()
            obj = bpy.context.object
            obj.data.transform(Matrix.Diagonal((1, 1, 0.08, 1)))
            sculpt(obj, 5)
        if obj.modifiers:
            triangles = evaluated(obj).data.loop_triangles
            points, faces = (
                shown(obj).astype(float),
                np.array([each.vertices for each in triangles]),
            )
        api.decompose(obj, largest_size=0.5)
        api.set_gains(obj, nozzle=NOZZLE)
        fitted = shown(obj)
    assert measures.rms(fitted - points) > 1e-4
    # Blender may cut quads along the other diagonal.
    allowed = len(faces) // 2000 if kind in ("mirror", "multires") else 0
    assert newly_thin(points, fitted.astype(float), faces) <= allowed


@pytest.mark.slow
def test_a_flat_base_stays_flat(scan):
    bpy.ops.wm.ply_import(filepath=str(scan("../cases/flat-base/base.ply")))
    obj = bpy.context.object
    points = shown(obj)
    api.decompose(obj)
    api.set_gains(obj, nozzle=np.ptp(points, axis=0).max() / 80)
    shift, on_base = shown(obj) - points, points[:, 2] < points[:, 2].min() + 1e-6
    assert shift.any() and on_base.sum() > 20 and np.abs(shift[on_base]).max() < 1e-6
