"""What Denoise promises, on the real scans in `../shared/data`."""

import bpy
import numpy as np
import pytest
from blender.test_scans import load
from plyfile import PlyData

from detail_layers import api
from detail_layers.core.outliers.find import find_outliers
from tools import measures, noise_models
from tools.models import add_mesh, shown

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "kind", "limit"),
    [
        ("fandisk_noisy", "auto", 1.5),
        ("fandisk_heavy", "auto", 2.9),
        ("julius_noisy", "auto", 5.7),
        ("kinect_pyramid_noisy", "scanner", 6.17),
    ],
)
def test_published_pairs(scan, name, kind, limit):
    _, truth, faces = load(scan(f"{name.rpartition('_')[0]}_truth.obj"))
    obj = load(scan(f"{name}.obj"))[0]
    api.denoise(obj, kind=kind)
    assert measures.normal_error(shown(obj), truth, faces) < limit


def test_soft_relief_is_kept_nearly_as_well_as_by_a_tuned_linear_filter(scan):
    """Taubin's filter reaches 7.12° here at its best."""
    random, (_, truth, faces) = np.random.default_rng(0), load(scan("armadillo.obj"))
    level, normals = 0.2 * measures.mean_edge(truth, faces), measures.vertex_normals(truth, faces)
    obj = add_mesh(noise_models.white(random, truth, level, normals), faces)
    api.denoise(obj)
    assert measures.normal_error(shown(obj), truth, faces) < 1.15 * 7.12


@pytest.mark.parametrize("name", ["julius_truth.obj", "skull_decimated.obj", "conrod.stl"])
def test_a_clean_model_stays_nearly_untouched(scan, name):
    obj, points, faces = load(scan(name))
    bpy.ops.detail_layers.denoise()
    assert measures.normal_error(shown(obj), points, faces) < 0.5


@pytest.mark.parametrize("ratio", [0.15, 0.04])
def test_the_facets_of_a_decimated_scan_are_no_noise(scan, ratio):
    obj = load(scan("armadillo.obj"))[0]
    obj.modifiers.new("Fewer", "DECIMATE").ratio = ratio
    bpy.ops.object.modifier_apply(modifier="Fewer")
    points, faces = shown(obj), np.array([face.vertices for face in obj.data.polygons])
    bpy.ops.detail_layers.denoise()
    assert measures.normal_error(shown(obj), points, faces) < 0.5


@pytest.mark.parametrize(
    ("count", "level"), [(10_000, 0.01), (5000, 0.02), (10_000, 0.03), (25_000, 0.03)]
)
def test_a_cloud_with_thin_walls_gets_better(scan, count, level):
    random, (_, points, faces) = np.random.default_rng(0), load(scan("casting_thin.ply"))
    clean = noise_models.samples(random, points, faces, count)[0]
    radius = np.linalg.norm(clean - clean.mean(axis=0), axis=1).max()
    noisy = noise_models.white(random, clean, level * radius, None)
    obj = add_mesh(noisy)
    api.denoise(obj)
    assert noise_models.chamfer(shown(obj), clean) < 0.9 * noise_models.chamfer(noisy, clean)


def test_select_outliers_leaves_the_trees_of_an_aerial_scan(scan):
    """Only trees and a bridge stand 15 feet above the park."""
    cloud = PlyData.read(scan("cloud_autzen_georef.ply"))["vertex"]
    points = np.column_stack([cloud[axis] for axis in "xyz"])
    high = points[:, 2] > np.median(points[:, 2]) + 15
    assert high.sum() > 5000 and find_outliers(points)[high].mean() < 0.02
