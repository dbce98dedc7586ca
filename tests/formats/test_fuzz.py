"""Damaged files are read whole or refused in words, within bounds on memory."""

import contextlib
import io
import os
import re
import tracemalloc

import numpy as np
import pytest
from file_samples import (
    binary_stl,
    columns,
    edited,
    grid,
    lines,
    mesh_ply,
    text_stl,
    texture,
    textured_gltf,
    textured_obj,
)

from detail_layers.command_line.formats import table
from detail_layers.command_line.formats.images import exr, kinds, tiff
from detail_layers.command_line.formats.images.picture import Picture
from detail_layers.command_line.formats.side_files import Output, Source
from detail_layers.core.errors import DetailLayersError

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 80))
MEMORY = 100e6  # Bytes, for files of a few thousand.
POINTS, FACES = grid()
MORE = columns("nx ny nz", POINTS) | columns("red green blue", POINTS**2, "u1")
WORDS = [
    b"-1",
    b"0",
    b"4294967295",
    b"99999999999999999999",
    b"1e999",
    b"nan",
    b"0.5",
    b"[]",
    b"x",
    b"",
]


def pillow(kind, **options):
    image = pytest.importorskip("PIL.Image").open(io.BytesIO(texture()))
    image.save(file := io.BytesIO(), kind, icc_profile=b"profile", **options)
    return file.getvalue()


def lidar(version, point_format, compressed):
    laspy, _ = pytest.importorskip("laspy"), pytest.importorskip("lazrs")
    las = laspy.create(point_format=point_format, file_version=version)
    las.add_extra_dim(laspy.ExtraBytesParams("amplitude", "f4"))
    las.x, las.y, las.z = POINTS.T
    las.evlrs = laspy.vlrs.vlrlist.VLRList([laspy.VLR("survey", 1, "", b"notes")])
    las.write(file := io.BytesIO(), do_compress=compressed)
    return file.getvalue()


def gltf():
    file = textured_gltf()
    file.json["nodes"][0]["rotation"] = [0, 0, 0, 1]
    return file.glb()


SAMPLES = {
    "text.ply": lambda: mesh_ply("ascii", **MORE),
    "binary.ply": lambda: mesh_ply(face={"texcoord": np.ones((98, 6), "f4")}, **MORE),
    "in.obj": lambda: (textured_obj() + "vn 0 0 1\no b\nf 1//1 2//1 -1//1\nl 1 2 3\n").encode(),
    "text.stl": lambda: text_stl().encode(),
    "binary.stl": binary_stl,
    "in.glb": gltf,
    "in.pts": lambda: ("64\n" + lines("{} {} {} 7 8 9 10", POINTS)).encode(),
    "in.csv": lambda: ("x,y,z,name\n" + lines('{},{},{},"a b"', POINTS)).encode(),
    "heights.tif": lambda: tiff.write(POINTS[..., None]),
    "lzw.tif": lambda: pillow("TIFF", compression="tiff_lzw"),
    "in.png": lambda: pillow("PNG"),
    "in.jpg": lambda: pillow("JPEG"),
    "in.webp": lambda: pillow("WEBP", xmp=b"notes"),
    "in.bmp": lambda: pillow("BMP"),
    "in.tga": lambda: pillow("TGA"),
    "in.exr": lambda: exr.write(np.random.default_rng(0).random((20, 4, 3), "f4")),
    "in.mtl": lambda: b"newmtl Skin\nKd 1 0.5 0\nNs 9\nd 1\nmap_Kd -s 1 2 1 skin.png\n",
    "in.las": lambda: lidar("1.4", 7, False),
    "old.laz": lambda: lidar("1.2", 3, True),
    "new.laz": lambda: lidar("1.4", 7, True),
}


def mutated(content, random):
    """Most of a format's structure is at its start or its end."""
    at = int(random.beta(0.3, 0.6) * (len(content) - 1))
    number = re.compile(rb"[\d.]+").search(content, at)
    kind = random.integers(5)
    if kind == 0 and number:
        word = WORDS[random.integers(len(WORDS))].ljust(len(number[0]))
        return content[: number.start()] + word + content[number.end() :]
    if kind == 1:
        return content[:at] + content[at + random.integers(1, 40) :]
    if kind == 2:
        return content[: at + 1]
    return (
        content[:at]
        + (b"\xff\xff\xff\x7f" if kind == 3 else random.bytes(1))
        + content[at + 1 + 3 * (kind == 3) :]
    )


