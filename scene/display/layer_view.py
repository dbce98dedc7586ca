"""Showing one layer by itself, in a temporary colour attribute."""

from __future__ import annotations

import numpy as np
from bpy.types import Mesh, Object

from ...core.arrays import Array, dots, lengths
from ...core.color.mixing import around_grey
from ...core.errors import DetailLayersError
from ..access import objects, working_space
from ..access.buffers import active_color, add_attribute, free_name, read
from ..stacks import kinds
from ..stacks.object_stack import ObjectStack
from . import cloud_preview

_SUNKEN, _LEVEL, _RAISED = np.array([(0.02, 0.1, 0.6), (0.8, 0.8, 0.8), (0.7, 0.03, 0.02)])
_FULL_HEAT = 0.98  # The quantile of the heights that gets the full colour, so that spikes do not.
_HEAT_CURVE = 0.7  # An exponent below 1 lets low relief show.


def show(stack: ObjectStack, index: int) -> None:
    """A heat map for positions: red is raised, blue is sunken. Colours show around mid-grey."""
    obj, data = stack.owner, objects.geometry_of(stack.owner)
    if obj.type == "CURVE" or objects.is_splats(obj):
        raise DetailLayersError("Curves and splats cannot show a layer. Solo it instead.")
    index = stack.require_layer(index)
    stack.require_whole()
    name = stack.record.layers[index].name
    layer = stack.read_layer(name)
    if stack.source == "COLOR":
        colors, domain = around_grey(layer, stack.record.space), data.attributes[name].domain
    else:
        with stack.layered_geometry() as geometry:
            if isinstance(geometry, Mesh) and geometry.polygons:
                height = dots(layer, read(geometry.vertex_normals, "vector", 3))
            else:
                height = lengths(layer)
        colors, domain = _heat(np.nan_to_num(height)), "POINT"
    hide(obj)
    attribute = free_name("Detail View", data.attributes, obj.vertex_groups)
    stack.record.view = {"layer": index, "attribute": attribute, "active_color": active_color(data)}
    add_attribute(data, attribute, "FLOAT_COLOR", domain)
    colors = np.pad(working_space.from_rec709(colors), ((0, 0), (0, 1)), constant_values=1)
    stack.show_colors(attribute, colors)
    if isinstance(data, Mesh):
        data.attributes.active_color_name = attribute
    stack.save()
    cloud_preview.refresh(obj)


def hide(obj: Object) -> None:
    for stack in kinds.object_stacks(obj).values():
        if stack.record.view:
            stack.clear_view()
            stack.record.view = {}
            stack.save()
            cloud_preview.refresh(obj)


def _heat(height: Array) -> Array:
    level = np.clip(height / max(np.quantile(np.abs(height), _FULL_HEAT), 1e-30), -1, 1)[:, None]
    return _LEVEL + np.abs(level) ** _HEAT_CURVE * (np.where(level > 0, _RAISED, _SUNKEN) - _LEVEL)
