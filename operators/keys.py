"""I and Alt+I over a slider. Sliders store nothing, so the keys go to the layers that they move."""

import bpy
from bpy.props import BoolProperty
from bpy.types import Context, KeyMap, KeyMapItem

from ..core.errors import DetailLayersError
from ..scene.access import objects
from ..scene.stacks.stored_stack import Target
from .base import Action
from .state import modes, sliders

_shortcuts: list[tuple[KeyMap, KeyMapItem]] = []


class DETAIL_LAYERS_OT_key_slider(Action, bpy.types.Operator):
    """Insert or delete a keyframe for the slider under the pointer"""

    bl_idname, bl_label, any_mode = "detail_layers.key_slider", "Key Slider", True
    bl_options = {"UNDO", "INTERNAL"}
    delete: BoolProperty(name="Delete", options={"SKIP_SAVE"})

    @classmethod
    def poll(cls, context: Context) -> bool:
        return bool(modes.hovered_slider(context))

    def act(self, context: Context, target: Target) -> None:
        stack, slider = sliders.shown_stack(context), modes.hovered_slider(context)
        if not (stack and slider) or stack.source == "IMAGE":
            raise DetailLayersError("The sliders of images cannot be animated.")
        frame = objects.scene().frame_current
        for holder, path in sliders.keyable(stack, *slider):
            if not self.delete:
                holder.keyframe_insert(path, frame=frame)
            elif getattr(getattr(holder.id_data, "animation_data", None), "action", None):
                holder.keyframe_delete(path, frame=frame)
        self.report({"INFO"}, f"{'Deleted the key' if self.delete else 'Keyed'} at frame {frame}")


def register() -> None:
    manager = bpy.context.window_manager
    if config := manager and manager.keyconfigs.addon:
        keymap = config.keymaps.new("User Interface")
        for alt in (False, True):
            item = keymap.keymap_items.new(
                DETAIL_LAYERS_OT_key_slider.bl_idname, "I", "PRESS", alt=alt
            )
            setattr(item.properties, "delete", alt)  # noqa: B010
            _shortcuts.append((keymap, item))


def unregister() -> None:
    while _shortcuts:
        keymap, item = _shortcuts.pop()
        keymap.keymap_items.remove(item)


CLASSES = (DETAIL_LAYERS_OT_key_slider,)
