"""Following Blender's events: undo, save and load, Join, renames, and previews of clouds."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import bpy
from bpy.types import Depsgraph, Image, Object, Scene, SpaceImageEditor

from ...core.errors import DetailLayersError
from ...scene import relief
from ...scene.access import image_files, objects, record, working_space
from ...scene.display import cloud_preview
from ...scene.regions import editing
from ...scene.stacks import image_memory, image_stack, joins, kinds, object_stack
from . import modes, painting

_PAUSE = 0.1  # Seconds. A slow mix waits for a dragged slider to rest this long.
_LONG_PAUSE = 1.0  # The exact mix, and its packing for autosave and export, wait this much more.
# Undo leaves editors alone, so they would lose a mix that comes or goes. By editor, the
# `session_uid` of the source and of the mix from before the step.
_on_show: dict[int, tuple[int, int]] = {}
_working_space = [""]  # As of the last change.


def _catch_up(blocks: Iterable[Object | Image]) -> None:
    for block in blocks:
        with contextlib.suppress(DetailLayersError):  # The panel reports a newer format.
            if isinstance(block, Image):
                if record.exists(block) and (mix := kinds.image_stack(block)):
                    mix.catch_up()
            elif objects.is_supported(block) and record.exists(objects.data_of(block)):
                for stack in kinds.object_stacks(block).values():
                    editing.catch_up(stack)


def _catch_up_all() -> None:
    _working_space[0] = working_space.name()
    _catch_up([*bpy.data.objects, *bpy.data.images])


def _watch_renames() -> None:
    """Renaming a vertex group or an attribute is no change for the dependency graph."""
    bpy.msgbus.clear_by_owner(_HANDLERS)
    renamed: list[Any] = [bpy.types.VertexGroup, bpy.types.Attribute]
    for kind in renamed:
        bpy.msgbus.subscribe_rna(key=(kind, "name"), owner=_HANDLERS, args=(), notify=_catch_up_all)


def _image_stacks() -> Iterator[image_stack.ImageStack]:
    for image in bpy.data.images:
        with contextlib.suppress(DetailLayersError):  # The panel reports a newer format.
            if record.exists(image) and not image.library and (stack := kinds.image_stack(image)):
                yield stack


def _areas() -> list[bpy.types.Area]:
    managers = bpy.data.window_managers
    return [area for each in managers for window in each.windows for area in window.screen.areas]


def _editors() -> list[SpaceImageEditor]:
    return [space for area in _areas() if isinstance(space := area.spaces[0], SpaceImageEditor)]


def _cancel(*timers: Callable[[], float | None]) -> None:
    for timer in filter(bpy.app.timers.is_registered, timers):
        bpy.app.timers.unregister(timer)


def _refresh() -> None:
    for stack in _image_stacks():
        stack.preview()
    for area in _areas():
        area.tag_redraw()
    bpy.app.timers.register(_settle, first_interval=_LONG_PAUSE)


def _settle() -> None:
    for stack in _image_stacks():
        stack.settle()
    for area in _areas():
        area.tag_redraw()


def _is_dragging() -> bool:
    return any(memory.drag for memory in image_memory.loaded.values())


def refresh_soon() -> None:
    if bpy.app.background:  # Timers do not run there.
        return _settle()
    _cancel(_refresh, _settle)
    bpy.app.timers.register(_refresh, first_interval=0 if _is_dragging() else _PAUSE)


@bpy.app.handlers.persistent
def _before_undo(*_arguments: object) -> None:
    modes.after_slider()
    if _is_dragging():
        _settle()
    _on_show.clear()
    for editor in _editors():
        if image := editor.image:
            source, mix = image.get(image_stack.SOURCE_KEY) or image, image_stack.mix_of(image)
            _on_show[editor.as_pointer()] = source.session_uid, mix.session_uid if mix else 0


@bpy.app.handlers.persistent
def _after_undo(*_arguments: object) -> None:
    object_stack.last_gains.clear()
    image_memory.recognised.clear()
    _catch_up_all()
    image_stack.after_undo()
    images = {image.session_uid: image for image in bpy.data.images}
    for editor in _editors():
        source, before = _on_show.get(editor.as_pointer(), (0, 0))
        if source in images:
            mix = image_stack.mix_of(images[source])
            if editor.image is None or (mix and mix.session_uid != before):
                editor.image = mix or images[source]
    refresh_soon()


@bpy.app.handlers.persistent
def _before_save(*_arguments: object) -> None:
    _catch_up_all()
    _settle()
    image_files.pack_files()


@bpy.app.handlers.persistent
def _after_save(*_arguments: object) -> None:
    image_files.unpack_files()


def _forget() -> None:
    modes.forget_slider()
    painting.forget()
    relief.measured.clear()
    image_memory.loaded.clear()
    image_memory.recognised.clear()
    object_stack.last_gains.clear()
    object_stack.last_mask_names.clear()


@bpy.app.handlers.persistent
def _after_load(*_arguments: object) -> None:
    _forget()
    image_files.unpack_files()
    _catch_up_all()
    _watch_renames()  # Loading a file ends all subscriptions.


@bpy.app.handlers.persistent
def _after_change(scene: Scene, depsgraph: Depsgraph) -> None:
    # First, since reading the updates crashes Blender once a data-block has been removed.
    changed = [update.id.original for update in depsgraph.updates if update.id]
    if _working_space[0] == working_space.name():
        _catch_up([block for block in changed if isinstance(block, Object | Image)])
    else:
        _catch_up_all()
    # Selecting, hiding, adding and deleting update one of these.
    rearranged = depsgraph.id_type_updated("SCENE") or depsgraph.id_type_updated("COLLECTION")
    if rearranged and depsgraph.mode == "VIEWPORT" and depsgraph.view_layer:
        cloud_preview.follow(scene, depsgraph.view_layer)
        if active := depsgraph.view_layer.objects.active:
            joins.keep_looks(active)
            _catch_up([active])


_HANDLERS = {
    "undo_pre": _before_undo,
    "redo_pre": _before_undo,
    "undo_post": _after_undo,
    "redo_post": _after_undo,
    "save_pre": _before_save,
    "save_post": _after_save,
    "save_post_fail": _after_save,
    "load_post": _after_load,
    "depsgraph_update_post": _after_change,
}


def register() -> None:
    for event, handler in _HANDLERS.items():
        getattr(bpy.app.handlers, event).append(handler)
    _watch_renames()


def unregister() -> None:
    for event, handler in _HANDLERS.items():
        getattr(bpy.app.handlers, event).remove(handler)
    bpy.msgbus.clear_by_owner(_HANDLERS)
    _working_space[0] = ""
    _cancel(_refresh, _settle, modes.watch_slider, painting.watch)
    _forget()
