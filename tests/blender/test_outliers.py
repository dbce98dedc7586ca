import bpy
import numpy as np
import pytest

from detail_layers import api
from tools import shapes
from tools.models import add_mesh, as_point_cloud, paint, snapshot, values


@pytest.mark.parametrize("kind", ["mesh", "point cloud"])
def test_two_clicks_delete_the_outliers_and_keep_the_rest(kind):
    surface = shapes.sphere(2000)[0]
    outliers = np.random.default_rng(0).normal(size=(40, 3))
    outliers *= np.linspace(1.5, 3, 40)[:, None] / np.linalg.norm(outliers, axis=1, keepdims=True)
    obj = add_mesh(np.vstack([surface, outliers, [[np.nan, 0, 0]]]))
    paint(obj, colors=np.random.default_rng(1).uniform(size=(2041, 4)))
    obj = obj if kind == "mesh" else as_point_cloud(obj)
    obj.data["mine"], name = 7, obj.data.name
    kept = np.delete(values(obj.data, "Col"), range(2000, 2040), axis=0)
    with pytest.raises(RuntimeError, match="Press Select Outliers first"):
        bpy.ops.detail_layers.delete_outliers()
    assert api.select_outliers(obj) == 40
    assert bpy.ops.detail_layers.select_outliers() == bpy.ops.detail_layers.delete_outliers()
    assert np.array_equal(values(obj.data, "Col"), kept)
    assert (obj.data["mine"], obj.data.name, len(bpy.data.node_groups)) == (7, name, kind != "mesh")
    assert api.select_outliers(obj) == 0


def test_a_mesh_is_refused_and_stays(ball):
    before = snapshot(ball)
    with pytest.raises(api.DetailLayersError, match="point clouds only"):
        api.select_outliers(ball)
    assert snapshot(ball) == before
