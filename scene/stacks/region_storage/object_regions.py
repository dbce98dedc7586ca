"""The regions of an object as arrays: their levels, and what they do to each point."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....core.arrays import Array
from ....core.regions import shares
from ....core.tasks.assembly.sliders import mix_factors
from ...access import masks, objects
from ...access.buffers import Geometry, add_attribute, read_attribute, write_attribute
from ...access.record import Region
from ..object_stack import ObjectStack


def _vertices_of_rows(stack: ObjectStack) -> Array | slice:
    """The point that each row of a layer belongs to."""
    data, attribute = objects.geometry_of(stack.owner), stack.record.attribute
    if attribute and data.attributes[attribute].domain == "CORNER":
        return read_attribute(data, ".corner_vert")
    return slice(objects.point_count(stack.owner))  # Multires has the base's vertices first.


def coarse_at_points(stack: ObjectStack) -> Array:
    """The `(n, 3)` sum of the Coarse layers, at the points of the object's own data."""
    layers = [stack.read_layer(each.name) for each in stack.record.layers if each.band == "coarse"]
    total = np.zeros((objects.point_count(stack.owner), 3), np.float32)
    if layers:
        rows = _vertices_of_rows(stack)
        total[rows] = np.sum(layers, axis=0)[rows if isinstance(rows, slice) else slice(None)]
    return np.nan_to_num(total, False, 0, 0, 0)


def write_level(stack: ObjectStack, region: Region, values: Array) -> None:
    data, name = objects.geometry_of(stack.owner), region.level(stack.source)
    if name not in data.attributes:
        add_attribute(data, name, "FLOAT_VECTOR", "POINT")
    write_attribute(data, name, values)


def regions_mix(stack: ObjectStack, data: Geometry) -> Array | float:
    """What the regions add to each row of the layers. `data` is the `layered_geometry`."""
    if not (regions := stack.shown_regions()):
        return 0.0
    rows = _vertices_of_rows(stack) if stack.record.attribute else slice(None)
    weights = [masks.region_weights(stack.owner, data, each)[rows] for each in regions]
    levels = [
        read_attribute(data, name)[rows] if name in data.attributes else np.zeros(3, np.float32)
        for name in (region.level(stack.source) for region in regions)
    ]
    limits = {mask: masks.weights(stack.owner, data, mask)[rows] for mask in set(stack.masks())}
    factors = mix_factors(stack.shown_gains(), stack.task.rest)
    layers = (stack.read_layer(layer.name) for layer in stack.record.layers)
    changes = stack.region_change(layers, weights, levels, factors)
    pairs = zip(changes, stack.masks(), strict=False)
    return sum(change * limits[mask][:, None] for change, mask in pairs)


def gains_at_points(stack: ObjectStack, data: Geometry, gains: Sequence[float] = ()) -> Array:
    """`(layers, n)` gains at the points of the `layered_geometry`, with masks and regions.

    They start from these `gains`, or else from the stack's.
    """
    regions = [region for region in stack.record.regions if not region.hidden]
    weights = [masks.region_weights(stack.owner, data, region) for region in regions]
    limits = {mask: masks.weights(stack.owner, data, mask) for mask in set(stack.masks())}
    rest, found = stack.task.rest, []
    layers = zip(
        stack.record.layers, gains or stack.all_gains()["gain"], stack.masks(), strict=True
    )
    for layer, gain, mask in layers:
        local: Array | float = gain
        if regions and (band := layer.band) != "noise":
            steps = np.array([region.gains[band] - gain for region in regions])
            local += steps @ shares(weights, [region.ramp(band) for region in regions])
        found.append(rest + (local - rest) * limits[mask])
    return np.array(found)
