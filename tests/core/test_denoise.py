import numpy as np
import pytest

from detail_layers.core.arrays import dots, lengths, unit
from detail_layers.core.denoise import folds, mesh
from detail_layers.core.denoise.filters.faces import Faces
from tools import measures, noise_models, planted, shapes
from tools.measures import normal_error, rms
from tools.shapes import NO_FACES, solve


def denoised(points, faces=NO_FACES, **settings):
    result = solve("denoise", points, faces, **settings)
    assert not result.warnings
    return points + result.layers[0]


def roughened(random, clean, faces, level):
    sigma = level * measures.mean_edge(clean, faces)
    return noise_models.white(random, clean, sigma, measures.vertex_normals(clean, faces))


@pytest.mark.parametrize(("shape", "limit"), [("cube", 1.5), ("sphere", 4.5)])
def test_the_noise_is_found_and_removed(random, shape, limit):
    clean, faces = shapes.cube(20) if shape == "cube" else shapes.sphere(4000, 0.05, 6)
    noisy = roughened(random, clean, faces, 0.2)
    result = solve("denoise", noisy, faces)
    assert result.noise == pytest.approx(rms(noisy - clean), rel=0.2)
    assert normal_error(noisy + result.layers[0], clean, faces) < limit


@pytest.mark.parametrize(
    "model", [shapes.cube(2), shapes.cube(12), shapes.sphere(300), shapes.sphere(4000, 0.05, 6)]
)
def test_a_clean_model_stays_and_the_user_is_told(model):
    result = solve("denoise", *model)
    assert not result.layers.any() and "No noise was found" in result.warnings[0]


def test_faint_noise_is_found_where_faces_vary_widely_in_size():
    clean, faces = shapes.uneven_sphere(1500)
    level = 0.05 * measures.mean_edge(clean, faces)
    noisy = noise_models.white(np.random.default_rng(1), clean, level, None)
    errors = [measures.normal_error(at, clean, faces) for at in (denoised(noisy, faces), noisy)]
    assert errors[0] < 0.35 * errors[1]


def test_heavy_noise_in_any_direction_leaves_no_fold_and_keeps_the_volume(random):
    clean, faces = shapes.sphere(2000)
    noisy = noise_models.white(random, clean, 0.5 * measures.mean_edge(clean, faces), None)
    after = denoised(noisy, faces)
    assert measures.flipped(clean, noisy - clean, faces) > 0.1
    assert measures.flipped(clean, after - clean, faces) == 0
    assert abs(measures.volume_change(clean, after - clean, faces)) < 0.01


def turned_part(segments=40):
    """A cylinder with filleted ends as CAD exports it: slivers along it, and a fan on each end."""
    arc = np.linspace(0, np.pi / 2, 5)
    radius, z = 0.8 + 0.2 * np.sin(arc), -3 - 0.2 * np.cos(arc)
    angles = 2 * np.pi * np.arange(segments) / segments
    x, y = (np.outer([*radius, *radius[::-1]], wave(angles)).ravel() for wave in (np.cos, np.sin))
    points = np.column_stack([x, y, np.repeat([*z, *-z[::-1]], segments)])
    a = np.arange(len(points)).reshape(-1, segments)
    b, hub = np.roll(a, -1, axis=1), np.full(segments, len(points))
    sides = np.stack([a[:-1], b[:-1], b[1:], a[:-1], b[1:], a[1:]], axis=2).reshape(-1, 3)
    ends = np.column_stack([hub, b[0], a[0]]), np.column_stack([hub + 1, a[-1], b[-1]])
    return np.vstack([points, [[0, 0, -3.2], [0, 0, 3.2]]]), np.vstack([sides, *ends])


