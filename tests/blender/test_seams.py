import bpy
import numpy as np
import pytest
from file_samples import degrees, smooth_normals

from detail_layers import api
from tools import shapes
from tools.models import add_mesh, evaluated, shown, snapshot

POINTS, FACES = shapes.sphere(600, bumps=0.05)
POINTS = POINTS * np.random.default_rng(0).normal(1, 0.01, (600, 1))
CENTRES = POINTS[FACES].mean(axis=1)
ISLAND = (CENTRES[:, 0] > 0) + 2 * (CENTRES[:, 2] > 0)
KEYS, SPLIT = np.unique(FACES * 4 + ISLAND[:, None], return_inverse=True)
WHOLE = KEYS // 4  # The vertex that each of the split ones comes from.
LIVE = bpy.app.version >= (4, 5)


def corner_normals(obj):
    return np.array([normal.vector for normal in evaluated(obj).data.corner_normals])


def spread(obj, corners):
    """How far the normals of these corners are from another of theirs at the same place."""
    normals, places = corner_normals(obj)[corners], FACES.ravel()[corners]
    one = np.zeros((600, 3))
    one[places] = normals
    return degrees(normals, one[places]).max()


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize("task", ["decompose", "denoise"])
def test_normals_that_agreed_across_a_seam_still_agree(task, free):
    """The lower half has other normals than the upper, so that seam is a hard one and stays so."""
    obj = add_mesh(POINTS[WHOLE], SPLIT.reshape(-1, 3))
    obj.data.shade_smooth()
    normals = smooth_normals(POINTS, FACES)[WHOLE] - (KEYS % 4 < 2)[:, None] * (0, 0, 0.8)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    if not free:
        obj.data.normals_split_custom_set_from_vertices(normals)
    elif not LIVE:
        pytest.skip("Free normals came with Blender 4.5")
    else:
        attribute = obj.data.attributes.new("custom_normal", "FLOAT_VECTOR", "POINT")
        attribute.data.foreach_set("vector", normals.ravel())
    upper, everywhere = np.repeat(ISLAND >= 2, 3), slice(None)
    before, first = snapshot(obj), corner_normals(obj)
    getattr(api, task)(obj)
    api.remove(obj)
    assert snapshot(obj) == before and np.array_equal(corner_normals(obj), first)
    for _ in range(2):
        getattr(api, task)(obj)
    api.set_gains(obj, **({"fine": 3} if task == "decompose" else {}))
    assert len(obj.modifiers) == LIVE and (spread(obj, upper) < 1 or not LIVE)
    live = corner_normals(obj)
    api.apply(obj)
    assert max(spread(obj, upper), spread(obj, ~upper)) < 1 < 20 < spread(obj, everywhere)
    assert not LIVE or corner_normals(obj) == pytest.approx(live, abs=0.02)
    moved = np.zeros((600, 3))
    moved[WHOLE] = shown(obj)
    wanted = smooth_normals(moved, FACES)[FACES.ravel()]
    assert (
        degrees(corner_normals(obj), wanted)[upper].mean()
        < degrees(first, wanted)[upper].mean() / 2
    )
    assert not (obj.modifiers or bpy.data.node_groups or "Detail Seams" in obj.data.attributes)
