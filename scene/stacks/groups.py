"""Stacks that one run made on several objects or textures. They share their sliders."""

from __future__ import annotations

import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar, cast

import bpy
from bpy.types import Image, Object, bpy_struct

from ...core.gains import Band
from ...core.tasks.assembly.layers import Channel
from ...core.tasks.job import Source
from ..access import images, objects, record
from . import kinds
from .image_stack import source_of
from .object_stack import ObjectStack
from .stored_stack import StoredStack, Target

_Stack = TypeVar("_Stack", bound=StoredStack)


def stacks_of(target: Target | None) -> dict[Source, StoredStack]:
    """An object's stacks. If it has none for colours, that of its textures counts as "COLOR"."""
    obj = objects.require_supported(target)
    found: dict[Source, StoredStack] = {**kinds.object_stacks(obj)}
    if "COLOR" not in found and (textures := texture_stack(obj)):
        found["COLOR"] = textures
    return found


def texture_stack(obj: Object) -> StoredStack | None:
    """The stack of an object's base-colour textures, if they were solved through an object."""
    for image in filter(record.exists, images.base_colors(obj)):
        if (stack := kinds.image_stack(image)) and stack.record.group:
            return stack
    return None


def find(target: Target | None, source: str) -> StoredStack | None:
    if isinstance(target, Image):
        return kinds.image_stack(target)
    return stacks_of(target).get(kinds.source_for(target, source))


def form(stacks: Sequence[StoredStack], leader: StoredStack) -> None:
    """Make a group of the stacks, with the sliders of the leader."""
    group = uuid.uuid4().hex
    for stack in stacks:
        stack.record.group, stack.record.member = group, stack.data.name
        stack.save()
    _share_among(stacks, leader)


def members(stack: _Stack) -> list[_Stack]:
    """The stack, and then the others of its group. Duplicates of members form groups apart."""
    if not (group := stack.record.group):
        return [stack]
    # An object that was deleted stays in the file for as long as something points to it.
    owners: Iterable[Target] = (obj for obj in bpy.data.objects if obj.users_collection)
    holders: dict[bpy.types.ID, Target] = {}
    for owner in bpy.data.images if stack.source == "IMAGE" else owners:
        data = owner.data if isinstance(owner, Object) else owner
        if data and not data.library and record.in_group(data, group):
            holders[data] = owner
    copies = defaultdict(list)
    for owner in (holders | {stack.data: stack.owner}).values():
        if (other := kinds.find_stack(owner, stack.source)) and other.record.group == group:
            copies[other.record.member].append(other)
    for name, each in copies.items():
        each.sort(key=lambda other: (other.data.name != name, other.data.session_uid))
    rank = [other.data for other in copies.pop(stack.record.member)].index(stack.data)
    return [stack, *(cast(_Stack, each[rank]) for each in copies.values() if rank < len(each))]


def objects_of(stack: StoredStack) -> list[Object]:
    """The objects that show the mix of a group."""
    owners = [member.owner for member in members(stack)]
    if stack.source != "IMAGE":
        return owners
    shown = [*owners, *map(source_of, owners)]
    return [obj for obj in objects.scene().objects if images.uses(obj, *shown)]


def share(leader: StoredStack) -> None:
    """Give the other stacks of its group the leader's sliders, and settle them all."""
    _share_among(members(leader), leader)


def _share_among(stacks: Sequence[StoredStack], leader: StoredStack) -> None:
    for stack in stacks:
        if stack is not leader and not stack.damage():
            stack.follow(leader)
        stack.settle()


def keyable(
    stack: StoredStack, layers: Sequence[int], channels: Sequence[Channel]
) -> Iterator[tuple[bpy_struct, str]]:
    """The properties that hold these gains in the whole group, with the mix on show."""
    for member in members(stack):
        member.compare(False)
        found = (member.animated_property(index, each) for index in layers for each in channels)
        yield from filter(None, found)


def keyable_in_region(
    stack: StoredStack, name: str, bands: Sequence[Band]
) -> Iterator[tuple[bpy_struct, str]]:
    """The properties that hold these gains of a region in the whole group."""
    for member in members(stack):
        for region in member.record.regions:
            if region.name == name and isinstance(member, ObjectStack):
                yield from filter(None, (member.region_property(region, band) for band in bands))
