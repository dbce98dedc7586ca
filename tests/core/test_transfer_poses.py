"""Targets in another pose, whose relief is known because the source is posed by a formula."""

import numpy as np
import pytest
from test_transfer import assert_alike, model, source, transfer

from detail_layers.core.errors import DetailLayersError
from detail_layers.core.progress import Reporter
from detail_layers.core.transfer.pose import pair
from detail_layers.core.transfer.shape import Shape
from tools import shapes
from tools.measures import rms

SIZES = [0.16, 0.08]


def grid(side, warp=0.0):
    """UVs in the unit square, and quads."""
    u, v = np.meshgrid(*[np.linspace(0, 1, side)] * 2)
    first = np.arange(side * side).reshape(side, side)[:-1, :-1].ravel()
    uvs = np.column_stack([u.ravel(), v.ravel()])
    uvs += warp * np.sin(np.pi * uvs) * np.sin(7 * uvs[:, ::-1])
    return uvs, first[:, None] + [0, 1, side + 1, side]


def cut(quads, seed=None):
    """Into triangles, with a seed along either diagonal."""
    if seed is not None:
        turned = np.random.default_rng(seed).random((len(quads), 1)) < 0.5
        quads = np.where(turned, np.roll(quads, 1, axis=1), quads)
    return quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def limb(uvs, *waves):
    """A tapering tube along z with a seam, and with some of its two layers."""
    angle, z = 2 * np.pi * (uvs[:, 0] % 1), 2 * uvs[:, 1]
    layers = [
        0.012 * np.sin(4 * angle + 1) * np.sin(13 * z),
        0.006 * np.sin(9 * angle) * np.sin(25 * z + 2 * np.sin(angle)),
    ]
    radius = 0.35 - 0.05 * z + 0.04 * np.sin(angle + 1) + sum(layers[k] for k in waves)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])


def bent(points, scale=1.0):
    """By a right angle at its middle, and then turned and moved as a whole."""
    x, y, z = points.T
    arc = (z - 0.3).clip(0, 1.4)
    angle, radius, rest = arc / 0.9, 0.9 - x, z - arc
    flat = (radius + (rest - 0.3) * 1j) * (np.cos(angle) + 1j * np.sin(angle))
    return scale * np.column_stack([0.9 - flat.real, y, flat.imag]) @ shapes.rotation(2) + 5


def with_uvs(uvs, triangles):
    materials = np.zeros(len(triangles), int)
    return {"uv_maps": uvs[triangles][None], "uv_vertices": triangles, "uv_materials": materials}


UVS, QUADS = grid(70, warp=0.01)
BASE, FULL = limb(UVS), limb(UVS, 0, 1)
LIMB = source(BASE, cut(QUADS), [limb(UVS, 0) - BASE, FULL - limb(UVS, 0)], SIZES)
LIMB |= {"corner_vertices": QUADS.ravel(), "face_starts": np.arange(len(QUADS)) * 4}


def as_from_a_file(points, triangles):
    """Every corner is a vertex of its own, and the faces are shuffled. Also the old numbers."""
    old = triangles[np.random.default_rng(0).permutation(len(triangles))].ravel()
    return points[old], np.arange(len(old)).reshape(-1, 3), old


def means(arrays, target):
    found = pair(Shape(arrays, Reporter()), arrays, Shape(target, Reporter()), target)
    return found and found.means


def test_relief_turns_and_grows_with_a_pose():
    scale = 3
    result = transfer(LIMB, bent(BASE, scale), cut(QUADS))
    assert_alike(result.layers.sum(axis=0).ravel(), (bent(FULL, scale) - bent(BASE, scale)).ravel())
    assert result.sizes == pytest.approx(np.multiply(SIZES, scale), rel=0.05)
    assert "topology" in result.warnings[0]


@pytest.mark.slow
def test_a_file_may_split_reorder_and_triangulate():
    quads = np.delete(QUADS, 2000, axis=0)  # Without the hole, the tube fits in many ways.
    arrays = LIMB | {"corner_vertices": quads.ravel(), "face_starts": np.arange(len(quads)) * 4}
    assert means(LIMB, model(*as_from_a_file(bent(BASE), cut(QUADS))[:2])) is None
    points, triangles, old = as_from_a_file(bent(BASE), cut(quads, seed=1))
    found = transfer(arrays, points, triangles).layers.sum(axis=0)
    assert_alike(found.ravel(), (bent(FULL) - bent(BASE))[old].ravel())


@pytest.mark.slow
def test_each_loose_part_finds_its_own():
    ball, faces = shapes.uneven_sphere(300)
    points = np.vstack([ball, ball * [1, 2, 1] + 4, ball + np.array([0, 9, 0])])
    faces = np.vstack([faces + k * len(ball) for k in range(3)])
    arrays = source(points, faces, [0 * points], [1])
    moved, triangles, old = as_from_a_file(points @ shapes.rotation(1), faces)
    shape, target = Shape(arrays, Reporter()), Shape(model(moved, triangles), Reporter())
    hits = pair(shape, arrays, target, model(moved, triangles)).hits
    assert np.array_equal(shape.origins[hits.vertices[:, 0]] % 300, old[target.origins] % 300)
    assert len(np.unique(hits.vertices)) == len(points)


