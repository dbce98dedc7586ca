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

_TINY = 0.1  # Spacings. As a size of features, it leaves the edges to set the radius of mending.
# Coarse moves the whole relief, so the other bands move by their gain less that of Coarse.
_WHOLE, _MEDIUM, _FINE = (1, 0, 0), (-1, 1, 0), (-1, 0, 1)


def shape_layers(
    surface: Surface,
    layers: Array,
    relief: Array,
    scales: Scales,
    mobility: Mobility,
    flats: Flats,
    polish: bool,
    reporter: Reporter,
) -> None:
    """Change float32 `layers`, `(count, n, 3)`, in place, and fill in the first with the rest.

    `relief` is `(3, n, 3)`: the sum of the octaves of each band. It is used up.
    """
    _, medium, fine = band_groups(layers, scales.sizes, scales.bands)
    faint = [
        medium._replace(factors=_MEDIUM, yields=True),
        fine._replace(factors=_FINE, yields=True),
    ]
    relief = np.concatenate([relief, np.zeros_like(relief[:1])])  # The last is for the polish.
    widths = [*(scales.sizes[scales.bands.index(band)] for band in BANDS), _TINY]
    whole = [Group(part[None], _WHOLE, size) for part, size in zip(relief, widths, strict=True)]
    untangler = Untangler(surface, whole + faint, mobility.nearby, scales.part_zoom)
    volume = Volume(surface, relief, layers, (medium.layers, fine.layers), widths[1])
    clear = mobility.clear_of_fixed(scales.sizes[0])

    untangler.ease(np.ones(len(clear), bool))
    if polish:
        # Where edges are as long as Fine's features, smoothing them would change the form.
        resolved = 1 - smoothstep(mobility.longest_edge / scales.fine_size, 0.5, 1)
        base = surface.points - relief.sum(axis=0)
        need = roughness(surface, base) * resolved * mobility.nearby
        relief[-1] = -polish_shift(surface, base, need)
        untangler.ease(need > 0, culprit=len(whole) - 1)
    volume.keep(untangler.kept[:3].prod(axis=0), clear)
    untangler.finish()

    if volume.affordable() < 1:  # Mending has undone the balance.
        volume.keep(untangler.kept[:3].prod(axis=0), clear)
        untangler.finish()
        if (share := volume.affordable()) < 1:
            layers *= share
            relief *= share
            untangler.finish()

    _fill_coarsest(layers, relief)
    if flats.keep_above_floors(layers, relief):
        untangler.finish()
        _fill_coarsest(layers, relief)
        flats.keep_above_floors(layers, relief)
    untangler.tell(reporter)


def _fill_coarsest(layers: Array, relief: Array) -> None:
    layers[0] = relief.sum(axis=0) - layers[1:].sum(axis=0)
