"""Runs inside Blender, and works its window as a user would.

A story is a file with a generator `story(window)`. Each `yield` gives Blender a turn.
"""

from __future__ import annotations

import contextlib
import importlib
import json
import os
import runpy
import shutil
import sys
import time
import traceback
from collections.abc import Callable, Generator
from pathlib import Path
from typing import Any

import bpy

Steps = Generator[None, None, Any]


class Window:
    def __init__(self, folder: Path, arguments: list[str]) -> None:
        self.folder, self.arguments = folder, arguments
        self.mouse = {"x": 300, "y": 400}
        self.heights: dict[str, int] = {}  # Where each control was last found.

    @property
    def window(self) -> Any:
        return bpy.context.window_manager.windows[0]

    @property
    def area(self) -> Any:
        return max(self.window.screen.areas, key=lambda area: area.width * area.height)

    def region(self, kind: str = "UI") -> Any:
        return next(region for region in self.area.regions if region.type == kind)

    def context(self, kind: str = "WINDOW") -> Any:
        return bpy.context.temp_override(
            window=self.window, area=self.area, region=self.region(kind)
        )

    def module(self, name: str) -> Any:
        return importlib.import_module(f"bl_ext.user_default.detail_layers.{name}")

    def pause(self, seconds: float = 0.2) -> Steps:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            yield
        yield from (None, None)

    def until(self, condition: Callable[[], Any], seconds: float = 400) -> Steps:
        end = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > end:
                raise TimeoutError
            if self.running():
                time.sleep(0.4)  # With simulated events Blender spins, on the worker's core.
            yield

    def open_sidebar(self) -> Steps:
        self.area.spaces[0].show_region_ui = True
        yield from self.pause()
        self.region().active_panel_category = "Detail"
        yield from self.redraw()

    def open_panels(self, *names: str) -> None:
        """Subpanels cannot be opened from Python, so register them again as open by default."""
        for cls in self.module("panels").CLASSES:
            if getattr(cls, "bl_parent_id", ""):
                bpy.utils.unregister_class(cls)
                opened = cls.bl_label in names
                cls.bl_idname = f"{cls.__name__}_{'open' if opened else 'closed'}"
                if "HIDE_HEADER" not in getattr(cls, "bl_options", ()):
                    cls.bl_options = set() if opened else {"DEFAULT_CLOSED"}
                bpy.utils.register_class(cls)

    def redraw(self) -> Steps:
        for area in self.window.screen.areas:
            area.tag_redraw()
        yield from self.pause()

    def event(self, kind: str, value: str = "NOTHING", **modifiers: bool) -> Steps:
        self.window.event_simulate(kind, value, **self.mouse, **modifiers)
        yield from (None, None)

    def press(self, key: str, **modifiers: bool) -> Steps:
        for value in ("PRESS", "RELEASE"):
            yield from self.event(key, value, **modifiers)

    def move(self, x: float, y: float) -> Steps:
        self.mouse = {"x": int(x), "y": int(y)}
        yield from self.event("MOUSEMOVE")

    def hover(self, name: str, across: float = 0.25) -> Steps:
        """Move down the sidebar until the pointer is on this operator or property."""
        yield from self.redraw()
        region = self.region()
        known = [self.heights[name]] if name in self.heights else []
        for y in (*known, *range(region.y + region.height - 30, region.y, -16)):
            yield from self.move(region.x + across * region.width, y)
            with self.context("UI"):
                found = (bpy.context.property or ("", ""))[1]
                if bpy.ops.ui.copy_python_command_button.poll():
                    bpy.ops.ui.copy_python_command_button()
                    found = bpy.context.window_manager.clipboard
            if f".{name}(" in found or found.split(".")[-1] == name:
                self.heights[name] = y
                return
        raise LookupError(f"The sidebar shows no {name}")

    def click(self, name: str, across: float = 0.25) -> Steps:
        yield from self.hover(name, across)
        yield from self.press("LEFTMOUSE")

    def drag(self, name: str, pixels: int) -> Steps:
        yield from self.hover(name)
        yield from self.event("LEFTMOUSE", "PRESS")
        for _ in range(5):
            yield from self.move(self.mouse["x"] + pixels / 5, self.mouse["y"])
        yield from self.event("LEFTMOUSE", "RELEASE")

    def undo(self, **modifiers: bool) -> Steps:
        """With `shift`, redo."""
        yield from self.move(self.area.x + 200, self.area.y + 200)
        yield from self.press("Z", ctrl=True, **modifiers)
        yield from self.pause()

    def switch(self, mode: str) -> Steps:
        with self.context():
            bpy.ops.object.mode_set("EXEC_DEFAULT", True, mode=mode)
        yield from self.redraw()

    def stroke(self, *path: tuple[float, float]) -> Steps:
        """Draw through these offsets from the middle of the view, or else across it."""
        with self.context():
            self._ensure_brush()
        view = self.region("WINDOW")
        path = path or tuple((20 * step - 60, 5 * step) for step in range(5))
        for number, (x, y) in enumerate(path):
            yield from self.move(view.x + view.width / 2 + x, view.y + view.height / 2 + y)
            if number == 0:
                yield from self.event("LEFTMOUSE", "PRESS")
        yield from self.event("LEFTMOUSE", "RELEASE")

    @staticmethod
    def _ensure_brush() -> None:
        """Some builds of Blender ship no brushes."""
        mode = bpy.context.object.mode
        if not getattr(bpy.context.tool_settings, mode.lower()).brush:
            brush = bpy.data.brushes.new(mode.title(), mode=mode)
            brush.asset_mark()
            bpy.ops.brush.asset_activate(
                asset_library_type="LOCAL", relative_asset_identifier=f"Brush/{brush.name}"
            )
            bpy.ops.ed.undo_push()

    def running(self) -> Any:
        return self.module("operators.solve").running()

    def solve(self, name: str = "decompose", across: float = 0.25) -> Steps:
        yield from self.click(name, across)
        yield from self.until(lambda: not self.running())

    def shot(self, name: str, leave: bool = True) -> Steps:
        """Keep the screen, and where the editor is on it."""
        if leave:
            self.window.cursor_warp(self.area.x + 100, self.area.y + 20)
            yield from self.move(self.area.x + 100, self.area.y + 20)
        yield from self.redraw()
        yield from self.pause(0.6)
        shutil.copy(self.folder / "Xvfb_screen0", self.folder / f"{name}.screen")
        box = self.area.x, self.area.y, self.area.width, self.area.height
        (self.folder / f"{name}.json").write_text(json.dumps(box))


def main() -> None:
    story, folder, *arguments = sys.argv[sys.argv.index("--") + 1 :]
    steps = runpy.run_path(story)["story"](Window(Path(folder), arguments))

    def tick() -> float | None:
        try:
            wait = next(steps)
        except StopIteration:
            print("THE END", flush=True)
            bpy.ops.wm.quit_blender()
            return None
        except BaseException:
            traceback.print_exc()
            sys.stdout.flush()
            with contextlib.suppress(OSError):
                shutil.copy(Path(folder, "Xvfb_screen0"), Path(folder, "failure.screen"))
            os._exit(1)
        return 0.01 if wait is None else wait

    bpy.context.preferences.view.use_save_prompt = False
    bpy.context.preferences.view.show_tooltips = False
    bpy.context.preferences.system.viewport_aa = "OFF"  # Its samples are slow without a GPU.
    bpy.app.timers.register(tick, first_interval=1, persistent=True)


if __name__ == "__main__":
    main()
