"""Applying a change to colours in nodes, as `core.color.mixing` does in arrays.

Everything is spelled out channel by channel. Blender vectorises sums, products and extremes of
floats; a division costs about ten of those, and a power or a matrix node fifty.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from bpy.types import NodeSocket

from ...core.arrays import Array
from ...core.choices import Space
from ...core.color_spaces import CONES_TO_RGB, FLARE, LAB_TO_CONES, LUMINANCE, RGB_TO_CONES
from .builder import Builder, Input

Limits = tuple[float, float]

SPLAT_HARMONIC = 0.5 / np.pi**0.5  # A splat's sRGB colour is ½ plus this times its coefficients.
_LOWERED = 0.98  # Lowers the cube root's tangents by half their largest error.


class Gamut(NamedTuple):
    """The range that edited colours keep to, in linear Rec.709.

    If the nodes work in another space, `to_rec709` is its matrix and `own_limits` the range in it.
    """

    limits: Limits
    to_rec709: Array | None = None
    own_limits: Limits = (0, 1)


def shifted(
    nodes: Builder, source: NodeSocket, change: Input, space: Space, gamut: Gamut
) -> NodeSocket:
    """The colour `source`, moved by the vector `change`. A zero change is exact."""
    *channels, alpha = nodes.node("FunctionNodeSeparateColor", {0: source}).outputs
    color: Sequence[Input] = channels
    limits = gamut.limits
    if gamut.to_rec709 is not None:
        color = [_dot(nodes, row, color, 0) for row in gamut.to_rec709]
    if space == "OKLAB":
        color = _into_gamut(nodes, _moved_in_oklab(nodes, color, change, limits), *limits)
    else:
        color = [
            nodes.math("ADD", *pair) for pair in zip(color, nodes.separate(change), strict=True)
        ]
    color = [nodes.clamp(channel, *limits) for channel in color]
    if gamut.to_rec709 is not None:
        back = np.linalg.inv(gamut.to_rec709)
        color = [nodes.clamp(_dot(nodes, row, color, 0), *gamut.own_limits) for row in back]
    result = nodes.node("FunctionNodeCombineColor", dict(enumerate([*color, alpha]))).outputs[0]
    # Not the Selection of the node that stores it, which would sum the layers a second time.
    return nodes.switch("RGBA", change, source, result)


def shifted_splat(
    nodes: Builder, source: NodeSocket, change: Input, space: Space, limits: Limits
) -> NodeSocket:
    """The same for a splat's three coefficients and its opacity."""
    math = nodes.math

    def decoded(coefficient: Input) -> Input:
        srgb = math("MULTIPLY_ADD", coefficient, SPLAT_HARMONIC, 0.5)
        curved = math("POWER", math("MULTIPLY_ADD", srgb, 1 / 1.055, 0.055 / 1.055), 2.4)
        straight = math("MULTIPLY", srgb, 1 / 12.92)
        return nodes.switch("FLOAT", math("GREATER_THAN", srgb, 0.04045), straight, curved)

    def encoded(linear: Input) -> Input:
        curved = math("MULTIPLY_ADD", math("POWER", linear, 1 / 2.4), 1.055, -0.055)
        straight = math("MULTIPLY", linear, 12.92)
        srgb = nodes.switch("FLOAT", math("GREATER_THAN", linear, 0.0031308), straight, curved)
        return math("MULTIPLY_ADD", srgb, 1 / SPLAT_HARMONIC, -0.5 / SPLAT_HARMONIC)

    def converted(color: NodeSocket, convert: Callable[[Input], Input]) -> NodeSocket:
        *channels, opacity = nodes.node("FunctionNodeSeparateColor", {0: color}).outputs
        inputs = dict(enumerate([*map(convert, channels), opacity]))
        return nodes.node("FunctionNodeCombineColor", inputs).outputs[0]

    color = shifted(nodes, converted(source, decoded), change, space, Gamut(limits))
    return nodes.switch("RGBA", change, source, converted(color, encoded))


def _dot(
    nodes: Builder, weights: Iterable[float], channels: Iterable[Input], start: Input
) -> Input:
    for weight, channel in zip(weights, channels, strict=True):
        start = nodes.math("MULTIPLY_ADD", channel, float(weight), start)
    return start


def _moved_in_oklab(
    nodes: Builder, color: Sequence[Input], change: Input, limits: Limits
) -> list[Input]:
    """With cone roots `r` and their step `d`, the cones change by `(r + d)³ − r³`."""
    math, moves = nodes.math, []
    for from_rgb, from_lab in zip(RGB_TO_CONES, LAB_TO_CONES, strict=True):
        cone = _dot(nodes, from_rgb, color, FLARE)
        # The power node gives 0 for a negative base, as `cone_roots` does.
        before = _cube_root(nodes, cone) if limits == (0, 1) else math("POWER", cone, 1 / 3)
        step = nodes.vector("DOT_PRODUCT", change, tuple(from_lab))
        after = math("ADD", before, step)
        square = math("MULTIPLY", before, before)
        slope = math("MULTIPLY_ADD", after, math("ADD", after, before), square)
        moves.append(math("MULTIPLY", step, slope))
    return [_dot(nodes, row, moves, start) for row, start in zip(CONES_TO_RGB, color, strict=True)]


def _cube_root(nodes: Builder, cone: Input) -> NodeSocket:
    """From `FLARE` to 1, within 1e-5 of itself: the lowest of five lines, then a step of Halley."""
    math = nodes.math
    # Tangents at the middles of five equal ratios.
    roots = (FLARE ** (np.arange(0.5, 5) / 15)).tolist()
    lines = (
        math("MULTIPLY_ADD", cone, _LOWERED / 3 / root**2, _LOWERED * 2 / 3 * root)
        for root in roots
    )
    guess = reduce(partial(math, "MINIMUM"), lines)
    cube = math("MULTIPLY", math("MULTIPLY", guess, guess), guess)
    ratio = math("DIVIDE", math("MULTIPLY_ADD", cone, 2, cube), math("MULTIPLY_ADD", cube, 2, cone))
    return math("MULTIPLY", guess, ratio)


def _into_gamut(
    nodes: Builder, color: Sequence[Input], lowest: float, highest: float
) -> list[NodeSocket]:
    """Move a colour toward its grey until no channel is too low. Dim it until none is too high."""
    math = nodes.math
    grey = math("MAXIMUM", _dot(nodes, LUMINANCE, color, 0), lowest)
    least = reduce(partial(math, "MINIMUM"), [lowest, *color])
    share = math("DIVIDE", math("SUBTRACT", lowest, least), math("SUBTRACT", grey, least))
    paler = [math("MULTIPLY_ADD", share, math("SUBTRACT", grey, one), one) for one in color]
    most = math("MAXIMUM", reduce(partial(math, "MAXIMUM"), paler), highest)
    dimming = math("DIVIDE", highest, most)
    return [math("MULTIPLY", channel, dimming) for channel in paler]
