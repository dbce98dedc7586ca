"""Clean assets as artists model them, made with Blender's own operators and modifiers.

Their corners, ribs and struts are as small as their faces, so the filter takes them for noise.
`python -m tools.training.assets SEEDS FILE` pickles those of so many seeds.
"""

from __future__ import annotations

import os
import pickle
import string
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import bpy  # isort: skip. It must be loaded before its other modules.
import bmesh
import numpy as np
from mathutils import Vector
from numpy.random import Generator

from detail_layers.core.arrays import Array, unit
from detail_layers.core.denoise.mesh import FEWEST_FACES
from detail_layers.core.geometry.triangles import fans, proper, tidy
from detail_layers.core.weld import weld
from tools import noise_models
from tools.measures import face_normals, mean_edge
from tools.training.models import Mesh, Model, between

_PER_SEED = 24
_MOST_FACES = 12_000


def _count(random: Generator, low: int, high: int) -> int:
    return int(between(random, low, high + 1))


def _primitive(random: Generator) -> Any:
    add, sides, rings = bpy.ops.mesh, _count(random, 5, 40), _count(random, 3, 20)
    kind = random.integers(7)
    if kind == 0:
        add.primitive_uv_sphere_add(segments=sides, ring_count=rings)
    elif kind == 1:
        add.primitive_ico_sphere_add(subdivisions=_count(random, 1, 3))
    elif kind == 2:
        add.primitive_torus_add(major_segments=sides, minor_segments=rings)
    elif kind == 3:
        add.primitive_grid_add(x_subdivisions=sides, y_subdivisions=rings)
    elif kind == 4:
        fill = random.choice(["NGON", "TRIFAN", "NOTHING"])
        add.primitive_cone_add(
            vertices=sides, radius2=random.choice([0, 0.5, 1]), end_fill_type=fill
        )
    else:
        add.primitive_cube_add()
        _modify(bpy.context.object, "SUBSURF", subdivision_type="SIMPLE", levels=rings % 4)
    return bpy.context.object


def _teeth(random: Generator, count: int) -> Array:
    """`(k, 2)` places along and across a line of length 1 with zigzags, steps, waves or ribs."""
    period = _count(random, 3, 8)
    wave = np.arange(period) / period
    teeth = [
        [(0, 0), (0.5, 1)],
        [(0, 0), (random.uniform(0.1, 0.9), 1)],
        [(0, 0), (0, 1), (0.5, 1), (0.5, 0)],
        [(0, 0), (0.15, 1), (0.5, 1), (0.65, 0)],
        np.stack([wave, np.sin(2 * np.pi * wave) / 2], axis=1),
        np.stack([wave, np.sin(np.pi * wave)], axis=1),
    ]
    tooth = np.array(teeth[random.integers(len(teeth))])
    tooth = tooth * [1, random.choice([0.5, between(random, 0.05, 1.2)])]
    places = np.vstack([tooth + np.array([k, 0]) for k in range(count)]) / count
    ahead, cuts = (
        np.vstack([places[1:], places[:1] + np.array([1, 0])]),
        random.choice([1, 1, 2, 3]),
    )
    return np.linspace(places, ahead, cuts, endpoint=False, axis=1).reshape(-1, 2)


def _ribbed(random: Generator) -> Any:
    """Teeth that are drawn out straight, turned about an axis, or set around one."""
    along, across = _teeth(random, _count(random, 4, 36)).T[:, :, None]
    steps, kind = _count(random, 2, 36), random.integers(3)
    if kind == 0:
        x, y, z = along, np.linspace(0, between(random, 0.1, 1.5), steps), across
    elif kind == 1:
        angle = np.linspace(0, random.choice([2, 2, 2, 1]) * np.pi, steps + 6)
        radius = between(random, 0.1, 1) + along * random.choice([0, 0, 0.5]) + np.abs(across)
        x, y, z = radius * np.cos(angle), radius * np.sin(angle), along
    else:
        along, across = np.vstack([along, along[:1] + 1]), np.vstack([across, across[:1]])
        z = np.linspace(0, between(random, 0.1, 4), steps)
        angle, radius = 2 * np.pi * along + z * random.choice([0, 0, 0.5]), 1 + 4 * across
        x, y = radius * np.cos(angle), radius * np.sin(angle)
    points = np.stack(np.broadcast_arrays(x, y, z), axis=2)
    index = np.arange(points.size // 3).reshape(points.shape[:2])
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=2)
    bpy.ops.object.add(type="MESH")
    obj = bpy.context.object
    obj.data.from_pydata(points.reshape(-1, 3).tolist(), [], quads.reshape(-1, 4).tolist())
    _modify(obj, "WELD", merge_threshold=1e-5)
    return obj


def _lettering(random: Generator) -> Any:
    bpy.ops.object.text_add()
    text = bpy.context.object.data
    text.body = "".join(random.choice(list(string.ascii_letters), _count(random, 1, 8)))
    text.extrude, text.bevel_depth = between(random, 0.01, 0.3), random.choice([0, 0.01])
    text.resolution_u, text.bevel_resolution = _count(random, 1, 8), _count(random, 1, 3) - 1
    bpy.ops.object.convert(target="MESH")
    return bpy.context.object


