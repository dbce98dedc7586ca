"""The Venus from scan to a GLB of 10,000 faces: the figures and the picture of docs/transfer.md."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from mathutils import Matrix
from PIL import Image

from detail_layers import api
from tools.models import add_texture, pixels

ROOT = Path(__file__).parents[1]
SCAN = ROOT.parent / "shared" / "data" / "venus" / "venus.gltf"
FACES, SIZE = 10_000, 2048
VIEWS = (((0.3, -30, 12.5), 22.5), ((0.2, -30, 20), 7))  # The camera's place, and its field.
FRAME = 360, 600


def load(path: Path) -> Any:
    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.import_scene.gltf(filepath=str(path))
    bpy.ops.object.join()
    scene = bpy.context.scene
    scene.render.engine, scene.cycles.use_denoising, scene.cycles.max_bounces = "CYCLES", False, 0
    return bpy.context.object


def low_poly(scan: Any) -> Any:
    """A decimated copy with new UVs, which alone is selected."""
    bpy.ops.object.duplicate()
    low = bpy.context.object
    low.data.materials.clear()
    bpy.ops.mesh.customdata_custom_splitnormals_clear()
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.mesh.select_all(action="SELECT")
    bpy.ops.mesh.remove_doubles()
    bpy.ops.mesh.decimate(ratio=FACES / len(scan.data.polygons))
    bpy.ops.uv.smart_project(island_margin=0.003)
    bpy.ops.object.mode_set(mode="OBJECT")
    low.data.shade_smooth()
    return low


def cycles_color(scan: Any, low: Any) -> np.ndarray:
    """RGBA, transparent where it found nothing."""
    image = bpy.data.images.new("Cycles", SIZE, SIZE, alpha=True)
    image.generated_color = 0, 0, 0, 0
    low.data.materials.clear()
    add_texture(low, image)
    tree = low.active_material.node_tree
    tree.nodes.active = tree.nodes["Base Color"]
    tree.links.remove(tree.nodes.active.outputs[0].links[0])
    for material in scan.data.materials:  # The specular layer would darken the colour.
        material.node_tree.nodes["Principled BSDF"].inputs["IOR"].default_value = 1
    bpy.context.scene.cycles.samples = 4
    scan.select_set(True)
    bpy.ops.object.bake(
        type="DIFFUSE",
        pass_filter={"COLOR"},
        use_selected_to_active=True,
        cage_extrusion=0.08,
        margin=0,
    )
    return pixels(image).reshape(-1, 4)


def renders(path: Path, folder: Path) -> list[Image.Image]:
    load(path)
    scene, found = bpy.context.scene, []
    scene.cycles.samples, scene.view_settings.view_transform = 16, "Standard"
    scene.render.resolution_x, scene.render.resolution_y = FRAME
    scene.render.film_transparent, scene.render.filepath = True, str(folder / "render.png")
    scene.world = bpy.data.worlds.new("World")
    scene.world.color = 0.25, 0.25, 0.25
    for energy, angles in ((4, (65, 0, -115)), (1.5, (80, 0, -20))):
        bpy.ops.object.light_add(type="SUN", rotation=np.radians(angles))
        bpy.context.object.data.energy = energy
    scene.camera = bpy.data.objects.new("Camera", bpy.data.cameras.new("Camera"))
    for place, field in VIEWS:
        scene.camera.data.type, scene.camera.data.ortho_scale = "ORTHO", field
        facing = Matrix.Translation(place) @ Matrix.Rotation(np.pi / 2, 4, "X")
        scene.camera.matrix_world = Matrix.Rotation(-1.25, 4, "Z") @ facing
        bpy.ops.render.render(write_still=True)
        with Image.open(scene.render.filepath) as file:
            found.append(file.copy())
    return found


def main(folder: Path) -> None:
    low = low_poly(scan := load(SCAN))
    api.decompose(scan)
    ours = pixels(api.bake_maps(scan, low, SIZE, material=True)["color"]).reshape(-1, 4)
    bpy.ops.export_scene.gltf(filepath=str(folder / "low.glb"), use_selection=True)
    theirs = cycles_color(scan, low)
    steps = 255 * np.abs(ours - theirs)[theirs[:, 3] > 0.99, :3]
    print(f"Colour against Cycles, of 255: median {np.median(steps):.0f}, mean {steps.mean():.1f}")

    sheet = Image.new("RGB", (4 * FRAME[0], FRAME[1]), (48, 48, 48))
    pairs = zip(renders(SCAN, folder), renders(folder / "low.glb", folder), strict=True)
    for view, pair in enumerate(pairs):
        first, second = (np.array(each, float) for each in pair)
        covered = np.minimum(first, second)[..., 3] == 255
        print(f"Renders, of 255: mean {np.abs(first - second)[covered, :3].mean():.1f}")
        for side, each in enumerate(pair):
            sheet.paste(each, ((2 * view + side) * FRAME[0], 0), each)
    sheet.save(ROOT / "docs" / "images" / "bake.jpg", quality=88)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
