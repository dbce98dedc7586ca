"""The main panel."""

from __future__ import annotations

from bpy.types import Context, Image, Object, SpaceImageEditor, SpaceView3D, UILayout

from ..core.errors import DetailLayersError
from ..core.gains import BANDS
from ..core.tasks.table import DECOMPOSE, DENOISE
from ..operators import outliers, solve
from ..operators.state import selection, sliders
from ..operators.state.options import shown_source
from ..operators.state.properties import scene_options
from ..scene import modifiers
from ..scene.access import images, objects
from ..scene.display import cloud_preview
from ..scene.stacks import groups, kinds
from ..scene.stacks.image_stack import SOURCE_KEY
from ..scene.stacks.stored_stack import StoredStack, Target
from .built_in import blocks_modifiers
from .legend import draw_eye, draw_legend
from .widgets import button, length, notice, prefix, throttled


class Main:
    bl_label = "Detail Layers"
    layout: UILayout

    def draw(self, context: Context) -> None:
        layout, target = self.layout, sliders.target(context)
        options = scene_options(context)
        if worker := solve.running():
            layout.progress(factor=worker.fraction, text=worker.stage)
            layout.label(text="Press Esc to cancel")
            return
        if isinstance(context.space_data, SpaceImageEditor) and target is None:
            notice(layout, context, "Open an image.")
            return
        try:
            stack = groups.find(target, options.source)
            if isinstance(target, Object):
                layout.row().prop(options, "source", expand=True)
                _draw_display(layout, context, target)
                # Other modes are left for the run, which then makes these checks.
                if not (
                    stack or objects.is_being_edited(target) or shown_source(context) == "IMAGE"
                ):
                    kinds.kind_for(target, options.source).require_solvable(target, options.source)
        except DetailLayersError as error:
            notice(layout, context, str(error))
            return
        if stack:
            _draw_stack(layout, context, stack)
            return
        column = layout.column()
        column.scale_y = 1.4
        column.operator(DECOMPOSE.operator)
        layout.operator(DENOISE.operator)
        _offer_copy(layout, context, target)
        if target and (count := len(selection.selected(target))) > 1:
            layout.label(text=f"On {count} selected objects")
        if isinstance(target, Object) and objects.has_no_edges(target):
            row = layout.row(align=True)
            row.operator("detail_layers.select_outliers")
            if outliers.are_selected(target):
                row.operator("detail_layers.delete_outliers", text="Delete", icon="TRASH")


def _offer_copy(layout: UILayout, context: Context, target: Target | None) -> None:
    if shown_source(context) == "POSITION" and (modifier := modifiers.making_relief(target)):
        notice(layout, context, modifiers.notice(modifier))
        layout.operator("detail_layers.applied_copy", icon="DUPLICATE")


def _draw_display(layout: UILayout, context: Context, obj: Object) -> None:
    assert isinstance(context.space_data, SpaceView3D)
    shading = context.space_data.shading
    if objects.is_cloud(obj):
        if objects.has_no_edges(obj):
            text = "Show Colors" if objects.color_names(obj) else "Show Points"
            shown = bool(cloud_preview.find(obj))
            layout.operator("detail_layers.show_colors", text=text, icon="COLOR", depress=shown)
    elif shown_source(context) == "IMAGE":
        if shading.type == "SOLID" and shading.color_type != "TEXTURE":
            layout.operator("detail_layers.show_colors", text="Show Textures", icon="TEXTURE")
    elif (
        scene_options(context).source == "COLOR"
        and objects.color_names(obj)
        and (shading.type, shading.color_type) != ("SOLID", "VERTEX")
    ):
        layout.operator("detail_layers.show_colors", icon="COLOR")


