"""How freely the layers may move each vertex."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, smoothstep
from ...graph import row_max
from ...progress import Reporter
from ..rims import fade_from
from ..surface import Surface
from .scales import Scales

_SHORTEST_FADE = 3  # Edges. A fade must span a few to be smooth.
# In the spacing that sets the sizes. The ends of such edges, as on the sides of a machined part,
# would tilt a whole face.
_LONG_EDGES = 8, 16
# The width of a cloud's neighbourhood over its length. A narrower one is a scan line, which has no
# normal to move along.
_LINE = 0.15, 0.35
_NOTABLE = 0.1  # Of the points.


class Mobility:
    """Shares from 0 to 1, each `(n,)`.

    `nearby` is for small corrections. It fades out toward pinned borders and `held` vertices.
    """

    def __init__(
        self, surface: Surface, scales: Scales, held: Array, pin_borders: bool, reporter: Reporter
    ) -> None:
        self._surface, self._shortest = surface, _SHORTEST_FADE * scales.spacing
        self._pinned = surface.open_border() if pin_borders else np.empty(0, np.intp)
        self._fixed = np.union1d(self._pinned, np.flatnonzero(held))
        links = surface.links.adjacency
        self.longest_edge = row_max(links, links.data)
        self._free = np.where(held, 0, 1).astype(np.float32)
        if surface.kind == "mesh":
            self._free *= 1 - smoothstep(self.longest_edge / scales.spacing, *_LONG_EDGES)
        elif surface.kind == "cloud":
            _, width, length = np.sqrt(np.linalg.eigvalsh(surface.covariances).clip(1e-30)).T
            self._free *= smoothstep(width / length, *_LINE)
            if (lines := np.mean(self._free < 0.5)) > _NOTABLE:
                reporter.warn(
                    f"{lines:.0%} of the points lie on lines that span no surface, and stay as "
                    "they are. Merge by Distance to even out the spacing, or raise Neighbors."
                )
        self.nearby = self.clear_of_fixed(0)

    def at_size(self, size: float) -> Array:
        """For a layer of this size, whose solve has already led it to zero at the held vertices."""
        return self._faded(self._pinned, size)

    def clear_of_fixed(self, reach: float) -> Array:
        """For corrections that are `reach` spacings wide."""
        return self._faded(self._fixed, reach)

    def _faded(self, vertices: Array, reach: float) -> Array:
        fade = fade_from(self._surface, vertices, max(reach, self._shortest))
        return self._free * fade.astype(np.float32)
