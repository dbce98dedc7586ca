"""The sliders. They store nothing: each reads and writes the stack that the sidebar is showing."""

from collections.abc import Callable
from typing import Any

import bpy
from bpy.props import FloatProperty, FloatVectorProperty, StringProperty

from .. import api
from ..core.errors import DetailLayersError
from ..core.gains import BANDS, HIGHEST_GAIN, LOWEST_GAIN
from ..jobs.settings import MAX_LAYERS
from ..scene import runs
from ..scene.access import masks, objects
from ..scene.display import cloud_preview
from ..scene.stacks import presets
from ..scene.stacks.object_stack import ObjectStack
from ..scene.stacks.stored_stack import StoredStack
from . import handlers

# The prefix of a slider's name, and the channels that it sets. It shows the first.
_PREFIXES = {"": ("gain", "chroma"), "lightness_": ("gain",), "chroma_": ("chroma",)}
_RANGE = {"min": LOWEST_GAIN, "max": HIGHEST_GAIN, "soft_min": 0.0, "soft_max": 4.0}
_MEANING = "1 changes nothing, 0 removes the detail, 2 doubles it"


def target(context: Any) -> Any:
    """The image in an Image Editor, and the active object anywhere else."""
    space = context.space_data
    if space and space.type == "IMAGE_EDITOR":
        return space.image
    return cloud_preview.owner(context.object)


def shown_stack(context: Any) -> StoredStack | None:
    try:
        return runs.find_stack(target(context), context.scene.detail_layers.source)
    except DetailLayersError:
        return None


def _accessors(
    read: Callable[..., Any], write: Callable[..., None], default: Any
) -> dict[str, Any]:
    def get(_self: Any) -> Any:
        stack = shown_stack(bpy.context)
        return read(stack) if stack else default

    def set_(_self: Any, value: Any) -> None:
        if stack := shown_stack(bpy.context):
            write(stack, value)
            if stack.source == "IMAGE":
                handlers.refresh_soon()

    return {"get": get, "set": set_, "options": set()}


def _edit(
    stack: StoredStack, channels: tuple[str, ...], change: Callable[..., list[float]]
) -> None:
    stack.set_gains({name: change(old) for name, old in stack.gains().items() if name in channels})


def _band(band: str, channels: tuple[str, ...]) -> Any:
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


def _layers(channels: tuple[str, ...]) -> Any:
    def read(stack: StoredStack) -> list[float]:
        gains = stack.gains().get(channels[0], [])
        return gains + [1.0] * (MAX_LAYERS - len(gains))

    def write(stack: StoredStack, gains: list[float]) -> None:
        # Blender sends the whole vector, of which one entry has moved.
        moved = {at: gains[at] for at, old in enumerate(read(stack)) if abs(gains[at] - old) > 1e-6}
        _edit(stack, channels, lambda old: [moved.get(at, gain) for at, gain in enumerate(old)])

    return FloatVectorProperty(
        name="Gain",
        description=f"Gain of features of about this size: {_MEANING}",
        size=MAX_LAYERS,
        default=[1] * MAX_LAYERS,
        **_RANGE,
        **_accessors(read, write, [1.0] * MAX_LAYERS),
    )


def _mask(rank: int | None) -> Any:
    def read(stack: StoredStack) -> str:
        if rank is None:
            return stack.record.mask
        return stack.record.layers[rank].mask if rank < len(stack.bands) else ""

    def write(stack: StoredStack, name: str) -> None:
        if isinstance(stack, ObjectStack) and (not name or name in masks.names(stack.owner)):
            api.set_mask(stack.owner, name, stack.source, rank)

    def search(_self: Any, context: Any, _text: str) -> list[str]:
        return masks.names(target(context)) if objects.is_supported(target(context)) else []

    scope = "the layers act" if rank is None else "this layer acts, in place of the stack's mask"
    return StringProperty(
        name="Mask",
        description=f"Vertex group or attribute that says where {scope}",
        search=search,
        search_options={"SORT"},
        **_accessors(read, write, ""),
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
            lambda stack: stack.gain(0) - 1,
            lambda stack, strength: stack.set_gains(stack.uniform(1 + strength)),
            1.0,
        ),
    )
    curve: StringProperty(
        name="Curve",
        description="All gains as text, for presets",
        **_accessors(
            lambda stack: repr(stack.gains()),
            lambda stack, text: stack.set_gains(presets.curve_gains(stack, text)),
            "",
        ),
    )
    mask: _mask(None)


for _prefix, _channels in _PREFIXES.items():
    Sliders.__annotations__[f"{_prefix}gains"] = _layers(_channels)
    Sliders.__annotations__.update({_prefix + band: _band(band, _channels) for band in BANDS})
Sliders.__annotations__.update({f"mask_{rank}": _mask(rank) for rank in range(MAX_LAYERS)})
