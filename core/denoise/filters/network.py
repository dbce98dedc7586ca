"""The learned filter: a small graph network that chooses how each element is averaged.

The elements are a mesh's faces with their normals, or a cloud's points with their positions. The
network sees only numbers that are free of axes and units. It answers with weights and gains for
means of the neighbours' values, so its result turns and scales with the model.

Each block is one round of message passing (Gilmer et al. 2017), with attention over the neighbours.
"""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from . import dense, kernels, layout
from .layout import FEATURES, MOVES, OUTPUTS, WIDTH

BLOCKS_PER_STAGE = 3
FAR_STEPS = 4  # Rings that the wider of a block's two means reaches.
_NO_BIAS = np.zeros((1, WIDTH), np.float32)
_NEGLIGIBLE = 1e-12  # Products with smaller weights can be subnormal, and those are slow.
_LINE = 64  # Bytes.
CHUNK = 4096  # Elements whose pairs are described at once. Their features stay in the cache.


def weights_file(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.npy")


@functools.cache
def trained(name: str) -> Array:
    """The `(blocks, ROWS, WIDTH)` weights that `make train` wrote for "mesh" or "cloud"."""
    weights = np.load(weights_file(name), allow_pickle=False)
    return aligned(np.where(np.abs(weights) > _NEGLIGIBLE, weights, 0))


def padded(vectors: Array) -> Array:
    """`(n, 3)` vectors as the kernels take them."""
    result = np.zeros((len(vectors), 4), np.float32)
    result[:, :3] = vectors
    return result


def aligned_empty(*shape: int) -> Array:
    """A float32 array whose wide rows do not straddle cache lines, which would double each read."""
    size = math.prod(shape)
    space = np.empty(size + _LINE // 4, np.float32)
    return space[-space.ctypes.data % _LINE // 4 :][:size].reshape(shape)


def aligned(values: Array) -> Array:
    """A copy of that kind."""
    result = aligned_empty(*values.shape)
    result[:] = values
    return result


class Elements(ABC):
    """`values` to filter, which were `given`, on a graph with a share for each neighbour."""

    sided: bool
    starts: Array
    neighbors: Array
    shares: Array
    values: Array
    given: Array
    spacing: Array

    @abstractmethod
    def view(self, removed: Array, bends: Array) -> tuple[Array, Array, Array, Array, Array]:
        """The places, normals, removed parts, bends and traits that `kernels.describe` takes."""

    @abstractmethod
    def accept(self, values: Array, attention: Array) -> None:
        """Take a block's result, and the weights of its wider mean."""

    @abstractmethod
    def settle(self, last: bool) -> None:
        """End a stage: bring the geometry and the graph up to date with the values."""

    def spread(self, values: Array, weights: Array | None = None) -> Array:
        """The mean of `(n, 4)` values around each element."""
        result = np.empty_like(values)
        weights = self.shares if weights is None else weights
        kernels.spread(self.starts, self.neighbors, weights, values, result)
        return result

    def blur(self, numbers: Array, rings: int) -> Array:
        """One number for each element, after this many means."""
        values = padded(numbers[:, None])
        for _ in range(rings):
            values = self.spread(values)
        return values[:, 0].copy()


class Trace(NamedTuple):
    """What training needs to know of one block."""

    state: Array
    pairs: Array
    announced: Array
    message: Array
    attention: Array
    outputs: Array
    normals: Array
    moves: Array
    result: Array


def conditions(spacing: Array, scanner: Array | bool, noise: Array | float) -> Array:
    """What the user said, for each element. A `noise` of 0 is unknown."""
    level = np.sqrt(np.minimum(noise / spacing, 2))
    return np.stack(np.broadcast_arrays(1, scanner, level > 0, 2 * level), 1).astype(np.float32)


def run(
    weights: Array,
    elements: Elements,
    settings: Array,
    progress: Callable[[float], None] = lambda _: None,
    watch: Callable[[Trace], None] | None = None,
) -> tuple[Array, Array]:
    """Filter the elements in place. Returns the log-odds that each was noisy, and its state."""
    state = aligned_empty(len(settings), WIDTH)
    dense.layer(settings, weights[0, layout.START :], _NO_BIAS, -np.inf, state)
    del settings
    announced = aligned_empty(*state.shape)
    # A mesh has no use for the gains along the normal, but training fills the whole layer.
    lean = elements.sided and not watch
    outputs = np.empty((len(state), MOVES + 1 if lean else OUTPUTS), np.float32)
    # Freed and asked for again, the largest array would find its place cut up by smaller ones.
    attention = np.empty((2, len(elements.neighbors)), np.float32) if lean else None
    for done, block in enumerate(weights, 1):
        _block(block, elements, state, announced, outputs, attention, watch)
        if done % BLOCKS_PER_STAGE == 0:
            elements.settle(last=done == len(weights))
        progress(done / len(weights))
    return outputs[:, -1].copy(), state


def _block(
    weights: Array,
    elements: Elements,
    state: Array,
    announced: Array,
    outputs: Array,
    attention: Array | None,
    watch: Callable[[Trace], None] | None,
) -> None:
    values, neighbors = elements.values, elements.neighbors
    removed, bends = elements.given - values, elements.spread(values)
    bends -= values
    view = elements.view(removed, bends)
    del bends
    if attention is None:
        attention = np.empty((2, len(neighbors)), np.float32)
    dense.layer(state, weights[layout.THEIRS : layout.PAIR], _NO_BIAS, -np.inf, announced)
    chunk = len(state) if watch else CHUNK
    for first in range(0, len(state), chunk):
        part, starts = slice(first, first + chunk), elements.starts[first : first + chunk + 1]
        pairs = aligned_empty(int(starts[-1] - starts[0]), FEATURES)
        message = aligned_empty(len(starts) - 1, WIDTH)
        kernels.describe(first, starts, neighbors, *view, elements.sided, pairs)
        dense.attend(
            starts,
            neighbors,
            elements.shares,
            pairs,
            announced,
            weights,
            state[part],
            message,
            attention,
            outputs[part],
        )
    normals = view[1]
    del view
    # The announcements have been heard, so the moves take their memory, unless training needs both.
    room = (np.empty_like(announced) if watch else announced).reshape(-1, *values.shape)
    moves, spare = room[:MOVES], room[-2:]
    moves[-1], removed = removed, moves[-1]
    # A near and a far mean, of the values and of what was removed from them. The latter brings
    # back detail and undoes shrinkage.
    links, far = (elements.starts, neighbors), moves[1::2]
    kernels.spread_both(*links, attention[0], values, removed, moves[0], moves[2])
    sources = values, removed
    for left in reversed(range(FAR_STEPS)):
        targets = spare if left % 2 else far
        kernels.spread_both(*links, attention[1], *sources, *targets)
        sources = targets[0], targets[1]
    result = np.empty_like(values)
    kernels.move(values, moves, outputs, normals, elements.sided, result)
    if watch:
        kept = (state.copy(), pairs, announced.copy(), message, attention, outputs.copy())
        watch(Trace(*kept, normals, moves, result))
    elements.accept(result, attention[1])
