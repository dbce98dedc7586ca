"""The settings, as Blender properties of the operators. `options` derives those of the panel."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import bpy
from bpy.props import (
    BoolProperty,
    EnumProperty,
    FloatProperty,
    IntProperty,
    PointerProperty,
    StringProperty,
)
from bpy.types import Context, Image

from ...core.tasks.settings import CHOICES, RANGES, Settings
from ...scene.access import objects
from ...scene.display import cloud_preview

_LARGEST = 1e30  # Stands in for infinity, which a property cannot hold.
SOURCE_ITEMS = [
    ("POSITION", "Position", "The shape of the mesh, cloud or curve"),
    ("COLOR", "Color", "A color attribute"),
]


def _number(field: str, name: str, description: str, **more: Any) -> object:
    low, high = RANGES[field]
    kind: Any = IntProperty if isinstance(low, int) else FloatProperty
    default = getattr(Settings, field)
    return kind(
        name=name,
        description=description,
        default=default,
        min=low,
        max=min(high, _LARGEST),
        **more,
    )


def _choice(field: str, name: str, *labels: tuple[str, str]) -> object:
    items = [(key.upper(), *label) for key, label in zip(CHOICES[field], labels, strict=True)]
    default = getattr(Settings, field).upper()
    return EnumProperty(name=name, description=name, items=items, default=default)


def _color_names(_self: object, context: Context, _text: str) -> list[str]:
    obj = cloud_preview.owner(context.object)
    return objects.color_names(obj) if objects.is_supported(obj) else []


class SettingsProperties:
    """One property for each field of `Settings`, and what to use them on."""

    source: EnumProperty(name="Source", description="What to split into layers", items=SOURCE_ITEMS)
    attribute: StringProperty(
        name="Attribute",
        description="The color attribute to use. Leave empty for the active one",
        search=_color_names,
    )
    method: _choice(
        "method",
        "Method",
        ("Artist", "One octave of feature size per layer, without folds, swelling or halos"),
        ("Papers", "The raw layers of the research papers, from the whole form down"),
    )
    largest_size: _number(
        "largest_size",
        "Largest Size",
        "Width of the features in the coarsest layer, in scene units or pixels. 0 is automatic",
        precision=3,
    )
    keep_creases: BoolProperty(
        name="Keep Creases", description="Keep sharp edges sharp at any gain, as on machined parts"
    )
    pin_borders: BoolProperty(name="Pin Borders", description="Hold open borders in place")
    graph: _choice(
        "graph",
        "Graph",
        ("Edges", "Follow the edges, or the nearest points if there are none"),
        ("Nearest Points", "Follow the nearest points, even on a mesh"),
    )
    neighbors: _number("neighbors", "Neighbors", "How many nearest points or patches to link to")
    weights: _choice(
        "weights",
        "Weights",
        ("Inverse Distance", "1 / d"),
        ("Inverse Square", "1 / d², which evens out feature size on uneven meshes"),
        ("One Plus Distance", "1 / (1 + d)"),
        ("Gaussian", "exp(−d²)"),
        ("Uniform", "All edges count alike"),
        ("Automatic", "Layers follow the surface, however it is meshed. Papers takes 1 / d"),
    )
    coupled: BoolProperty(
        name="Couple Channels",
        description="Treat the three channels as one, so that the result does not depend on axes",
        default=True,
    )
    image_type: _choice(
        "image_type",
        "Image Type",
        (
            "Automatic",
            "Heights if it is grey with more than 8 bits, normals if it looks so, or else colors",
        ),
        ("Color", "A picture or a color texture"),
        ("Normal", "A normal map, whose vectors keep their length"),
        ("Height", "A height, depth or displacement map, solved as the surface that it describes"),
    )
    image_graph: _choice(
        "image_graph",
        "Graph",
        ("4 Neighbors", "Link each pixel to those beside it"),
        ("8 Neighbors", "Link diagonal pixels too"),
        (
            "Nonlocal",
            "Also link pixels with similar surroundings. Slow; good on repeating patterns",
        ),
    )
    image_weights: _choice(
        "image_weights",
        "Weights",
        ("Gaussian", "Weaken links across edges in the image, which prevents halos"),
        ("Local Gaussian", "Judge each edge against the contrast around it"),
        ("Uniform", "All links count alike"),
    )
    layers: _number("layers", "Layers", "How many layers to make, besides the residual")
    first_scale: _number(
        "first_scale", "First Scale", "Smoothness of the first layer. 0 is automatic"
    )
    first_scale_rule: _choice(
        "first_scale_rule",
        "Automatic",
        ("Whole Form", "A quarter of the scale at which nothing is left (the G norm)"),
        ("Deviation", "Twice the standard deviation of the values"),
    )
    ratio: _number("ratio", "Ratio", "Each layer's scale is that of the last divided by this")
    denoise: BoolProperty(
        name="Denoise First", description="Build the layers on the denoised surface or colors"
    )
    noise: _number(
        "noise",
        "Noise Level",
        "Standard deviation of the noise, in scene units or from 0 to 1 for colors. 0 measures it",
        precision=4,
        step=0.1,
    )
    kind: _choice(
        "kind",
        "Noise Kind",
        ("Automatic", "Remove what is surely noise, and leave a clean model as it is"),
        ("Scanner", "Also remove ripple that cannot be told from detail"),
    )
    size: _number(
        "size",
        "Patch Size",
        "Width of the patches, in scene units or pixels. 0 is automatic",
        precision=3,
    )
    p: _number("p", "Softness", "Lower values give harder steps between patches")

    def settings(self) -> dict[str, object]:
        values = {field.name: getattr(self, field.name) for field in fields(Settings)}
        return {name: value.lower() if name in CHOICES else value for name, value in values.items()}


def _nozzle(options: Any) -> float:
    """It is stored in metres, since the scene's unit may be any length."""
    return options.nozzle_metres / objects.scene().unit_settings.scale_length


