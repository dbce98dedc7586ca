"""Input that is too large is refused by its header."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from file_samples import Gltf, binary_stl, grid, mesh_ply

from detail_layers.command_line.formats import sizes, table
from detail_layers.command_line.formats.images import exr
from detail_layers.command_line.formats.images.picture import Picture
from detail_layers.command_line.formats.side_files import Source
from detail_layers.core.errors import DetailLayersError
from detail_layers.core.tasks import memory


def pillow(kind, mode="RGB", **options):
    file = io.BytesIO()
    pytest.importorskip("PIL.Image").new(mode, (37, 21)).save(file, kind, **options)
    return file.getvalue()


IMAGES = {
    **{kind: lambda kind=kind: pillow(kind) for kind in ("PNG", "JPEG", "TIFF", "BMP", "TGA")},
    **{kind: lambda kind=kind: pillow(kind) for kind in ("WEBP", "DDS", "SGI")},
    "lossless WebP": lambda: pillow("WEBP", lossless=True),
    "WebP with alpha": lambda: pillow("WEBP", "RGBA"),
    "OpenEXR": lambda: exr.write(np.zeros((21, 37, 3), np.float32)),
}


@pytest.mark.parametrize("kind", IMAGES)
def test_an_image_past_the_limit_is_not_decoded(monkeypatch, kind):
    monkeypatch.setattr(memory, "MOST_ELEMENTS", 776)
    with pytest.raises(DetailLayersError, match="777 pixels are more than the limit"):
        Picture(IMAGES[kind]())


def test_a_texture_that_is_only_converted_needs_only_room_to_be_read(monkeypatch):
    monkeypatch.setattr(memory, "MOST_ELEMENTS", 776)
    assert Picture(pillow("TIFF"), to_edit=False).samples.shape == (21, 37, 3)
    monkeypatch.setattr(memory, "available_bytes", lambda: 1000)
    with pytest.raises(DetailLayersError, match="Reading 777 pixels"):
        Picture(pillow("TIFF"), to_edit=False)


def las():
    laspy, file = pytest.importorskip("laspy"), io.BytesIO()
    cloud = laspy.LasData(laspy.LasHeader(point_format=6, version="1.4"))
    cloud.x, cloud.y, cloud.z = grid()[0].T
    cloud.write(file)
    return file.getvalue()


MODELS = {
    "in.ply": mesh_ply,
    "in.stl": binary_stl,
    "in.las": las,
    "in.pts": lambda: b"64\n" + b"1 2 3\n" * 64,
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("lack", ["more than the limit", "GB are free"])
def test_a_model_that_cannot_be_solved_is_not_read(tmp_path, monkeypatch, name, lack):
    (path := tmp_path / name).write_bytes(MODELS[name]())
    assert table.format_of(path).load(Source(path)).parts
    if "limit" in lack:
        monkeypatch.setattr(memory, "MOST_ELEMENTS", 40)
    else:
        monkeypatch.setattr(memory, "available_bytes", lambda: 1000)
    monkeypatch.setattr(Path, "read_bytes", lambda _: pytest.fail("The whole file was read"))
    with pytest.raises(DetailLayersError, match=lack):
        table.format_of(path).load(Source(path))


def test_vertices_that_a_file_repeats_count_once():
    head = b"ply\nelement vertex 600\nproperty float x\nelement face 200\nend_header\n"
    assert sizes.ply_vertices(head, 10_000) == 100


def test_a_count_that_the_file_has_no_room_for_is_damage(tmp_path):
    content = mesh_ply().replace(b"vertex 64", b"vertex 900000000")
    (path := tmp_path / "in.ply").write_bytes(content)
    with pytest.raises(DetailLayersError, match="truncated or damaged"):
        table.format_of(path).load(Source(path))


def test_a_compressed_gltf_is_refused_before_blender_unpacks_it(tmp_path):
    file = Gltf()
    file.mesh(*grid())
    document = json.loads(file.text("data:,"))
    document["extensionsUsed"] = ["KHR_draco_mesh_compression"]
    for accessor in document["accessors"]:
        accessor["count"] = 80_000_000
    (path := tmp_path / "in.gltf").write_text(json.dumps(document))
    with pytest.raises(DetailLayersError, match="80,000,000 vertices are more than the limit"):
        table.GLTF.load(Source(path))
