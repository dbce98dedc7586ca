"""Transfer, on surfaces whose relief is a known function of the place."""

import numpy as np
import pytest

from detail_layers.core.errors import DetailLayersError
from detail_layers.core.gains import BANDS, bands
from detail_layers.core.graph import face_sides, unique_edges
from detail_layers.core.tasks.job import Job
from detail_layers.core.tasks.runner import run
from detail_layers.core.tasks.settings import Settings
from tools import shapes
from tools.measures import flipped, rms

SIZES = np.array([0.25, 0.1])
BALL, BALL_FACES = shapes.sphere(9000)
OTHER, OTHER_FACES = shapes.sphere(6000)
OTHER = OTHER @ shapes.rotation(3)
FORM = 1 + 0.04 * np.sin(3 * OTHER[:, 0] + 1) * np.cos(2 * OTHER[:, 1])


def coarse(at):
    return 0.015 * np.sin(7 * at + 1).prod(axis=1)


def fine(at):
    return 0.006 * np.sin(14 * at @ shapes.rotation(1)).prod(axis=1)


def model(points, faces):
    return {
        "positions": points,
        "edges": unique_edges(face_sides(faces), len(points)),
        "corner_vertices": faces.ravel(),
        "face_starts": np.arange(len(faces)) * 3,
    }


def source(base, faces, layers, sizes=SIZES, amounts=1.0):
    layers = np.array(layers, np.float32)
    return model(base + layers.sum(axis=0), faces) | {
        "layers": layers,
        "sizes": np.array(sizes),
        "bands": np.array([BANDS.index(band) for band in bands(len(layers))]),
        "amounts": np.ones(layers.shape[:2]) * amounts,
    }


def ball(faces=BALL_FACES, **more):
    return source(BALL, faces, [BALL * wave(BALL)[:, None] for wave in (coarse, fine)], **more)


def transfer(arrays, points, faces, **more):
    named = {f"source_{name}": array for name, array in arrays.items()}
    return run(Job("transfer", "POSITION", Settings(), model(points, faces) | named | more))


def heights(arrays, radii):
    result = transfer(arrays, OTHER * np.reshape(radii, (-1, 1)), OTHER_FACES)
    return (result.layers * OTHER).sum(axis=2), result.warnings


def assert_alike(found, truth, within=0.1):
    assert np.corrcoef(found, truth)[0, 1] > 0.95
    assert found @ truth / (truth @ truth) == pytest.approx(1, abs=within)


@pytest.mark.parametrize("faces", [BALL_FACES, shapes.NO_FACES], ids=["mesh", "cloud"])
@pytest.mark.slow
def test_decomposed_relief_arrives_on_another_form(faces):
    points = BALL * (1 + coarse(BALL) + fine(BALL))[:, None]
    split = shapes.solve("decompose", points, faces)
    arrays = source(points - split.layers.sum(axis=0), faces, split.layers, split.sizes)
    found, warnings = heights(arrays, FORM)
    assert_alike(found.sum(axis=0), coarse(OTHER) + fine(OTHER), within=0.2)
    assert not warnings


def test_each_layer_is_as_high_as_in_the_mix():
    amounts = np.stack([np.full(len(BALL), 2.0), (1 + BALL[:, 2]) / 2])
    found, _ = heights(ball(amounts=amounts), FORM)
    assert_alike(found[0], 2 * coarse(OTHER))
    assert_alike(found[1], (1 + OTHER[:, 2]) / 2 * fine(OTHER))


def test_sizes_that_the_target_has_are_not_doubled():
    found, warnings = heights(ball(), FORM + coarse(OTHER))
    assert rms(found[0]) < 0.1 * rms(coarse(OTHER))
    assert_alike(found[1], fine(OTHER))
    assert "1 of the 2 layers already" in warnings[0]


@pytest.mark.slow
def test_a_layer_that_is_off_takes_nothing_from_the_target():
    found, _ = heights(ball(amounts=np.array([[0], [1]])), 1 + coarse(OTHER))
    assert not found[0].any()


