"""The notice that kernels are being compiled."""

from __future__ import annotations

from bpy.types import Context, UILayout

from ..core.progress import COMPILING
from ..operators import solve, warm_up
from .widgets import notice


def _text() -> str:
    if worker := solve.running():
        return COMPILING if worker.compiling else ""
    name = warm_up.compiling()
    return name and f"Compiling {name} in the background. You need not wait."


class Compiling:
    bl_label = "Compiling"
    bl_options = {"HIDE_HEADER"}
    bl_order = 1  # Last, so that no control shifts when it goes.
    layout: UILayout

    @classmethod
    def poll(cls, _context: Context) -> bool:
        """Blender asks only while the main panel is open, which is the time to warm up."""
        if not solve.running():
            warm_up.start()
        return bool(_text())

    def draw(self, context: Context) -> None:
        notice(self.layout, context, _text())