def test_slivers_neither_melt_nor_fold(random):
    clean, faces = turned_part()
    noisy = roughened(random, clean, faces, 0.04)
    after = denoised(noisy, faces)
    assert normal_error(after, clean, faces) < 0.4 * normal_error(noisy, clean, faces)
    assert rms(after - clean) < rms(noisy - clean)
    assert measures.flipped(clean, after - clean, faces) == 0


def test_n_gon_caps_come_out_flat_and_keep_their_rims(random):
    clean, faces = shapes.cylinder(48, 12)
    after = denoised(roughened(random, clean, faces, 0.15), faces)
    assert normal_error(after, clean, faces[-92:]) < 5 and normal_error(after, clean, faces) < 2


def test_smoothing_a_ragged_rim_brings_no_noise_back(random):
    clean, faces = shapes.ragged_disk(16)
    after = denoised(noise_models.white(random, clean, 0.3, np.array([0, 0, 1])), faces)
    rim = np.linalg.norm(clean, axis=1) > 14.5
    assert rms((after - clean)[rim, :2]) > 0.1
    assert normal_error(after, clean, faces[rim[faces].any(axis=1)]) < 1


def test_faint_noise_on_a_pencil_keeps_the_crease_of_its_tip(random):
    clean, faces = shapes.cylinder(40, 12)
    top = np.flatnonzero(clean[:, 2] == clean[:, 2].max())
    tip = np.column_stack([np.full(40, len(clean)), top, np.roll(top, -1)])
    faces = np.vstack([faces[~np.isin(faces, top).all(axis=1)], tip])
    clean = np.vstack([clean, [0, 0, clean[:, 2].max() + 1]])
    noisy = roughened(random, clean, faces, 0.05)
    errors = [normal_error(at, clean, faces) for at in (denoised(noisy, faces), noisy)]
    assert errors[0] < 0.15 * errors[1]


def test_vertices_that_were_thrown_sideways_leave_no_fold(random):
    clean, faces = shapes.uneven_sphere(1500)
    noisy = noise_models.impulses(random, clean, 2 * measures.mean_edge(clean, faces), None, 0.02)
    assert folded(noisy, faces).sum() > 10 and not folded(denoised(noisy, faces), faces).any()


def test_no_face_on_an_open_border_stays_folded(random):
    clean, faces = shapes.plane(30)
    after = denoised(noise_models.white(random, clean, 0.4, None), faces)
    assert measures.flipped(clean, after - clean, faces) == 0


def folded(points, faces):
    around = measures.vertex_normals(points, faces)[faces].sum(axis=1)
    return dots(measures.face_normals(points, faces), around) < 0


def test_noise_deeper_than_the_slivers_are_wide_leaves_no_fold(random):
    clean, faces = turned_part(90)
    noisy = noise_models.white(random, clean, 0.2 * measures.mean_edge(clean, faces), None)
    after = denoised(noisy, faces)
    assert folded(noisy, faces).mean() > 0.2 and not folded(after, faces).any()
    assert abs(measures.volume_change(noisy, after - noisy, faces)) < 0.01


def test_a_fold_that_is_too_deep_for_the_noise_stays_and_is_reported(random):
    clean, faces = shapes.plane(30)
    clean[465, 0] += 1.5
    result = solve("denoise", noisy := noise_models.white(random, clean, 0.05, None), faces)
    after = noisy + result.layers[0]
    assert f"{folded(clean, faces).sum()} faces are still folded" in result.warnings[0]
    assert measures.flipped(clean, after - clean, faces) == 0
    assert rms(after[:, 2]) < 0.3 * rms(noisy[:, 2]) and lengths(after - noisy).max() < 0.25


def test_folds_that_cannot_be_undone_do_not_shrivel_the_model(random):
    """No surface without crossings has these faces."""
    points = random.normal(size=(60, 3))
    tangle = Faces(points, np.array([random.choice(60, 3, replace=False) for _ in range(300)]))
    steps, left = folds.unfold(tangle, np.ones(300, bool), np.ones(60))
    assert left > 0 and not steps.any()


