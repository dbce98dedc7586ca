"""Played inside a real Blender by `test_real_blender.py`: a textured scan in two tiles."""

import re

import bpy
import numpy as np

SIDE, SIZE = 41, 96


def relief(x, y):
    return 0.3 * np.sin(x + y) + 0.03 * np.sin(7 * x + 1) * np.sin(8 * y)


def write_tile(folder, name, left):
    """A square that starts at this x. The outer texels lie on its edge."""
    y, x = np.mgrid[-1.5 : 1.5 : SIZE * 1j, left : left + 3 : SIZE * 1j]
    light = 0.03 * np.sin(25 * x + 9 * y) + 0.08 * np.sin(5 * x + 1) * np.sin(4 * y)
    image = bpy.data.images.new(name, SIZE, SIZE)
    image.pixels = (light[..., None] * (1, 1, 1, 0) + (0.7, 0.55, 0.4, 1)).ravel()
    image.save(filepath=str(folder / f"{name}.png"))
    bpy.data.images.remove(image)
    v, u = np.mgrid[0 : 1 : SIDE * 1j, 0 : 1 : SIDE * 1j].reshape(2, -1)
    x, y = left + 3 * u, 3 * v - 1.5
    lines = [f"mtllib {name}.mtl", f"o {name}", f"usemtl {name}", "s 1"]
    lines += [f"v {a} {b} {-c}" for a, b, c in zip(x, relief(x, y), y, strict=True)]
    lines += [f"vt {a} {b}" for a, b in (np.column_stack([u, v]) * (SIZE - 1) + 0.5) / SIZE]
    for first in np.arange(1, SIDE**2 + 1).reshape(SIDE, SIDE)[:-1, :-1].ravel():
        corners = first + np.array([0, 1, SIDE + 1, SIDE])
        lines.append("f " + " ".join(f"{k}/{k}" for k in corners))
    (folder / f"{name}.obj").write_text("\n".join(lines))
    (folder / f"{name}.mtl").write_text(f"newmtl {name}\nmap_Kd {name}.png\n")


def pixels(path):
    image = bpy.data.images.load(str(path))
    return np.reshape(image.pixels[:], (SIZE, SIZE, 4))


def viewport(window, shot):
    """The bytes on the screen around the middle of the view."""
    screen = np.fromfile(window.folder / f"{shot}.screen", np.uint8)[-900 * 1280 * 4 :]
    return screen.reshape(900, 1280, 4)[440:520, 480:600, :3].astype(int)


def story(window):
    folder, names = window.folder, ("West", "East")
    with window.context():
        bpy.data.batch_remove(list(bpy.data.objects))
        for name, left in zip(names, (-3, 0), strict=True):
            write_tile(folder, name, left)
            bpy.ops.wm.obj_import(filepath=str(folder / f"{name}.obj"))
        bpy.ops.object.select_all(action="SELECT")
        bpy.ops.view3d.view_selected()
        bpy.ops.ed.undo_push()
    yield from window.open_sidebar()
    yield from window.solve()
    yield from window.drag("medium", 100)
    yield from window.shot("1-shape")
    yield from window.click("source", across=0.7)
    yield from window.solve()
    yield from window.drag("medium", 160)
    yield from window.shot("2-textures")
    yield from window.click("compare", across=0.86)
    yield from window.shot("3-original")
    assert np.abs(viewport(window, "2-textures") - viewport(window, "3-original")).max() > 3
    yield from window.click("apply")
    yield from window.click("source")
    yield from window.click("apply")
    assert not any("detail_layers" in each for each in (*bpy.data.meshes, *bpy.data.images))
    yield from window.shot("4-applied")

    with window.context():
        bpy.ops.wm.obj_export(filepath=str(folder / "out.obj"))
    points = np.array(re.findall(r"^v (\S+) (\S+) (\S+)", (folder / "out.obj").read_text(), re.M))
    west, east = sorted(
        points.astype(float).reshape(2, SIDE, SIDE, 3), key=lambda tile: tile[0, 0, 0]
    )
    assert np.abs(west[:, -1] - east[:, 0]).max() < 1e-5
    assert np.abs(east[:, 0, 1] - relief(east[:, 0, 0], -east[:, 0, 2])).max() > 0.005
    files = sorted(re.findall("map_Kd (.*)", (folder / "out.mtl").read_text()))
    east, west = (pixels(folder / name) for name in files)
    assert np.abs(east - pixels(folder / "East.png"))[:, 0].max() > 4 / 255
    assert np.abs(west[:, -1] - east[:, 0]).max() < 3 / 255
