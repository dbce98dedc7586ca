"""The tree of elements in an FBX file. Blender's parser and encoder do the binary form."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from io_scene_fbx import encode_bin, parse_fbx

from ....core.arrays import Array
from ....core.errors import DetailLayersError
from ..model import damaged
from ..scratch import scratch_folder
from ..side_files import Content
from . import fbx_text

Element = Any  # The parser's tuple of `id`, `props`, `props_type` and `elems`.

_OLDEST = 7100  # FBX 2011.
_BINARY = b"Kaydara FBX Binary"
_PARSER_ERRORS = OSError, LookupError, ValueError, AssertionError, struct.error, zlib.error
_ADDERS = {
    "B": "bool",
    "C": "char",
    "Z": "int8",
    "Y": "int16",
    "I": "int32",
    "L": "int64",
    "F": "float32",
    "D": "float64",
    "R": "bytes",
    "S": "string",
    "b": "bool_array",
    "c": "byte_array",
    "i": "int32_array",
    "l": "int64_array",
    "f": "float32_array",
    "d": "float64_array",
}


class Tree:
    def __init__(self, content: bytes, path: Path) -> None:
        self._text = None if content.startswith(_BINARY) else content
        try:
            if self._text:
                self.root: Element = fbx_text.parse(content)
                self._version = value(child(self.root, b"FBXHeaderExtension"), b"FBXVersion")
            else:
                self.root, self._version = parse_fbx.parse(str(path))
        except _PARSER_ERRORS as error:
            raise damaged("elements") from error
        if not isinstance(self._version, int):
            raise damaged("header")
        if self._version < _OLDEST:
            raise DetailLayersError(
                "FBX from before 2011 cannot be patched, and rebuilding it would lose content. "
                "Export it as a later version."
            )

    def content(self) -> Content:
        if self._text:
            return fbx_text.patched(self._text, self.root)
        with scratch_folder() as folder:
            encode_bin.write(str(path := folder / "model.fbx"), _encoded(self.root), self._version)
            return path.read_bytes()


def _encoded(element: Element) -> Any:
    result = encode_bin.FBXElem(element.id)
    for kind, prop in zip(element.props_type.decode(), element.props, strict=True):
        getattr(result, f"add_{_ADDERS[kind]}")(prop)
    result.elems = list(map(_encoded, element.elems))
    return result


def children(element: Element | None, name: bytes) -> Iterator[Element]:
    return (child for child in (element.elems if element else ()) if child.id == name)


def child(element: Element | None, name: bytes) -> Element | None:
    return next(children(element, name), None)


def value(element: Element | None, name: bytes, default: Any = None) -> Any:
    """The first value of a child."""
    found = child(element, name)
    return found.props[0] if found and found.props else default


def put(element: Element, name: bytes, new: Array | bytes) -> None:
    """Replace the first value of a child, if there is one. An array keeps its type."""
    if (found := child(element, name)) and found.props:
        old = found.props[0]
        found.props[0] = (
            new if isinstance(new, bytes) else np.ravel(new).astype(np.asarray(old).dtype)
        )


def settings(element: Element | None) -> dict[bytes, list[Any]]:
    """The values of an element's named properties."""
    entries = children(child(element, b"Properties70"), b"P")
    return {entry.props[0]: entry.props[4:] for entry in entries}