def test_a_posed_target_gets_only_the_sizes_that_it_lacks():
    rest = limb(UVS, 0)
    found = transfer(LIMB, bent(rest), cut(QUADS)).layers.sum(axis=0)
    assert_alike(found.ravel(), (bent(FULL) - bent(rest)).ravel())


@pytest.mark.slow
def test_a_mirrored_copy_gets_mirrored_relief():
    flip = np.array([-1, 1, 1])
    found = transfer(LIMB, bent(BASE) * flip, cut(QUADS)[:, ::-1]).layers.sum(axis=0)
    assert_alike(found.ravel(), ((bent(FULL) - bent(BASE)) * flip).ravel())


def test_another_mesh_with_the_uv_layout_is_matched_in_any_pose():
    uvs, quads = grid(90)
    arrays, rest = LIMB | with_uvs(UVS, cut(QUADS)), limb(uvs)
    result = transfer(arrays, bent(rest), cut(quads), **with_uvs(uvs, cut(quads)))
    truth = bent(limb(uvs, 0, 1)) - bent(rest)
    assert_alike(result.layers.sum(axis=0).ravel(), truth.ravel(), within=0.15)
    assert "UV layout" in result.warnings[-1]


@pytest.mark.parametrize(
    "change",
    [
        lambda uv: 0.96 * uv + 0.02,
        lambda uv: uv + np.array([0.02, 0]),
        lambda uv: uv[:, ::-1] * [-1, 1] + [1, 0],
    ],
    ids=["margin", "shifted", "turned"],
)
def test_a_similar_uv_layout_is_not_the_same(change):
    uvs, quads = grid(50)
    target = model(bent(limb(uvs)), cut(quads)) | with_uvs(change(uvs), cut(quads))
    assert means(LIMB | with_uvs(UVS, cut(QUADS)), target) is None


def test_a_target_that_lies_on_the_source_is_not_moved_by_its_uvs():
    uvs, quads = grid(50)
    target = model(limb(grid(50, warp=0.06)[0]), cut(quads)) | with_uvs(uvs, cut(quads))
    assert means(LIMB | with_uvs(UVS, cut(QUADS)), target) is None


@pytest.mark.slow
def test_equal_counts_are_not_the_same_topology():
    (points, faces), other = shapes.uneven_sphere(2000), shapes.uneven_sphere(2000, seed=1)
    arrays = source(points, faces, [0.01 * points * np.sin(9 * points[:, :1])], [0.3])
    assert len(other[1]) == len(faces) and means(arrays, model(*other)) is None
    with pytest.raises(DetailLayersError, match="too far apart"):
        transfer(arrays, other[0] + 5, other[1])


@pytest.mark.slow
def test_a_turned_head_on_another_mesh_gets_nothing_and_the_body_its_relief():
    def statue(at):
        head, body = (4 * at[:, 2] - 0.6).clip(0, 1), (0.6 - 4 * at[:, 2]).clip(0, 1)
        angle = np.arctan2(at[:, 1], at[:, 0])
        features = (
            0.13 * (head * np.sin(5 * angle) + body * np.sin(4 * angle)) * np.hypot(*at[:, :2].T)
        )
        return at * (1 + features)[:, None] * np.where(at[:, 2:] < 0, [1, 1, 2.5], 1)

    def fine(at):
        return 0.006 * np.sin(14 * at @ shapes.rotation(1)).prod(axis=1, keepdims=True) * at

    (ball, faces), (other, other_faces) = shapes.sphere(9000), shapes.sphere(7000)
    points = statue(other)
    angles = np.radians(25) * (other[:, 2] > 0.15)
    flat = (points[:, 0] + 1j * points[:, 1]) * (np.cos(angles) + 1j * np.sin(angles))
    turned = np.column_stack([flat.real, flat.imag, points[:, 2]])
    result = transfer(source(statue(ball), faces, [fine(ball)], [0.15]), turned, other_faces)
    face, body = np.abs(other[:, 2] - 0.6) < 0.15, other[:, 2] < -0.5
    assert rms(result.layers[0, face]) < 0.1 * rms(fine(other))
    assert_alike(result.layers[0, body].ravel(), fine(other)[body].ravel(), within=0.15)
    areas = np.linalg.norm(
        np.cross(*(turned[other_faces[:, k]] - turned[other_faces[:, 0]] for k in (1, 2))), axis=1
    )
    got, wanted = (
        np.abs(each)[other_faces].sum(axis=(1, 2)) @ areas
        for each in (result.layers[0], fine(other))
    )
    (told,) = (text.partition("%")[0] for text in result.warnings if "does not fit" in text)
    assert int(told) / 100 == pytest.approx(1 - got / wanted, abs=0.12)
