import itertools

import numpy as np
import pytest
from file_samples import (
    Gltf,
    columns,
    converted,
    degrees,
    gltf_errors,
    grid,
    lines,
    mesh_ply,
    obj_text,
    ply_file,
    read_model,
    smooth_normals,
    texture,
    textured_obj,
)

from detail_layers.command_line.formats import convert, table
from detail_layers.command_line.formats.model import Z_UP
from detail_layers.core.color_spaces import to_linear
from detail_layers.core.errors import DetailLayersError

POINTS, FACES = grid()
NORMALS = smooth_normals(POINTS, FACES)
UVS = np.random.default_rng(0).uniform(size=(FACES.size, 2)).astype("f4")


def by_corner(path):
    """Positions, normals, UVs and colours of each corner, in the world."""
    part = convert.joined(convert.placed(read_model(path).parts, Z_UP))
    normals, uvs = (
        one and one.column.values[part.corner_rows(one)] for one in (part.normals, part.uvs)
    )
    colors = part.colors and convert.srgb(part.colors.column)[part.corner_rows(part.colors)]
    return part.positions.values[part.corners], normals, uvs, colors, part


@pytest.mark.parametrize("route", list(itertools.permutations(["obj", "glb", "gltf"], 2)))
@pytest.mark.parametrize(("kind", "white"), [("u1", 255), ("u2", 65535), ("f4", 255)])
def test_a_round_trip_carries_everything_exactly(tmp_path, route, kind, white):
    colors = np.arange(192).reshape(64, 3) * (white // 200)
    more = columns("red green blue", colors, kind) | columns("nx ny nz", NORMALS)
    face = {"texcoord": UVS.reshape(-1, 6)}
    (tmp_path / "skin.png").write_bytes(texture())
    model = read_model(
        tmp_path / "in.ply", mesh_ply(comments=["TextureFile skin.png"], face=face, **more)
    )
    for suffix in (*route, "ply"):
        path = tmp_path / suffix / f"out.{suffix}"
        assert converted(model, path) == ""
        model = read_model(path)
    points, normals, uvs, found, part = by_corner(path)
    assert np.array_equal(points, POINTS[FACES.ravel()])
    assert np.array_equal(np.round(found * white), colors[FACES.ravel()])
    assert normals == pytest.approx(NORMALS[FACES.ravel()], abs=1e-6)
    assert uvs == pytest.approx(UVS, abs=1e-7)
    assert part.materials[0].maps["color"].content == texture()


@pytest.mark.parametrize("suffix", ["obj", "glb", "ply"])
def test_an_independent_reader_sees_the_same_model(tmp_path, suffix):
    trimesh = pytest.importorskip("trimesh")
    (tmp_path / "skin.png").write_bytes(texture())
    (tmp_path / "in.mtl").write_text("newmtl Skin\nmap_Kd skin.png\n")
    converted(read_model(tmp_path / "in.obj", textured_obj()), path := tmp_path / f"out/a.{suffix}")
    before, after = (
        trimesh.load(one, force="mesh", process=False) for one in (tmp_path / "in.obj", path)
    )
    turned = before.triangles[..., [0, 2, 1]] * (1, -1, 1) if suffix == "ply" else before.triangles
    assert after.triangles == pytest.approx(turned, abs=1e-6)
    assert after.visual.uv[after.faces] == pytest.approx(before.visual.uv[before.faces], abs=1e-6)
    shown = [mesh.visual.to_color().vertex_colors[mesh.faces] for mesh in (before, after)]
    assert np.array_equal(*shown) and (suffix != "glb" or gltf_errors(path) == [])


def test_all_greys_come_back_and_gltf_has_them_linear(tmp_path):
    points, faces = grid(16)
    greys = np.repeat(np.arange(256)[:, None], 3, axis=1)
    text = lines("v {} {} {} {:.6f} {:.6f} {:.6f}", np.hstack([points, greys / 255]))
    model = read_model(tmp_path / "in.obj", text + lines("f {} {} {}", faces + 1))
    assert converted(model, tmp_path / "out.glb") == converted(model, tmp_path / "out.ply") == ""
    linear = Gltf((tmp_path / "out.glb").read_bytes()).read("COLOR_0")
    assert linear == pytest.approx(to_linear(greys / 255), abs=2e-6)
    vertex = pytest.importorskip("plyfile").PlyData.read(str(tmp_path / "out.ply"))["vertex"]
    assert vertex["red"].dtype == np.uint8 and np.array_equal(vertex["red"], np.arange(256))


@pytest.mark.parametrize("suffix", ["obj", "glb", "ply"])
def test_face_colours_arrive(tmp_path, suffix):
    colors = np.random.default_rng(0).integers(0, 256, (98, 3))
    model = read_model(tmp_path / "in.ply", mesh_ply(face=columns("red green blue", colors, "u1")))
    converted(model, tmp_path / f"out.{suffix}")
    found = by_corner(tmp_path / f"out.{suffix}")[3]
    assert np.array_equal(np.round(found * 255), np.repeat(colors, 3, axis=0))


@pytest.mark.parametrize("suffix", ["obj", "glb", "ply", "csv", "pts"])
def test_a_distant_cloud_keeps_its_digits_normals_and_colours(tmp_path, suffix):
    points, colors = POINTS / 10 + 5e6, np.arange(192).reshape(64, 3)
    vertex = columns("x y z", points, "f8") | columns("nx ny nz", NORMALS)
    content = ply_file(vertex=vertex | columns("red green blue", colors, "u1"))
    assert converted(read_model(tmp_path / "in.ply", content), tmp_path / f"out.{suffix}") == ""
    part = by_corner(tmp_path / f"out.{suffix}")[4]
    assert part.positions.values == pytest.approx(points, abs=1e-6, rel=0)
    assert part.normals.column.values == pytest.approx(NORMALS, abs=1e-6)
    assert np.array_equal(np.round(convert.srgb(part.colors.column) * 255), colors)


def test_what_the_target_cannot_hold_is_named(tmp_path):
    more = columns("red green blue alpha quality", np.full((64, 5), 9), "u1")
    model = read_model(tmp_path / "in.ply", mesh_ply(face={"flags": np.ones(98, "i4")}, **more))
    for suffix, lost in (
        ("stl", "colours, alpha, the attribute quality"),
        ("obj", "alpha, the attribute quality"),
        ("csv", "faces, alpha"),
    ):
        warning = converted(model, tmp_path / f"out.{suffix}")
        assert warning.endswith(f"keep: {lost}, the face property flags.")


def test_a_concave_face_keeps_its_outline(tmp_path):
    outline = [(3, 1, 0), (1, 1, 0), (1, 3, 0), (0, 3, 0), (0, 0, 0), (3, 0, 0)]
    model = read_model(tmp_path / "in.obj", lines("v {} {} {}", outline) + "f 1 2 3 4 5 6\n")
    converted(model, tmp_path / "out.stl")
    triangles = by_corner(tmp_path / "out.stl")[0].reshape(-1, 3, 3)
    areas = np.cross(*(triangles[:, k] - triangles[:, 0] for k in (1, 2)))[:, 1] / -2
    assert areas.min() >= 0 and areas.sum() == 5


@pytest.mark.parametrize("shading", ["1", "off"])
def test_smooth_shading_becomes_normals(tmp_path, shading):
    model = read_model(tmp_path / "in.obj", f"s {shading}\n" + obj_text(POINTS, FACES))
    converted(model, tmp_path / "out.glb")
    normals = read_model(tmp_path / "out.glb").parts[0].normals
    assert (
        normals is None if shading == "off" else degrees(normals.column.values, NORMALS).mean() < 2
    )


def test_an_stl_is_welded(tmp_path):
    converted(read_model(tmp_path / "in.obj", obj_text(POINTS, FACES)), tmp_path / "a.stl")
    converted(read_model(tmp_path / "a.stl"), tmp_path / "b.ply")
    assert b"element vertex 64\n" in (tmp_path / "b.ply").read_bytes()


def test_each_udim_tile_becomes_a_material(tmp_path):
    for tile in (1001, 1002, 1011, 1012):
        (tmp_path / f"skin.{tile}.png").write_bytes(texture(tile))
    (tmp_path / "in.mtl").write_text("newmtl Skin\nmap_Kd skin.<UDIM>.png\n")
    converted(read_model(tmp_path / "in.obj", textured_obj(uv_scale=1 / 4.5)), tmp_path / "out.glb")
    parts = read_model(tmp_path / "out.glb").parts
    for part in parts:
        u, v = part.uvs.column.values[part.corners].mean(axis=0).astype(int)
        assert part.materials[0].maps["color"].content == texture(1001 + u + 10 * v)
    assert len(parts) == 4


@pytest.mark.parametrize("suffix", ["e57", "pcd", "3mf", "off", "splat", "spz"])
def test_other_formats_name_a_converter(tmp_path, suffix):
    with pytest.raises(DetailLayersError, match=r"Convert .* with"):
        table.format_of(tmp_path / f"in.{suffix}")
