"""The subpanels for the settings of the next run."""

from __future__ import annotations

from bpy.types import Context, Image, UILayout

from ..core.tasks.assembly import presets
from ..core.tasks.job import Source
from ..core.tasks.settings import CHOICES
from ..core.tasks.table import DECOMPOSE, DENOISE, SIMPLIFY, Task
from ..operators import solve
from ..operators.state import properties, sliders
from ..operators.state.options import property_name, shown_options, shown_source
from ..scene.access import objects
from ..scene.stacks.stored_stack import StoredStack
from .widgets import button


class _Settings:
    bl_options = {"DEFAULT_CLOSED"}
    layout: UILayout

    @classmethod
    def poll(cls, context: Context) -> bool:
        target, stack = sliders.target(context), sliders.shown_stack(context)
        if stack and stack.task.takes_layers:  # It has no options.
            return False
        return not solve.running() and (isinstance(target, Image) or objects.is_supported(target))

    def draw(self, context: Context) -> None:
        stack = sliders.shown_stack(context)
        self.layout.enabled = not (stack and objects.why_linked(stack.owner, stack.data))
        self.target = sliders.target(context)
        self.draw_settings(shown_options(context, stack), shown_source(context), stack)
        if stack:
            self.layout.operator(stack.task.operator, text=f"{stack.task.title} Again")

    def draw_settings(
        self, options: properties.Options, source: Source, stack: StoredStack | None
    ) -> None:
        raise NotImplementedError


def _draw_option(layout: UILayout, options: properties.Options, name: str) -> None:
    """Blender's own label for a menu is too narrow for two words."""
    if name in CHOICES:
        layout = layout.row()
        layout.label(text=options.bl_rna.properties[name].name)
    layout.prop(options, name, text="" if name in CHOICES else None)


def _draw_numbers(
    layout: UILayout, options: properties.Options, task: Task, source: Source
) -> None:
    for option in task.options:
        name = property_name(option, source)
        title = options.bl_rna.properties[name].name
        layout.prop(options, name, text=title + ("" if getattr(options, name) else " (Auto)"))


class Options(_Settings):
    bl_label = "Options"

    def draw_settings(
        self, options: properties.Options, source: Source, stack: StoredStack | None
    ) -> None:
        layout, tasks = self.layout, [stack.task] if stack else [DECOMPOSE, DENOISE]
        if stack and stack.task.can_denoise_first:
            layout.prop(options, "denoise")
            if options.denoise:
                tasks = [*tasks, DENOISE]
        if source == "IMAGE":
            _draw_option(layout, options, "image_type")
        if isinstance(self.target, Image):
            if not (stack and stack.record.group):
                layout.prop(options, "use_islands")
        elif source == "COLOR" or (
            source == "IMAGE" and self.target and not stack and objects.color_names(self.target)
        ):
            unnamed = "Textures" if source == "IMAGE" else "Active Colors"
            layout.prop(options, "attribute", text="", icon="GROUP_VCOL", placeholder=unnamed)
        if source == "POSITION" or (stack and stack.layout.is_shape):
            layout.prop(options, "pin_borders")
            for task in tasks:
                for name in task.position_options:
                    _draw_option(layout, options, name)
        for task in tasks:
            column = layout.column(align=True)
            if stack is None:
                column.label(text=task.title)
            _draw_numbers(column, options, task, source)


class Advanced(_Settings):
    bl_label = "Advanced"

    def draw_settings(
        self, options: properties.Options, source: Source, stack: StoredStack | None
    ) -> None:
        column = self.layout.column()
        column.use_property_split, column.use_property_decorate = True, False
        kind = "image_" if source == "IMAGE" else ""
        names = ["method"]
        if options.path_resolve("method") == "PAPERS":
            names += ["layers", "first_scale", "first_scale_rule", "ratio"]
        for name in (*names, f"{kind}graph", "neighbors", f"{kind}weights"):
            column.prop(options, name)
        self.layout.prop(options, "coupled")
        if stack is None:
            column = self.layout.column(align=True)
            column.operator(SIMPLIFY.operator)
            _draw_numbers(column, options, SIMPLIFY, source)
        if stack and stack.task.has_gains:
            self.layout.label(text="Gains of the Paper")
            row = self.layout.row(align=True)
            for name, band in reversed(presets.PAPER_PRESETS.items()):
                button(row, "paper_gains", stack, text=band.title()).preset = name
