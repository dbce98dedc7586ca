"""Adding, changing and removing a region, on all the stacks that share their sliders."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import cast

import numpy as np
from bpy.types import Object

from ...core.errors import DetailLayersError
from ...core.gains import BANDS, HIGHEST_GAIN, Band, require_in_range
from ..access import buffers, masks, objects
from ..access.record import Region
from ..stacks import groups
from ..stacks.image_stack import ImageStack
from ..stacks.object_stack import ObjectStack
from ..stacks.region_storage import object_regions
from ..stacks.stored_stack import StoredStack
from . import weights
from .surface import Surface


def add(stack: StoredStack, name: str, origin: str, obj: Object | None) -> None:
    """The new region has the stack's gains, so it changes nothing yet."""
    members = groups.members(stack)
    _require_free(stack, name)
    objects.view_layer().update()
    for member in members:
        member.require_regions()
    if isinstance(stack, ImageStack):
        names, ramps = weights.on_images(cast(list[ImageStack], members), origin, obj)
    else:
        names, ramps = weights.on_objects(cast(list[ObjectStack], members), origin)
    gains = {band: stack.band_gain(band) for band in BANDS}
    add_stored(members, name, names, gains, ramps, origin)


def add_stored(
    members: Sequence[StoredStack],
    name: str,
    mask_names: Sequence[str],
    gains: Mapping[Band, float],
    ramps: weights.Ramps | None = None,
    users_mask: str = "",
) -> None:
    """Add a region whose weights each stack has already. It owns them, but for `users_mask`."""
    number = 1 + max((each.number for one in members for each in one.record.regions), default=0)
    for member, mask in zip(members, mask_names, strict=True):
        region = Region(name, number, mask, dict(gains), ramps or {}, owns_mask=mask != users_mask)
        member.record.active_region = len(member.record.regions)
        member.set_regions([*member.record.regions, region])
    level(members[0], name)
    _settle(members)


def remove(stack: StoredStack, name: str) -> None:
    found = list(_copies(stack, name))
    for member, _ in found:
        member.require_editable(member.owner)
    for member, region in found:
        member.set_regions([each for each in member.record.regions if each is not region])
    _settle([member for member, _ in found])


def invert(stack: StoredStack, name: str) -> None:
    found = list(_copies(stack, name))
    for member, _ in found:
        member.require_editable(member.owner)
    for member, region in found:
        region.inverted = not region.inverted
        member.set_regions(member.record.regions)
    level(stack, name)
    _settle([member for member, _ in found])


def set_gains(stack: StoredStack, name: str, gains: Mapping[Band, float]) -> None:
    require_in_range({"gain": list(gains.values())}, HIGHEST_GAIN - (1 - stack.task.rest))
    for member, region in _copies(stack, name):
        region.gains.update(gains)
        member.show_regions()
        member.compare(False)
        member.settle()


def set_hidden(stack: StoredStack, name: str, hidden: bool) -> None:
    for member, region in _copies(stack, name):
        region.hidden = hidden
        member.show_regions()
        member.settle()


def rename(stack: StoredStack, name: str, new_name: str) -> None:
    if new_name != name:
        _require_free(stack, new_name)
    for member, region in list(_copies(stack, name)):
        region.name = new_name
        member.save()


def level(stack: StoredStack, name: str | None = None) -> None:
    """Fit a region, or all, to the Coarse of its surroundings. An image does so as it mixes."""
    if not (isinstance(stack, ObjectStack) and stack.record.regions):
        return
    members = [member for member in groups.members(stack) if not member.damage()]
    if not members or any(objects.in_edit_mode(member.owner) for member in members):
        return
    surface = Surface(members)
    for number in [each.number for each in stack.record.regions if name in (None, each.name)]:
        own = [{each.number: each for each in one.record.regions}.get(number) for one in members]
        parts = [
            masks.region_weights(member.owner, objects.geometry_of(member.owner), region)
            if region
            else np.zeros(objects.point_count(member.owner))
            for member, region in zip(members, own, strict=True)
        ]
        levels = surface.levels(np.concatenate(parts))
        for member, region, values in zip(members, own, levels, strict=True):
            if region:
                object_regions.write_level(member, region, values)


def after_painting(stack: ObjectStack) -> None:
    """The brush reaches one tile only, so carry its weights over to the others. Then `level`."""
    members = groups.members(stack)
    for region in stack.record.regions if len(members) > 1 else ():
        copies = list(_copies(stack, region.name))
        if len(copies) < len(members) or not all(each.owns_mask for _, each in copies):
            continue
        owned = [
            (member.owner, each.mask) for member, (_, each) in zip(members, copies, strict=True)
        ]
        if all(mask in obj.vertex_groups for obj, mask in owned):
            surface = Surface(members)
            old = [masks.weights(obj, objects.geometry_of(obj), mask) for obj, mask in owned]
            new = surface.split(surface.carried_over(np.concatenate(old)))
            for (obj, mask), before, after in zip(owned, old, new, strict=True):
                masks.write_group(obj.vertex_groups[mask], after, after != before)
    level(stack)


def catch_up(stack: StoredStack) -> None:
    """Follow a change of the layers that Blender does not pass on, such as Apply Scale."""
    stack.catch_up()
    if stack.record.regions and stack.follow_layers():
        level(stack)


def free_name(stack: StoredStack, name: str) -> str:
    return buffers.free_name(name, [region.name for region in stack.record.regions])


def _copies(stack: StoredStack, name: str) -> Iterator[tuple[StoredStack, Region]]:
    """The region of this name in each stack of the group."""
    stack.region(name)
    for member in groups.members(stack):
        yield from ((member, region) for region in member.record.regions if region.name == name)


def _require_free(stack: StoredStack, name: str) -> None:
    if not (isinstance(name, str) and name.strip()):
        raise DetailLayersError("A region needs a name. Give it some text.")
    if any(region.name == name for region in stack.record.regions):
        raise DetailLayersError(f'There is already a region "{name}". Choose another name.')


def _settle(stacks: Sequence[StoredStack]) -> None:
    for stack in stacks:
        stack.settle()