def _set_nozzle(options: Any, width: float) -> None:
    options.nozzle_metres = width * objects.scene().unit_settings.scale_length


class Options(bpy.types.PropertyGroup):
    """The options that the scene stores. `options.py` adds one for each setting."""

    if TYPE_CHECKING:
        attribute: str
        denoise: bool

    source: EnumProperty(name="Source", description="What to split into layers", items=SOURCE_ITEMS)
    channel: EnumProperty(
        name="Channel",
        description="What the sliders act on",
        items=[
            ("BOTH", "Both", "Lightness and chroma together"),
            ("LIGHTNESS", "Lightness", "Light and dark detail only"),
            ("CHROMA", "Chroma", "Differences of color only"),
        ],
    )
    nozzle_metres: FloatProperty(name="Nozzle", default=0.0004, options={"HIDDEN"})
    nozzle: FloatProperty(
        name="Nozzle",
        description="Width of the printer's nozzle, or of a resin printer's pixel",
        subtype="DISTANCE",
        min=0,
        precision=4,
        step=0.001,
        get=_nozzle,
        set=_set_nozzle,
        options=set(),
    )
    normal_map: PointerProperty(
        type=Image,
        name="Normal Map",
        description="The map to emboss. With neither map, those of the materials are taken",
    )
    height_map: PointerProperty(
        type=Image,
        name="Height Map",
        description="A grey map to emboss. With neither map, those of the materials are taken",
    )
    depth: FloatProperty(
        name="Depth",
        description="Height of white above black. 0 is automatic",
        subtype="DISTANCE",
        precision=4,
        step=0.01,
    )
    spacing: FloatProperty(
        name="Spacing",
        description="Shortest edges to make. 0 follows the map, within two million faces",
        subtype="DISTANCE",
        min=0,
        precision=4,
        step=0.01,
    )


def scene_options(context: Context) -> Options:
    return context.scene.detail_layers  # type: ignore[union-attr]
