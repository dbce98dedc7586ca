import base64
import codecs
import json

import numpy as np
import pytest
from file_samples import (
    Gltf,
    converted,
    degrees,
    edited,
    gltf_errors,
    grid,
    read_model,
    saved,
    smooth_normals,
    texture,
    textured_gltf,
)

from detail_layers.core.errors import DetailLayersError

POINTS, FACES = grid()
NORMALS = smooth_normals(POINTS, FACES)


def rich():
    """Two instances of a mesh with tangents, a morph target and an attribute of its own."""
    file = Gltf()
    file.json["asset"] |= {"copyright": "© someone", "extras": {"licence": "CC-BY"}}
    tangents = np.cross(NORMALS, (0, 1, 0))
    tangents = np.column_stack([tangents / np.linalg.norm(tangents, axis=1)[:, None], -np.ones(64)])
    values = {"NORMAL": NORMALS, "TANGENT": tangents, "_ID": np.arange(64)}
    nodes = {"scale": [2, 1, -1], "rotation": [0.6, 0, 0, 0.8]}, {"translation": [30, 0, 0]}
    primitive = file.mesh(
        POINTS, FACES, *nodes, **{name: file.accessor(one) for name, one in values.items()}
    )
    primitive["targets"] = [{"POSITION": file.accessor(NORMALS)}]
    return file


def test_only_positions_normals_tangents_and_their_bounds_change(tmp_path):
    before = Gltf(rich().glb())
    model = read_model(tmp_path / "in.glb", rich().glb())
    assert saved(model, tmp_path / "same.glb") == rich().glb()
    assert len(edited(model)) == 1
    after = Gltf(saved(model, tmp_path / "out.glb"))
    normals, tangents = after.read("NORMAL"), after.read("TANGENT")
    assert degrees(normals, smooth_normals(after.read("POSITION"), FACES)).mean() < 2
    assert degrees(normals, NORMALS).mean() > 5
    assert degrees(normals, tangents[:, :3]) == pytest.approx(90) and (tangents[:, 3] == -1).all()
    for number, view in enumerate(before.json["bufferViews"]):
        span = slice(view["byteOffset"], view["byteOffset"] + view["byteLength"])
        assert (before.data[span] != after.data[span]) == (number in (0, 1, 3))
        for file in (before, after) if number in (0, 1, 3) else ():
            file.json["accessors"][number].update(min=None, max=None)
    assert before.json == after.json
    assert gltf_errors(tmp_path / "out.glb") == []


def test_tiles_under_other_nodes_stay_closed_and_their_normals_agree(tmp_path):
    file, sides = Gltf(), []
    for side, offset in ((0, 0), (1, 16)):
        rows, faces = np.unique(FACES[(FACES.min(axis=1) >= 32) == side], return_inverse=True)
        node = {"translation": [-offset, 0, 0]}
        file.mesh(POINTS[rows] + (offset, 0, 0), faces, node, NORMAL=file.accessor(NORMALS[rows]))
        sides.append(POINTS[rows, 0] == 4)
    model = read_model(tmp_path / "in.glb", file.glb())
    assert len(edited(model)) == 1
    after = Gltf(saved(model, tmp_path / "out.glb"))
    left, right = (after.read("POSITION", side)[sides[side]] for side in (0, 1))
    assert left == pytest.approx(right - (16, 0, 0), abs=2e-6)
    left, right = (after.read("NORMAL", side)[sides[side]] for side in (0, 1))
    assert np.array_equal(left, right) and degrees(left, NORMALS[32:40]).mean() > 3


