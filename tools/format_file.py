"""Write a small file in the current stored format: `python -m tools.format_file OUT.blend`.

Use the oldest supported Blender. Splats need 5.3, and `--splats` writes a file with them alone.
The file of a released format is never made again.

Each object's custom property `expected` is JSON: what it showed `before` it had layers, what it
shows `after`, and the state of its `stacks`.
"""

from __future__ import annotations

import argparse
import json
import os
import tempfile
from pathlib import Path
from typing import Any

import bpy
import numpy as np

import detail_layers
from detail_layers import api
from detail_layers.scene.access import image_files
from tools.measures import Array
from tools.models import add_mesh, add_texture, as_point_cloud, link, look, paint, sculpt, values

SIDE = 9
GAINS = {"fine": 3, "medium": 2, "coarse": 0.5}
SOURCES = ("POSITION", "COLOR")


def noise(shape: tuple[int, ...], deviation: float) -> Array:
    return np.random.default_rng(0).normal(0, deviation, shape)


def named(obj: Any, name: str) -> Any:
    obj.name = obj.data.name = name
    return obj


def sheet(name: str, left: int = 0, noisy: bool = False) -> Any:
    """A wavy square of quads, with UVs and the attribute `Weight`."""
    x, y = np.mgrid[left : left + SIDE, :SIDE].reshape(2, -1)
    points = np.column_stack([x, y, np.sin(x) * np.sin(y) / 3]) / SIDE
    if noisy:
        points += noise(points.shape, 0.02)
    starts = np.arange(SIDE**2).reshape(SIDE, SIDE)[:-1, :-1].reshape(-1, 1)
    quads = starts + np.array([0, SIDE, SIDE + 1, 1])
    obj = add_mesh(points, quads)
    uvs = np.column_stack([x - left, y])[quads] / (SIDE - 1)
    obj.data.uv_layers.new().data.foreach_set("uv", uvs.ravel())
    obj.data.attributes.new("Weight", "FLOAT", "POINT").data.foreach_set("value", y / SIDE)
    return named(obj, name)


def remember(obj: Any) -> Any:
    obj["expected"] = json.dumps({"before": look(obj)})
    return obj


def mix(obj: Any, source: str = "POSITION", **options: Any) -> None:
    api.decompose(obj, source, **options)
    api.set_gains(obj, source, **GAINS)


def add_positions_and_colors() -> None:
    for data_type in ("FLOAT_COLOR", "BYTE_COLOR"):
        for domain in ("POINT", "CORNER"):
            obj = sheet(f"{data_type} {domain}".title())
            paint(obj, data_type, domain)
            mix(remember(obj), "COLOR")
            api.set_gains(obj, chroma=[1, 0, 2])
    mesh, cloud = sheet("Mesh"), sheet("Points")
    paint(mesh)
    paint(cloud)
    mesh.vertex_groups.new(name="Half").add(range(40), 0.5, "ADD")
    for obj in (mesh, named(as_point_cloud(cloud), "Cloud")):
        remember(obj)
        for source in SOURCES:
            mix(obj, source)
            api.set_mask(obj, "Weight", source)
    for source in SOURCES:
        api.set_mask(mesh, "Half", source, layer=2)

    curve = bpy.data.curves.new("Curve", "CURVE")
    curve.dimensions, steps = "3D", np.arange(100) / 5
    points = np.column_stack([np.cos(steps), np.sin(steps), steps / 9, np.ones(100)])
    points[:, :3] += noise((100, 3), 0.02)
    curve.splines.new("POLY").points.add(99)
    curve.splines[0].points.foreach_set("co", points.ravel())
    mix(remember(named(link(curve), "Curve")))

    bpy.ops.mesh.primitive_cube_add()
    obj = sculpt(named(bpy.context.object, "Multires"), levels=2)
    obj.vertex_groups.new(name="Half").add(range(4), 1, "ADD")
    mix(remember(obj))
    api.set_mask(obj, "Half")


def add_other_tasks() -> None:
    for name in ("Denoise", "Simplify", "Denoise First", "Papers"):
        obj = sheet(name, noisy=True)
        paint(obj, colors=0.5 + noise((SIDE**2, 4), 0.05))
        remember(obj)
        for source in SOURCES:
            if name == "Papers":
                mix(obj, source, method="papers", layers=3)
                continue
            if name == "Simplify":
                api.simplify(obj, source)
            elif name == "Denoise":
                api.denoise(obj, source, noise=0.02)
            else:
                mix(obj, source, denoise=True, noise=0.02)
            api.set_gains(obj, source, strength=0.75)
    target = remember(sheet("Transfer"))
    api.transfer(bpy.data.objects["Mesh"], target)
    api.set_gains(target, **GAINS)