@pytest.mark.slow
def test_the_targets_own_relief_stays():
    found, _ = heights(ball(), 1 + coarse(OTHER @ shapes.rotation(7)))
    assert_alike(found.sum(axis=0), coarse(OTHER) + fine(OTHER))


def test_waves_too_short_for_the_target_do_not_alias():
    flat, faces = shapes.plane(120)
    # The coarser layer holds a trace of the waves that the target would see as long ones.
    long, short = np.sin(flat[:, 0] / 6), np.sin(flat[:, 1] * 2 * np.pi / 4.3)
    layers = np.array([long + 0.3 * short, short])[..., None] * [0, 0, 0.2]
    grid, grid_faces = shapes.plane(28)
    result = transfer(source(flat, faces, layers, [12, 2]), 4 * grid + [5, 5, 0], grid_faces)
    assert result.sizes == [12] and "Left out 1 of 2" in result.warnings[0]
    assert rms(result.layers[0, :, 2] / 0.2 - np.sin((4 * grid[:, 0] + 5) / 6)) < 0.04
    with pytest.raises(DetailLayersError, match="Subdivide"):
        transfer(source(flat, faces, layers[1:], [2]), 4 * grid, grid_faces)


@pytest.mark.parametrize("inside_out", [False, True])
@pytest.mark.slow
def test_a_thin_part_keeps_its_sides_though_it_is_off_by_more_than_its_thickness(inside_out):
    def relief(at):
        waves = np.where(at[:, 2] > 0, np.sin(14 * at[:, 0]), np.sin(14 * at[:, 1]))
        return 0.003 * waves * at[:, 2]

    squash, faces = [1, 1, 0.02], BALL_FACES[:, ::-1] if inside_out else BALL_FACES
    arrays = source(BALL * squash, faces, [relief(BALL)[:, None] * [0, 0, 1]], [0.2])
    result = transfer(arrays, OTHER * squash + [0, 0, 0.07], OTHER_FACES)
    assert_alike(result.layers[0, :, 2], relief(OTHER), within=0.15)


def test_relief_fades_out_where_there_is_no_source():
    half = BALL_FACES[(BALL[BALL_FACES, 2] > 0).all(axis=1)]
    found, warnings = heights(ball(half), 1)
    height, top = OTHER[:, 2], OTHER[:, 2] > 0.3
    assert_alike(found[1, top], fine(OTHER)[top])
    assert not found[:, height < -0.2].any()
    rim = np.abs(height + 0.03) < 0.03
    assert rms(found[0, rim]) < 0.4 * rms(coarse(OTHER)[rim])
    assert "not near the source" in warnings[-1]


def test_the_back_of_a_sheet_is_no_match_but_a_flipped_sheet_is():
    flat, faces = shapes.plane(40)
    wave = np.sin(flat[:, :1] / 2) * [0, 0, 0.3]
    arrays = source(flat, faces, [wave], [5])
    assert_alike(transfer(arrays, flat, faces[:, ::-1]).layers[0, :, 2], wave[:, 2])
    both = np.vstack([flat, flat - [0, 0, 1]]), np.vstack([faces, faces[:, ::-1] + len(flat)])
    front, back = np.split(transfer(arrays, *both).layers[0, :, 2], 2)
    assert_alike(front, wave[:, 2])
    assert not back.any()


@pytest.mark.slow
def test_boosts_fold_no_face_and_a_mirror_seam_stays_closed():
    faces = OTHER_FACES[(OTHER[OTHER_FACES, 0] > 0).all(axis=1)]
    points = np.where(np.abs(OTHER) < [0.03, 0, 0], 0, OTHER)
    result = transfer(ball(), points, faces, mirrors=np.array([[1, 0, 0, 0, 1e-4]]))
    seam = result.layers[:, points[:, 0] == 0]
    assert seam.any() and not seam[..., 0].any()
    assert flipped(points, 3 * result.layers.sum(axis=0), faces) == 0


@pytest.mark.parametrize("points", [OTHER + 5, OTHER * 1.5, OTHER * 0.01])
def test_objects_far_apart_are_refused(points):
    with pytest.raises(DetailLayersError, match="too far apart"):
        transfer(ball(), points, OTHER_FACES)