def test_unfolding_that_would_cost_the_volume_is_taken_back(random, monkeypatch):
    def shrink(faces, chosen, free):
        steps = np.float32(-0.2 * chosen.any()) * faces.points
        faces.points += steps
        return steps, 0 if chosen.any() else 7

    clean, faces = shapes.sphere(600)
    monkeypatch.setattr(mesh, "unfold", shrink)
    result = solve("denoise", noisy := roughened(random, clean, faces, 0.2), faces)
    assert abs(measures.volume_change(noisy, result.layers[0], faces)) < 0.01
    assert "7 faces are still folded" in result.warnings[0]


def test_the_winding_of_a_closed_mesh_does_not_matter(random):
    clean, faces = shapes.sphere(600, 0.1, 4)
    noisy = roughened(random, clean, faces, 0.2)
    assert denoised(noisy, faces[:, ::-1]) == pytest.approx(denoised(noisy, faces), abs=1e-4)


def test_quads_and_split_seams(random):
    clean, faces = shapes.plane(30)
    noisy, corner = roughened(random, clean, faces, 0.2), np.arange(900).reshape(30, 30)[:-1, :-1]
    quads = np.add.outer(corner.ravel(), [0, 30, 31, 1])
    whole = denoised(noisy, quads)
    assert rms(whole[:, 2]) < 0.25 * rms(noisy[:, 2])
    apart = denoised(noisy[quads.ravel()], np.arange(quads.size).reshape(-1, 4))
    assert apart == pytest.approx(whole[quads.ravel()], abs=1e-3)


def test_a_few_spikes_go_and_the_rest_stays(random):
    clean, faces = shapes.sphere(3000)
    edge, noisy = measures.mean_edge(clean, faces), clean.copy()
    noisy[[700, 900, 1100]] *= 1 + edge * np.array([[2], [-3], [4]])
    after = denoised(noisy, faces)
    assert np.abs(lengths(after) - 1).max() < 0.3 * edge
    assert np.array_equal(after[2200:], clean[2200:])


def test_the_neighbours_of_spikes_stay_where_they_are(random):
    clean, faces = shapes.sphere(3000, 0.05, 9)
    spikes = np.arange(50, 3000, 150)
    noisy, edge = clean.copy(), measures.mean_edge(clean, faces)
    noisy[spikes] *= 1 + edge * random.choice([-3, -1.5, 1.5, 3], (len(spikes), 1))
    after = denoised(noisy, faces)
    assert np.array_equal(np.flatnonzero((after != noisy).any(axis=1)), spikes)
    assert normal_error(after, clean, faces) < 0.2 * normal_error(noisy, clean, faces)


def test_sparse_impulses_go_and_the_vertices_between_them_stay(random):
    clean, faces = shapes.sphere(3000, 0.05, 9)
    edge, normals = measures.mean_edge(clean, faces), measures.vertex_normals(clean, faces)
    noisy = noise_models.impulses(random, clean, 0.5 * edge, normals, 0.06)
    after, spared = denoised(noisy, faces), (noisy == clean).all(axis=1)
    assert normal_error(after, clean, faces) < 0.25 * normal_error(noisy, clean, faces)
    assert np.mean((after == clean).all(axis=1)[spared]) > 0.9


def test_restoring_the_volume_brings_no_impulses_back(random):
    """The corner about which a cap is split carries much of the volume."""
    clean, faces = shapes.cylinder(96, 32)
    edge, normals = measures.mean_edge(clean, faces), measures.vertex_normals(clean, faces)
    noisy = noise_models.impulses(random, clean, 0.5 * edge, normals, 0.2)
    noisy[-96] += edge * normals[-96]
    after = denoised(noisy, faces)
    assert normal_error(after, clean, faces) < 0.1 * normal_error(noisy, clean, faces)
    assert abs(measures.volume_change(noisy, after - noisy, faces)) < 0.01


