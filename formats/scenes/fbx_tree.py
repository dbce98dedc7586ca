"""The tree of elements in a binary FBX file, through the parser and the encoder of Blender."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from io_scene_fbx import encode_bin, parse_fbx

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from ..model import damaged
from ..scratch import scratch_folder

Element = Any  # The parser's tuple of `id`, `props`, `props_type` and `elems`.

_OLDEST = 7100  # FBX 2011.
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


def read(path: Path) -> tuple[Element, int]:
    """The root, and the version of the format."""
    try:
        if parse_fbx.parse_version(str(path)) >= _OLDEST:
            return parse_fbx.parse(str(path))
    except (OSError, LookupError, AssertionError, MemoryError, struct.error, zlib.error) as error:
        raise damaged("elements") from error
    raise DetailLayersError(
        "Only binary FBX from 2011 on can be patched, and rebuilding this file would lose "
        "content. Export it as binary FBX, or write another format such as .glb."
    )


def content(root: Element, version: int) -> bytes:
    with scratch_folder() as folder:
        encode_bin.write(str(path := folder / "model.fbx"), _encoded(root), version)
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
