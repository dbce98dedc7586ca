"""A small perceptron that answers for each vertex, with a view of the whole model.

Each such perceptron has its own whims, so a file of weights holds several, which are averaged.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ..network import CHUNK, trained

WIDTH = 48
# The rows of each of a perceptron's parts. The first layer's come before them, one per feature.
ROWS = (1, WIDTH, 1, WIDTH, WIDTH, 1, WIDTH, 1)


class Perceptron(NamedTuple):
    """A first layer for the vertex, one for its mean over the model, and two that join them."""

    first: Array
    first_bias: Array
    whole: Array
    whole_bias: Array
    from_near: Array
    from_whole: Array
    middle_bias: Array
    last: Array
    last_bias: Array

    @classmethod
    def of(cls, weights: Array) -> Perceptron:
        return cls(*np.split(weights, len(weights) - np.cumsum(ROWS[::-1])[::-1]))

    def near(self, features: Array) -> Array:
        return _rectified(features @ self.first, self.first_bias)

    def overall(self, mean: Array) -> Array:
        """What the `mean` of the first layer says of the model."""
        return mean + _rectified(mean @ self.whole, self.whole_bias[0])

    def answer(self, near: Array, overall: Array, count: int) -> tuple[Array, Array]:
        """The middle layer, and `count` outputs."""
        middle = _rectified(near @ self.from_near, overall @ self.from_whole + self.middle_bias)
        return middle, middle @ self.last[:, :count] + self.last_bias[:, :count]


def answers(
    name: str, features: Sequence[Array], shares: Array, count: int
) -> Iterator[tuple[slice, Array]]:
    """Some vertices at a time, and their outputs. `shares` weigh the mean over the model."""
    members = [Perceptron.of(weights) for weights in trained(name)]
    parts = [slice(first, first + CHUNK) for first in range(0, len(shares), CHUNK)]

    def nears(part: slice) -> list[Array]:
        joined = np.vstack([some[part].T for some in features]).T
        return [member.near(joined) for member in members]

    sums = np.sum([[shares[part] @ near for near in nears(part)] for part in parts], axis=0)
    overalls = list(map(Perceptron.overall, members, sums / shares.sum()))
    for part in parts:
        inputs = zip(members, nears(part), overalls, strict=True)
        outputs = [member.answer(near, overall, count)[1] for member, near, overall in inputs]
        yield part, np.mean(outputs, axis=0)


def _rectified(sums: Array, bias: Array) -> Array:
    sums += bias
    return sums.clip(0, None, out=sums)
