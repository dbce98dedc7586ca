"""Enabling and disabling the add-on."""

from __future__ import annotations

import bpy

from . import operators, panels
from .operators import manual, warm_up
from .operators.state import handlers, options, properties, sliders
from .panels import built_in
from .scene import preset_folders

_ON_SCENE = {
    "detail_layers": properties.Options,
    "detail_layers_own": options.StackOptions,
    "detail_layers_mix": sliders.Sliders,
    "detail_layers_bake": operators.transfer.BakeOptions,
}
_CLASSES = (*_ON_SCENE.values(), *operators.CLASSES, *panels.CLASSES)
_commands: list[object] = []


def _command(arguments: list[str]) -> int:
    from . import cli

    return cli.blender_command(arguments)


def register() -> None:
    for cls in _CLASSES:
        bpy.utils.register_class(cls)
    for name, group in _ON_SCENE.items():
        setattr(bpy.types.Scene, name, bpy.props.PointerProperty(type=group))
    bpy.utils.register_preset_path(str(preset_folders.ADD_ON_ROOT))
    _commands.append(bpy.utils.register_cli_command("detail_layers", _command))
    bpy.utils.register_manual_map(manual.links)
    handlers.register()
    built_in.register()
    operators.keys.register()


def unregister() -> None:
    operators.solve.stop()
    warm_up.stop()
    operators.keys.unregister()
    built_in.unregister()
    handlers.unregister()
    bpy.utils.unregister_manual_map(manual.links)
    bpy.utils.unregister_cli_command(_commands.pop())
    bpy.utils.unregister_preset_path(str(preset_folders.ADD_ON_ROOT))
    for name in _ON_SCENE:
        delattr(bpy.types.Scene, name)
    for cls in reversed(_CLASSES):
        bpy.utils.unregister_class(cls)
