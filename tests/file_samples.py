"""Small files of every format, built without the product's writers, and ways to look into them."""

import json
import shutil
import struct
import subprocess
import zlib

import numpy as np
import pytest

from detail_layers.command_line.formats import table
from detail_layers.command_line.formats.editing import edit
from detail_layers.command_line.formats.side_files import Output, Source
from detail_layers.core.tasks.job import Result


def grid(size=8, seed=0, rough=0.1):
    """A bumpy sheet: points that float32 holds, and triangles."""
    x, y = np.indices((size, size)).reshape(2, -1)
    z = 0.4 * np.sin(x) * np.cos(y) + np.random.default_rng(seed).normal(0, rough, size * size)
    corner = (x * size + y)[(x < size - 1) & (y < size - 1)][:, None]
    faces = np.vstack([corner + np.array(steps) for steps in ([0, size, 1], [1, size, size + 1])])
    return np.column_stack([x, y, z]).astype("f4").astype("f8"), faces


def smooth_normals(points, faces):
    sides = points[faces[:, 1:]] - points[faces[:, :1]]
    normals = np.zeros_like(points)
    np.add.at(normals, faces, np.cross(sides[:, 0], sides[:, 1])[:, None])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def degrees(first, second):
    sine = np.linalg.norm(np.cross(first, second), axis=-1)
    return np.degrees(np.arctan2(sine, (first * second).sum(axis=-1)))


def lines(pattern, rows):
    return "".join(pattern.format(*row) + "\n" for row in np.asarray(rows).tolist())


def obj_text(points, faces):
    return lines("v {} {} {}", points) + lines("f {} {} {}", faces + 1)


def textured_obj(library="in.mtl", material="Skin", uv_scale=1 / 8):
    points, faces = grid()
    text = f"mtllib {library}\n" + lines("v {} {} {}", points)
    text += lines("vt {} {}", (points[:, :2] + 0.5) * uv_scale) + f"usemtl {material}\n"
    return text + lines("f {0}/{0} {1}/{1} {2}/{2}", faces + 1)


_PLY_TYPES = {"u1": "uchar", "u2": "ushort", "i4": "int", "f4": "float", "f8": "double"}


def ply_file(form="binary_little_endian", comments=(), **elements):
    """Each element maps names to an array of numbers, or to a list of arrays."""
    order, header, body = ">" if "big" in form else "<", ["ply", f"format {form} 1.0"], []
    header += [f"comment {comment}" for comment in comments]
    for element, columns in elements.items():
        rows = list(zip(*columns.values(), strict=True))
        header.append(f"element {element} {len(rows)}")
        for name, first in zip(columns, rows[0], strict=True):
            kind = _PLY_TYPES[first.dtype.str[1:]]
            header.append(f"property {'list uchar ' * first.ndim}{kind} {name}")
        for row in rows:
            cells = [one for cell in row for one in ([np.uint8(cell.size)] * cell.ndim + [cell])]
            if form == "ascii":
                words = [str(value) for cell in cells for value in np.ravel(cell)]
                body.append(" ".join(words).encode() + b"\n")
            else:
                body += [np.array(cell, cell.dtype.newbyteorder(order)).tobytes() for cell in cells]
    return "\n".join([*header, "end_header\n"]).encode() + b"".join(body)


def columns(names, values, kind="f4"):
    return dict(zip(names.split(), np.asarray(values).astype(kind).T, strict=True))


def mesh_ply(form="binary_little_endian", comments=(), face=None, **more):
    points, faces = grid()
    face = {"vertex_indices": faces.astype("i4")} | (face or {})
    return ply_file(form, comments, vertex=columns("x y z", points) | more, face=face)


FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("color", "<u2")])


def binary_stl(header=b"", colors=0, count=None):
    points, faces = grid()
    facets = np.zeros(len(faces), FACET)
    facets["normal"], facets["corners"], facets["color"] = (0, 0, 1), points[faces], colors
    count = len(faces) if count is None else count
    return header.ljust(80) + struct.pack("<I", count) + facets.tobytes()


def text_stl(name="part", offset=0):
    points, faces = grid()
    facet = " facet normal 0.000000e+00 0.000000e+00 1.000000e+00\n  outer loop\n"
    facet += "   vertex {:e} {:e} {:e}\n" * 3 + "  endloop\n endfacet"
    return f"solid {name}\n{lines(facet, (points + offset)[faces].reshape(-1, 9))}endsolid {name}\n"


def png(values):
    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    height, width, channels = values.shape
    header = struct.pack(
        ">IIBBBBB", width, height, 8 * values.itemsize, {1: 0, 2: 4, 3: 2, 4: 6}[channels], 0, 0, 0
    )
    rows = zlib.compress(b"".join(b"\0" + row.tobytes() for row in values))
    return (
        b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", rows) + chunk(b"IEND", b"")
    )


def texture(seed=0):
    return png(np.random.default_rng(seed).integers(100, 140, (16, 16, 3)).astype("u1"))


_COMPONENTS = {"i1": 5120, "u1": 5121, "i2": 5122, "u2": 5123, "u4": 5125, "f4": 5126}
_SHAPES = {1: "SCALAR", 2: "VEC2", 3: "VEC3", 4: "VEC4"}


