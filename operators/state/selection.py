"""The objects that the buttons act on."""

from __future__ import annotations

import contextlib

from bpy.types import Object

from ...core.errors import DetailLayersError
from ...scene.access import objects
from ...scene.display import cloud_preview
from ...scene.stacks import groups
from ...scene.stacks.stored_stack import StoredStack, Target


def selected(target: Target) -> list[Target]:
    """The target and the other selected objects, each piece of data once."""
    if not isinstance(target, Object):
        return [target]
    found: dict[object, Target] = {}
    for obj in (target, *map(cloud_preview.owner, objects.view_layer().objects.selected)):
        if objects.is_supported(obj):
            found.setdefault(obj.data, obj)
    return list(found.values())


def stacks(target: Target, source: str | None) -> list[StoredStack]:
    """The stacks of the selected objects and of their groups, with the target's first.

    A transfer leaves its source and its target selected, but a button should then reach only the
    active one. So other objects are left out if a transferred stack is involved.
    """
    found: dict[tuple[object, str], StoredStack] = {}
    for each in selected(target):
        with contextlib.suppress(DetailLayersError):
            for name in (source,) if source else objects.SOURCES:
                stack = groups.find(each, name)
                if not stack or (stack.data, stack.source) in found or stack.data.library:
                    continue
                transfers = any(one.task.takes_layers for one in (stack, *found.values()))
                if each == target or not transfers:
                    found |= {(one.data, one.source): one for one in groups.members(stack)}
    return list(found.values())
