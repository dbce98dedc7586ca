"""The compiled passes. None allocates, and none depends on the number of threads.

A graph is given as CSR arrays `(starts, neighbors, weights)`. `blocks` holds the bounds of runs of
vertices, cut so that runs of equal parity share no neighbour: all even runs are handled at once,
then all odd ones. Sums go to one row per block, and the caller adds the rows.

The edge state is stored without its factor √w, so that the passes need no roots per edge.
`widths` weigh each vertex's total variation, and `areas` all sums of squares.
"""

from __future__ import annotations

from numba import prange, uint32

from ...arrays import Array
from .compiling import kernel
from .simd import helper, larger, like, load, prefetch, root, smaller, store, total

_AHEAD = 256  # Entries of a sparse matrix: about what a pass does while the memory answers.


@helper
def _upcoming(columns: Array, weights: Array, entry: int, distance: int) -> int:
    """The column `distance` entries on, while the matrix is fetched that far.

    The processor does not foresee the neighbours' rows, and beyond the cache would wait for each.
    """
    later = entry + distance
    prefetch(columns, later + distance)
    prefetch(weights, later)
    return columns[uint32(later)] if uint32(later) < len(columns) else uint32(0)


@kernel
def gather(source: Array, index: Array, factor: float, out: Array) -> None:
    """`out = factor · source[index]`, with columns cut off or filled with zeros to fit."""
    shared = min(source.shape[1], out.shape[1])
    for i in prange(len(index)):
        prefetch(source, index[min(i + _AHEAD // 8, len(index) - 1)])
        row = uint32(index[i])
        for column in range(shared):
            out[i, column] = factor * source[row, column]
        for column in range(shared, out.shape[1]):
            out[i, column] = 0


@kernel
def clear(out: Array) -> None:
    """`out = 0`."""
    for i in prange(len(out)):
        store(out, i, 0)


@kernel
def blend(
    blocks: Array, areas: Array, out: Array, keep: float, other: Array, factor: float, sums: Array
) -> None:
    """`out = keep·out + factor·other`. `sums` gets its squares, one row per block."""
    for block in prange(len(blocks) - 1):
        squares = like(out, 0)
        for i in range(blocks[block], blocks[block + 1]):
            value = load(out, i) * keep + load(other, i) * factor
            store(out, i, value)
            squares = squares + value * value * areas[i]
        store(sums, block, squares)


@kernel
def relax(
    blocks: Array,
    starts: Array,
    neighbors: Array,
    weights: Array,
    diagonal: Array,
    right: Array,
    values: Array,
    backward: bool,
) -> None:
    """A Gauss–Seidel sweep on `(mass + L) values = right`. `diagonal` is 1 / (mass + degree)."""
    for phase in range(2):
        parity = 1 - phase if backward else phase
        for pair in prange((len(blocks) - parity) // 2):
            first, end = blocks[2 * pair + parity], blocks[2 * pair + parity + 1]
            ahead = -_AHEAD if backward else _AHEAD
            for step in range(end - first):
                i = uint32(end - 1 - step if backward else first + step)
                pull = load(right, i)
                prefetch(right, i + ahead // 4)
                prefetch(values, i + ahead // 4)
                prefetch(values, _upcoming(neighbors, weights, starts[i], ahead))
                for edge in range(starts[i], starts[i + 1]):
                    pull = pull + load(values, neighbors[edge]) * weights[edge]
                store(values, i, pull * diagonal[i])


@kernel
def relax_from_zero(
    blocks: Array,
    starts: Array,
    neighbors: Array,
    weights: Array,
    diagonal: Array,
    right: Array,
    values: Array,
    defect: Array,
) -> None:
    """A forward `relax` of zero `values` that also finds `defect = right − (mass + L) values`.

    A vertex has no defect right after its turn, and then gets just what later neighbours add.
    """
    for parity in range(2):
        for pair in prange((len(blocks) - parity) // 2):
            for i in range(blocks[2 * pair + parity], blocks[2 * pair + parity + 1]):
                pull = load(right, i)
                prefetch(right, i + _AHEAD // 4)
                upcoming = _upcoming(neighbors, weights, starts[i], _AHEAD)
                prefetch(values, upcoming)
                prefetch(defect, upcoming)
                for edge in range(starts[i], starts[i + 1]):
                    pull = pull + load(values, neighbors[edge]) * weights[edge]
                value = pull * diagonal[i]
                store(values, i, value)
                store(defect, i, 0)
                for edge in range(starts[i], starts[i + 1]):
                    j = neighbors[edge]
                    store(defect, j, load(defect, j) + value * weights[edge])


@kernel
def subtract_laplacian(
    blocks: Array, starts: Array, neighbors: Array, weights: Array, values: Array, right: Array
) -> None:
    """`right −= L values`."""
    for block in prange(len(blocks) - 1):
        for i in range(blocks[block], blocks[block + 1]):
            here, pull = load(values, i), load(right, i)
            prefetch(values, _upcoming(neighbors, weights, starts[i], _AHEAD))
            for edge in range(starts[i], starts[i + 1]):
                pull = pull + like(right, load(values, neighbors[edge]) - here) * weights[edge]
            store(right, i, pull)


@kernel
def transfer(
    blocks: Array,
    starts: Array,
    columns: Array,
    weights: Array,
    values: Array,
    out: Array,
    add: bool,
) -> None:
    """Multiply `values` by a sparse matrix, and write or add the product to `out`."""
    for block in prange(len(blocks) - 1):
        for i in range(blocks[block], blocks[block + 1]):
            product = load(out, i) if add else like(out, 0)
            for entry in range(starts[i], starts[i + 1]):
                prefetch(values, _upcoming(columns, weights, entry, _AHEAD))
                product = product + load(values, columns[entry]) * weights[entry]
            store(out, i, product)


@kernel
def advance(
    blocks: Array,
    areas: Array,
    signal: Array,
    values: Array,
    step: Array,
    right: Array,
    mass: float,
    pace: float,
    sums: Array,
) -> None:
    """Add `pace · step` to `values`, clear it, and set `right = mass · areas · (signal − values)`.

    `sums` gets two rows per block: the squared step and the squared residual.
    """
    for block in prange(len(blocks) - 1):
        moved, left = like(values, 0), like(values, 0)
        for i in range(blocks[block], blocks[block + 1]):
            prefetch(signal, i + _AHEAD // 4)
            prefetch(values, i + _AHEAD // 4)
            prefetch(step, i + _AHEAD // 4)
            prefetch(right, i + _AHEAD // 4)
            change = like(values, load(step, i)) * pace
            value = load(values, i) + change
            residual = load(signal, i) - value
            store(values, i, value)
            store(step, i, 0)
            store(right, i, residual * (mass * areas[i]))
            moved = moved + change * change * areas[i]
            left = left + residual * residual * areas[i]
        store(sums, 2 * block, moved)
        store(sums, 2 * block + 1, left)


@kernel
def shrink(
    blocks: Array,
    starts: Array,
    neighbors: Array,
    weights: Array,
    widths: Array,
    values: Array,
    state: Array,
    share: Array,
    right: Array,
    factors: Array,
    coupled: bool,
    sums: Array,
) -> None:
    """Update the edge state `t` and its dual share `s`, and add `½∇ᵀ(z − y − ∇u)` to `right`.

    The rows of `factors` are the threshold λ/ρ, `a`, `b`, `c` of `t ← a∇u + b·z + c·y`, and the
    knee. `sums` gets the total variation of `values`, one row per block.
    """
    for parity in range(2):
        for pair in prange((len(blocks) - parity) // 2):
            block = 2 * pair + parity
            threshold, fresh = load(factors, 0), load(factors, 1)
            primal, dual = load(factors, 2), load(factors, 3)
            bend, variation = threshold + load(factors, 4), like(values, 0)
            for i in range(blocks[block], blocks[block + 1]):
                here = load(values, i)
                keep = primal + (dual - primal) * load(share, i)
                size, slope, pull = like(state, 0), like(state, 0), like(state, 0)
                for edge in range(starts[i], starts[i + 1]):
                    upcoming = _upcoming(neighbors, weights, edge, _AHEAD)
                    prefetch(values, upcoming)
                    prefetch(right, upcoming)
                    prefetch(state, edge + _AHEAD)
                    difference = like(state, load(values, neighbors[edge]) - here)
                    t = difference * fresh + load(state, edge) * keep
                    store(state, edge, t)
                    size = size + t * t * weights[edge]
                    weighted = difference * weights[edge]
                    slope = slope + weighted * difference
                    pull = pull + weighted
                if coupled:
                    size, slope = total(size), total(slope)
                s = threshold * widths[i] / larger(root(size), bend * widths[i])
                store(share, i, s)
                variation = variation + root(slope) * widths[i]
                sign = like(state, 0.5) - s
                for edge in range(starts[i], starts[i + 1]):
                    j = neighbors[edge]
                    flow = load(state, edge) * sign * weights[edge]
                    store(right, j, load(right, j) + flow)
                    pull = pull - flow
                store(right, i, load(right, i) + pull)
            store(sums, block, variation)


@kernel
def audit(
    blocks: Array,
    starts: Array,
    neighbors: Array,
    weights: Array,
    widths: Array,
    values: Array,
    state: Array,
    factors: Array,
    coupled: bool,
    unit: float,
    divergence: Array,
    sums: Array,
) -> None:
    """Form the feasible dual `p = t / max(‖t‖/width, threshold + knee)` in float64.

    The rows of `factors` are the threshold and the knee. Adds `unit · ∇ᵀp` to `divergence`. `sums`
    gets `J(u) + J*(p) − ⟨∇u, p⟩`, one row per block; when coupled, it stands in every lane.
    """
    for parity in range(2):
        for pair in prange((len(blocks) - parity) // 2):
            block = 2 * pair + parity
            knee, slack = load(factors, 1), like(values, 0)
            bend = load(factors, 0) + knee
            for i in range(blocks[block], blocks[block + 1]):
                here = load(values, i)
                size, slope, inner = like(values, 0), like(values, 0), like(values, 0)
                for edge in range(starts[i], starts[i + 1]):
                    upcoming = _upcoming(neighbors, weights, edge, _AHEAD)
                    prefetch(values, upcoming)
                    prefetch(divergence, upcoming)
                    prefetch(state, edge + _AHEAD)
                    difference = load(values, neighbors[edge]) - here
                    t = like(values, load(state, edge))
                    size = size + t * t * weights[edge]
                    slope = slope + difference * difference * weights[edge]
                    inner = inner + difference * t * weights[edge]
                if coupled:
                    size, slope, inner = total(size), total(slope), total(inner)
                factor = like(values, widths[i]) / larger(root(size), bend * widths[i])
                below = smaller(root(slope), knee * widths[i])
                huber = (root(slope) - below) * widths[i] + below * below / larger(knee * 2, 1e-300)
                slack = slack + (huber + (knee * 0.5 * size * factor - inner) * factor)
                outflow, factor = like(values, 0), factor * unit
                for edge in range(starts[i], starts[i + 1]):
                    j = neighbors[edge]
                    flow = factor * load(state, edge) * weights[edge]
                    store(divergence, j, load(divergence, j) + flow)
                    outflow = outflow + flow
                store(divergence, i, load(divergence, i) - outflow)
            store(sums, block, slack)
