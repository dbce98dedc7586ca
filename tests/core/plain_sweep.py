"""The steps of `core.image.sweep` in plain NumPy, as an oracle."""

import numpy as np

from detail_layers.core.arrays import Array, dots
from detail_layers.core.image.sweep import (
    BLUR,
    DUAL_RELAXATION,
    DUAL_STEP,
    FULL,
    GROWTH,
    LEAD,
    LEAST,
    MOST,
    RELAXATION,
    SHARE,
)

TINY = 1e-30
_SIDES = (1, 1), (1, -1), (0, 1), (0, -1)  # Axis and direction: east, west, south and north.


def sweep(
    signal: Array,
    links: Array,
    coarse: Array,
    schedule: Array,
    scale: float,
    tiles: Array,
    residual: Array,
    flow: Array,
    gaps: Array,
) -> None:
    for tile, (top, bottom, left, right, first, last, start, end) in enumerate(tiles):
        values = signal[top:bottom, left:right]
        east, south = (links[:, top:bottom, left:right] / np.float32(FULL)) ** 2
        east[:, -1] = south[-1] = 0
        weights = np.stack([east, np.roll(east, 1, 1), south, np.roll(south, 1, 0)])
        y, x = np.ogrid[top:bottom, left:right]
        along = (coarse[0, y // 2 + 1, x // 2 + 1] + coarse[0, y // 2 + 1, (x + 1) // 2]) / 2
        down = (coarse[1, y // 2 + 1, x // 2 + 1] + coarse[1, (y + 1) // 2, x // 2 + 1]) / 2
        along[:, -1] = down[-1] = 0
        flows = np.stack([along, -np.roll(along, 1, 1), down, -np.roll(down, 1, 0)])
        change, flows = _run(values, weights, flows, schedule, scale)
        inner = np.s_[first - top : last - top, start - left : end - left]
        if flow.size:
            flow[:, first + 1 : last + 1, start + 1 : end + 1] = [
                net[inner] for net in _net(flows)[::2]
            ]
            continue
        residual[first:last, start:end] = -change[inner]
        slopes = _slopes(values + change)
        slack = scale * np.sqrt((weights * dots(slopes, slopes)).sum(axis=0))
        slack -= dots(slopes, flows).sum(axis=0)
        gaps[tile] = slack[inner].sum(), np.square(_net(flows).sum(axis=0) - change)[inner].sum()


def _slopes(values: Array) -> Array:
    return np.stack([np.roll(values, -way, axis) - values for axis, way in _SIDES])


def _net(flows: Array) -> Array:
    """Each flow less the one that comes back."""
    back = [np.roll(flows[side ^ 1], -way, axis) for side, (axis, way) in enumerate(_SIDES)]
    return flows - back


def _run(
    signal: Array, weights: Array, flows: Array, schedule: Array, scale: float
) -> tuple[Array, Array]:
    """`u − f` and the flows after these steps."""
    change, ahead, multiplier = np.zeros_like(signal), signal, np.zeros_like(weights[0])
    for step in schedule:
        wanted = flows + step[DUAL_STEP] * _slopes(ahead)
        multiplier = np.maximum(multiplier * step[GROWTH], step[LEAST])
        inverse = 1 / (weights + multiplier)
        terms = dots(wanted, wanted) * weights * inverse * inverse
        size, fall = terms.sum(axis=0) + TINY, (terms * inverse).sum(axis=0) + TINY
        root = np.sqrt(size)
        multiplier += (root / scale - 1) * (size / fall)
        share = np.minimum(weights * inverse * np.minimum(scale / root, step[MOST]), 1)
        flows = flows + step[DUAL_RELAXATION] * (wanted * share[..., None] - flows)
        move = step[SHARE] * (_net(flows).sum(axis=0) - change)
        move += step[BLUR] * (_slopes(move) * (weights > 0)[..., None]).sum(axis=0)
        ahead = signal + (change + step[LEAD] * move)
        change += step[RELAXATION] * move
    return change, flows
