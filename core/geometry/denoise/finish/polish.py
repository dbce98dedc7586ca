"""Evening out a model that has no feature at all, such as a ball or a lens.

The filter's view is too short to know that, so it leaves faint waves.
"""

from __future__ import annotations

import numpy as np

from ....arrays import Array, lengths, unit
from ..faces import Faces

_MOST_TURN = 0.024  # Radians by which all the means together may blur any part of the form.
_MOST_MEANS = 24
_WIDTH = 0.8  # Spacings. Wider means would skew the normals of an irregular mesh.


def polished(faces: Faces) -> Array:
    """The filtered points, after as many means of the normals as the sharpest bend allows."""
    centres, areas, _ = faces.measure()
    form = unit(faces.spread(unit(faces.spread(unit(areas)))))
    means = round(_MOST_TURN / float(lengths(unit(faces.spread(form)) - form).max() + 1e-9))
    if means == 0:
        return faces.points
    counts = np.diff(faces.starts)
    squares = sum((np.repeat(axis, counts) - axis[faces.neighbors]) ** 2 for axis in centres.T[:3])
    weights = np.exp(-squares / np.repeat((_WIDTH * faces.spacing) ** 2, counts))
    weights *= lengths(areas)[faces.neighbors]
    weights /= np.repeat(np.add.reduceat(weights, faces.starts[:-1]) + 1e-30, counts)
    faces.values = unit(areas)
    for _ in range(min(means, _MOST_MEANS)):
        faces.values = unit(faces.spread(faces.values, weights))
    faces.fit()
    return faces.points
