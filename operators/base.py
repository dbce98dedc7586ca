"""What all operators share."""

from typing import TYPE_CHECKING, Literal

import bpy
from bpy.props import EnumProperty
from bpy.types import Context, Image

from ..core.errors import DetailLayersError
from ..scene.access import objects
from ..scene.stacks import kinds
from ..scene.stacks.stored_stack import Target
from ..state import sliders
from ..state.properties import SOURCE_ITEMS

Status = set[Literal["RUNNING_MODAL", "CANCELLED", "FINISHED", "PASS_THROUGH", "INTERFACE"]]

# Blender takes properties only from bases that are no operators themselves.
if TYPE_CHECKING:
    _Mixin = bpy.types.Operator
else:
    _Mixin = object


class Action(_Mixin):
    """One undo step. A `DetailLayersError` from `require` or `act` becomes the message."""

    bl_options = {"UNDO"}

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
            self.act(context, self.target(context))
        except DetailLayersError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        return {"FINISHED"}


class StackAction(Action):
    """An action on layers that exist."""

    any_mode = False

    source: EnumProperty(
        name="Source",
        items=[("ALL", "All", "Every stack of the object"), *SOURCE_ITEMS],
        options={"SKIP_SAVE"},
    )

    @property
    def chosen(self) -> str | None:
        return None if self.source == "ALL" else self.source

    @classmethod
    def require(cls, target: Target) -> None:
        if isinstance(target, Image):
            found = bool(kinds.image_stack(target))
        else:
            found = bool(kinds.object_stacks(target))
            (objects.require_local if cls.any_mode else objects.require_object_mode)(target)
        if not found:
            raise DetailLayersError("There are no layers yet. Decompose first.")
