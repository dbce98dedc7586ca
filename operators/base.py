"""What all operators share."""

from typing import TYPE_CHECKING, Literal

import bpy
from bpy.props import BoolProperty, EnumProperty
from bpy.types import Context, Event, Image

from ..core.errors import DetailLayersError
from ..scene.access import objects
from ..scene.stacks import groups, kinds
from ..scene.stacks.stored_stack import StoredStack, Target
from .state import modes, selection, sliders
from .state.properties import SOURCE_ITEMS

Status = set[Literal["RUNNING_MODAL", "CANCELLED", "FINISHED", "PASS_THROUGH", "INTERFACE"]]

# Blender takes properties only from bases that are no operators themselves.
if TYPE_CHECKING:
    _Mixin = bpy.types.Operator
else:
    _Mixin = object


def redraw_sidebars() -> None:
    for window in (window for each in bpy.data.window_managers for window in each.windows):
        for area in window.screen.areas:
            for region in area.regions:
                if region.type == "UI":
                    region.tag_redraw()


class Action(_Mixin):
    """One undo step. A `DetailLayersError` from `require` or `act` becomes the message."""

    bl_options = {"UNDO"}
    any_mode = False  # Otherwise it acts in Object Mode, and then returns to the user's.

    @classmethod
    def require(cls, target: Target) -> None:
        """Raise the reason for which the button is disabled."""

    def act(self, context: Context, target: Target) -> None:
        raise NotImplementedError

    @staticmethod
    def target(context: Context) -> Target:
        found = sliders.target(context)
        return found if isinstance(found, Image) else objects.require_supported(found)

    @classmethod
    def poll(cls, context: Context) -> bool:
        try:
            cls.require(cls.target(context))
        except DetailLayersError as error:
            cls.poll_message_set(str(error))
            return False
        return True

    def execute(self, context: Context) -> Status:
        try:
            with (modes.same_mode if self.any_mode else modes.object_mode)(context, self.bl_label):
                self.act(context, self.target(context))
        except DetailLayersError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        return {"FINISHED"}


class StackAction(Action):
    """An action on layers that exist."""

    source: EnumProperty(
        name="Source",
        items=[("ALL", "All", "Every stack of the object"), *SOURCE_ITEMS],
        options={"SKIP_SAVE"},
    )

    @property
    def chosen(self) -> str | None:
        return None if self.source == "ALL" else self.source

    def stacks(self, target: Target) -> list[StoredStack]:
        """The target's stacks of the chosen source."""
        sources = (self.chosen,) if self.chosen else objects.SOURCES
        found = [groups.find(target, name) for name in sources]
        return list({stack.source: stack for stack in found if stack}.values())

    @classmethod
    def require(cls, target: Target) -> None:
        if isinstance(target, Image):
            found = bool(kinds.image_stack(target))
        else:
            found = bool(groups.stacks_of(target))
            objects.require_local(target)
        if not found:
            raise DetailLayersError("There are no layers yet. Decompose first.")


class OnSelection(_Mixin):
    """As a button it takes all selected objects, and from a script only the active one."""

    selected: BoolProperty(
        name="All Selected", description="Act on all selected objects", options={"SKIP_SAVE"}
    )

    def take_selection(self) -> None:
        if not self.properties.is_property_set("selected"):
            self.selected = True


class SelectionAction(OnSelection, StackAction):
    def invoke(self, context: Context, _event: Event) -> Status:
        self.take_selection()
        return self.execute(context)

    def reached(self, target: Target) -> list[StoredStack]:
        if self.selected:
            return selection.stacks(target, self.chosen)
        return [each for stack in self.stacks(target) for each in groups.members(stack)]

    def leaders(self, target: Target) -> list[tuple[Target, str | None]]:
        """The arguments for `api` that reach each stack once."""
        found: list[tuple[Target, str | None]] = [(target, self.chosen)]
        reached = [each for stack in self.stacks(target) for each in groups.members(stack)]
        for stack in selection.stacks(target, self.chosen) if self.selected else ():
            if not any((each.data, each.source) == (stack.data, stack.source) for each in reached):
                found.append((stack.owner, stack.source))
                reached += groups.members(stack)
        return found
