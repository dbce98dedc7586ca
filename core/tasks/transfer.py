"""The job that takes a source's layers onto a target.

The model of the job is the target. The source's arrays have "source_" before their names. Its
`positions` have every layer at gain 1, and it adds `layers`, their `sizes`, their `bands` as places
in `BANDS`, and `amounts`: how many times each layer is in the mix at each vertex.
Both may bring the UV arrays of `transfer.layout`. `subdivision` names the target's modifier.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, dots
from ..errors import DetailLayersError
from ..gains import BANDS
from ..geometry.safety.untangle import untangle
from ..progress import Reporter
from ..transfer.pose import Pairing, pair
from ..transfer.relief import Transferred, transfer
from ..transfer.shape import Shape
from .job import Job, Result

_LEAST_RESOLVED = 0.1  # Over the target's vertices. A layer with less is left out.
_MOSTLY = 0.7  # A share from which on the user is told that a layer was there, and below which not.
_WELL_MATCHED = 0.97


def prefixed(job: Job, prefix: str) -> dict[str, Array]:
    """The arrays whose names start like this, under the rest of their names."""
    named = job.arrays.items()
    return {name.removeprefix(prefix): array for name, array in named if name.startswith(prefix)}


def run(job: Job, reporter: Reporter) -> Result:
    arrays = prefixed(job, "source_")
    source, target, sizes = Shape(arrays, reporter), Shape(job.arrays, reporter), arrays["sizes"]
    layers, amounts = source.welded(arrays["layers"]), source.welded(arrays["amounts"])
    reporter.stage("Matching", 0.15)
    pairing = pair(source, arrays, target, job.arrays)
    found = transfer(source, layers, amounts, sizes, target, pairing, reporter)
    areas = target.surface.graph.areas
    matched = float(np.average(found.matched, weights=areas))
    count = _count_layers(found, areas, str(job.arrays.get("subdivision", "")), reporter)
    tell_of_match(pairing, matched, "gets no detail", reporter)
    surface, sizes = target.surface, found.sizes[:count]
    layers, pieces = found.layers[:count], found.pieces[:count]
    bands = [BANDS[rank] for rank in arrays["bands"][:count]]
    if surface.kind == "mesh":
        reporter.stage("Checking for folds", 0.75)
        # A boost in the source is kept as it is, so it counts toward the gains that are safe.
        boosts = np.abs(amounts[:count]).max(axis=1).clip(1, None)
        units = (surface.spacing * boosts).astype(np.float32)[:, None, None]
        layers /= units
        pieces /= units[0]
        untangle(surface, layers, pieces, sizes / surface.spacing, bands, reporter)
        layers *= units
        pieces *= units[0]
    layers[0] = pieces.sum(axis=0)
    layers = surface.expand(layers)
    for *normal, offset, reach in job.arrays.get("mirrors", ()):  # Seams stay on their planes.
        seam = np.abs(dots(job.arrays["positions"], np.array(normal)) - offset) <= reach
        layers[:, seam] -= dots(layers[:, seam], np.array(normal))[..., None] * normal
    return Result(layers, sizes.tolist(), bands)


def _count_layers(found: Transferred, areas: Array, modifier: str, reporter: Reporter) -> int:
    """How many layers the target can hold. Tells of those that add little or nothing."""
    matched, total = areas * found.matched + 1e-30, len(found.layers)
    count = np.count_nonzero(found.resolved.mean(axis=1) > _LEAST_RESOLVED)
    had = np.count_nonzero(np.average(found.present[:count], axis=1, weights=matched) > _MOSTLY)
    is_weakened = np.average(found.resolved[-1], weights=matched) < _MOSTLY
    if modifier and (count < total or is_weakened):
        cause = (
            f'The target is too coarse without its modifier "{modifier}", whose vertices cannot '
            "hold detail. Replace it with Multires, or work on an applied copy."
        )
        if had == count:
            raise DetailLayersError(cause)
        reporter.warn(f"Some of the detail is left out. {cause}")
        return count
    if count == 0:
        raise DetailLayersError(
            "The target's edges are longer than the source's largest detail. "
            "Subdivide the target, or use Bake Maps."
        )
    if count < total:
        reporter.warn(
            f"Left out {total - count} of {total} layers, which are too fine for the target. "
            "Subdivide it to get them, or use Bake Maps."
        )
    elif is_weakened:
        reporter.warn("The finest layer is weakened where the target's edges are long for it.")
    if had:
        reporter.warn(
            f"The target has {had} of the {count} layers already, so they add only what it lacks."
        )
    return count


def tell_of_match(pairing: Pairing | None, share: float, outcome: str, reporter: Reporter) -> None:
    """`share` of the target is matched, and `outcome` is what becomes of the rest."""
    if pairing and pairing.posed:
        reporter.warn(f"The target has the source's {pairing.means}, and was matched by that.")
    if share > _WELL_MATCHED:
        return
    if pairing:
        reporter.warn(f"{1 - share:.0%} of the target has no part in the source, and {outcome}.")
    else:
        reporter.warn(
            f"{1 - share:.0%} of the target is not near the source or does not fit it, and "
            f"{outcome}. Another pose needs the source's topology or UV layout."
        )
