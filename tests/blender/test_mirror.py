"""A seam that a Mirror modifier closes stays closed and smooth, as Blender evaluates it."""

import bmesh
import bpy
import numpy as np
import pytest
from mathutils import Euler, Matrix

from detail_layers import api
from tools import measures
from tools.models import evaluated, shown


def half_suzanne():
    bpy.ops.mesh.primitive_monkey_add()
    obj = bpy.context.object
    obj.modifiers.new("Smooth", "SUBSURF").levels = 1
    bpy.ops.object.modifier_apply(modifier="Smooth")
    mesh = bmesh.new()
    mesh.from_mesh(obj.data)
    bmesh.ops.delete(mesh, geom=[vertex for vertex in mesh.verts if vertex.co.x < -1e-4])
    mesh.to_mesh(obj.data)
    return obj


@pytest.mark.parametrize("by_object", [False, True])
def test_half_a_suzanne_does_not_tear(by_object):
    obj = half_suzanne()
    obj.scale = 2, 2, 2
    mirror = obj.modifiers.new("Mirror", "MIRROR")
    if by_object:
        frame = Matrix.LocRotScale((1, 2, 3), Euler((0.3, 0.5, 0.7)), None)
        obj.data.transform(frame)
        mirror.mirror_object = bpy.data.objects.new("Plane", None)
        bpy.context.collection.objects.link(mirror.mirror_object)
        mirror.mirror_object.matrix_world = Matrix.Scale(2, 4) @ frame
    before = shown(obj)
    faces = np.array([triangle.vertices for triangle in evaluated(obj).data.loop_triangles])
    seam = np.intersect1d(
        faces[(faces >= len(obj.data.vertices)).any(axis=1)], range(len(obj.data.vertices))
    )
    beside = faces[np.isin(faces, seam).any(axis=1)]
    bpy.ops.detail_layers.decompose()
    for gain in (3, 0):
        api.set_gains(obj, fine=gain, medium=gain, coarse=gain)
        after = shown(obj)
        assert len(after) == len(before) and np.abs(after - before)[seam].max() > 0.01
    assert measures.roughness(after, beside) < measures.roughness(before, beside)
