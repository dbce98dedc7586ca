"""The options of the next run: the scene's for a first one, and after that the stack's own."""

from typing import Any

import bpy
from bpy.props import BoolProperty
from bpy.types import Context, Image

from ...core.tasks.job import Source
from ...core.tasks.settings import CHOICES
from ...scene.joint_runs import takes_textures
from ...scene.stacks import groups
from ...scene.stacks.stored_stack import StoredStack
from .properties import Options, SettingsProperties, scene_options
from .sliders import shown_stack, target

_OPTIONS: dict[str, Any] = {
    **{name: each for name, each in SettingsProperties.__annotations__.items() if name != "source"},
    "use_islands": BoolProperty(
        name="Separate UV Islands",
        description="If the active object uses this image, keep its UV islands from mixing",
        default=True,
    ),
}
# An option whose unit depends on the source has a property for each, so no number changes its unit.
_LENGTH, _PIXELS = {"subtype": "DISTANCE"}, {"subtype": "PIXEL", "precision": 1}
_UNITS: dict[str, tuple[str, tuple[Source, ...], dict[str, Any]]] = {
    "largest_size": ("largest_size", ("POSITION", "COLOR"), _LENGTH),
    "size": ("size", ("POSITION", "COLOR"), _LENGTH),
    "noise": ("noise", ("POSITION",), _LENGTH),
    "image_largest_size": ("largest_size", ("IMAGE",), _PIXELS),
    "image_size": ("size", ("IMAGE",), _PIXELS),
    "color_noise": ("noise", ("COLOR", "IMAGE"), {}),
}


def property_name(option: str, source: Source) -> str:
    found = (
        name for name, (of, sources, _) in _UNITS.items() if of == option and source in sources
    )
    return next(found, option)


def shown_source(context: Context) -> Source:
    found, options = target(context), scene_options(context)
    if stack := shown_stack(context):
        return stack.source
    textured = takes_textures(found, options.source, None, options.attribute, preferred=True)
    return "IMAGE" if textured or isinstance(found, Image) else options.source


def _own(stack: StoredStack, option: str) -> Any:
    """The value of an option for a stack: as entered since its run, or else as in that run."""
    record = stack.record
    values = {"attribute": record.attribute, **record.settings, **record.options}
    if option not in values:
        return Options.bl_rna.properties[option].default  # type: ignore[attr-defined]
    return str(values[option]).upper() if option in CHOICES else values[option]


def for_run(context: Context, source: Source, stack: StoredStack | None) -> dict[str, Any]:
    if stack:
        return {option: _own(stack, option) for option in _OPTIONS}
    scene = scene_options(context)
    return {option: getattr(scene, property_name(option, source)) for option in _OPTIONS}


def _enter(name: str, option: str, value: object) -> None:
    """Store an option for the next run of the stack on show, and of its group."""
    stack = shown_stack(bpy.context)
    if stack and not stack.data.library and property_name(option, stack.source) == name:
        for member in groups.members(stack):
            member.record.options[option] = str(value).lower() if option in CHOICES else value
            member.save()


def _add(name: str, option: str, unit: dict[str, Any]) -> None:
    """Declare a property on both `Options` and `StackOptions`."""
    make, keywords = _OPTIONS[option].function, {**_OPTIONS[option].keywords, **unit}
    items = [item[0] for item in keywords.get("items", ())]  # Accessors pass a choice by its place.

    def get(_self: object) -> object:
        stack = shown_stack(bpy.context)
        value = _own(stack, option) if stack else getattr(scene_options(bpy.context), name)
        return items.index(value) if items else value

    def set_(_self: object, value: Any) -> None:
        _enter(name, option, items[value] if items else value)

    def update(self: object, _context: Context) -> None:
        """A script that sets the scene's option means it for the stack on show too."""
        _enter(name, option, getattr(self, name))

    Options.__annotations__[name] = make(**keywords, update=update)
    StackOptions.__annotations__[name] = make(**keywords, get=get, set=set_, options=set())


class StackOptions(bpy.types.PropertyGroup):
    """Like the sliders, these store nothing: they read and write the stack on show."""


for _name in _OPTIONS | _UNITS:
    _option, _, _unit = _UNITS.get(_name, (_name, (), {}))
    _add(_name, _option, _unit)


def shown_options(context: Context, stack: StoredStack | None) -> Options:
    """The group that the panel draws."""
    return context.scene.detail_layers_own if stack else scene_options(context)  # type: ignore[union-attr]