def _draw_stack(layout: UILayout, context: Context, stack: StoredStack) -> None:
    record, mix = stack.record, sliders.scene_sliders(context)
    obstacle = throttled(stack, stack.obstacle)
    body = layout.column()
    body.enabled = not obstacle
    if stack.has_strength:
        title = DENOISE.title if stack.task.has_gains else stack.task.title
        row = body.row(align=True)
        row.prop(mix, "strength", text=f"{title} Strength", slider=True)
        if stack.source == "POSITION":
            draw_eye(row, stack, len(record.layers) - 1)
    if stack.task.has_gains:
        if "chroma" in stack.channels:
            body.row().prop(scene_options(context), "channel", expand=True)
        column = body.column(align=True)
        for band in reversed(BANDS):
            if band in stack.bands:
                column.prop(mix, prefix(context, stack) + band, slider=True)
    elif record.noise:
        level = f"{record.noise * 255:.1f} of 255"
        level = length(stack, stack.noise()) if stack.source == "POSITION" else level
        body.label(text=f"Noise level: {level}")
    row = body.row(align=True)
    if stack.task.has_gains:
        row.popover("DETAIL_LAYERS_PT_presets", text="Presets")
        button(row, "reset", stack)
    elif stack.denoises:
        row.operator(DECOMPOSE.operator)
    text = "" if stack.task.has_gains or stack.denoises else "Show Original"
    button(row, "compare", stack, text=text, icon="ARROW_LEFTRIGHT", depress=bool(record.compared))
    target, active = sliders.target(context), objects.view_layer().objects.active
    if isinstance(target, Image):
        # A packed mix needs the button once more, to get the file that OBJ asks for.
        waiting = [stack.data.get(SOURCE_KEY), stack.owner if stack.owner.packed_file else None]
        if images.uses(active, *waiting):
            button(layout, "replace_texture", stack, icon="MATERIAL")
    row = layout.row(align=True)
    button(row, "apply", stack, icon="CHECKMARK")
    button(row, "remove", stack, icon="X")
    if target and (scope := _scope(stack, target, scene_options(context).source)):
        layout.label(text=scope)
    if not (stack.task.has_gains or obstacle):  # Otherwise it is under the layers.
        draw_legend(layout, context, stack)


def _scope(stack: StoredStack, target: Target, source: str) -> str:
    """Which other things the buttons and the sliders act on."""
    shared, count = len(groups.members(stack)), len(selection.stacks(target, source))
    things = "textures" if stack.source == "IMAGE" else "objects"
    if count > shared:
        return f"Buttons: {count} {things}. Sliders: {shared}"
    return f"On {count} {things}, as one" if count > 1 else ""


class Notices:
    """Notices come after all sliders, so that a new one does not shift a slider being dragged."""

    bl_label = "Notices"
    bl_options = {"HIDE_HEADER"}
    layout: UILayout

    @classmethod
    def poll(cls, context: Context) -> bool:
        stack = None if solve.running() else sliders.shown_stack(context)
        return bool(stack and any(notices(stack)))

    def draw(self, context: Context) -> None:
        stack = sliders.shown_stack(context)
        assert stack
        problem, notes = notices(stack)
        if problem:
            notice(self.layout, context, problem, "ERROR")
            if not objects.why_linked(stack.owner, stack.data):
                self.layout.operator(stack.task.operator, text=f"{stack.task.title} Again")
        for text in notes:
            notice(self.layout, context, text)
        if _relief_notice(stack) in notes:
            self.layout.operator("detail_layers.applied_copy", icon="DUPLICATE")


def _relief_notice(stack: StoredStack) -> str:
    modifier = modifiers.making_relief(stack.owner) if stack.source == "POSITION" else None
    return modifiers.notice(modifier) if modifier else ""


def notices(stack: StoredStack) -> tuple[str, list[str]]:
    """The problem that running the task again would fix, or "", and the other notices."""
    members = groups.members(stack)
    if obstacle := throttled(stack, stack.obstacle):
        return obstacle, []
    problem = throttled(stack, stack.staleness)
    for other in members[1:]:
        if not problem and (damage := other.damage()):
            problem = f'"{other.owner.name}": {damage}'
    notes = ["The original is on show." if stack.record.compared else stack.caution()]
    if len({(each.record.mask, *(one.mask for one in each.record.layers)) for each in members}) > 1:
        notes.append("The objects have different masks, which can open their border.")
    if relief := _relief_notice(stack):
        notes.append(relief)
    elif blocks_modifiers(stack) and not (problem or notes[0]):
        notes.append("Blender cannot apply modifiers until you Apply the layers.")
    return problem, list(filter(None, dict.fromkeys([*notes, *stack.record.warnings])))
