"""The sliders. They store nothing: each reads and writes the stack that the sidebar is showing."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import bpy
import numpy as np
from bpy.props import BoolProperty, FloatProperty, FloatVectorProperty, StringProperty
from bpy.types import Context, SpaceImageEditor, bpy_struct

from ... import api
from ...core.choices import one_of
from ...core.errors import DetailLayersError
from ...core.gains import BANDS, HIGHEST_GAIN, LOWEST_GAIN, MAX_LAYERS, Band
from ...core.relief import legend
from ...core.tasks.assembly import presets
from ...core.tasks.assembly.layers import Channel, Gains
from ...scene.access import masks, objects
from ...scene.display import cloud_preview, layer_view
from ...scene.regions import editing
from ...scene.stacks import groups, image_stack
from ...scene.stacks.object_stack import ObjectStack
from ...scene.stacks.stored_stack import StoredStack, Target
from . import handlers, modes
from .properties import scene_options

_Value = TypeVar("_Value")

# The prefix of a slider's name, and the channels that it sets. It shows the first.
_PREFIXES: dict[str, tuple[Channel, ...]] = {
    "": ("gain", "chroma"),
    "lightness_": ("gain",),
    "chroma_": ("chroma",),
}
SWATCHES = 9  # The colours of the legend.
_MOVED = 1e-6  # More than the rounding of a gain to Blender's float32.
_RANGE: dict[str, Any] = {"min": LOWEST_GAIN, "max": HIGHEST_GAIN, "soft_min": 0.0, "soft_max": 4.0}
_MEANING = "1 changes nothing, 0 removes the detail, 2 doubles it"


def target(context: Context) -> Target | None:
    """The image in an Image Editor, and the active object anywhere else."""
    if isinstance(context.space_data, SpaceImageEditor):
        return context.space_data.image
    return cloud_preview.owner(context.object)


def shown_stack(context: Context) -> StoredStack | None:
    try:
        return groups.find(target(context), scene_options(context).source)
    except DetailLayersError:
        return None


def keyable(stack: StoredStack, name: str, index: int) -> Iterator[tuple[bpy_struct, str]]:
    """The properties that a slider moves, by its name and its place in a vector."""
    prefix, mark, name = name.rpartition("_")
    if prefix == "region" and (region := stack.active_region()):
        return groups.keyable_in_region(stack, region.name, [one_of("band", name, BANDS)])
    channels = [each for each in _PREFIXES.get(prefix + mark, ()) if each in stack.channels]
    if name == "strength":
        return groups.keyable(stack, [len(stack.record.layers) - 1], channels)
    bands = enumerate(stack.bands)
    layers = [at for at, band in bands if name == band or (name, index) == ("gains", at)]
    return groups.keyable(stack, layers, channels)


def _accessors(
    read: Callable[[StoredStack], _Value],
    write: Callable[[StoredStack, _Value], None],
    default: _Value,
) -> dict[str, Any]:
    def get(_self: object) -> _Value:
        stack = shown_stack(bpy.context)
        return read(stack) if stack else default

    def set_(_self: object, value: _Value) -> None:
        if stack := shown_stack(bpy.context):
            modes.before_slider(bpy.context)
            with image_stack.mixing_postponed():
                write(stack, value)
            if stack.source == "IMAGE":
                handlers.refresh_soon()

    return {"get": get, "set": set_, "options": set()}


def _set_channels(stack: StoredStack, changed: Gains) -> None:
    gains = stack.gains() | changed
    if stack.task.has_gains:
        api.set_gains(stack.owner, stack.source, gains=gains["gain"], chroma=gains.get("chroma"))
    else:
        api.set_gains(stack.owner, stack.source, strength=gains["gain"][0] - 1)


def _edit(
    stack: StoredStack, channels: tuple[Channel, ...], change: Callable[[list[float]], list[float]]
) -> None:
    gains = stack.gains()
    _set_channels(stack, {name: change(old) for name, old in gains.items() if name in channels})


def _band(band: Band, channels: tuple[Channel, ...]) -> object:
    def read(stack: StoredStack) -> float:
        return stack.band_gain(band, channels[0] if channels[0] in stack.channels else "gain")

    def write(stack: StoredStack, gain: float) -> None:
        _edit(stack, channels, lambda old: stack.with_band(old, band, gain))

    return FloatProperty(
        name=band.title(),
        description=f"Gain of all {band} layers: {_MEANING}",
        default=1,
        **_RANGE,
        **_accessors(read, write, 1.0),
    )


def _layers(channels: tuple[Channel, ...]) -> object:
    def read(stack: StoredStack) -> list[float]:
        gains = stack.gains().get(channels[0], [])
        return gains + [1.0] * (MAX_LAYERS - len(gains))

    def write(stack: StoredStack, gains: list[float]) -> None:
        # Blender sends the whole vector, of which one entry has moved.
        moved = {
            at: gains[at] for at, old in enumerate(read(stack)) if abs(gains[at] - old) > _MOVED
        }
        _edit(stack, channels, lambda old: [moved.get(at, gain) for at, gain in enumerate(old)])

    return FloatVectorProperty(
        name="Gain",
        description=f"Gain of features of about this size: {_MEANING}",
        size=MAX_LAYERS,
        default=[1] * MAX_LAYERS,
        **_RANGE,
        **_accessors(read, write, [1.0] * MAX_LAYERS),
    )


def _region_band(band: Band) -> object:
    def read(stack: StoredStack) -> float:
        region = stack.active_region()
        return region.gains[band] if region else 1.0

    def write(stack: StoredStack, gain: float) -> None:
        if region := stack.active_region():
            gains: dict[str, Any] = {band: gain}
            api.set_gains(stack.owner, stack.source, region=region.name, **gains)

    return FloatProperty(
        name=band.title(),
        description=f"Gain of the {band} layers inside this region: {_MEANING}",
        default=1,
        **_RANGE,
        **_accessors(read, write, 1.0),
    )


def _rename_region(stack: StoredStack, name: str) -> None:
    """Like Blender's own names, one that is taken gets a number."""
    if (region := stack.active_region()) and name.strip() and name != region.name:
        editing.rename(stack, region.name, editing.free_name(stack, name))


