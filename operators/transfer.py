"""Transfer Detail, Bake Maps, and wiring the maps into materials."""

from typing import cast

import bpy
from bpy.props import BoolProperty, EnumProperty, IntProperty
from bpy.types import Context, Object

from .. import api
from ..core.errors import DetailLayersError
from ..core.gains import BANDS
from ..core.tasks.table import BAKE, TRANSFER
from ..scene import modifiers
from ..scene.access import objects
from ..scene.display import cloud_preview
from ..scene.pending import Pending
from ..scene.stacks import kinds
from ..scene.stacks.stored_stack import StoredStack, Target
from ..scene.transfer import maps, material
from ..scene.transfer.source import has_relief, relief_of, transfer_request
from .base import Action
from .solve import Background
from .state.properties import scene_options


def other_selected(target: Target) -> Object | None:
    """The selected object, beside the active one, that the detail comes from."""
    selected = map(cloud_preview.owner, objects.view_layer().objects.selected)
    others = [obj for obj in dict.fromkeys(selected) if objects.is_supported(obj) and obj != target]
    layered = [obj for obj in others if has_relief(obj)]
    if len(layered) > 1:
        raise DetailLayersError("Several selected objects have layers. Select only one source.")
    return next(iter(layered or others), None)


def transfer_source(target: Target) -> Object:
    if (source := other_selected(target)) is None:
        raise DetailLayersError("Select the source, and then with Shift the target.")
    return relief_of(source).owner


def bake_source(target: Target) -> Object:
    return relief_of(other_selected(target) or cast(Object, target)).owner


class DETAIL_LAYERS_OT_transfer(Background[StoredStack], bpy.types.Operator):
    bl_idname = TRANSFER.operator
    bl_label = "Transfer Detail"
    bl_description = TRANSFER.summary

    @classmethod
    def require(cls, target: Target) -> None:
        super().require(target)
        transfer_source(target)

    def _request(self, context: Context, target: Target) -> Pending[StoredStack]:
        return transfer_request(transfer_source(target), [cast(Object, target)])

    def _present(self, context: Context, stack: StoredStack) -> None:
        scene_options(context).source = "POSITION"
        for warning in stack.record.warnings:
            self.report({"INFO"}, warning)


class DETAIL_LAYERS_OT_use_multires(Action, bpy.types.Operator):
    bl_idname = "detail_layers.use_multires"
    bl_label = "Replace with Multires"
    bl_description = "Put Multires, which can hold detail, in place of the Subdivision modifier"

    @classmethod
    def require(cls, target: Target) -> None:
        obj = objects.require_supported(target)
        modifiers.require_multires(obj)
        if (stack := kinds.object_stacks(obj).get("POSITION")) and stack.task is not TRANSFER:
            raise DetailLayersError("Apply or remove its position layers first.")

    def act(self, context: Context, target: Target) -> None:
        with modifiers.multires_instead(cast(Object, target)):
            if kinds.find_stack(target, "POSITION"):
                api.remove(target, "POSITION")
                self.report({"INFO"}, "The layers of the coarse mesh were removed. Transfer again")


class BakeProperties:
    size: IntProperty(
        name="Size",
        description="Width and height of the maps, in pixels",
        default=2048,
        min=maps.SMALLEST,
        max=maps.LARGEST,
        subtype="PIXEL",
    )
    bands: EnumProperty(
        name="Layers",
        description="Which layers to bake",
        items=[(band.upper(), band.title(), f"Bake the {band} layers") for band in BANDS[::-1]],
        default={band.upper() for band in BANDS},
        options={"ENUM_FLAG"},
    )
    split: BoolProperty(
        name="Split by Size",
        description="Put Fine only into the normal map, and the larger sizes only into the "
        "displacement, which then needs a dense mesh. Otherwise each map holds all",
    )
    heights: BoolProperty(
        name="Height per Layer",
        description="Also make a grey map of each layer, for use as a mask",
    )
    directx: BoolProperty(
        name="DirectX Normals",
        description="Flip the normal map's green, as Unreal Engine needs it. Blender, Unity, "
        "Godot and glTF need OpenGL normals, so the material gets a copy with those",
    )


class BakeOptions(BakeProperties, bpy.types.PropertyGroup):
    """The choices that the panel keeps."""


def bake_options(context: Context) -> BakeOptions:
    return context.scene.detail_layers_bake  # type: ignore[union-attr]


class DETAIL_LAYERS_OT_bake(BakeProperties, Background[maps.Baked], bpy.types.Operator):
    bl_idname = BAKE.operator
    bl_label = "Bake Maps"
    bl_description = BAKE.summary

    @classmethod
    def require(cls, target: Target) -> None:
        super().require(target)
        bake_source(target)
        maps.require_canvas(cast(Object, target))

    def _take_options(self, context: Context, target: Target) -> None:
        for name in BakeProperties.__annotations__:
            if not self.properties.is_property_set(name):
                setattr(self, name, getattr(bake_options(context), name))

    def _request(self, context: Context, target: Target) -> maps.BakeRequest:
        source = bake_source(target)
        layers = [k for k, band in enumerate(relief_of(source).bands) if band.upper() in self.bands]
        return maps.BakeRequest(
            source, cast(Object, target), self.size, layers, self.split, self.heights, self.directx
        )

    def _present(self, context: Context, baked: maps.Baked) -> None:
        names = ", ".join(f'"{image.name}"' for image in baked.images.values())
        self.report({"INFO"}, f"Baked {names}")
        for warning in baked.warnings:
            self.report({"WARNING"}, warning)


class DETAIL_LAYERS_OT_use_maps(Action, bpy.types.Operator):
    bl_idname = "detail_layers.use_maps"
    bl_label = "Use in Material"
    bl_description = "Wire the latest maps into the object's materials"

    @classmethod
    def require(cls, target: Target) -> None:
        material.require_maps(cast(Object, target))

    def act(self, context: Context, target: Target) -> None:
        for note in material.use_maps(cast(Object, target)):
            self.report({"WARNING"}, note)


CLASSES = (
    DETAIL_LAYERS_OT_transfer,
    DETAIL_LAYERS_OT_use_multires,
    DETAIL_LAYERS_OT_bake,
    DETAIL_LAYERS_OT_use_maps,
)