def _creature(random: Generator) -> Any:
    """Box modelling: limbs and sockets are pulled out of a body, tweaked, and mostly mirrored."""
    bpy.ops.mesh.primitive_cube_add()
    obj = bpy.context.object
    _modify(obj, "SUBSURF", levels=_count(random, 1, 3))
    mirrored = random.random() < 0.8

    def model(mesh: Any) -> None:
        for _ in range(_count(random, 3, 30)):
            face = list(mesh.faces)[random.integers(len(mesh.faces))]
            region = list(face.verts[0].link_faces) if random.random() < 0.5 else [face]
            size, reach = face.calc_area() ** 0.5, random.choice([-0.2, 0.1, 0.4, 1.2])
            for _ in range(_count(random, 1, 4)):
                width, depth = size * random.uniform(0.02, 0.2), size * reach * random.random()
                bmesh.ops.inset_region(mesh, faces=region, thickness=width, depth=depth)
                mesh.normal_update()
        for _ in range(random.choice([0, 0, 2, 8])):  # Horns, claws and teeth.
            face = list(mesh.faces)[random.integers(len(mesh.faces))]
            bmesh.ops.poke(
                mesh, faces=[face], offset=face.calc_area() ** 0.5 * between(random, 0.5, 5)
            )
        for _ in range(random.integers(3)):
            axes = dict.fromkeys(("use_axis_x", "use_axis_y", "use_axis_z"), True)
            bmesh.ops.smooth_vert(mesh, verts=mesh.verts, factor=0.5, **axes)
        tweak = between(random, 0.02, 0.3) if mirrored else between(random, 0.01, 0.04)
        for vertex in mesh.verts:
            shortest = min(edge.calc_length() for edge in vertex.link_edges)
            vertex.co += Vector(random.normal(0, tweak * shortest, 3))
        if random.random() < 0.3:  # Openings, as for eyes or a neck.
            holes = [face for face in mesh.faces if random.random() < 0.03]
            bmesh.ops.delete(mesh, geom=holes, context="FACES")
        if mirrored:
            bmesh.ops.symmetrize(mesh, input=[*mesh.verts, *mesh.edges, *mesh.faces], direction="X")

    _edit(obj, model)
    return obj


def _edit(obj: Any, change: Callable[[Any], None]) -> None:
    mesh = bmesh.new()
    mesh.from_mesh(obj.data)
    change(mesh)
    mesh.to_mesh(obj.data)
    mesh.free()


def _modify(obj: Any, kind: str, **settings: Any) -> None:
    modifier = obj.modifiers.new(kind, kind)
    for name, value in settings.items():
        setattr(modifier, name, value)
    obj.data = bpy.data.meshes.new_from_object(
        obj.evaluated_get(bpy.context.evaluated_depsgraph_get())
    )
    obj.modifiers.clear()


def _embellish(random: Generator, obj: Any) -> None:
    """One modifier, or studs, panels or spikes on the faces."""
    size = mean_edge(*_triangles(obj)) * between(random, 0.04, 0.4)
    depth, share = size * random.choice([-1, 1, 3]), random.choice([1, 1, random.random()])

    def chosen(mesh: Any) -> list[Any]:
        return [face for face in mesh.faces if random.random() < share]

    def studs(mesh: Any) -> None:
        bmesh.ops.inset_individual(mesh, faces=chosen(mesh), thickness=size / 2, depth=depth)

    def spikes(mesh: Any) -> None:
        bmesh.ops.poke(mesh, faces=list(mesh.faces), offset=depth)

    modifiers: list[tuple[str, dict[str, Any]]] = [
        (
            "WIREFRAME",
            {"thickness": size, "use_replace": bool(share == 1), "use_even_offset": False},
        ),
        ("WIREFRAME", {"thickness": size / 2, "use_boundary": True}),
        ("SOLIDIFY", {"thickness": size}),
        ("BEVEL", {"width": size / 2, "segments": _count(random, 1, 3)}),
        ("SUBSURF", {"levels": 1}),
        ("ARRAY", {"count": _count(random, 2, 8), "relative_offset_displace": (1.1, depth, 0)}),
        ("SIMPLE_DEFORM", {"deform_method": random.choice(["TWIST", "BEND", "TAPER"])}),
        ("DECIMATE", {"ratio": random.uniform(0.2, 0.7)}),
        ("REMESH", {"mode": "BLOCKS", "octree_depth": _count(random, 3, 4)}),
    ]
    choice = random.integers(len(modifiers) + 3)
    if choice < len(modifiers):
        _modify(obj, modifiers[choice][0], **modifiers[choice][1])
    else:
        _edit(obj, spikes if choice == len(modifiers) else studs)


def _triangles(obj: Any) -> Mesh:
    """Welded and split as Denoise does it."""
    points = np.array([vertex.co for vertex in obj.data.vertices]).reshape(-1, 3)
    corners = np.array([loop.vertex_index for loop in obj.data.loops], np.int32)
    starts = np.array([face.loop_start for face in obj.data.polygons], np.int32)
    first, group = weld(points)
    faces = tidy(proper(group[fans(corners, starts)]), len(first))[0]
    return noise_models.compact(points[first], faces)


def assets(seed: int) -> list[Model]:
    random, found = np.random.default_rng([seed, 10]), []
    bpy.ops.wm.read_factory_settings(use_empty=True)
    makers = (_primitive, _ribbed, _creature, _lettering)
    while len(found) < _PER_SEED:
        maker = makers[random.choice(len(makers), p=[0.36, 0.22, 0.38, 0.04])]
        obj = maker(random)
        for _ in range(random.integers(1, 4) if maker is _primitive else random.choice([0, 0, 1])):
            if 0 < len(obj.data.polygons) < _MOST_FACES / 8:
                _embellish(random, obj)
        if len(obj.data.polygons):
            points, faces = _triangles(obj)
            if FEWEST_FACES <= len(faces) <= _MOST_FACES:
                found.append(Model("asset", points, faces, unit(face_normals(points, faces))))
        bpy.data.objects.remove(obj)
    return found


if __name__ == "__main__":
    models = [model for seed in range(int(sys.argv[1])) for model in assets(seed)]
    Path(sys.argv[2]).write_bytes(pickle.dumps(models))
    os._exit(0)  # bpy can hang while Python shuts down.
