"""The table of the kinds of storage, and the stacks that an object or image has."""

from __future__ import annotations

from bpy.types import Image

from ...core.choices import one_of
from ...core.errors import DetailLayersError
from ...jobs.job import Source
from ..access import objects, record, strays
from .image_stack import ImageStack, mix_of
from .key_stack import KeyStack
from .multires_stack import MultiresStack
from .node_stack import NodeStack
from .object_stack import ObjectStack
from .splat_stack import SplatStack
from .stored_stack import StoredStack, Target

# The first that accepts a target and a source stores their layers.
KINDS: dict[str, type[StoredStack]] = {
    "multires": MultiresStack,
    "shape_keys": KeyStack,
    "splats": SplatStack,
    "attributes": NodeStack,
    "image": ImageStack,
}


def kind_name(target: Target, source: Source) -> str:
    """How new layers of this source are stored."""
    for name, kind in KINDS.items():
        if kind.accepts(target, source):
            return name
    raise DetailLayersError(f'"{target.name}" cannot hold {source.lower()} layers.')


def kind_for(target: Target, source: Source) -> type[StoredStack]:
    return KINDS[kind_name(target, source)]


def source_for(target: Target | None, source: str) -> Source:
    """The source that a caller means. An image has only one, so any name will do for it."""
    if isinstance(target, Image):
        return "IMAGE"
    objects.require_supported(target)
    return one_of("source", source, objects.SOURCES)


def _stored(target: Target, source: Source, entry: record.Record) -> StoredStack:
    if entry.kind not in KINDS:
        raise DetailLayersError(
            f'The layers of "{target.name}" are stored as "{entry.kind}", which is newer than this '
            "version can read. Update Detail Layers."
        )
    return KINDS[entry.kind](target, source, entry)


def object_stacks(target: Target | None) -> dict[Source, ObjectStack]:
    obj = objects.require_supported(target)
    data = objects.data_of(obj)
    records = record.load(data)
    for source in objects.SOURCES:
        if source not in records and (entry := strays.recovered(data, source)):
            records[source] = entry
    stacks = [_stored(obj, source, entry) for source, entry in records.items()]
    return {stack.source: stack for stack in stacks if isinstance(stack, ObjectStack)}


def image_stack(image: Image) -> ImageStack | None:
    """The stack of a mix, or of the mix that was made from this image."""
    mix = mix_of(image)
    return ImageStack(mix, "IMAGE", record.load(mix)["IMAGE"]) if mix else None


def find_stack(target: Target | None, source: str) -> StoredStack | None:
    if isinstance(target, Image):
        return image_stack(target)
    return object_stacks(target).get(source_for(target, source))
