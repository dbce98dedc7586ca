"""Keeping layers from folding faces, or from pushing them through each other.

Around each fault, the bands that cause it are evened out in space. Both sides of a thin wall or a
narrow gap then move together, which keeps more of a layer than fading it would.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, dots, lengths, mean_by, rows, sum_by
from ...errors import ConvergenceWarning
from ...gains import BANDS
from ...progress import Reporter
from ...weld import weld
from ..surface import Surface
from .balls import approach, ball_means, run_boxes
from .faults import FaultFinder, Faults, is_large
from .ties import Ties

Gains = tuple[float, float, float]  # Of Coarse, Medium and Fine.

# The shipped presets, which people print. A test holds this list to them.
PRESETS: list[Gains] = [(1.0, 3.0, 2.0), (1.0, 2.0, 2.0), (1.0, 0.35, 0.7), (1.0, 0.7, 0.2)]
# Most faults show at these two. The boost goes beyond 3, so that thin walls keep some thickness.
EXTREMES: list[Gains] = [(0, 0, 0), (3.3, 3.3, 3.3)]
CORNERS: list[Gains] = [(c, m, f) for c, m, f in itertools.product((0, 3), repeat=3)]

_RADIUS = 0.7  # Of a band's largest size. Less would leave marks, and more would weaken it.
_SPREAD = 40  # A small slip needs no more radius than this many times itself to leave no mark.
# The least radius is a fault's longest length and half as much again, but at most these spacings
# more: around a long face, that half would flatten much that is not at fault.
_MARGIN = 1.0
_CELL = 0.75  # Radii. Balls on a lattice this wide still overlap.
_PACE = 0.4  # The share of the unevenness that one ball takes away in the first round.
_HURRY = 0.15  # Each round adds this much of that pace, so that stubborn faults end too.
# Rounds after which slivers get balls too. After twice that, all that is left is tied,
# and after three times that, the balls widen.
_PATIENCE = 10
_FIRST_TIE = 2  # Rounds. By then most faults are gone.
_UNSEEN = 0.05  # Spacings. Taking away a smaller slip at once leaves no mark.
_SIDEWAYS = 0.7  # How much sliding past each other counts as blame, beside closing in.
_BLAMELESS = 0.1  # A band with less of the blame than this is left alone.
_SLIVER = 0.2  # Height over length. A thinner face folds by its own shape, and is mended alone.
_SLIVER_PACE = 0.6
_MOST_ROUNDS = 80


class Group(NamedTuple):
    """Float32 layers `(count, n, 3)` that move together, with features up to `size` wide.

    Their own gain is the sum of the three bands' gains times these `factors`. Where a group that
    `yields` takes part in a fault, those that do not are left as they are.
    """

    layers: Array
    factors: Gains
    size: float
    yields: bool = False


def band_groups(layers: Array, sizes: Array, bands: Sequence[str]) -> list[Group]:
    """Views of the layers of each band that has any."""
    return [
        Group(layers[first : first + bands.count(name)], tuple(factors), sizes[first])
        for factors, name in zip(np.eye(3), BANDS, strict=True)
        if name in bands and (first := bands.index(name)) >= 0
    ]


class Untangler:
    """Changes the layers of `groups` in place.

    For each vertex, `freedom` from 0 to 1 slows or holds it, and `zoom` scales the groups' sizes.
    `rest` is the gain at which the surface is as it stands. `kept` is, for each group and vertex,
    the share that has not been evened out.
    """

    def __init__(
        self, surface: Surface, groups: list[Group], freedom: Array, zoom: Array, rest: float = 1
    ) -> None:
        self._surface, self._groups, self._freedom = surface, groups, freedom
        self._zoom, self._rest = zoom, rest
        self.finder = FaultFinder(surface)
        self._boxes = run_boxes(self.finder.points)
        self._ties = Ties(freedom)
        self.kept = np.ones((len(groups), len(surface.points)), np.float32)

    def ease(self, region: Array, culprit: int | None = None) -> None:
        """Mend the faults at the extreme gains, looking only where vertices have changed.

        `culprit` is the number of a group that has just changed, and that yields this time.
        """
        yields = [group.yields or k == culprit for k, group in enumerate(self._groups)]
        self._run(EXTREMES, region, np.array(yields), _MOST_ROUNDS, verify=False)

    def finish(self, most_rounds: int = _MOST_ROUNDS, changed: Array | None = None) -> None:
        """Mend until no corner of the gains from 0 to 3, and no preset, has a fault anywhere.

        `changed` is the mask of the vertices whose layers differ from those of the last call.
        """
        region = np.ones(len(self._freedom), bool) if changed is None else changed
        yields = np.array([group.yields for group in self._groups])
        if left := self._run(CORNERS + PRESETS, region, yields, most_rounds, verify=True):
            warnings.warn(
                f"{left:,} faces still fold or cross others at some gains up to 3. "
                "Check the result before you print it, or clean up the mesh first.",
                ConvergenceWarning,
                stacklevel=2,
            )

    def tell(self, reporter: Reporter) -> None:
        """Warn of the crossings that were overlooked."""
        if self.finder.excused:
            reporter.warn(
                "Some faces already touch others, so closely that rounding can make them cross. "
                "Remesh or repair the model before you print it."
            )

    def _run(
        self, gains: list[Gains], region: Array, yields: Array, most_rounds: int, verify: bool
    ) -> int:
        """Returns how many faces were left faulty. `yields` is a mask of the groups."""
        factors = np.array([group.factors for group in self._groups], float)
        mixes = dots(np.subtract(gains, self._rest)[:, None], factors)
        sums = np.empty((len(self._groups), len(region), 3), np.float32)
        for total, group in zip(sums, self._groups, strict=True):
            group.layers.sum(axis=0, out=total)
        fields = [*sums, *itertools.chain(*(group.layers for group in self._groups))]
        unverified, against_all = np.zeros_like(region), verify or bool(region.all())
        region = region.copy()
        region[self._ties.hold(fields, region)] = True
        # Faces that never move cannot newly cross each other, and a flat cap can have thousands.
        still = np.flatnonzero(self._freedom == 0)
        region[still[~sums.take(still, axis=1).any(axis=(0, 2))]] = False
        for done in range(most_rounds):
            for values in fields:
                self._surface.symmetrize(values)
            against_all |= is_large(region)
            faults = self.finder.find(sums, mixes, region, against_all)
            if against_all:
                unverified &= ~region
            if len(faults.face):
                region = self._mend(sums, mixes[faults.mix], yields, faults, done)
                against_all = False
                if done >= _FIRST_TIE:
                    self._tie(sums, mixes[faults.mix], faults, done)
                unverified[self._ties.hold(fields, region)] = True
                unverified |= region
                unverified[rows(self.finder.triangles, faults.face)] = True
            elif verify and unverified.any():
                region, against_all = unverified.copy(), True
            else:
                break
        return len(np.unique(faults.face))

    def _tie(self, sums: Array, multiples: Array, faults: Faults, done: int) -> None:
        """Tie the corners of crossings where it will not show, and in the end of all faults."""
        pairs = np.column_stack([faults.face, faults.partner])
        corners = rows(self.finder.triangles, pairs).reshape(-1, 6)
        shifts = np.einsum("gfci,fg->fci", sums.take(corners, axis=1), multiples)
        slips = lengths(shifts - shifts.mean(axis=1, keepdims=True)).max(axis=1)
        pick = ((slips < _UNSEEN) & (faults.face != faults.partner)) | (done >= 2 * _PATIENCE)
        self.finder.excuse(pairs[pick][self._ties.join(corners[pick])])

    def _mend(
        self, sums: Array, multiples: Array, yields: Array, faults: Faults, done: int
    ) -> Array:
        """One step on each fault. Returns which vertices it changed."""
        changed = np.zeros(len(self._freedom), bool)
        corners, factors = _contacts(self.finder, faults)
        at = rows(self.finder.points, corners)
        gap = np.einsum("fc,fci->fi", factors, at)
        width, longest = lengths(gap), lengths(at - at[:, [1, 2, 0, 4, 5, 3]]).max(axis=1)
        sliver = (faults.face == faults.partner) & (width < _SLIVER * longest) & (done < _PATIENCE)
        slips = np.einsum("fc,gfci->gfi", factors, sums.take(corners, axis=1))
        slips *= multiples.T[..., None]
        blame = np.maximum(-dots(slips, gap), 0) / (width + 1e-9) + _SIDEWAYS * lengths(slips)
        gives_way = yields[:, None] | ~multiples[:, yields].any(axis=1)
        blame *= gives_way
        shares = np.where(sliver, 0, blame / (blame.max(axis=0) + 1e-20)) ** 2
        extent = np.maximum(longest, width)
        smallest = extent + np.minimum(extent / 2, _MARGIN)
        for k, (group, share) in enumerate(zip(self._groups, shares, strict=True)):
            own = np.flatnonzero(sliver & gives_way[k])
            own = own[np.unique(faults.face[own], return_index=True)[1]]
            self._stiffen([sums[k], *group.layers], corners[own, :3], factors[own, :3])
            # Radii come in half octaves, so that each can be searched for at once.
            full = _RADIUS * group.size
            widest = full * self._zoom[corners[:, 0]]
            wanted = np.maximum(np.minimum(_SPREAD * blame[k], widest), smallest)
            level = np.round(2 * np.log2(wanted / full)) + done // (3 * _PATIENCE)
            for step in np.unique(level[share > _BLAMELESS]):
                pick = (share > _BLAMELESS) & (level == step)
                paces = share[pick] * _PACE * (1 + _HURRY * done)
                moved, taken = self._even_out(
                    group.layers, sums[k], at[pick].mean(axis=1), paces, full * 2 ** (step / 2)
                )
                self.kept[k, moved] *= 1 - taken
                changed[moved] = True
        changed[corners[sliver]] = True
        return changed

    def _stiffen(self, fields: list[Array], corners: Array, factors: Array) -> None:
        """Make the tip of each sliver move with the point below it on the long side."""
        moved, place = np.unique(corners.ravel(), return_inverse=True)
        pace = _SLIVER_PACE * self._freedom[moved] / np.bincount(place, minlength=len(moved))
        for values in fields if len(moved) else ():
            slip = (
                np.einsum("fc,fci->fi", factors, values[corners]) / dots(factors, factors)[:, None]
            )
            pushes = (factors[..., None] * slip[:, None]).reshape(-1, 3)
            values[moved] -= pace[:, None] * sum_by(place, pushes, len(moved))

    def _even_out(
        self, layers: Array, total: Array, centres: Array, paces: Array, radius: float
    ) -> tuple[Array, Array]:
        """Pull the layers toward their means in soft balls. Returns the vertices, and how far."""
        # Close faults share one ball.
        first, cell = weld(
            np.floor(np.einsum("kj,ij->ik", self.finder.frame, centres) / (_CELL * radius))
        )
        pace = np.zeros(len(first))
        np.maximum.at(pace, cell, paces)
        moved, pull, means = ball_means(
            self.finder.points,
            self._boxes,
            self._surface.graph.areas,
            layers,
            mean_by(cell, centres, len(first)),
            pace,
            float(radius),
        )
        taken = (-np.expm1(-pull) * self._freedom[moved]).astype(np.float32)
        approach(layers, total, moved, taken, means)
        return moved, taken


def _contacts(finder: FaultFinder, faults: Faults) -> tuple[Array, Array]:
    """Six vertices for each fault, and their factors in the vector across it.

    That joins the centres of two faces that cross, or is the shortest height of one that folds.
    """
    corners = np.hstack([finder.triangles[faults.face], finder.triangles[faults.partner]])
    factors = np.tile(np.repeat([1 / 3, -1 / 3], 3), (len(corners), 1))
    folds = np.flatnonzero(faults.face == faults.partner)
    at, each = finder.points[corners[folds, :3]], np.arange(len(folds))
    sides = at[:, [2, 0, 1]] - at[:, [1, 2, 0]]  # Each faces the corner of its own number.
    tip = dots(sides, sides).argmax(axis=1)
    start, end, base = (tip + 1) % 3, (tip + 2) % 3, sides[each, tip]
    along = -dots(sides[each, end], base) / dots(base, base)
    factors[folds] = 0
    factors[folds, tip], factors[folds, start], factors[folds, end] = 1, along - 1, -along
    return corners, factors


def untangle(
    surface: Surface,
    layers: Array,
    pieces: Array,
    sizes: Array,
    bands: Sequence[str],
    reporter: Reporter,
) -> None:
    """Mend float32 layers `(count, n, 3)`, coarsest first, that are still to be added, in place.

    `pieces` are more of the same shape and sizes, which all move with Coarse.
    """
    ones = np.ones(len(surface.points))
    groups = band_groups(layers, sizes, bands)
    groups += [
        group._replace(factors=groups[0].factors) for group in band_groups(pieces, sizes, bands)
    ]
    untangler = Untangler(surface, groups, ones, ones, rest=0)
    untangler.finish()
    untangler.tell(reporter)
