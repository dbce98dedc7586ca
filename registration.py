"""Enabling and disabling the add-on."""

from __future__ import annotations

from typing import Any

import bpy

from . import operators, panels
from .scene.stacks import presets
from .state import handlers, properties, sliders

_CLASSES = (properties.Options, sliders.Sliders, *operators.CLASSES, *panels.CLASSES)
_commands: list[Any] = []


def _command(arguments: list[str]) -> int:
    from . import cli

    return cli.main(arguments, "blender --background --command detail_layers")


def register() -> None:
    for cls in _CLASSES:
        bpy.utils.register_class(cls)
    bpy.types.Scene.detail_layers = bpy.props.PointerProperty(type=properties.Options)
    bpy.types.Scene.detail_layers_mix = bpy.props.PointerProperty(type=sliders.Sliders)
    bpy.utils.register_preset_path(str(presets.ROOT))
    _commands.append(bpy.utils.register_cli_command("detail_layers", _command))
    handlers.register()


def unregister() -> None:
    operators.solve.stop()
    handlers.unregister()
    bpy.utils.unregister_cli_command(_commands.pop())
    bpy.utils.unregister_preset_path(str(presets.ROOT))
    del bpy.types.Scene.detail_layers_mix
    del bpy.types.Scene.detail_layers
    for cls in reversed(_CLASSES):
        bpy.utils.unregister_class(cls)