def add_regions_views_and_prints() -> None:
    obj = sheet("Regions")
    paint(obj)
    remember(obj)
    for source in SOURCES:
        mix(obj, source)
        api.add_region(obj, "Upper", "Weight", source)
        api.set_gains(obj, source, region="Upper", fine=0, coarse=2)

    mix(obj := remember(sheet("View")))
    api.view_layer(obj, [1, 2])

    plain, heights = sheet("Plain"), bpy.data.images.new("Heights", 8, 8)
    heights.pixels = np.repeat(0.5 + noise((64,), 0.1), 4)
    obj = named(api.emboss(plain, height=heights, spacing=0.06, depth=0.05), "Emboss")
    bpy.data.batch_remove([plain.data, heights])
    api.set_gains(obj, fine=0, medium=0, coarse=0)
    api.set_gains(remember(obj), **GAINS)


def add_states() -> None:
    """Keyframes, a group, the user's own keys and normals, a scale, a solo and a comparison."""
    obj = sheet("Keyframes")
    paint(obj)
    remember(obj)
    for source in SOURCES:
        api.decompose(obj, source)
        api.keyframe(obj, 10, source)
        api.set_gains(obj, source, **GAINS)
        api.keyframe(obj, 1, source)

    left, right = remember(sheet("Left")), remember(sheet("Right", left=SIDE - 1))
    mix(left, together=[right])

    obj = sheet("Own Keys")
    obj.data.normals_split_custom_set_from_vertices([(0, 0, 1)] * SIDE**2)
    obj.shape_key_add(name="Rest")
    key = obj.shape_key_add(name="Lift")
    key.data.foreach_set("co", (values(obj.data, "position") * (1, 1, 2)).ravel())
    key.value, obj.scale = 0.5, (2, 2, 2)
    mix(remember(obj))

    mix(obj := remember(sheet("Solo")))
    api.solo(obj, 2)
    mix(remember(sheet("Compared")))
    bpy.ops.detail_layers.compare()


def saved_pattern(path: Path, **options: Any) -> str:
    image = bpy.data.images.new(path.name, 12, 12, **options)
    y, x = np.mgrid[:12, :12]
    waves = 0.05 * np.sin(2 * x + y) + 0.1 * np.sin(x / 2) * np.cos(y / 3)
    image.pixels = (waves[..., None] * (1, 1, 1, 0) + (0.55, 0.45, 0.35, 1)).ravel()
    image.filepath_raw, image.file_format = str(path), "OPEN_EXR" if image.is_float else "PNG"
    image.save()
    bpy.data.images.remove(image)
    return str(path)


def add_textures(folder: Path) -> None:
    saved_pattern(folder / "tiles.1002.png")
    paths = {
        "Byte Texture": saved_pattern(folder / "byte.png"),
        "Float Texture": saved_pattern(folder / "float.exr", float_buffer=True),
        "UDIM": saved_pattern(folder / "tiles.1001.png"),
    }
    for name, path in paths.items():
        image, obj = bpy.data.images.load(path), sheet(name)
        if name == "UDIM":
            image.source = "TILED"
            image.reload()
            for corner in obj.data.uv_layers[0].data:
                corner.uv.x *= 2
        image.pack()
        add_texture(obj, image)
        mix(remember(obj), "COLOR")
    image_files.pack_files()
    for image in bpy.data.images:
        for holder in image.packed_files:
            holder.filepath = f"//{Path(holder.filepath).name}"
        image.filepath_raw = f"//{Path(image.filepath_raw).name}"


def add_splats(folder: Path) -> None:
    names = "x y z f_dc_0 f_dc_1 f_dc_2 opacity scale_0 scale_1 scale_2 rot_0 rot_1 rot_2 rot_3"
    table = noise((200, 14), 0.2)
    table[:, 3:6] += np.sin(9 * table[:, :3])
    header = "ply\nformat binary_little_endian 1.0\nelement vertex 200\n"
    header += "".join(f"property float {name}\n" for name in names.split()) + "end_header\n"
    (folder / "Splats.ply").write_bytes(header.encode() + table.astype("<f4").tobytes())
    bpy.ops.wm.ply_import(filepath=str(folder / "Splats.ply"))
    mix(remember(bpy.context.object), "COLOR")


def describe_stacks(obj: Any) -> dict[str, Any]:
    stacks = {}
    for source in SOURCES:
        try:
            info = api.info(obj, source)
        except api.DetailLayersError:
            continue
        fields = ("task", "names", "sizes", "bands", "gains", "chroma", "strength")
        stacks[source] = {name: getattr(info, name) for name in fields}
    return stacks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output")
    parser.add_argument("--splats", action="store_true")
    arguments = parser.parse_args()
    detail_layers.register()
    bpy.ops.wm.read_homefile(use_empty=True)
    with tempfile.TemporaryDirectory() as folder:
        if arguments.splats:
            add_splats(Path(folder))
        else:
            add_positions_and_colors()
            add_other_tasks()
            add_regions_views_and_prints()
            add_states()
            add_textures(Path(folder))
        for obj in bpy.context.scene.objects:
            now = {"after": look(obj), "stacks": describe_stacks(obj)}
            obj["expected"] = json.dumps(json.loads(obj["expected"]) | now)
        blocks = {bpy.context.scene, *bpy.data.images}
        bpy.data.libraries.write(arguments.output, blocks, compress=True)
    os._exit(0)


if __name__ == "__main__":
    main()
