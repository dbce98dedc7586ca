"""The inputs of a modifier that hold the gains and switches of regions."""

from __future__ import annotations

from bpy.types import NodesModifier

from ....core.gains import BANDS
from ...access.record import Region
from ...nodes import builder
from ...nodes.region_nodes import input_name


def read_gains(modifier: NodesModifier, region: Region, rest: float) -> None:
    """Bring the region's gains up to date with the inputs, which keyframes may have moved."""
    for band in BANDS:
        if (value := builder.get_input(modifier, input_name(region, band), None)) is not None:
            region.gains[band] = value - (1 - rest)


def write(modifier: NodesModifier, region: Region, rest: float, shown: bool) -> None:
    for band in BANDS:
        builder.set_input(modifier, input_name(region, band), region.gains[band] + (1.0 - rest))
    builder.set_input(modifier, input_name(region, "shown"), shown)
    builder.set_input(modifier, input_name(region, "mask"), region.mask)


def paths(modifier: NodesModifier | None) -> dict[str, str]:
    """The data paths of the keyframes of all regions, by the name of their input."""
    names = builder.input_names(modifier) if modifier else []
    return {
        name: builder.input_path(modifier, name)
        for name in names
        if modifier and name.startswith("Region ")
    }


def moves(before: dict[str, str], modifier: NodesModifier | None) -> dict[str, str | None]:
    """For `animation.move`: where the keyframes at these `paths` belong in a new node group."""
    now = paths(modifier)
    return {path: now.get(name) for name, path in before.items() if now.get(name) != path}