def test_a_scan_s_own_grain_stays_if_it_has_a_calm_part(random):
    clean, faces = shapes.sphere(5000, 0.03, 6)
    scan = roughened(random, clean, faces, 0.028 * np.clip(clean[:, 2] + 0.8, 0, 1))
    assert not solve("denoise", scan, faces).layers.any()


def test_a_vertex_without_faces_stays_and_does_not_mislead(random):
    clean, faces = shapes.sphere(1500)
    noisy = np.vstack([clean, [3, 0, 0]])
    noisy[[300, 700]] *= 1.3
    doubled = np.vstack([faces, [[0, 1500, 1500]]])
    after = noisy + solve("denoise", noisy, doubled).layers[0]
    assert np.array_equal(after[-1], noisy[-1])
    assert np.abs(lengths(after[:-1]) - 1).max() < 0.03


def patterned(kind):
    if kind == "knobs":
        return shapes.sphere(3000, 0.1, 12)
    points, faces = shapes.plane(50)
    u, v = (points[:, :2] @ [[0.8, -0.6], [0.6, 0.8]] / 5.3).T
    ribs, knurl = np.sin(2 * np.pi * u), 2 * (np.abs(u % 1 - 0.5) + np.abs(v % 1 - 0.5))
    points[:, 2] = 0.4 * (ribs if kind == "ribs" else knurl)
    return points, faces


@pytest.mark.parametrize("kind", ["knobs", "ribs", "knurl"])
def test_a_fine_pattern_stays_with_noise_or_without(random, kind):
    clean, faces = patterned(kind)
    result = solve("denoise", clean, faces)
    assert not result.layers.any() and "Scanner" in result.warnings[0]
    for level in (0.05, 0.12):
        noisy = roughened(random, clean, faces, level)
        after = noisy + solve("denoise", noisy, faces).layers[0]
        assert normal_error(after, clean, faces) <= normal_error(noisy, clean, faces)


def test_a_ribbed_side_of_a_block_stays():
    points, faces = shapes.cube(40)
    x, y, z = points.T
    z += 0.4 * np.sin(x + 0.6 * y) * np.clip((19 - np.maximum(abs(x), abs(y))) / 3, 0, 1) * (z > 19)
    assert not solve("denoise", points, faces).layers.any()


def test_noise_on_a_part_is_removed_there_only(random):
    clean, faces = shapes.sphere(5000, 0.04, 9)
    noisy = np.where(clean[:, 2:] > 0.4, roughened(random, clean, faces, 0.3), clean)
    after = denoised(noisy, faces)
    assert normal_error(after, clean, faces) < 0.3 * normal_error(noisy, clean, faces)
    assert np.array_equal(after[clean[:, 2] < -0.5], clean[clean[:, 2] < -0.5])


def test_a_small_patch_of_noise_on_a_large_clean_model_goes(random):
    clean, faces = shapes.sphere(12_000, 0.04, 12)
    patch = clean[:, 0] > np.quantile(clean[:, 0], 0.98)
    noisy = np.where(patch[:, None], roughened(random, clean, faces, 0.3), clean)
    errors = [normal_error(at, clean, faces) for at in (denoised(noisy, faces), noisy)]
    assert errors[0] < 0.4 * errors[1]


@pytest.mark.parametrize(("height", "limit"), [(1, 4), (3, 7)])
def test_a_ball_of_voxels_becomes_round(height, limit):
    ball, triangles = shapes.sphere(3000)
    steps, faces = noise_models.voxel_scan(16 * ball, triangles, np.array([1, 1, height]))
    after = denoised(steps, faces)
    cosines = dots(unit(measures.face_normals(after, faces)), unit(after[faces].mean(axis=1)))
    assert np.degrees(np.arccos(cosines)).mean() < limit
    assert abs(measures.volume_change(steps, after - steps, faces)) < 0.01