class Gltf:
    def __init__(self, content=None):
        self.json, self.data = {"asset": {"version": "2.0"}}, b""
        if content:
            size = int.from_bytes(content[12:16], "little")
            self.json, self.data = json.loads(content[20 : 20 + size]), content[28 + size :]

    def add(self, kind, **entry):
        self.json.setdefault(kind, []).append(entry)
        return len(self.json[kind]) - 1

    def view(self, data, **more):
        start, self.data = len(self.data), self.data + data + bytes(-len(data) % 4)
        return self.add("bufferViews", buffer=0, byteOffset=start, byteLength=len(data), **more)

    def accessor(self, values, kind="f4", **more):
        values = np.asarray(values).astype(kind).reshape(len(values), -1)
        entry = {"componentType": _COMPONENTS[kind], "type": _SHAPES[values.shape[1]]}
        entry |= {"min": values.min(axis=0).tolist(), "max": values.max(axis=0).tolist()}
        if values.shape[1] == 3 and values.itemsize < 4:  # Rows must be aligned.
            padded = np.pad(values, ((0, 0), (0, 1)))
            view = self.view(padded.tobytes(), byteStride=4 * values.itemsize)
        else:
            view = self.view(values.tobytes())
        return self.add("accessors", bufferView=view, count=len(values), **entry, **more)

    def mesh(self, points, faces, *nodes, material=None, **attributes):
        attributes["POSITION"] = points if isinstance(points, int) else self.accessor(points)
        primitive = {"attributes": attributes, "indices": self.accessor(faces.ravel(), "u4")}
        primitive |= {} if material is None else {"material": material}
        mesh = self.add("meshes", primitives=[primitive])
        for node in nodes or [{}]:
            self.add("nodes", mesh=mesh, **node)
        self.json |= {"scene": 0, "scenes": [{"nodes": list(range(len(self.json["nodes"])))}]}
        return primitive

    def material(self, **image):
        use = {"index": self.add("textures", source=self.add("images", **image))}
        return self.add("materials", pbrMetallicRoughness={"baseColorTexture": use})

    def glb(self):
        text = json.dumps(self.json | {"buffers": [{"byteLength": len(self.data)}]}).encode()
        text += b" " * (-len(text) % 4)
        body = struct.pack("<I4s", len(text), b"JSON") + text
        body += struct.pack("<I4s", len(self.data), b"BIN\0") + self.data
        return struct.pack("<4sII", b"glTF", 2, 12 + len(body)) + body

    def text(self, uri):
        buffers = [{"byteLength": len(self.data), "uri": uri}]
        return json.dumps(self.json | {"buffers": buffers}, indent=2).encode()

    def read(self, name, mesh=0):
        number = self.json["meshes"][mesh]["primitives"][0]["attributes"][name]
        accessor = self.json["accessors"][number]
        view = self.json["bufferViews"][accessor["bufferView"]]
        kind = np.dtype(
            {code: kind for kind, code in _COMPONENTS.items()}[accessor["componentType"]]
        )
        width = {shape: width for width, shape in _SHAPES.items()}[accessor["type"]]
        strides = view.get("byteStride", width * kind.itemsize), kind.itemsize
        start = view["byteOffset"] + accessor.get("byteOffset", 0)
        return np.ndarray((accessor["count"], width), kind, self.data, start, strides)


def textured_gltf(**image):
    file, (points, faces) = Gltf(), grid()
    image = image or {"bufferView": file.view(texture()), "mimeType": "image/png"}
    uvs = file.accessor((points[:, :2] + 0.5) / 8)
    file.mesh(points, faces, material=file.material(**image), TEXCOORD_0=uvs)
    return file


_VALIDATE = """
const fs = require("fs"), path = require("path"), file = process.argv[1];
const read = name => new Uint8Array(fs.readFileSync(name));
const beside = async uri => read(path.join(path.dirname(file), decodeURIComponent(uri)));
require("gltf-validator").validateBytes(read(file), {externalResourceFunction: beside})
  .then(report => console.log(JSON.stringify(report.issues.messages)));
"""


def gltf_errors(path):
    """What the Khronos validator finds. Node looks for it in `$NODE_PATH`."""
    if shutil.which("node") is None:
        pytest.skip("node is not installed")
    done = subprocess.run(["node", "-e", _VALIDATE, path], capture_output=True, text=True)
    if "Cannot find module" in done.stderr:
        pytest.skip("gltf-validator is not installed")
    return [issue for issue in json.loads(done.stdout) if issue["severity"] == 0]


def read_model(path, content=None):
    """The model in a file, which is written first if there is `content`."""
    if content is not None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    model = table.format_of(path).read(path.read_bytes(), Source(path))
    model.home = path.parent.resolve()
    return model


def saved(model, path, overwrite=False):
    output = Output(path, overwrite, home=model.home)
    model.save(output)
    output.commit()
    return path.read_bytes()


def converted(model, path):
    """Returns the warnings, as one text."""
    output = Output(path, home=model.home)
    warnings = table.export(model.parts, model.extras, table.format_of(path), output)
    output.commit()
    return " ".join(warnings)


def ripple(points):
    """A known edit, which depends on the whole body, as a solve does."""
    return 0.2 * np.sin(points[:, [1, 2, 0]] - np.nanmean(points))


def edited(model, source="POSITION", change=ripple, mask=""):
    """Edit with a stand-in for the solver. Returns the problems that it got."""
    problems = []

    def solve(problem):
        problems.append(problem)
        arrays = problem.arrays
        signal = arrays.get("colors", arrays.get("corner_colors", arrays["positions"]))[:, :3]
        layer = np.nan_to_num(change(signal)).astype("f4")
        return Result(layer[None], space="RGB"), np.ones((1, 3))

    edit.edit_parts(model.parts, source, solve, mask)
    return problems
