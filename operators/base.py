"""What all operators share."""

from typing import Any

from bpy.props import EnumProperty

from ..core.errors import DetailLayersError
from ..scene import runs
from ..scene.access import objects
from ..state import sliders
from ..state.properties import SOURCE_ITEMS


class Action:
    """One undo step. A `DetailLayersError` from `require` or `act` becomes the message."""

    bl_options = {"UNDO"}
    report: Any
    poll_message_set: Any

    @classmethod
    def require(cls, target: Any) -> None:
        """Raise the reason for which the button is disabled."""

    def act(self, context: Any, target: Any) -> None:
        raise NotImplementedError

    @classmethod
    def poll(cls, context: Any) -> bool:
        try:
            cls.require(sliders.target(context))
        except DetailLayersError as error:
            cls.poll_message_set(str(error))
            return False
        return True

    def execute(self, context: Any) -> set[str]:
        try:
            self.act(context, sliders.target(context))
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
    def require(cls, target: Any) -> None:
        if runs.is_image(target):
            found = bool(runs.image_stack(target))
        else:
            found = bool(runs.object_stacks(target))
            (objects.require_local if cls.any_mode else objects.require_object_mode)(target)
        if not found:
            raise DetailLayersError("There are no layers yet. Decompose first.")
