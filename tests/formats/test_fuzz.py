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

from detail_layers.core.errors import DetailLayersError
from detail_layers.formats import table
from detail_layers.formats.images import kinds, tiff
from detail_layers.formats.images.picture import Picture
from detail_layers.formats.side_files import Output, Source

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


def pillow(kind):
    image = pytest.importorskip("PIL.Image").open(io.BytesIO(texture()))
    image.save(file := io.BytesIO(), kind, icc_profile=b"profile", compression="tiff_lzw")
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
    "heights.tif": lambda: tiff.write(POINTS[..., None], kinds.Tags(), False),
    "lzw.tif": lambda: pillow("TIFF"),
    "in.png": lambda: pillow("PNG"),
    "in.jpg": lambda: pillow("JPEG"),
}


class Grey:
    """Stands in for Blender's decoder."""

    def decode(self, content, kind):
        return np.zeros((16, 16, 4), "u1"), 3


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
    file_format = table.format_of(path)
    if file_format.image:
        picture = Picture(content, Grey())
        picture.samples = picture.samples[::-1]
        return picture.content(kinds.TIFF)
    model = file_format.read(content, Source(path))
    edited(model)
    table.export(model.parts, [], table.GLTF, Output(path.with_suffix(".glb")), Grey())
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
    assert 0 < refused < ROUNDS


@pytest.mark.parametrize("name", ["text.ply", "binary.ply", "text.stl", "binary.stl", "in.glb"])
def test_a_cut_never_passes_for_a_whole_model(tmp_path, name):
    content, path = SAMPLES[name](), tmp_path / name
    for size in range(3, len(content) - 20, 23):
        with contextlib.suppress(DetailLayersError):
            model = table.format_of(path).read(content[:size], Source(path))
            assert "stl" in name and model.warnings, size
