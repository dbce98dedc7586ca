"""Blender's bulk data as NumPy arrays, by the fast paths, and small helpers for its data-blocks."""

from __future__ import annotations

import contextlib
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from bpy.types import Mesh, PointCloud
from numpy.typing import DTypeLike

from ...core.arrays import Array

if TYPE_CHECKING:
    from bpy.stub_internal.rna_enums import AttributeDomainItems, AttributeTypeItems
    from bpy.types import bpy_prop_collection

Geometry = Mesh | PointCloud  # The data that has attributes.

_FIELDS: dict[str, tuple[str, int, DTypeLike]] = {
    "FLOAT": ("value", 1, np.float32),
    "INT": ("value", 1, np.int32),
    "BOOLEAN": ("value", 1, np.bool_),
    "INT32_2D": ("value", 2, np.int32),
    "FLOAT2": ("vector", 2, np.float32),
    "FLOAT_VECTOR": ("vector", 3, np.float32),
    "FLOAT4": ("vector", 4, np.float32),
    "FLOAT_COLOR": ("color", 4, np.float32),
    "BYTE_COLOR": ("color_srgb", 4, np.float32),
}


def read(
    items: bpy_prop_collection[Any], field: str, width: int, dtype: DTypeLike = np.float32
) -> Array:
    """One field of a collection, as `(n, width)`, or `(n,)` for width 1."""
    values = np.empty(len(items) * width, dtype)
    items.foreach_get(field, values)
    return values.reshape(-1, width) if width > 1 else values


def write(
    items: bpy_prop_collection[Any], field: str, values: Array, dtype: DTypeLike = np.float32
) -> None:
    items.foreach_set(field, np.ascontiguousarray(values, dtype).ravel())


def has_attribute(data: Geometry, name: str) -> bool:
    """Quick enough for a slider. A lookup by name would copy an attribute that is shared."""
    return any(attribute.name == name for attribute in data.attributes)


def read_attribute(data: Geometry, name: str) -> Array:
    """An attribute as it is stored: byte colours come in sRGB, so that they go back exactly."""
    attribute: Any = data.attributes[name]  # Only its subclasses have `data`.
    return read(attribute.data, *_FIELDS[attribute.data_type])


def write_attribute(data: Geometry, name: str, values: Array) -> None:
    attribute: Any = data.attributes[name]
    field, _, dtype = _FIELDS[attribute.data_type]
    write(attribute.data, field, values, dtype)
    data.update_tag()


def active_color(data: Geometry) -> str:
    return (data.attributes.active_color_name or "") if isinstance(data, Mesh) else ""


def add_attribute(
    data: Geometry, name: str, data_type: AttributeTypeItems, domain: AttributeDomainItems
) -> None:
    with _same_active_attributes(data):
        data.attributes.new(name, data_type, domain)


def drop_attribute(data: Geometry, name: str) -> None:
    if name in data.attributes:
        with _same_active_attributes(data):
            data.attributes.remove(data.attributes[name])


@contextlib.contextmanager
def _same_active_attributes(data: Geometry) -> Iterator[None]:
    """Keep the active and the render attribute, which Blender changes when others come and go."""
    attributes = data.attributes
    active = attributes.active.name if attributes.active else ""
    colors = {
        key: getattr(attributes, key, "") for key in ("active_color_name", "default_color_name")
    }
    yield
    if active in attributes:
        attributes.active = attributes[active]
    for key, name in colors.items():
        if getattr(attributes, key, name) != name and (not name or name in attributes):
            setattr(attributes, key, name)


def free_name(name: str, *taken: bpy_prop_collection[Any] | list[str]) -> str:
    """`name`, with a number after it if that is needed to keep it out of all of `taken`."""
    candidate, number = name, 0
    while any(candidate in names for names in taken):
        number += 1
        candidate = f"{name}.{number:03}"
    return candidate


def fingerprint(*arrays: Array) -> str:
    checksum = 0
    for array in arrays:
        checksum = zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, checksum)
    return f"{len(arrays[0])}-{checksum:08x}"


@contextlib.contextmanager
def transaction() -> Iterator[contextlib.ExitStack]:
    """Run the registered callbacks in reverse if, and only if, the block fails."""
    with contextlib.ExitStack() as undo:
        yield undo
        undo.pop_all()