def _mask(rank: int | None) -> object:
    def read(stack: StoredStack) -> str:
        if rank is None:
            return stack.record.mask
        return stack.record.layers[rank].mask if rank < len(stack.bands) else ""

    def write(stack: StoredStack, name: str) -> None:
        if isinstance(stack, ObjectStack) and (not name or name in masks.names(stack.owner)):
            api.set_mask(stack.owner, name, stack.source, rank)

    def search(_self: object, context: Context, _text: str) -> list[str]:
        obj = target(context)
        return masks.names(obj) if objects.is_supported(obj) else []

    scope = "the layers act" if rank is None else "this layer acts, in place of the stack's mask"
    return StringProperty(
        name="Mask",
        description=f"Vertex group or attribute that says where {scope}",
        search=search,
        search_options={"SORT"},
        **_accessors(read, write, ""),
    )


def _swatch(rank: int) -> object:
    def read(stack: StoredStack) -> list[float]:
        share = np.array(2 * rank / (SWATCHES - 1) - 1)
        return list(legend.colors(share, stack.record.view.get("gray", False)))

    return FloatVectorProperty(
        name="Legend",
        description="The color of this height",
        subtype="COLOR_GAMMA",
        **_accessors(read, lambda _stack, _color: None, [0.0] * 3),
    )


class Sliders(bpy.types.PropertyGroup):
    strength: FloatProperty(
        name="Strength",
        description="How much of the correction to use: 0 is the original",
        default=1,
        min=0,
        max=2,
        soft_max=1,
        **_accessors(
            lambda stack: stack.strength() or 0.0,
            lambda stack, strength: api.set_gains(stack.owner, stack.source, strength=strength),
            1.0,
        ),
    )
    curve: StringProperty(
        name="Curve",
        description="All gains as text, for presets",
        **_accessors(
            lambda stack: repr(stack.gains()),
            lambda stack, text: _set_channels(stack, presets.curve_gains(stack.layout, text)),
            "",
        ),
    )
    region_name: StringProperty(
        name="Name",
        description="The name of this region",
        **_accessors(lambda stack: getattr(stack.active_region(), "name", ""), _rename_region, ""),
    )
    mask: _mask(None)
    view_contrast: FloatProperty(
        name="Contrast",
        description="Higher values narrow the range, so that fainter relief shows. 1 is automatic",
        default=1,
        min=0.001,
        soft_min=0.25,
        soft_max=8,
        **_accessors(layer_view.contrast, layer_view.set_contrast, 1.0),
    )
    view_range: FloatProperty(
        name="Range",
        description="The height that gets the full color. Set it to 0 for automatic",
        min=0,
        precision=3,
        step=0.01,
        unit="LENGTH",
        **_accessors(layer_view.shown_range, layer_view.set_range, 0.0),
    )
    view_gray: BoolProperty(
        name="Gray",
        description="Show depths dark and heights light, in place of blue and orange",
        **_accessors(
            lambda stack: stack.record.view.get("gray", False), layer_view.set_gray, False
        ),
    )
    view_flipped: BoolProperty(
        name="Flip",
        description="Take the other side of the cloud for its outside",
        **_accessors(
            lambda stack: stack.record.view.get("flipped", False), layer_view.set_flipped, False
        ),
    )


def scene_sliders(context: Context) -> Sliders:
    return context.scene.detail_layers_mix  # type: ignore[union-attr]


for _prefix, _channels in _PREFIXES.items():
    Sliders.__annotations__[f"{_prefix}gains"] = _layers(_channels)
    Sliders.__annotations__.update({_prefix + band: _band(band, _channels) for band in BANDS})
Sliders.__annotations__.update({f"region_{band}": _region_band(band) for band in BANDS})
Sliders.__annotations__.update({f"mask_{rank}": _mask(rank) for rank in range(MAX_LAYERS)})
Sliders.__annotations__.update({f"swatch_{rank}": _swatch(rank) for rank in range(SWATCHES)})
