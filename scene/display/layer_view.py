"""Showing one layer by itself, in a temporary colour attribute."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Array, dots, lengths
from ...core.color.mixing import around_grey
from ...core.errors import DetailLayersError
from ..access.buffers import add_attribute, drop_attribute, free_name, read, write_attribute
from . import cloud_preview

if TYPE_CHECKING:
    from ..stacks.object_stack import ObjectStack

_SUNKEN, _LEVEL, _RAISED = np.array([(0.02, 0.1, 0.6), (0.8, 0.8, 0.8), (0.7, 0.03, 0.02)])


def show(stack: ObjectStack, index: int) -> None:
    """A heat map for positions: red is raised, blue is sunken. Colours show around mid-grey."""
    obj, data = stack.owner, stack.data
    if obj.type == "CURVE":
        raise DetailLayersError("Curves cannot show colours. Solo the layer instead.")
    stack.require_layer(index)
    stack.require_whole()
    name = stack.record.layers[index].name
    layer = stack.read_layer(name)
    if stack.source == "COLOR":
        colors, domain = around_grey(layer, stack.record.space), data.attributes[name].domain
    else:
        has_normals = obj.type == "MESH" and data.polygons
        height = (
            dots(layer, read(data.vertex_normals, "vector", 3)) if has_normals else lengths(layer)
        )
        colors, domain = _heat(np.nan_to_num(height)), "POINT"
    hide(stack)
    attribute = free_name("Detail View", data.attributes, obj.vertex_groups)
    active = getattr(data.attributes, "active_color_name", "")
    stack.record.view = {"layer": index, "attribute": attribute, "active_color": active}
    add_attribute(data, attribute, "FLOAT_COLOR", domain)
    write_attribute(data, attribute, np.pad(colors, ((0, 0), (0, 1)), constant_values=1))
    if obj.type == "MESH":
        data.attributes.active_color_name = attribute
    stack.save()
    cloud_preview.refresh(obj)


def hide(stack: ObjectStack) -> None:
    if stack.record.view:
        clear(stack)
        stack.record.view = {}
        stack.save()
        cloud_preview.refresh(stack.owner)


def clear(stack: ObjectStack) -> None:
    """Take the view off the object, without touching the record."""
    if view := stack.record.view:
        drop_attribute(stack.data, view["attribute"])
        if stack.owner.type == "MESH":
            stack.data.attributes.active_color_name = view["active_color"]


def _heat(height: Array) -> Array:
    level = np.clip(height / max(np.quantile(np.abs(height), 0.98), 1e-30), -1, 1)[:, None]
    return _LEVEL + np.abs(level) ** 0.7 * (np.where(level > 0, _RAISED, _SUNKEN) - _LEVEL)
