"""Seeded meshes of the kinds that people model, made with Blender's own tools.

Unlike scans, they have long thin triangles, n-gons, exact repeats, loose parts and few vertices.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import bpy
import numpy as np
from numpy.random import Generator

from tools.models import add_texture, evaluated, link, paint, values

MOST_VERTICES = 4000  # A larger mesh is made again, so that a sweep stays quick.
_TEXTURE_SIZE = 32


def _whole(rng: Generator, low: int, high: int) -> int:
    return int(rng.integers(low, high + 1))


def _frozen(obj: Any) -> Any:
    """A plain mesh object, in place of one that has modifiers or is no mesh."""
    mesh = bpy.data.meshes.new_from_object(evaluated(obj))
    mesh.transform(obj.matrix_world)
    bpy.data.objects.remove(obj)
    return link(mesh)


def _modified(obj: Any, kind: str, **settings: Any) -> Any:
    modifier = obj.modifiers.new(kind, kind)
    for name, value in settings.items():
        setattr(modifier, name, value)
    return _frozen(obj)


def primitive(rng: Generator) -> Any:
    """Some are squeezed into blades or needles."""
    add, sides, rings = bpy.ops.mesh, _whole(rng, 3, 32), _whole(rng, 3, 12)
    fill = str(rng.choice(["NGON", "TRIFAN", "NOTHING"]))
    makers = [
        add.primitive_cube_add,
        add.primitive_plane_add,
        add.primitive_monkey_add,
        lambda: add.primitive_circle_add(vertices=sides, fill_type=fill),
        lambda: add.primitive_cone_add(vertices=sides, end_fill_type=fill),
        lambda: add.primitive_cylinder_add(vertices=sides, end_fill_type=fill),
        lambda: add.primitive_grid_add(x_subdivisions=sides, y_subdivisions=rings),
        lambda: add.primitive_ico_sphere_add(subdivisions=_whole(rng, 1, 3)),
        lambda: add.primitive_torus_add(major_segments=sides, minor_segments=rings),
        lambda: add.primitive_uv_sphere_add(segments=sides, ring_count=rings),
    ]
    makers[rng.integers(len(makers))]()
    obj = bpy.context.object
    if rng.random() < 0.5:
        obj.scale = 10 ** rng.uniform(-2, 0.5, 3)
    if rng.random() < 0.5:
        obj.rotation_euler = rng.uniform(0, 2 * np.pi, 3)
    return _frozen(obj)


def text(rng: Generator) -> Any:
    curve = bpy.data.curves.new("Text", "FONT")
    curve.body = "".join(rng.choice(list("Hello Wrd&8@%iB"), _whole(rng, 1, 6))) + "e"
    curve.resolution_u, curve.bevel_resolution = _whole(rng, 1, 12), _whole(rng, 0, 2)
    curve.extrude, curve.bevel_depth = rng.choice([0, 0.02, 0.1, 1]), rng.choice([0, 0, 0.01])
    obj = _frozen(link(curve))
    return _modified(obj, "WELD", merge_threshold=1e-5) if rng.random() < 0.5 else obj


def _base(rng: Generator) -> Any:
    return text(rng) if rng.random() < 0.2 else primitive(rng)


def wireframe(rng: Generator) -> Any:
    settings = {"thickness": 10 ** rng.uniform(-3, -1), "use_replace": rng.random() < 0.7}
    return _modified(_base(rng), "WIREFRAME", use_boundary=True, **settings)


def solidify(rng: Generator) -> Any:
    mode = str(rng.choice(["EXTRUDE", "NON_MANIFOLD"]))
    return _modified(_base(rng), "SOLIDIFY", solidify_mode=mode, thickness=10 ** rng.uniform(-4, 0))


def boolean(rng: Generator) -> Any:
    obj = primitive(rng)
    for _ in range(_whole(rng, 1, 3)):
        tool, operation = _base(rng), str(rng.choice(["UNION", "DIFFERENCE"]))
        tool.location = rng.integers(-2, 3, 3) / 2  # Faces often coincide.
        obj = _modified(obj, "BOOLEAN", object=tool, operation=operation)
        bpy.data.objects.remove(tool)
    return obj


def bevel(rng: Generator) -> Any:
    """A wide one is clamped, which leaves faces without area."""
    obj = boolean(rng) if rng.random() < 0.3 else _base(rng)
    return _modified(obj, "BEVEL", width=10 ** rng.uniform(-3, 0), segments=_whole(rng, 1, 4))


def skin(rng: Generator) -> Any:
    count = _whole(rng, 2, 14)
    parents = [_whole(rng, 0, child - 1) for child in range(1, count)]
    points = np.zeros((count, 3))
    for child, parent in enumerate(parents, 1):
        points[child] = points[parent] + rng.normal(0, 0.7, 3)
    mesh = bpy.data.meshes.new("Skeleton")
    mesh.from_pydata(points.tolist(), list(enumerate(parents, 1)), [])
    obj = link(mesh)
    obj.modifiers.new("Skin", "SKIN")
    for vertex in mesh.skin_vertices[0].data:
        vertex.radius = 10 ** rng.uniform(-2, -0.3, 2)
    return _modified(obj, "SUBSURF", levels=_whole(rng, 0, 2))


def decimate(rng: Generator) -> Any:
    obj = _modified(_base(rng), "SUBSURF", levels=_whole(rng, 1, 2))
    if rng.random() < 0.5:
        return _modified(obj, "DECIMATE", ratio=rng.uniform(0.02, 0.5))
    return _modified(obj, "DECIMATE", decimate_type="DISSOLVE", angle_limit=rng.uniform(0.05, 0.6))


def kitbash(rng: Generator) -> Any:
    """Parts of very different sizes that cross or coincide, as one mesh."""
    makers = [primitive, primitive, text, wireframe, solidify, bevel, skin]
    parts = [makers[rng.integers(len(makers))](rng) for _ in range(_whole(rng, 2, 5))]
    for part in parts:
        part.location, part.scale = rng.integers(-1, 2, 3), [10 ** rng.uniform(-1.5, 0.5)] * 3
    bpy.context.view_layer.update()
    with bpy.context.temp_override(active_object=parts[0], selected_editable_objects=parts):
        bpy.ops.object.join()
    kind = str(rng.choice(["ARRAY", "MIRROR", "TRIANGULATE", "EDGE_SPLIT"]))
    return _modified(parts[0], kind)


FAMILIES: list[Callable[[Generator], Any]] = [
    primitive,
    text,
    wireframe,
    solidify,
    boolean,
    bevel,
    skin,
    decimate,
    kitbash,
]


def family(seed: int) -> Callable[[Generator], Any]:
    return FAMILIES[seed % len(FAMILIES)]


def model(seed: int) -> Any:
    """The only object of an empty file. It has the colours `Col`, UVs and a texture."""
    rng = np.random.default_rng(seed)
    while True:
        bpy.ops.wm.read_homefile(use_empty=True)
        obj = family(seed)(rng)
        if obj.data.polygons and len(obj.data.vertices) <= MOST_VERTICES:
            break
    bpy.context.view_layer.objects.active = obj
    obj.select_set(True)
    _add_colors(obj, rng)
    _add_texture(obj, rng)
    return obj


def _add_colors(obj: Any, rng: Generator) -> None:
    """A few flat colours by face or by vertex, or a gradient."""
    mesh, palette = obj.data, rng.random((_whole(rng, 2, 5), 4))
    data_type = str(rng.choice(["FLOAT_COLOR", "BYTE_COLOR"]))
    style = rng.choice(["faces", "vertices", "gradient"])
    if style == "faces":
        sides = [face.loop_total for face in mesh.polygons]
        paint(obj, data_type, "CORNER", np.repeat(rng.choice(palette, len(sides)), sides, axis=0))
    elif style == "vertices":
        paint(obj, data_type, "POINT", rng.choice(palette, len(mesh.vertices)))
    else:
        paint(obj, data_type, str(rng.choice(["POINT", "CORNER"])))


def _add_texture(obj: Any, rng: Generator) -> None:
    """The UVs are those that the tools left, or an unwrap, or a projection that overlaps."""
    mesh, style = obj.data, rng.choice(["own", "unwrapped", "projected"])
    if style == "unwrapped":
        bpy.ops.object.mode_set(mode="EDIT")
        bpy.ops.mesh.select_all(action="SELECT")
        bpy.ops.uv.smart_project()
        bpy.ops.object.mode_set(mode="OBJECT")
    elif style == "projected" or not mesh.uv_layers:
        points = values(mesh, "position")[[corner.vertex_index for corner in mesh.loops]]
        (mesh.uv_layers.active or mesh.uv_layers.new()).data.foreach_set(
            "uv", points[:, :2].ravel()
        )
    image = bpy.data.images.new("Texture", _TEXTURE_SIZE, _TEXTURE_SIZE)
    blocks = np.kron(rng.random((4, 4, 4)), np.ones((_TEXTURE_SIZE // 4, _TEXTURE_SIZE // 4, 1)))
    image.pixels = (blocks + rng.normal(0, 0.02, blocks.shape)).clip(0, 1).ravel()
    image.pack()
    mesh.materials.clear()
    add_texture(obj, image)
