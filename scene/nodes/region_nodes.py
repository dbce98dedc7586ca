"""What regions add to the mix, in nodes. `StoredStack.region_change` does the same in arrays."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

from bpy.types import NodeSocket

from ...core.gains import BANDS, HIGHEST_GAIN, LOWEST_GAIN, Band
from ...core.tasks.job import Source
from ..access.record import Record, Region
from .builder import GroupBuilder, Input

GAIN_LIMITS = {"default_value": 1.0, "min_value": LOWEST_GAIN, "max_value": HIGHEST_GAIN}


class LayerSockets(NamedTuple):
    """A layer's vector `values`, the stack's gain for each component, and its mask's `weight`."""

    band: str
    values: NodeSocket
    gains: NodeSocket
    weight: NodeSocket


class _RegionSockets(NamedTuple):
    region: Region
    gains: dict[Band, NodeSocket]
    shown: NodeSocket
    weight: NodeSocket


def input_name(region: Region, kind: str) -> str:
    """The name of the input for a band's gain, for the "mask" or for "shown"."""
    return f"Region {region.number} {kind.title()}"


def _region_sockets(nodes: GroupBuilder, region: Region) -> _RegionSockets:
    gains = {band: nodes.input(input_name(region, band), "Float", **GAIN_LIMITS) for band in BANDS}
    shown = nodes.input(input_name(region, "shown"), "Bool")
    weight = nodes.attribute(nodes.input(input_name(region, "mask"), "String"), "FLOAT")[0]
    weight = nodes.clamp(weight, 0, 1)
    if region.inverted:
        weight = nodes.math("SUBTRACT", 1, weight)
    return _RegionSockets(region, gains, shown, nodes.switch("FLOAT", shown, 0, weight))


def _shares(nodes: GroupBuilder, regions: Sequence[_RegionSockets], band: Band) -> list[NodeSocket]:
    own = []
    for each in regions:
        share = each.weight
        if ramp := each.region.ramp(band):
            inputs: dict[int, Input] = {0: share, 1: ramp[0], 2: ramp[1]}
            share = nodes.node(
                "ShaderNodeMapRange", inputs, interpolation_type="SMOOTHSTEP"
            ).outputs[0]
        own.append(share)
    total = nodes.math("MAXIMUM", reduce(partial(nodes.math, "ADD"), own), 1)
    return [nodes.math("DIVIDE", share, total) for share in own]


def change(
    nodes: GroupBuilder, record: Record, layers: Sequence[LayerSockets], total: Input
) -> tuple[Input, NodeSocket]:
    """The vector `total` plus what the regions change, and a weight that is 0 outside them all.

    No switch here asks a field. So a region that is hidden, or has the stack's gains, costs nothing
    per point.
    """
    regions = [_region_sockets(nodes, region) for region in record.regions]
    vector = nodes.vector
    source: Source = "COLOR" if record.attribute else "POSITION"
    activity: Input = 0
    for band in BANDS:
        members = [layer for layer in layers if layer.band == band]
        for each, share in zip(regions, _shares(nodes, regions, band), strict=True):
            level = nodes.attribute(each.region.level(source), "FLOAT_VECTOR")[0]
            for layer in members:
                step = vector("SUBTRACT", each.gains[band], layer.gains)
                step = nodes.switch("VECTOR", each.shown, (0, 0, 0), step)
                values = layer.values
                if band == "coarse":
                    values = vector("MULTIPLY_ADD", level, (-1 / len(members),) * 3, values)
                amount = vector("MULTIPLY", step, nodes.math("MULTIPLY", share, layer.weight))
                added = vector("MULTIPLY_ADD", values, amount, total)
                total = nodes.switch("VECTOR", step, total, added)
                activity = nodes.math("ADD", activity, vector("LENGTH", step))
    reach = reduce(partial(nodes.math, "ADD"), [each.weight for each in regions])
    return total, nodes.switch("FLOAT", activity, 0, reach)
