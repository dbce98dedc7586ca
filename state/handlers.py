"""Keeping the pixels of mixed images in step with their gains, through undo, save and load."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import bpy

from ..core.errors import DetailLayersError
from ..scene.access import record
from ..scene.stacks import image_stack, kinds

_PAUSE = 0.1  # Seconds. Mixing waits for a dragged slider to rest this long.


def _image_stacks() -> Iterator[image_stack.ImageStack]:
    for image in bpy.data.images:
        with contextlib.suppress(DetailLayersError):  # The panel reports a newer format.
            if record.exists(image) and not image.library and (stack := kinds.image_stack(image)):
                yield stack


def _refresh() -> None:
    for stack in _image_stacks():
        stack.refresh()
    for window in bpy.data.window_managers[0].windows:
        for area in window.screen.areas:
            area.tag_redraw()


@bpy.app.handlers.persistent
def refresh_soon(*_arguments: object) -> None:
    if bpy.app.background:
        return _refresh()
    if bpy.app.timers.is_registered(_refresh):
        bpy.app.timers.unregister(_refresh)
    bpy.app.timers.register(_refresh, first_interval=_PAUSE)


@bpy.app.handlers.persistent
def _pack(*_arguments: object) -> None:
    for stack in _image_stacks():
        stack.settle()


@bpy.app.handlers.persistent
def _forget(*_arguments: object) -> None:
    image_stack.forget_layers()


_HANDLERS = {
    "undo_post": refresh_soon,
    "redo_post": refresh_soon,
    "save_pre": _pack,
    "load_post": _forget,
}


def register() -> None:
    for event, handler in _HANDLERS.items():
        getattr(bpy.app.handlers, event).append(handler)


def unregister() -> None:
    for event, handler in _HANDLERS.items():
        getattr(bpy.app.handlers, event).remove(handler)
    if bpy.app.timers.is_registered(_refresh):
        bpy.app.timers.unregister(_refresh)
    _forget()
