"""The promised quality, on the real scans in `../shared/data`."""

import itertools

import bpy
import numpy as np
import pytest
from mathutils.bvhtree import BVHTree

from detail_layers import api, cli
from detail_layers.core.color_spaces import to_linear, to_srgb
from detail_layers.core.weld import weld
from tools import measures, shapes
from tools.models import shown, values

pytestmark = pytest.mark.slow

SCANS = [
    ("skull_decimated.obj", None),
    ("lionstatue.obj", None),
    ("LeePerrySmith.glb", None),
    ("armadillo.obj", "REMESH"),
    ("stanford-bunny.obj", "DECIMATE"),
    ("rangemap_lato315.ply", "DECIMATE"),
]


def load(path, modifier=None):
    importers = {
        ".obj": bpy.ops.wm.obj_import,
        ".ply": bpy.ops.wm.ply_import,
        ".stl": bpy.ops.wm.stl_import,
    }
    importers.get(path.suffix, bpy.ops.import_scene.gltf)(filepath=str(path))
    obj = next(obj for obj in bpy.context.selected_objects if obj.type == "MESH")
    bpy.context.view_layer.objects.active = obj
    if modifier:
        settings = {
            "DECIMATE": ("ratio", 0.25),
            "REMESH": ("voxel_size", max(obj.dimensions) / 110),
        }
        setattr(obj.modifiers.new("Change", modifier), *settings[modifier])
        bpy.ops.object.modifier_apply(modifier="Change")
    faces = np.array([triangle.vertices for triangle in obj.data.loop_triangles])
    return obj, values(obj.data, "position").astype(float), faces


def crossing(points, faces):
    """By Blender's own test, on the welded mesh."""
    tree = BVHTree.FromPolygons(points.tolist(), faces.tolist(), all_triangles=True)
    return {face for pair in tree.overlap(tree) for face in pair}


@pytest.mark.parametrize(("name", "modifier"), SCANS)
def test_every_mix_is_strong_and_clean(scan, name, modifier):
    obj, points, faces = load(scan(name), modifier)
    bpy.ops.detail_layers.decompose()
    welded = weld(points)
    faces = welded[0][welded[1]][faces]

    def mixed(fine, medium, coarse):
        api.set_gains(obj, fine=fine, medium=medium, coarse=coarse)
        return shown(obj).astype(float)

    rough = measures.roughness(points, faces)
    for gains, limit in (((1, 1, 0), 1.1), ((1, 1, 3), 1.6), ((0, 0, 0), 0.8)):
        assert measures.roughness(mixed(*gains), faces) <= limit * rough
    crossed = crossing(points, faces)
    if crossed:  # Then others touch, and cross or not as rounding has it.
        jitter = np.random.default_rng(0).normal(0, 1e-6 * np.ptp(points), (4, *points.shape))
        crossed = crossed.union(*(crossing(points + each, faces) for each in jitter))
    for gains in (*itertools.product((0, 3), repeat=3), (2, 0.5, 2)):
        after = mixed(*gains)
        assert measures.flipped(points, after - points, faces) <= 0.0005
        assert abs(measures.volume_change(points, after - points, faces)) <= 0.01
        if len(set(gains)) == 1:
            assert len(crossing(after, faces) - crossed) <= 0.0005 * len(faces)
    api.set_gains(obj, preset="Exaggerate for 3D Print")
    assert crossing(shown(obj), faces) <= crossed
    shift = mixed(3, 3, 1) - points
    assert measures.rms(shift) >= 0.1 * measures.mean_edge(points, faces)
    used = np.isin(welded[1], welded[1][faces])
    assert len(np.unique((points + shift)[used], axis=0)) == len(np.unique(points[used], axis=0))
    assert not shift[~used].any()


@pytest.mark.parametrize("name", ["lionstatue.obj", "armadillo.obj", "igea.ply"])
def test_faint_relief_grows_and_the_form_stays(scan, name):
    _, points, faces = load(scan(name))
    planted = measures.faint_relief(points, faces)
    plain, with_relief = (
        shapes.change(shapes.solve("decompose", shape, faces), 3, 3)
        for shape in (points, points + planted)
    )
    assert measures.drift(points, plain, faces) < 1.5
    assert measures.growth(with_relief - plain, planted) > 1.8


# The last two have faces that touch, and rounding decides which of those must be kept apart.
@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("stanford-bunny.obj", 0.05),
        ("rangemap_lato315.ply", 0.05),
        ("LeePerrySmith.glb", 0.12),
        ("conrod.stl", 0.75),
    ],
)
def test_a_scan_gives_the_same_result_however_it_is_saved(scan, name, limit):
    _, points, faces = load(scan(name))
    order, turn = np.random.default_rng(0).permutation(len(points)), 1000 * shapes.rotation(0)
    other = (points[order] @ turn).astype(np.float32), np.argsort(order)[faces]
    first, second = (
        shapes.change(shapes.solve("decompose", *model), 3, 3) for model in ((points, faces), other)
    )
    assert measures.rms(second - first[order] @ turn) <= limit * measures.rms(second)


def test_colour_denoising(scan):
    obj = load(scan("color_ankylosaurus.ply"))[0]
    colors = values(obj.data, "Col")
    clean = to_srgb(colors[:, :3])
    api.denoise(obj, "COLOR")
    assert measures.psnr(to_srgb(shown(obj, "COLOR")[:, :3]), clean) > 42
    colors[:, :3] = to_linear(measures.with_noise(clean))
    obj.data.attributes["Col"].data.foreach_set("color", colors.ravel())
    api.denoise(obj, "COLOR")
    assert measures.psnr(to_srgb(shown(obj, "COLOR")[:, :3]), clean) > 28.3


def test_points_that_are_not_finite_are_counted_and_kept(scan, tmp_path, capfd):
    path, out = scan("cloud_kinect_nan.ply"), tmp_path / "out.ply"
    assert cli.main(["enhance", str(path), str(out), "--source", "color", "--fine", "3"]) == 0
    assert "65,793" in capfd.readouterr().err
    assert cli.main(["enhance", str(path), str(tmp_path / "moved.ply"), "--fine", "3"]) == 0
    assert "65,793" in capfd.readouterr().err
    before, after = (
        np.frombuffer(file.read_bytes()[-307_200 * 15 :], "u1").reshape(-1, 15)
        for file in (path, out)
    )
    broken = np.isnan(before[:, :4].copy().view("<f4")[:, 0])
    assert np.array_equal(after[broken], before[broken]) and np.array_equal(
        after[:, :12], before[:, :12]
    )
    assert (after[~broken] != before[~broken]).any(axis=1).mean() > 0.5
