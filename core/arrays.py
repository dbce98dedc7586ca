"""Array types, and the checks that every public function makes on its arguments."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import DetailLayersError

Array = NDArray[Any]

_CHUNK = 1 << 14  # Rows. Few enough for the intermediate arrays to stay in the cache.


def as_columns(signal: ArrayLike, vertex_count: int) -> Array:
    """Return a finite `(n,)` or `(n, channels)` signal as float64 `(n, channels)`."""
    try:
        values = np.asarray(signal, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise DetailLayersError(f"The signal must be an array of numbers: {error}") from error
    if values.ndim not in (1, 2) or len(values) != vertex_count or 0 in values.shape[1:]:
        raise DetailLayersError(
            f"The signal has shape {values.shape}, but the graph has {vertex_count} vertices. "
            f"Pass shape ({vertex_count},) or ({vertex_count}, channels)."
        )
    if not np.isfinite(values).all():
        raise DetailLayersError("The signal holds NaN or infinity. Remove those values first.")
    return values[:, None] if values.ndim == 1 else values


def require_above(name: str, value: float, lowest: float = 0, *, or_equal: bool = False) -> None:
    """Refuse a number that is not finite, or not above `lowest`."""
    if not np.isfinite(value) or value < lowest or (value == lowest and not or_equal):
        bound = "at least" if or_equal else "above"
        raise DetailLayersError(f"{name} is {value}. Pass a finite number {bound} {lowest}.")


def dots(first: Array, second: Array) -> Array:
    """Dot products along the last axis."""
    return np.einsum("...i,...i->...", first, second)


def lengths(vectors: Array) -> Array:
    """Euclidean lengths along the last axis."""
    return np.sqrt(dots(vectors, vectors))


def cross(first: Array, second: Array) -> Array:
    """`np.cross` of `(n, 3)` arrays, without its copies."""
    result = np.empty(first.shape, np.result_type(first, second))
    for k in range(3):
        np.multiply(first[:, k - 2], second[:, k - 1], out=result[:, k])
        result[:, k] -= first[:, k - 1] * second[:, k - 2]
    return result


def unit(vectors: Array) -> Array:
    """Vectors scaled to length 1. Zero vectors stay zero."""
    return vectors / np.maximum(lengths(vectors), 1e-30)[..., None]


def smoothstep(values: Array, low: float, high: float) -> Array:
    """0 up to `low`, 1 from `high` on, and a smooth ramp between."""
    share = np.clip((values - low) / (high - low), 0, 1)
    return share * share * (3 - 2 * share)


def rows(values: Array, index: Array) -> Array:
    """`values[index]`, several times faster for short rows."""
    return np.take(values, index, axis=0)


def in_chunks(function: Callable[[Array], Array], elements: Array) -> Array:
    """`function(elements)` where it treats each row alone: faster, and without large temporaries.

    What `function` gathers `rows` from must be contiguous, or it is copied for every chunk.
    """
    starts = range(0, max(len(elements), 1), _CHUNK)
    return np.concatenate([function(elements[start : start + _CHUNK]) for start in starts])


def sum_by(group: Array, values: Array, count: int) -> Array:
    """Add up the `(n, channels)` values that share a group number, into `(count, channels)`."""
    return np.stack([np.bincount(group, column, count) for column in values.T], axis=1)


def mean_by(group: Array, values: Array, count: int) -> Array:
    """Like `sum_by`, but the mean. Empty groups get zero."""
    sizes = np.maximum(np.bincount(group, minlength=count), 1)
    return sum_by(group, values, count) / sizes[:, None]
