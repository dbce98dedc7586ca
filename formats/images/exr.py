"""Writing OpenEXR, with the attributes and the channels of the file that was read."""

from __future__ import annotations

import re
import struct
import zlib

import numpy as np

from ...core.arrays import Array
from ..model import damaged

Attributes = dict[bytes, tuple[bytes, bytes]]

_ATTRIBUTE = re.compile(rb"(?s)([^\0]+)\0([^\0]+)\0(....)")
_CHANNEL = re.compile(rb"(?s)([^\0]+)\0(.).{15}")
_HALF, _FLOAT = 1, 2
_FLOATS = {_HALF: "<f2", _FLOAT: "<f4"}
_ZIP, _ZIP_ROWS = 3, 16
_TILED, _DEEP, _PARTS = 2, 8, 16  # Flags beside the version.
_NAMES = {1: "Y", 2: "YA", 3: "RGB", 4: "RGBA"}
_STRUCTURE = (b"tiles", b"chunkCount", b"type", b"preview")


class Exr:
    def __init__(self, content: bytes) -> None:
        self._attributes: Attributes = {}
        at = 8
        while found := _ATTRIBUTE.match(content, at):
            at = found.end() + int.from_bytes(found[3], "little")
            self._attributes[found[1]] = found[2], content[found.end() : at]
        if at >= len(content) or not {b"channels", b"dataWindow"} <= set(self._attributes):
            raise damaged("header")
        window, flags = self._attributes[b"dataWindow"][1], content[5]
        if len(window) != 16 or not self._attributes[b"channels"][1].strip(b"\0"):
            raise damaged("header")
        left, top, right, bottom = struct.unpack("<4i", window)
        self.size = right - left + 1, bottom - top + 1
        if not flags & (_DEEP | _PARTS):
            _require_last_block(content, at + 1, 16 if flags & _TILED else 4)
        listed = _CHANNEL.findall(self._attributes[b"channels"][1])
        self._types = {name: _HALF if kind[0] == _HALF else _FLOAT for name, kind in listed}
        # Channels may have a layer's name before their own.
        own = {name.rpartition(b".")[2].upper(): name for name in self._types}
        wanted = "RGB" if {b"R", b"G", b"B"} <= set(own) or len(own) > 2 else "Y"
        wanted += "A" if b"A" in own and len(own) > 1 else ""
        self._names = [own.get(letter.encode(), letter.encode()) for letter in wanted]
        self._names = list(self._types) if len(self._types) == 1 else self._names
        self.channels = len(self._names)
        self.losses = [
            f"the channel {name.decode(errors='replace')}"
            for name in self._types
            if name not in self._names
        ] + ["the other parts"] * bool(flags & _PARTS)

    def with_samples(self, samples: Array) -> bytes:
        kept = {name: value for name, value in self._attributes.items() if name not in _STRUCTURE}
        return _file(samples, {name: self._types.get(name, _FLOAT) for name in self._names}, kept)


def _require_last_block(content: bytes, table: int, before_size: int) -> None:
    """Blender fills in what is cut off of a block without compression."""

    def end_of(block: int) -> int:
        at = block + before_size
        return at + 4 + int.from_bytes(content[at : at + 4], "little")

    places = np.frombuffer(content, "<u8", (len(content) - table) // 8, table)
    # The table ends where the first block begins.
    inside = table + 8 * np.arange(len(places)) < np.minimum.accumulate(places)
    if not inside.any() or end_of(int(places[inside].max())) > len(content):
        raise damaged("pixels")


def write(samples: Array) -> bytes:
    height, width, channels = samples.shape
    window = b"box2i", struct.pack("<4i", 0, 0, width - 1, height - 1)
    attributes = {b"dataWindow": window, b"displayWindow": window}
    attributes |= dict.fromkeys(
        (b"pixelAspectRatio", b"screenWindowWidth"), (b"float", struct.pack("<f", 1))
    )
    attributes[b"screenWindowCenter"] = b"v2f", bytes(8)
    return _file(samples, {name.encode(): _FLOAT for name in _NAMES[channels]}, attributes)


def _file(samples: Array, types: dict[bytes, int], attributes: Attributes) -> bytes:
    names = sorted(types)
    listed = b"".join(name + struct.pack("<xi4xii", types[name], 1, 1) for name in names) + b"\0"
    attributes = attributes | {
        b"channels": (b"chlist", listed),
        b"compression": (b"compression", bytes([_ZIP])),
        b"lineOrder": (b"lineOrder", b"\0"),
    }
    long_names = 0x400 * any(len(name) > 31 for name in (*attributes, *names))
    header = b"v/1\x01" + struct.pack("<I", 2 + long_names)
    for name, (kind, data) in attributes.items():
        header += b"%s\0%s\0" % (name, kind) + struct.pack("<I", len(data)) + data
    planes = []
    for name in names:
        plane, floats = samples[..., list(types).index(name)], _FLOATS[types[name]]
        largest = float(np.finfo(floats).max)
        plane = np.where(np.isfinite(plane), plane.clip(-largest, largest), plane)
        planes.append(np.ascontiguousarray(plane, floats).view(np.uint8))
    rows, top = np.hstack(planes), struct.unpack_from("<i", attributes[b"dataWindow"][1], 4)[0]
    blocks = []
    for start in range(0, len(rows), _ZIP_ROWS):
        raw = rows[start : start + _ZIP_ROWS].ravel()
        split = np.concatenate([raw[::2], raw[1::2]])
        split[1:] += 128 - split[:-1]
        data = min(raw.tobytes(), zlib.compress(split.data), key=len)
        blocks.append(struct.pack("<iI", top + start, len(data)) + data)
    places = np.cumsum([len(header) + 1 + 8 * len(blocks), *map(len, blocks[:-1])], dtype=np.int64)
    return b"".join([header, b"\0", places.astype("<u8").tobytes(), *blocks])
