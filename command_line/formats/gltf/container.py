"""A glTF document with its buffers and images, and the accessors into them."""

from __future__ import annotations

import base64
import copy
import json
import re
import struct
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import quote, unquote_to_bytes

import numpy as np

from ....core.arrays import Array
from ....core.errors import DetailLayersError
from ..images.kinds import kind_of
from ..model import damaged
from ..side_files import Output, SideFile, Source, missing, safe_name
from ..text import TextFile, not_utf8

Json = dict[str, Any]

FLOAT = 5126
VERTICES, INDICES = 34962, 34963  # What a buffer view is for.
_KINDS = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5124: "<i4", 5125: "<u4", FLOAT: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
_JSON, _BINARY = b"JSON", b"BIN\0"


def _chunk(kind: bytes, content: bytes | bytearray, filler: bytes) -> list[bytes | bytearray]:
    padding = filler * (-len(content) % 4)
    return [struct.pack("<I", len(content) + len(padding)), kind, content, padding]


class Container:
    """`images` has those that were found, by number."""

    def __init__(self) -> None:
        self.json: Json = {"asset": {"version": "2.0", "generator": "detail-layers"}}
        self.buffers: list[bytearray] = []
        self.images: dict[int, SideFile] = {}
        self.warnings: list[str] = []
        self._files: dict[int, SideFile] = {}  # The buffers that are files of their own.
        self._chunks: list[tuple[bytes, bytes]] = []
        self._as_read: Json = {}
        self._text, self._is_glb = TextFile(b""), False

    def read(self, content: bytes, source: Source) -> None:
        self._is_glb, binary = content[:4] == b"glTF", None
        if self._is_glb:
            content, binary = self._read_chunks(content)
        self._text = TextFile(content)
        try:
            self.json = json.loads(self._text.body.decode().rstrip("\0"), strict=False)
        except UnicodeDecodeError:
            raise not_utf8() from None
        except (ValueError, RecursionError) as error:
            raise damaged(f"JSON ({error})") from None
        if isinstance(self.json.get("meshes"), dict):
            raise _version_one()
        self._as_read = copy.deepcopy(self.json)
        if meshopt := [name for name in self.json.get("extensionsUsed", ()) if "meshopt" in name]:
            raise DetailLayersError(
                f"The file is compressed with {meshopt[0]}. Unpack it first, with "
                "`gltfpack -noq -i in.glb -o out.glb` or `gltf-transform copy in.glb out.glb`."
            )
        for number, buffer in enumerate(self.json.get("buffers", ())):
            uri = buffer.get("uri")
            data = ((number == 0 and binary) or b"") if uri is None else _embedded(uri)
            if data is None:
                if (file := _beside(uri, source)) is None:
                    raise DetailLayersError(missing("buffer", uri))
                self._files[number], data = file, file.content
            self.buffers.append(bytearray(data))
        for number, image in enumerate(self.json.get("images", ())):
            uri = image.get("uri")
            data = bytes(self._view(image["bufferView"])) if uri is None else _embedded(uri)
            if data is not None:
                name = PurePosixPath(safe_name(image.get("name") or f"image_{number}")).stem
                self.images[number] = SideFile(name + kind_of(data).suffix, {0: data})
            elif file := _beside(uri, source):
                self.images[number] = file
            else:
                self.warnings.append(missing("texture", uri))

    def _read_chunks(self, content: bytes) -> tuple[bytes, bytes | None]:
        """The length in the header is often wrong, and the chunks have their own."""
        if content[4:8] == b"\1\0\0\0":
            raise _version_one()
        at, found = 12, {}
        while at + 8 <= len(content):
            size, kind = struct.unpack_from("<I4s", content, at)
            if at + 8 + size > len(content) + 3:  # Some writers count padding that they leave out.
                if _BINARY in found:
                    break
                raise damaged("chunks")
            if kind in (_JSON, _BINARY) and kind not in found:
                found[kind] = content[at + 8 : at + 8 + size]
            elif size:
                self._chunks.append((kind, content[at + 8 : at + 8 + size]))
            at += 8 + size
        if _JSON not in found:
            raise damaged("chunks")
        return found[_JSON], found.get(_BINARY)

    def _view(self, number: int) -> memoryview:
        view = self.json["bufferViews"][number]
        buffer, start = self.buffers[view["buffer"]], view.get("byteOffset", 0)
        if not 0 <= start <= start + view["byteLength"] <= len(buffer):
            raise damaged("buffers")
        return memoryview(buffer)[start : start + view["byteLength"]]

    def _array(self, place: Json, kind: int, count: int, width: int) -> Array:
        """The numbers where they lie in their buffer."""
        dtype, view = np.dtype(_KINDS[kind]), self._view(place["bufferView"])
        size, start = dtype.itemsize * width, place.get("byteOffset", 0)
        stride = self.json["bufferViews"][place["bufferView"]].get("byteStride") or size
        if count == 0:
            return np.empty((0, width), dtype)
        if stride < size or not 0 <= start < start + (count - 1) * stride + size <= len(view):
            raise damaged("accessors")
        return np.ndarray((count, width), dtype, view, start, (stride, dtype.itemsize))

    def stored(self, number: int) -> Array:
        """An accessor's numbers in their own type. Unless it is sparse, they can be written to."""
        accessor = self.json["accessors"][number]
        kind, count, width = accessor["componentType"], accessor["count"], _WIDTHS[accessor["type"]]
        if "bufferView" in accessor:
            values = self._array(accessor, kind, count, width)
        elif count <= sum(map(len, self.buffers)):
            values = np.zeros((count, width), _KINDS[kind])
        else:
            raise damaged("accessors")
        if sparse := accessor.get("sparse"):
            values, where = values.copy(), sparse["indices"]
            rows = self._array(where, where["componentType"], sparse["count"], 1)[:, 0]
            values[rows] = self._array(sparse["values"], kind, sparse["count"], width)
        return values

    def values(self, number: int) -> Array:
        stored = self.stored(number)
        if stored.dtype.kind != "f" and self.json["accessors"][number].get("normalized"):
            return np.maximum(stored / np.iinfo(stored.dtype).max, -1)
        with np.errstate(invalid="ignore"):  # Signalling NaNs.
            return stored.astype(np.float64)

    def add(self, kind: str, entry: Json) -> int:
        self.json.setdefault(kind, []).append(entry)
        return len(self.json[kind]) - 1

    def add_view(self, content: bytes, target: int = 0) -> int:
        if not self.buffers:
            self.add("buffers", {"byteLength": 0})
            self.buffers.append(bytearray())
        buffer = self.buffers[0]
        buffer += bytes(-len(buffer) % 4)
        view = {"buffer": 0, "byteOffset": len(buffer), "byteLength": len(content)}
        buffer += content
        self.json["buffers"][0]["byteLength"] = len(buffer)
        return self.add("bufferViews", view | ({"target": target} if target else {}))

    def new_accessor(self, values: Array, target: int = VERTICES) -> Json:
        """An accessor for floats, or for indices, which are added to the first buffer."""
        kind = FLOAT if target == VERTICES else 5125
        stored = values.astype(_KINDS[kind]).reshape(len(values), -1)
        return {
            "bufferView": self.add_view(stored.tobytes(), target),
            "componentType": kind,
            "count": len(stored),
            "type": next(name for name, width in _WIDTHS.items() if width == stored.shape[1]),
        }

    def set_bounds(self, number: int) -> None:
        columns = [column[np.isfinite(column)] for column in self.stored(number).T]
        if all(map(len, columns)):
            accessor = self.json["accessors"][number]
            accessor["min"] = [column.min().item() for column in columns]
            accessor["max"] = [column.max().item() for column in columns]

    def _replace_view(self, number: int, content: bytes) -> None:
        """What follows in the buffer moves by a multiple of 4, so that it stays aligned."""
        view = self.json["bufferViews"][number]
        start, size = view.get("byteOffset", 0), view["byteLength"]
        padded = content + bytes((size - len(content)) % 4)
        self.buffers[view["buffer"]][start : start + size] = padded
        self.json["buffers"][view["buffer"]]["byteLength"] += len(padded) - size
        view["byteLength"] = len(content)
        for other in self.json["bufferViews"]:
            if other["buffer"] == view["buffer"] and other.get("byteOffset", 0) > start:
                other["byteOffset"] += len(padded) - size

    def save(self, output: Output) -> None:
        """Everything stays where it was, except that a .glb made of a .gltf takes it all in."""
        as_glb = output.suffix == ".glb"
        embed = as_glb and not self._is_glb
        if embed:
            self._merge_buffers()
        for number, file in self.images.items():
            self._save_image(self.json["images"][number], file, output, embed)
        binary = None
        for number, data in enumerate(self.buffers):
            buffer = self.json["buffers"][number]
            if "uri" not in buffer and as_glb:
                binary = binary or data
            elif "uri" in buffer or data:
                file = self._files.get(number) or SideFile(f"{output.path.stem}.bin", {0: b""})
                file.change(bytes(data))
                buffer["uri"] = _uri(buffer.get("uri", ""), file, output)
        text = self._json_text(as_glb)
        if not as_glb:
            output.content = self._text.with_body([text])
            return
        chunks = _chunk(_JSON, text, b" ") + (_chunk(_BINARY, binary, b"\0") if binary else [])
        chunks += [piece for kind, data in self._chunks for piece in _chunk(kind, data, b"\0")]
        if (size := 12 + sum(map(len, chunks))) >= 2**32:
            raise DetailLayersError("A GLB file holds at most 4 GB. Write a .gltf file.")
        output.content = b"".join([b"glTF", struct.pack("<II", 2, size), *chunks])

    def _merge_buffers(self) -> None:
        merged, starts = bytearray(), []
        for data in self.buffers:
            merged += bytes(-len(merged) % 4)
            starts.append(len(merged))
            merged += data
        for view in self.json.get("bufferViews", ()):
            view.update(buffer=0, byteOffset=view.get("byteOffset", 0) + starts[view["buffer"]])
        self.buffers, self.json["buffers"] = [merged], [{"byteLength": len(merged)}]

    def _save_image(self, image: Json, file: SideFile, output: Output, embed: bool) -> None:
        if "bufferView" in image and "uri" not in image:
            if self._view(image["bufferView"]) != file.content:
                self._replace_view(image["bufferView"], file.content)
        elif embed:
            image.pop("uri", None)
            image.update(
                bufferView=self.add_view(file.content), mimeType=kind_of(file.content).mime
            )
        else:
            image["uri"] = _uri(image.get("uri", ""), file, output)

    def _json_text(self, as_glb: bool) -> bytes:
        """The JSON, laid out as it was in the file."""
        plain = self._text.body
        if self.json == self._as_read:
            return plain
        indent = re.match(rb"\s*\{(\r?\n)([ \t]+)", plain)
        layout: dict[str, Any] = {"separators": (",", ":")}
        if indent:
            layout = {"indent": indent[2].decode()}
        elif not (as_glb or plain):  # A new text file.
            layout = {"indent": 2}
        escapes = plain.isascii() and b"\\u" in plain
        text = json.dumps(self.json, ensure_ascii=escapes, **layout).encode(errors="replace")
        return text.replace(b"\n", indent[1]) + plain[len(plain.rstrip()) :] if indent else text


def _version_one() -> DetailLayersError:
    return DetailLayersError("This is glTF 1.0. Convert it to 2.0 first, with gltf-pipeline.")


def _embedded(uri: str) -> bytes | None:
    if not uri.startswith("data:"):
        return None
    head, _, data = uri.partition(",")
    return base64.b64decode(data + "==") if head.endswith("base64") else unquote_to_bytes(data)


def _beside(uri: str, source: Source) -> SideFile | None:
    return source.find(unquote_to_bytes(uri)) or source.find(uri.encode(errors="replace"))


def _uri(old: str, file: SideFile, output: Output) -> str:
    """A URI of the same kind as the old one, and the same one if that still fits."""
    if old.startswith("data:"):
        head = old.partition(",")[0].removesuffix(";base64")
        same = _embedded(old) == file.content
        return old if same else f"{head};base64,{base64.b64encode(file.content).decode()}"
    name = output.reference(file, old=unquote_to_bytes(old))
    return old if name == unquote_to_bytes(old) else quote(name)
