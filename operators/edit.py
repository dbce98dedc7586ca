"""Operators that change or end a stack."""

import bpy
from bpy.props import EnumProperty, IntProperty
from bpy.types import Context, Image

from .. import api
from ..scene.access import image_files, images, objects
from ..scene.stacks.image_stack import SOURCE_KEY, mix_of
from ..scene.stacks.stored_stack import Target
from .base import StackAction


def _prepare_export(operator: bpy.types.Operator, mix: Image, source: Image | None) -> None:
    if not image_files.give_file(mix, source):
        operator.report(
            {"WARNING"},
            f'"{mix.name}" is packed, so OBJ will not carry it. Use Image > Unpack before export.',
        )


class DETAIL_LAYERS_OT_apply(StackAction, bpy.types.Operator):
    """Make the current mix permanent, and remove the layers"""

    bl_idname, bl_label = "detail_layers.apply", "Apply"

    def act(self, context: Context, target: Target) -> None:
        mix = mix_of(target) if isinstance(target, Image) else None
        source = mix.get(SOURCE_KEY) if mix else None
        api.apply(target, self.chosen)
        if mix and any(images.uses(obj, mix) for obj in objects.scene().objects):
            _prepare_export(self, mix, source)


class DETAIL_LAYERS_OT_remove(StackAction, bpy.types.Operator):
    """Remove the layers, and go back to the original"""

    bl_idname, bl_label = "detail_layers.remove", "Remove"

    def act(self, context: Context, target: Target) -> None:
        api.remove(target, self.chosen)


class DETAIL_LAYERS_OT_reset(StackAction, bpy.types.Operator):
    """Set all sliders back to 1"""

    bl_idname, bl_label, any_mode = "detail_layers.reset", "Reset", True

    def act(self, context: Context, target: Target) -> None:
        api.reset(target, self.chosen)


class DETAIL_LAYERS_OT_solo(StackAction, bpy.types.Operator):
    """Keep only this layer on the smooth base. Click again to bring the others back"""

    bl_idname, bl_label, any_mode = "detail_layers.solo", "Solo", True
    layer: IntProperty(name="Layer", description="From 0, coarsest first", min=0)

    def act(self, context: Context, target: Target) -> None:
        api.solo(target, self.layer, self.chosen)


class DETAIL_LAYERS_OT_keyframe(StackAction, bpy.types.Operator):
    """Insert a keyframe for every slider at the current frame"""

    bl_idname, bl_label, any_mode = "detail_layers.keyframe", "Insert Keyframes", True

    def act(self, context: Context, target: Target) -> None:
        api.keyframe(objects.require_supported(target), objects.scene().frame_current, self.chosen)


class DETAIL_LAYERS_OT_create_mask(StackAction, bpy.types.Operator):
    """Make a paintable mask that limits where the layers act"""

    bl_idname, bl_label, any_mode = "detail_layers.create_mask", "Create Mask", True
    origin: EnumProperty(
        name="From",
        items=[
            ("SELECTION", "Selection", "The layers act on the selected points"),
            ("SCULPT_MASK", "Sculpt Mask", "The layers act where the sculpt mask does not protect"),
        ],
    )

    def act(self, context: Context, target: Target) -> None:
        # Other modes keep the selection and the mask to themselves, and hide the result.
        if getattr(target, "mode", "OBJECT") != "OBJECT":
            bpy.ops.object.mode_set(mode="OBJECT")
        api.create_mask(objects.require_supported(target), self.origin, self.chosen)


class DETAIL_LAYERS_OT_replace_texture(StackAction, bpy.types.Operator):
    """Put this mix in the active object's materials, and in a new file beside its source"""

    bl_idname, bl_label = "detail_layers.replace_texture", "Use in Material"

    def act(self, context: Context, target: Target) -> None:
        api.replace_texture(objects.view_layer().objects.active, images.require_image(target))
        if mix := mix_of(images.require_image(target)):
            _prepare_export(self, mix, mix.get(SOURCE_KEY))


class DETAIL_LAYERS_OT_layer_images(StackAction, bpy.types.Operator):
    """Make an image of each layer, around mid-grey, to look at or to save"""

    bl_idname, bl_label = "detail_layers.layer_images", "Layers to Images"

    def act(self, context: Context, target: Target) -> None:
        self.report({"INFO"}, f"Made {len(api.layer_images(images.require_image(target)))} images")


CLASSES = (
    DETAIL_LAYERS_OT_apply,
    DETAIL_LAYERS_OT_remove,
    DETAIL_LAYERS_OT_reset,
    DETAIL_LAYERS_OT_solo,
    DETAIL_LAYERS_OT_keyframe,
    DETAIL_LAYERS_OT_create_mask,
    DETAIL_LAYERS_OT_replace_texture,
    DETAIL_LAYERS_OT_layer_images,
)
