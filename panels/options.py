"""The subpanels for the settings of the next run."""

from __future__ import annotations

from typing import Any

from ..operators import solve
from ..scene import runs
from ..scene.access import objects
from ..scene.stacks import presets
from ..state import sliders
from .widgets import button


class _Settings:
    bl_options = {"DEFAULT_CLOSED"}
    layout: Any

    @classmethod
    def poll(cls, context: Any) -> bool:
        target = sliders.target(context)
        return not solve.running() and (runs.is_image(target) or objects.is_supported(target))

    def draw(self, context: Any) -> None:
        stack = sliders.shown_stack(context)
        task = stack.record.task if stack else None
        self.draw_settings(context, context.scene.detail_layers, sliders.target(context), task)
        if task:
            self.layout.operator(f"detail_layers.{task}", text=f"{task.title()} Again")

    def draw_settings(self, context: Any, options: Any, target: Any, task: str | None) -> None:
        raise NotImplementedError


class Options(_Settings):
    bl_label = "Options"

    def draw_settings(self, context: Any, options: Any, target: Any, task: str | None) -> None:
        layout = self.layout
        if runs.is_image(target):
            layout.prop(options, "use_islands")
        elif options.source == "COLOR":
            layout.prop(
                options, "attribute", text="", icon="GROUP_VCOL", placeholder="Active Colors"
            )
        else:
            if task in (None, "decompose"):
                layout.prop(options, "keep_creases")
            layout.prop(options, "pin_borders")
            if task in (None, "denoise"):
                layout.prop(options, "kind")
        names = {"decompose": ["largest_size"], "denoise": ["noise"], "simplify": ["size", "p"]}
        for owner, properties in names.items():
            if task in (None, owner):
                column = layout.column(align=True)
                if task is None:
                    column.label(text=owner.title())
                for name in properties:
                    title = options.bl_rna.properties[name].name
                    column.prop(
                        options, name, text=title + ("" if getattr(options, name) else " (Auto)")
                    )


class Advanced(_Settings):
    bl_label = "Advanced"

    def draw_settings(self, context: Any, options: Any, target: Any, task: str | None) -> None:
        column = self.layout.column()
        column.use_property_split, column.use_property_decorate = True, False
        kind = "image_" if runs.is_image(target) else ""
        names = ["method"]
        if options.method == "PAPERS":
            names += ["layers", "first_scale", "first_scale_rule", "ratio"]
        for name in (*names, f"{kind}graph", "neighbors", f"{kind}weights"):
            column.prop(options, name)
        self.layout.prop(options, "coupled")
        if task == "decompose" and (stack := sliders.shown_stack(context)):
            self.layout.label(text="Gains of the Paper")
            row = self.layout.row(align=True)
            for name, band in reversed(presets.PAPER_PRESETS.items()):
                button(row, "paper_gains", stack, text=band.title()).preset = name