def use(path, content):
    if path.suffix == ".mtl":
        path.write_bytes(content)
        path.with_name("skin.png").write_bytes(texture())
        return use(path.with_suffix(".obj"), SAMPLES["in.obj"]())
    file_format = table.format_of(path)
    if file_format.image:
        picture = Picture(content)
        picture.samples = picture.samples[::-1]
        return picture.content(kinds.TIFF), picture.content(file_format.image)
    model = file_format.read(content, Source(path))
    edited(model)
    table.export(model.parts, [], table.GLTF, Output(path.with_suffix(".glb")))
    model.save(output := Output(path))
    output.commit()
    return file_format.read(path.read_bytes(), Source(path))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_any_damage_is_survived(tmp_path, name):
    content, random, refused = SAMPLES[name](), np.random.default_rng(0), 0
    use(tmp_path / name, content)
    with contextlib.ExitStack() as stack:
        tracemalloc.start()
        stack.callback(tracemalloc.stop)
        for _ in range(ROUNDS):
            try:
                use(tmp_path / name, mutated(content, random))
            except DetailLayersError:
                refused += 1
        assert tracemalloc.get_traced_memory()[1] < MEMORY
    assert refused < ROUNDS and (refused or name in ("in.mtl", "in.tga"))


@pytest.mark.parametrize("name", ["text.ply", "binary.ply", "text.stl", "binary.stl", "in.glb"])
def test_a_cut_never_passes_for_a_whole_model(tmp_path, name):
    content, path = SAMPLES[name](), tmp_path / name
    for size in range(3, len(content) - 20, 23):
        with contextlib.suppress(DetailLayersError):
            model = table.format_of(path).read(content[:size], Source(path))
            assert "stl" in name and model.warnings, size


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("name", ["text.ply", "text.stl", "in.obj", "in.mtl", "in.csv"])
def test_utf_16_is_named_as_the_cause(tmp_path, name, encoding):
    with pytest.raises(DetailLayersError, match=r"UTF-16.* save it again as UTF-8"):
        use(tmp_path / name, SAMPLES[name]().decode().encode(encoding))


@pytest.mark.parametrize("name", ["in.las", "new.laz", "in.exr", "in.webp", "in.png", "in.jpg"])
def test_a_cut_is_refused(tmp_path, name):
    content = SAMPLES[name]()
    for size in range(len(content) - 5, 16, -29):
        with pytest.raises(DetailLayersError):
            use(tmp_path / name, content[:size])


@pytest.mark.parametrize(
    ("name", "at"),
    [("in.las", 243), ("new.laz", 247), ("in.bmp", 14), ("in.bmp", 18), ("in.png", 16)],
)
def test_a_size_beyond_the_file_is_refused(tmp_path, name, at):
    content = SAMPLES[name]()
    with pytest.raises(DetailLayersError, match="damaged"):
        use(tmp_path / name, content[:at] + b"\x7f" * 4 + content[at + 4 :])


def test_las_keeps_an_old_version_and_a_name_beyond_ascii(tmp_path):
    content = bytearray(lidar("1.2", 1, False))
    content[24:35] = b"\1\0" + "Société".encode()
    use(tmp_path / "in.las", bytes(content))
    result = (tmp_path / "in.las").read_bytes()
    assert result[:58] == content[:58] and result[-64:] != content[-64:]


@pytest.mark.parametrize("point_format", [1, 6, 8, 10])
def test_a_whole_laz_of_several_chunks_is_read(tmp_path, point_format):
    laspy, _ = pytest.importorskip("laspy"), pytest.importorskip("lazrs")
    las = laspy.create(point_format=point_format, file_version="1.4")
    las.x, las.y, las.z = np.random.default_rng(point_format).uniform(0, 9, (3, 50_001))
    las.write(path := tmp_path / "in.laz")
    (part,) = table.format_of(path).read(path.read_bytes(), Source(path)).parts
    assert np.array_equal(part.positions.values, las.xyz)


def test_a_whole_exr_of_any_shape_is_read():
    random = np.random.default_rng(0)
    for height, width, channels in random.integers(1, (70, 9, 5), (40, 3)):
        samples = random.random((height, width, channels), "f4").round(1)
        assert np.array_equal(Picture(exr.write(samples)).samples, samples)


def test_an_exr_with_a_damaged_channel_name_is_refused():
    with pytest.raises(DetailLayersError, match="damaged"):
        Picture(SAMPLES["in.exr"]().replace(b"R\0\2", b"\x8d\0\2", 1))