@pytest.mark.parametrize("cloud", [False, True])
def test_depth_steps_become_a_slope_whose_border_stays(cloud):
    clean, faces = shapes.plane(45)
    slope = np.array([0.3, 0.1, -1])
    clean[:, 2] = clean[:, :2] @ slope[:2]
    steps = noise_models.quantised(clean, 2)
    after = denoised(steps, NO_FACES if cloud else faces)
    assert rms(after @ slope) < 0.3 * rms(steps @ slope)
    assert np.ptp(after[:, :2], axis=0) == pytest.approx(44, abs=1)


def test_ripple_goes_only_with_scanner(random):
    clean, faces = shapes.plane(45)
    noisy = clean + np.outer(0.25 * noise_models.waves(random, clean, 8), [0, 0, 1])
    before = normal_error(noisy, clean, faces)
    assert rms(solve("denoise", noisy, faces).layers[0]) < 0.02
    assert normal_error(denoised(noisy, faces, kind="scanner"), clean, faces) < 0.2 * before


def test_a_depth_camera_s_walls_come_out_flat_and_keep_their_corner(random):
    clean, faces = shapes.plane(70)
    clean[:, 2] = 0.7 * np.abs(clean[:, 0] - 35)
    ripple = sum(0.25 * noise_models.ripple(random, clean[:, :2], (w, w)) for w in (0.7, 1.5, 3))
    after = denoised(clean + np.outer(ripple, [0, 0, 1]), faces, kind="scanner")
    corner = np.abs(clean[faces, 0] - 35).max(axis=1) < 3
    assert normal_error(after, clean, faces[~corner]) < 1.5
    assert normal_error(after, clean, faces[corner]) < 8


@pytest.mark.parametrize("cloud", [False, True])
def test_a_low_given_level_limits_the_change(random, cloud):
    clean, faces = shapes.plane(30)
    noisy = roughened(random, clean, faces, 0.3)
    result = solve("denoise", noisy, NO_FACES if cloud else faces, noise=0.02)
    assert result.noise == pytest.approx(0.02) and 0.01 < rms(result.layers[0]) < 0.05


@pytest.mark.parametrize("closed", [True, False])
def test_polylines(random, closed):
    clean, edges = shapes.star(400)
    noisy = clean + random.normal(0, 0.008, clean.shape) * [1, 1, 0]
    after = denoised(noisy, edges=edges if closed else edges[:-1])
    assert rms(after - clean) < 0.45 * rms(noisy - clean) and not after[:, 2].any()


@pytest.mark.parametrize("cloud", [False, True])
@pytest.mark.parametrize("kind", planted.KINDS)
def test_relief_three_noise_levels_high_stays(random, kind, cloud):
    slab = planted.slab(random, kind, 0.15, 3)
    after = denoised(slab.noisy, NO_FACES if cloud else slab.faces)
    assert slab.kept(after) > 0.7 and slab.error(after) < 1.3 * slab.blur_error()


@pytest.mark.parametrize("cloud", [False, True])
def test_an_inscription_stays_when_the_level_is_given(random, cloud):
    slab = planted.slab(random, "thin strokes", 0.1, 8)
    after = denoised(slab.noisy, NO_FACES if cloud else slab.faces, noise=0.1)
    assert slab.kept(after) > 0.8 and slab.error(after) < 1.3 * slab.blur_error()


def test_an_inscription_is_not_taken_for_the_steps_of_a_rounded_height_map(random):
    slab = planted.slab(random, "thin strokes", 0.1, 8)
    after = denoised(noise_models.quantised(slab.noisy, 0.1), slab.faces)
    assert slab.kept(after) > 0.8 and slab.error(after) < 1.3 * slab.blur_error()


@pytest.mark.parametrize("radius", [15, 20])
def test_the_serrated_rim_of_a_clean_model_stays(radius):
    assert not solve("denoise", *shapes.ragged_disk(radius)).layers.any()
