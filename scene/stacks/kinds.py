"""The table of the kinds of storage, and the stacks that an object or image has."""

from __future__ import annotations

from dataclasses import dataclass

from bpy.types import Image

from ...core.choices import one_of
from ...core.errors import DetailLayersError
from ...core.tasks.job import Source
from ..access import objects, record, unrecorded
from .image_stack import ImageStack, mix_of, source_of
from .key_stack import KeyStack
from .multires_stack import MultiresStack
from .node_stack import NodeStack
from .object_stack import ObjectStack
from .splat_stack import SplatStack
from .stored_stack import StoredStack, Target

# The first that accepts a target and a source stores their layers.
KINDS: dict[str, type[StoredStack]] = {
    each.kind: each for each in (MultiresStack, KeyStack, SplatStack, NodeStack, ImageStack)
}


@dataclass(frozen=True)
class Slot:
    """One source of an object or image, and the `stack` that it has now. Undo invalidates it."""

    target: Target
    source: Source
    stack: StoredStack | None


def slot_of(target: Target, source: str) -> Slot:
    """For a mixed image, the slot is that of the image that it was made from."""
    if isinstance(target, Image):
        target = source_of(target)
        return Slot(target, "IMAGE", image_stack(target))
    name = source_for(target, source)
    return Slot(target, name, object_stacks(target).get(name))


def kind_for(target: Target, source: Source) -> type[StoredStack]:
    """How new layers of this source are stored."""
    for kind in KINDS.values():
        if kind.accepts(target, source):
            return kind
    raise DetailLayersError(f'"{target.name}" cannot hold {source.lower()} layers.')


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
        if source not in records and (entry := unrecorded.recovered(data, source)):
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
