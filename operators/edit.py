"""Operators that change or end a stack."""

import bpy
from bpy.props import EnumProperty, IntProperty
from bpy.types import Context, Image

from .. import api
from ..core.errors import DetailLayersError
from ..scene import modifiers
from ..scene.access import image_files, images, objects
from ..scene.stacks.image_stack import SOURCE_KEY, source_of
from ..scene.stacks.stored_stack import Target
from .base import Action, SelectionAction, StackAction, Status


def warn_of_export(operator: bpy.types.Operator, mix: Image) -> None:
    if mix.packed_file:
        text = "is packed, so OBJ will not carry it. Use Image > Unpack before export"
        operator.report({"WARNING"}, f'"{mix.name}" {text}.')
    elif image_files.is_in_temporary_folder(mix):
        text = "is in a temporary folder, so export with Path Mode set to Copy"
        operator.report({"INFO"}, f'"{mix.name}" {text}.')


def _prepare_export(operator: bpy.types.Operator, mix: Image, source: Image | None) -> None:
    image_files.give_file(mix, source)
    warn_of_export(operator, mix)


class DETAIL_LAYERS_OT_apply(SelectionAction, bpy.types.Operator):
    """Make the current mix permanent, and remove the layers, on all selected objects"""

    bl_idname, bl_label = "detail_layers.apply", "Apply"

    def act(self, context: Context, target: Target) -> None:
        leaders, stacks = self.leaders(target), self.reached(target)
        for stack in stacks:
            stack.require_applicable()
        mixes = {
            each.owner: each.owner.get(SOURCE_KEY) for each in stacks if each.source == "IMAGE"
        }
        for arguments in leaders:
            api.apply(*arguments)
        for mix, source in mixes.items():
            if any(images.uses(obj, mix) for obj in objects.scene().objects):
                _prepare_export(self, mix, source)


class DETAIL_LAYERS_OT_remove(SelectionAction, bpy.types.Operator):
    """Remove the layers, and go back to the original, on all selected objects"""

    bl_idname, bl_label = "detail_layers.remove", "Remove"

    def act(self, context: Context, target: Target) -> None:
        for arguments in self.leaders(target):
            api.remove(*arguments)


class DETAIL_LAYERS_OT_reset(SelectionAction, bpy.types.Operator):
    """Set all sliders back to 1, on all selected objects"""

    bl_idname, bl_label, any_mode = "detail_layers.reset", "Reset", True

    def act(self, context: Context, target: Target) -> None:
        for arguments in self.leaders(target):
            api.reset(*arguments)


class DETAIL_LAYERS_OT_compare(SelectionAction, bpy.types.Operator):
    """Show the original, and the mix again at the next click. The sliders keep their values"""

    bl_idname, bl_label, any_mode = "detail_layers.compare", "Show Original", True

    def act(self, context: Context, target: Target) -> None:
        own = self.stacks(target)
        before = not any(stack.record.compared for stack in own)
        for stack in own:
            stack.require_adjustable()
        for stack in self.reached(target):
            if not stack.obstacle():
                stack.compare(before)
                stack.settle()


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

    bl_idname, bl_label = "detail_layers.create_mask", "Create Mask"
    origin: EnumProperty(
        name="From",
        items=[
            ("SELECTION", "Selection", "The layers act on the selected points"),
            ("SCULPT_MASK", "Sculpt Mask", "The layers act where the sculpt mask does not protect"),
        ],
    )

    def act(self, context: Context, target: Target) -> None:
        api.create_mask(objects.require_supported(target), self.origin, self.chosen)


class DETAIL_LAYERS_OT_replace_texture(StackAction, bpy.types.Operator):
    """Put this mix in the active object's materials, and in a new file beside its source"""

    bl_idname, bl_label, any_mode = "detail_layers.replace_texture", "Use in Material", True

    def act(self, context: Context, target: Target) -> None:
        for stack in self.stacks(images.require_image(target)):
            source = source_of(stack.owner)
            images.replace(objects.view_layer().objects.active, source, stack.owner)
            _prepare_export(self, stack.owner, source)


class DETAIL_LAYERS_OT_layer_images(StackAction, bpy.types.Operator):
    """Make an image of each layer, around mid-grey, to look at or to save"""

    bl_idname, bl_label, any_mode = "detail_layers.layer_images", "Layers to Images", True

    def act(self, context: Context, target: Target) -> None:
        self.report({"INFO"}, f"Made {len(api.layer_images(images.require_image(target)))} images")


class DETAIL_LAYERS_OT_applied_copy(Action, bpy.types.Operator):
    """Hide this object, and go on with a copy that has its modifiers applied"""

    bl_idname, bl_label = "detail_layers.applied_copy", "Work on an Applied Copy"

    @classmethod
    def require(cls, target: Target) -> None:
        if objects.require_supported(target).type != "MESH":
            raise DetailLayersError("This takes a mesh. Use Object > Convert > Mesh first.")

    def execute(self, context: Context) -> Status:
        if context.mode != "OBJECT":  # For good, since the object is about to be hidden.
            bpy.ops.object.mode_set(mode="OBJECT")
        return super().execute(context)

    def act(self, context: Context, target: Target) -> None:
        modifiers.applied_copy(objects.require_supported(target))


CLASSES = (
    DETAIL_LAYERS_OT_applied_copy,
    DETAIL_LAYERS_OT_apply,
    DETAIL_LAYERS_OT_remove,
    DETAIL_LAYERS_OT_reset,
    DETAIL_LAYERS_OT_compare,
    DETAIL_LAYERS_OT_solo,
    DETAIL_LAYERS_OT_keyframe,
    DETAIL_LAYERS_OT_create_mask,
    DETAIL_LAYERS_OT_replace_texture,
    DETAIL_LAYERS_OT_layer_images,
)