@pytest.mark.parametrize("case", ["quantised", "sparse", "shared"])
def test_numbers_that_cannot_change_in_place_get_new_room(tmp_path, case):
    file = Gltf()
    if case == "quantised":
        file.json["extensionsUsed"] = file.json["extensionsRequired"] = ["KHR_mesh_quantization"]
        normals = file.accessor(np.round(NORMALS * 127), "i1", normalized=True)
        file.mesh(file.accessor(POINTS * 10, "i2"), FACES, {"scale": [0.1] * 3}, NORMAL=normals)
    elif case == "sparse":
        rows = {"bufferView": file.view(bytes([9])), "componentType": 5121}
        values = {"bufferView": file.view(np.float32([1, 1, 0.25]).tobytes())}
        file.mesh(
            file.accessor(POINTS, sparse={"count": 1, "indices": rows, "values": values}), FACES
        )
    else:
        normals = file.accessor(NORMALS)
        for offset in (0, 20):
            file.mesh(POINTS * (1 + offset) + offset, FACES, NORMAL=normals)
    model = read_model(tmp_path / "in.glb", file.glb())
    assert case != "sparse" or model.parts[0].positions.values[9, 2] == 0.25
    edited(model)
    after = Gltf(saved(model, tmp_path / "out.glb"))
    assert any("Quantised" in warning for warning in model.warnings) == (case == "quantised")
    for mesh, part in enumerate(model.parts):
        assert after.read("POSITION", mesh) == pytest.approx(part.positions.values, abs=1e-5)
        if part.normals:
            assert degrees(after.read("NORMAL", mesh) * 1.0, part.normals.column.values).max() < 1
    assert gltf_errors(tmp_path / "out.glb") == []


@pytest.mark.parametrize("form", ["glb", "files", "data"])
@pytest.mark.parametrize("suffix", ["glb", "gltf"])
def test_a_new_texture_takes_the_place_of_the_old(tmp_path, form, suffix):
    def data(content, mime):
        return f"data:{mime};base64,{base64.b64encode(content).decode()}"

    uris = {"files": {"uri": "my%20skin.png"}, "data": {"uri": data(texture(), "image/png")}}
    file = textured_gltf(**uris.get(form, {}))
    (tmp_path / "My Skin.png").write_bytes(texture())
    (tmp_path / "in.bin").write_bytes(file.data)
    text = file.text("in.bin" if form == "files" else data(file.data, "application/octet-stream"))
    name, content = ("in.glb", file.glb()) if form == "glb" else ("in.gltf", codecs.BOM_UTF8 + text)
    model = read_model(tmp_path / name, content)
    model.parts[0].materials[0].maps["color"].change(texture(1))
    edited(model)
    path = tmp_path / f"out.{suffix}"
    path.write_bytes(saved(model, path).removeprefix(codecs.BOM_UTF8))
    (part,) = read_model(path).parts
    assert part.materials[0].maps["color"].content == texture(1)
    assert part.positions.values == pytest.approx(model.parts[0].positions.values, abs=1e-6)
    assert (tmp_path / "in.bin").read_bytes() == file.data
    assert (tmp_path / "My Skin.png").read_bytes() == texture()
    assert gltf_errors(path) == []


def test_instances_are_converted_where_they_stand(tmp_path):
    trimesh = pytest.importorskip("trimesh")
    warning = converted(read_model(tmp_path / "in.glb", rich().glb()), tmp_path / "out.obj")
    assert all(name in warning for name in ("copyright", "morph targets", "tangents", "_ID"))
    before, after = (trimesh.load(tmp_path / name, force="mesh") for name in ("in.glb", "out.obj"))
    for measure in ("bounds", "area", "centroid"):
        assert getattr(after, measure) == pytest.approx(getattr(before, measure), abs=1e-5)
    facing = [mesh.area_faces @ mesh.face_normals for mesh in (before, after)]
    assert facing[0] == pytest.approx(facing[1], abs=1e-3)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"extensionsUsed": ["EXT_meshopt_compression"]}, "EXT_meshopt_compression.*gltfpack"),
        ({"meshes": {"old": {}}}, "glTF 1.0"),
        ({"nodes": [{"mesh": 0, "children": [0]}]}, "nodes"),
        ({"buffers": [{"byteLength": 1, "uri": "gone.bin"}]}, '"gone.bin" was not found'),
    ],
)
def test_refusals_name_their_cause(tmp_path, change, words):
    (tmp_path / "in.bin").write_bytes(rich().data)
    with pytest.raises(DetailLayersError, match=words):
        read_model(tmp_path / "in.gltf", json.dumps(json.loads(rich().text("in.bin")) | change))
