"""Making the layers of a mesh safe at every gain from 0 to 3.

The whole relief is made safe first, as if it were one layer. It is mended by width, so that a small
fault takes only narrow relief out of it and the base stays smooth. The other layers are then made
safe on top of it. What they give up stays in the relief, and so goes to the coarsest layer.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array, smoothstep
from ...gains import BANDS
from ...progress import Reporter
from ..safety.untangle import Group, Untangler, band_groups
from ..safety.volume import Volume
from ..surface import Surface
from .flats import Flats
from .mobility import Mobility
from .polish import polish_shift, roughness
from .scales import Scales

_POLISH = 3  # Its place in the relief, after the three widths. It is mended by the smallest balls.
_BALANCINGS = 2  # Mending can undo the first.
_TINY = 0.1  # Spacings. As a size of features, it leaves the edges to set the radius of mending.
# Coarse moves the whole relief, so the other bands move by their gain less that of Coarse.
_WHOLE, _MEDIUM, _FINE = (1, 0, 0), (-1, 1, 0), (-1, 0, 1)


class Shaping:
    """Changes float32 `layers`, `(count, n, 3)`, in place. The first is filled in with the rest.

    `relief` is `(4, n, 3)`: the sum of the octaves of each band, and zeros for the polish.
    """

    def __init__(
        self, surface: Surface, layers: Array, relief: Array, scales: Scales, mobility: Mobility
    ) -> None:
        self._surface, self._scales, self._mobility = surface, scales, mobility
        self._layers, self._relief = layers, relief
        wide, middle, narrow = (scales.sizes[scales.bands.index(band)] for band in BANDS)
        _, medium, fine = band_groups(layers, scales.sizes, scales.bands)
        groups = [
            Group(part[None], _WHOLE, size)
            for part, size in zip(self._relief, (wide, middle, narrow, _TINY), strict=True)
        ]
        groups.append(medium._replace(factors=_MEDIUM, yields=True))
        groups.append(fine._replace(factors=_FINE, yields=True))
        self._untangler = Untangler(surface, groups, mobility.nearby, scales.part_zoom)
        self._volume = Volume(surface, self._relief, layers, (medium.layers, fine.layers), middle)

    def run(self, flats: Flats, polish: bool, reporter: Reporter) -> None:
        self._untangler.ease(np.ones(len(self._surface.points), bool))
        if polish:
            self._polish_base()
        self._keep_volume()
        self._keep_above_floors(flats)
        self._untangler.tell(reporter)

    def _polish_base(self) -> None:
        # Where edges are as long as Fine's features, smoothing them would change the form.
        resolved = 1 - smoothstep(self._mobility.longest_edge / self._scales.fine_size, 0.5, 1)
        base = self._surface.points - self._relief.sum(axis=0)
        need = roughness(self._surface, base) * resolved * self._mobility.nearby
        self._relief[_POLISH] = -polish_shift(self._surface, base, need)
        self._untangler.ease(need > 0, culprit=_POLISH)

    def _keep_volume(self) -> None:
        """Balance the volume and mend all mixes. If that never settles, weaken all layers."""
        clear = self._mobility.clear_of_fixed(self._scales.sizes[0])
        for _ in range(_BALANCINGS):
            self._volume.keep(self._untangler.kept[:_POLISH].prod(axis=0), clear)
            self._untangler.finish()
            if (share := self._volume.affordable()) == 1:
                return
        self._layers *= share
        self._relief *= share
        self._untangler.finish()

    def _keep_above_floors(self, flats: Flats) -> None:
        fill_coarsest(self._layers, self._relief)
        if (changed := flats.keep_above_floors(self._layers, self._relief)).any():
            self._untangler.finish(changed=changed)
            fill_coarsest(self._layers, self._relief)
            flats.keep_above_floors(self._layers, self._relief)


def fill_coarsest(layers: Array, relief: Array) -> None:
    """Give the first layer all of the relief that the others have not."""
    layers[0] = relief.sum(axis=0) - layers[1:].sum(axis=0)
