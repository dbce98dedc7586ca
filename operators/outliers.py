"""Select Outliers, and the button that deletes them."""

from typing import cast

import bpy
from bpy.types import Context, Object

from ..core.tasks.table import SELECT_OUTLIERS
from ..scene import outliers
from ..scene.access import objects
from ..scene.stacks.stored_stack import Target
from .base import Action
from .solve import Background

# By `session_uid`, the number of points that a cloud had when its outliers were selected. It has
# that number again if their deletion is undone.
_point_counts: dict[int, int] = {}


def are_selected(obj: Object) -> bool:
    return _point_counts.get(obj.session_uid) == objects.point_count(obj)


class DETAIL_LAYERS_OT_select_outliers(Background[int], bpy.types.Operator):
    bl_idname = SELECT_OUTLIERS.operator
    bl_label = "Select Outliers"
    bl_description = SELECT_OUTLIERS.summary

    @classmethod
    def require(cls, target: Target) -> None:
        super().require(target)
        outliers.require_cloud(cast(Object, target))

    def _request(self, context: Context, target: Target) -> outliers.OutlierRequest:
        self._cloud = target.session_uid, objects.point_count(cast(Object, target))
        return outliers.OutlierRequest([cast(Object, target)])

    def _present(self, context: Context, count: int) -> None:
        _point_counts[self._cloud[0]] = self._cloud[1] if count else 0
        found = f"Selected {count:,} outliers. Edit Mode shows them"
        self.report({"INFO"}, found if count else "No outliers were found")


class DETAIL_LAYERS_OT_delete_outliers(Action, bpy.types.Operator):
    """Delete the selected points"""

    bl_idname, bl_label = "detail_layers.delete_outliers", "Delete Outliers"

    @classmethod
    def require(cls, target: Target) -> None:
        outliers.require_cloud(cast(Object, target))

    def act(self, context: Context, target: Target) -> None:
        self.report({"INFO"}, f"Deleted {outliers.delete_selected(cast(Object, target)):,} points")


CLASSES = (DETAIL_LAYERS_OT_select_outliers, DETAIL_LAYERS_OT_delete_outliers)
