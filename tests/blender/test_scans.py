"""The promised quality, on the real scans in `../shared/data`."""

import bpy
import numpy as np
import pytest

from detail_layers import api, cli
from detail_layers.command_line import inputs
from detail_layers.core.color_spaces import to_linear, to_srgb
from tools import measures, shapes
from tools.models import shown, values

pytestmark = pytest.mark.slow

SCANS = [
    "armadillo.obj",
    "stanford-bunny.obj",
    "lionstatue.obj",
    "spot_quads.obj",
    "LeePerrySmith.glb",
    "rangemap_lato315.ply",
    "color_ankylosaurus.ply",
]


def load(path):
    obj = bpy.context.view_layer.objects.active = inputs.load(path).objects[0]
    faces = np.array([triangle.vertices for triangle in obj.data.loop_triangles])
    return obj, values(obj.data, "position").astype(float), faces


@pytest.mark.parametrize("name", SCANS)
def test_boosts_are_strong_and_clean(scan, name):
    obj, points, faces = load(scan(name))
    bpy.ops.detail_layers.decompose()
    api.set_gains(obj, fine=3, medium=3)
    shift = shown(obj) - points
    size, flipped, volume = measures.boost_quality(points, shift, faces)
    assert size >= 0.2 and flipped <= 0.0005 and abs(volume) <= 0.01
    used = np.unique(faces)
    assert len(np.unique((points + shift)[used], axis=0)) == len(np.unique(points[used], axis=0))
    assert not np.delete(shift, used, axis=0).any()


@pytest.mark.parametrize(
    "name", ["stanford-bunny.obj", "LeePerrySmith.glb", "rangemap_lato315.ply", "conrod.stl"]
)
def test_a_scan_gives_the_same_result_however_it_is_saved(scan, name):
    _, points, faces = load(scan(name))
    order, turn = np.random.default_rng(0).permutation(len(points)), 1000 * shapes.rotation(0)
    other = (points[order] @ turn).astype(np.float32), np.argsort(order)[faces]
    first, second = (
        shapes.change(shapes.solve("decompose", *model), 3, 3) for model in ((points, faces), other)
    )
    assert measures.rms(second - first[order] @ turn) <= 0.05 * measures.rms(second)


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
    before, after = (
        np.frombuffer(file.read_bytes()[-307_200 * 15 :], "u1").reshape(-1, 15)
        for file in (path, out)
    )
    broken = np.isnan(before[:, :4].copy().view("<f4")[:, 0])
    assert np.array_equal(after[broken], before[broken]) and np.array_equal(
        after[:, :12], before[:, :12]
    )
    assert (after[~broken] != before[~broken]).any(axis=1).mean() > 0.5
