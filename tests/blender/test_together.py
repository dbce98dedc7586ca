"""Several objects as one surface, against the same surface in one piece."""

import bpy
import numpy as np
import pytest
from mathutils import Euler, Matrix, Vector
from test_multires import reshape, subdivide

from detail_layers import api
from tools import shapes
from tools.models import add_mesh, paint, shown

OPS = bpy.ops.detail_layers
SIDE = 25


def relief(points):
    x, y = points[:, 0], points[:, 1]
    return np.column_stack([x, y, 0.02 * np.sin(23 * x + 1) * np.sin(19 * y) + 0.1 * x * y])


def strip(first, last, side=SIDE):
    """These rows of a bumpy, coloured square."""
    index = np.arange((last - first + 1) * side).reshape(-1, side)
    points = relief(np.column_stack(np.divmod(index.ravel() + first * side, side)) / (side - 1))
    quads = [index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]]
    obj = add_mesh(points, np.stack(quads, axis=-1).reshape(-1, 4))
    paint(obj)
    obj.select_set(True)
    return obj


def look(obj, source="POSITION"):
    values, matrix = shown(obj, source), np.array(obj.matrix_world)
    return values @ matrix[:3, :3].T + matrix[:3, 3] if source == "POSITION" else values


@pytest.fixture
def tiles():
    """The second has a transform of its own, and is the active one."""
    one, other = strip(0, 12), strip(12, 24)
    other.matrix_world = Matrix.LocRotScale((1, 2, 3), Euler((0.3, 1, 2)), (2, 2, 2))
    other.data.transform(other.matrix_world.inverted())
    return one, other


def crack(one, other, source="POSITION"):
    return np.abs(look(one, source)[-SIDE:] - look(other, source)[:SIDE]).max()


@pytest.mark.parametrize("source", ["POSITION", "COLOR"])
def test_tiles_look_like_the_whole(tiles, source):
    one, other = tiles
    whole = strip(0, 24)
    before = look(whole, source)
    api.decompose(whole, source)
    api.decompose(one, source, together=[other])
    for obj in (whole, other):
        api.set_gains(obj, fine=3, medium=0)
    expected = look(whole, source)
    change = float(np.abs(expected - before).max())
    for _ in ("live", "applied"):
        joined = np.vstack([look(one, source), look(other, source)[SIDE:]])
        assert change > 0.003 and joined == pytest.approx(expected, abs=change / 20)
        assert crack(one, other, source) < 1e-5
        if "detail_layers" in one.data:
            api.apply(one)
    assert "detail_layers" not in other.data


def test_apply_keeps_custom_normals_alike_across_the_border(tiles):
    def border_normals():
        found = []
        for obj, rim in zip(tiles, (slice(-SIDE, None), slice(SIDE)), strict=True):
            normals = np.zeros((len(obj.data.vertices), 3))
            for corner, normal in zip(obj.data.loops, obj.data.corner_normals, strict=True):
                normals[corner.vertex_index] = obj.matrix_world.to_quaternion() @ normal.vector
            found.append(normals[rim])
        return found

    for obj in tiles:
        up = obj.matrix_world.to_quaternion().inverted() @ Vector((0, 0, 1))
        obj.data.shade_smooth()
        obj.data.normals_split_custom_set([up] * len(obj.data.loops))
    api.decompose(tiles[0], together=tiles[1:])
    api.set_gains(tiles[0], fine=3, medium=3)
    api.apply(tiles[0])
    one, other = border_normals()
    assert np.abs(one[:, :2]).max() > 0.1 and one == pytest.approx(other, abs=0.01)


def test_denoising_does_not_crack_them(tiles):
    api.denoise(tiles[0], together=tiles[1:], noise=0.01)
    api.set_gains(tiles[1], strength=0.5)
    assert api.info(tiles[0]).strength == 0.5 and crack(*tiles) < 1e-5


def test_buttons_take_the_selection_and_only_neighbours_share_sliders(tiles):
    apart, unselected = (add_mesh(*shapes.sphere(300, bumps=0.04)) for _ in range(2))
    apart.select_set(True)
    bpy.context.view_layer.objects.active = tiles[0]
    before = [look(obj) for obj in (*tiles, apart)]
    OPS.decompose(selected=True)
    bpy.context.scene.detail_layers_mix.fine = 3
    assert [api.info(obj).gains[-1] for obj in (*tiles, apart)] == [3, 3, 1]
    assert crack(*tiles) < 1e-5 and not unselected.data.shape_keys
    OPS.compare(selected=True)
    assert np.array_equal(look(tiles[1]), before[1])
    OPS.compare(selected=True)
    assert [api.info(obj).gains[-1] for obj in tiles] == [3, 3]
    OPS.remove(selected=True)
    for obj, points in zip((*tiles, apart), before, strict=True):
        assert not obj.data.shape_keys and np.array_equal(look(obj), points)


def test_they_stay_one_through_renaming_reopening_and_another_run(tiles, tmp_path):
    api.decompose(tiles[0], together=tiles[1:])
    tiles[0].name, tiles[1].name, tiles[1].data.name = "One", "Other", "Renamed"
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "tiles.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "tiles.blend"))
    one, other = bpy.data.objects["One"], bpy.data.objects["Other"]
    api.set_gains(one, fine=3)
    api.decompose(other, largest_size=0.2)
    assert api.info(one).sizes == api.info(other).sizes and api.info(one).gains[-1] == 3
    assert crack(one, other) < 1e-5


def test_multires_tiles_do_not_crack():
    tiles = []
    for rows in ((0, 2), (2, 4)):
        tiles.append(subdivide(strip(*rows, side=5), 2))
        tiles[-1].modifiers[0].boundary_smooth = "PRESERVE_CORNERS"
        reshape(tiles[-1], relief)
    before = [look(obj) for obj in tiles]
    pairs = np.nonzero(np.abs(before[0][:, None] - before[1]).max(axis=2) < 1e-5)
    OPS.decompose(selected=True)
    api.set_gains(tiles[0], fine=3, medium=2)
    api.apply(tiles[0])
    one, other = (look(obj)[border] for obj, border in zip(tiles, pairs, strict=True))
    assert len(one) == 17 and np.abs(one - before[0][pairs[0]]).max() > 0.002
    assert one == pytest.approx(other, abs=1e-5)


def test_what_cannot_be_one_surface_changes_nothing(tiles):
    for others, message in (([add_mesh(np.eye(3))], "cannot be one"), (tiles[1], "a list")):
        with pytest.raises(api.DetailLayersError, match=message):
            api.decompose(tiles[0], together=others)
    assert not any(mesh.shape_keys for mesh in bpy.data.meshes)
