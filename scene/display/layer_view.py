"""Showing some layers by themselves, in temporary attributes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from bpy.types import Mesh, Object

from ...core.arrays import Array
from ...core.color.mixing import around_grey
from ...core.color_spaces import to_linear
from ...core.errors import DetailLayersError
from ...core.relief import legend
from ...core.relief.heights import NAME
from ..access import objects, working_space
from ..access.buffers import active_color, add_attribute, free_name
from ..stacks import groups, kinds
from ..stacks.object_stack import ObjectStack
from ..stacks.stored_stack import StoredStack
from . import cloud_preview

if TYPE_CHECKING:
    from bpy.stub_internal.rna_enums import AttributeDomainItems


def layers_on_show(stack: StoredStack) -> list[int]:
    view = stack.record.view
    return view.get("layers", [view["layer"]] if "layer" in view else [])


def chosen_layers(stack: ObjectStack, layers: int | Sequence[int]) -> list[int]:
    """The numbers, checked. The one after the last layer is the correction of Denoise First."""
    if stack.owner.type == "CURVE" or objects.is_splats(stack.owner):
        raise DetailLayersError("Curves and splats cannot show a layer. Solo it instead.")
    stack.require_whole()
    numbers = np.array(layers, object, ndmin=1).tolist()
    if not numbers:
        raise DetailLayersError("The list of layers is empty. Give at least one.")
    last = len(stack.record.layers) - 1
    return sorted({last if each == last else stack.require_layer(each) for each in numbers})


def show_colors(stack: ObjectStack, layers: list[int]) -> None:
    """The sum of colour layers, around mid-grey."""
    names = [stack.record.layers[index].name for index in layers]
    colors = around_grey(np.sum([stack.read_layer(name) for name in names], 0), stack.record.space)
    _begin(stack, layers, objects.geometry_of(stack.owner).attributes[names[0]].domain)
    _paint(stack, colors)


def show_heights(
    stacks: Sequence[ObjectStack],
    layers: list[int],
    heights: Sequence[Array],
    facing: Array,
    automatic: float,
) -> None:
    """Heights in the scene's units, for a stack and the others of its group.

    `facing` is the direction in the world from which they are best seen, and `automatic` the
    range that suits them. The looks of a view that is on stay.
    """
    before = stacks[0].record.view
    chosen = 0.0 if contrast(stacks[0]) == 1 else shown_range(stacks[0])
    for stack, own in zip(stacks, heights, strict=True):
        _begin(stack, layers, "POINT")
        data, view = objects.geometry_of(stack.owner), stack.record.view
        view["heights"] = free_name(NAME, data.attributes, stack.owner.vertex_groups)
        view["facing"] = np.linalg.solve(objects.linear_part(stack.owner), facing).tolist()
        view["growth"], view["gray"] = stack.growth(), before.get("gray", False)
        view["flipped"] = before.get("flipped", False)
        add_attribute(data, view["heights"], "FLOAT", "POINT")
        stack.show_values(view["heights"], own)
        view["range"], view["contrast"] = chosen or automatic, automatic / (chosen or automatic)
    _color_heights(stacks)


def with_heights(stack: StoredStack) -> list[ObjectStack]:
    """The stacks of its group that show heights, itself first, or none if it does not."""
    if not (isinstance(stack, ObjectStack) and "heights" in stack.record.view):
        return []
    return [each for each in groups.members(stack) if "heights" in each.record.view]


def growth(stack: StoredStack) -> float:
    """How many times larger the object is than when its heights were measured."""
    return stack.growth() / stack.record.view.get("growth", 1.0)


def shown_range(stack: StoredStack) -> float:
    """The height that has the full colour, in the scene's units."""
    return stack.record.view.get("range", 0.0) * growth(stack)


def set_range(stack: StoredStack, limit: float) -> None:
    """0 is automatic."""
    set_contrast(stack, contrast(stack) * shown_range(stack) / limit if limit else 1.0)


def contrast(stack: StoredStack) -> float:
    """The automatic range over the one in use."""
    return stack.record.view.get("contrast", 1.0)


def set_contrast(stack: StoredStack, factor: float) -> None:
    stacks = _adjustable(stack)
    for view in (each.record.view for each in stacks):
        view["range"], view["contrast"] = view["range"] * view["contrast"] / factor, factor
    _color_heights(stacks)


def set_gray(stack: StoredStack, gray: bool) -> None:
    stacks = _adjustable(stack)
    for each in stacks:
        each.record.view["gray"] = gray
    _color_heights(stacks)


def set_flipped(stack: StoredStack, flipped: bool) -> None:
    """Take the other side of a cloud for its outside."""
    stacks = _adjustable(stack)
    for each in stacks:
        if (view := each.record.view)["flipped"] != flipped:
            each.show_values(view["heights"], -each.shown_values(view["heights"]))
            view["flipped"], view["facing"] = flipped, [-part for part in view["facing"]]
    _color_heights(stacks)


def hide(obj: Object) -> None:
    """End the view of the object, and that of the objects that share its heights."""
    for stack in kinds.object_stacks(obj).values():
        for each in with_heights(stack) or [stack]:
            _end(each)


def scene_unit() -> legend.Unit:
    units = objects.scene().unit_settings
    return legend.Unit(
        0 if units.system == "NONE" else units.scale_length, units.system == "IMPERIAL"
    )


def _adjustable(stack: StoredStack) -> list[ObjectStack]:
    if not (stacks := with_heights(stack)):
        raise DetailLayersError("No heights are on show. Press the eye of a layer first.")
    for each in stacks:
        each.require_editable(each.owner)
    return stacks


def _color_heights(stacks: Sequence[ObjectStack]) -> None:
    for stack in stacks:
        view = stack.record.view
        shares = stack.shown_values(view["heights"]) / view["range"]
        _paint(stack, to_linear(legend.colors(shares, view["gray"])))


def _end(stack: ObjectStack) -> None:
    if stack.record.view:
        stack.clear_view()
        stack.record.view = {}
        stack.save()
        cloud_preview.refresh(stack.owner)


def _begin(stack: ObjectStack, layers: list[int], domain: AttributeDomainItems) -> None:
    obj, data = stack.owner, objects.geometry_of(stack.owner)
    for other in kinds.object_stacks(obj).values():
        _end(other)
    attribute = free_name("Detail View", data.attributes, obj.vertex_groups)
    stack.record.view = {
        "layers": layers,
        "attribute": attribute,
        "active_color": active_color(data),
    }
    add_attribute(data, attribute, "FLOAT_COLOR", domain)
    if isinstance(data, Mesh):
        data.attributes.active_color_name = attribute


def _paint(stack: ObjectStack, colors: Array) -> None:
    colors = np.pad(working_space.from_rec709(colors), ((0, 0), (0, 1)), constant_values=1)
    stack.show_values(stack.record.view["attribute"], colors)
    stack.save()
    cloud_preview.refresh(stack.owner)
