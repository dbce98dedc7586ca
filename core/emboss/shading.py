"""The shape that a mesh's shading shows: the form from its smooth normals, the relief from maps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, dots, unit
from ..graph import Graph
from ..progress import Reporter
from .bisection import Bisection
from .integration import Integrator
from .relief_map import ReliefMap
from .sampling import at_centres

_LEAST_REACH = 1 / 8  # Of the size. Over more, the faint errors of a map add up and bend the form.
_ROUNDING_REACH = 0.5  # Of a first triangle's longest side.
_ROUNDS_ITSELF = 0.25  # Of the form's bends. Texels blur the rest. Other maps have none.
_NONE = 1e-9  # Flat shading has a form no larger than this, from rounding.


class Shape(NamedTuple):
    """Two `(n, 3)` shifts of a mesh's vertices, and its graph."""

    form: Array
    relief: Array
    graph: Graph


def shape_of(
    mesh: Bisection,
    normals: Array,
    sides: Array,
    maps: Sequence[ReliefMap],
    size: float,
    reporter: Reporter,
) -> Shape:
    """The mesh's first triangles have `(t, 3, 3)` corner `normals`, and these longest `sides`."""
    reporter.stage("Integrating", 0)
    directions, sides = unit(at_centres(normals, mesh.parents, mesh.weights)), sides[mesh.parents]
    reach = np.maximum(sides, _LEAST_REACH * size)
    integrator = Integrator(mesh.points, mesh.triangles, directions, reach)
    means = np.sum([each.means(mesh.parents, mesh.weights) for each in maps], axis=0)
    relief = integrator.shift(np.ascontiguousarray(means[:, :3]), means[:, 3])
    reporter.stage("Rounding", 0.6)
    form = integrator.shift(directions, np.zeros(len(directions)))
    # Smooth normals are blurred, so their surface drifts from the mesh: noses shrink, and creases
    # fill. The form keeps only what rounds the faces. A map that was baked for this mesh makes up
    # for the drift, and gives that part up too.
    drift, wide = integrator.blurred([form, relief], _ROUNDING_REACH * sides)
    relief -= np.clip(_share(wide, drift, integrator.graph.areas), -1, 0) * drift
    form -= drift
    # Heights that were baked from the flat faces round them already, and so bend at their edges.
    links = integrator.graph.adjacency
    degrees = (links @ np.ones(len(form)))[:, None]
    of_relief, of_form = (links @ field - degrees * field for field in (relief, form))
    if _share(of_relief, of_form, np.ones(len(form))) > _ROUNDS_ITSELF:
        relief -= form
    return Shape(form, relief, integrator.graph)


def _share(field: Array, part: Array, weights: Array) -> float:
    """How many times one `(n, 3)` field holds another, by least squares."""
    return float(dots(dots(field, part), weights) / (dots(dots(part, part), weights) + _NONE))
