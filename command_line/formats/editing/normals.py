"""Making a file's normals follow its moved points."""

from __future__ import annotations

import numpy as np

from ....core.arrays import Array, dots, in_chunks, lengths, rows, sum_by, unit
from ....core.graph import nearest
from ....core.tasks.assembly.seams import agreeing_normals
from ....core.weld import weld
from ..convert import transformed
from ..model import Part
from ..polygons import face_normals, following
from .bodies import Body, Rows, rows_of, solving_place

_ROUNDING = 1e-3  # Radians. Normals this close can share a row of the file.
_STILL = 1e-6  # Radians. A smaller turn is rounding.
_NEIGHBORS = 12  # For the plane at a point of a cloud.
_FADE = 2.0  # A stored normal's own deviation fades by this many times the angle of the turn.


def follow(body: Body) -> None:
    """Update the normals of a body that has moved."""
    for is_cloud in (False, True):
        parts = [part for part in body.parts if part.normals and part.is_cloud == is_cloud]
        if parts := [part for part in parts if is_cloud or len(part.corners)]:
            (_follow_cloud if is_cloud else _follow_mesh)(body, parts)


def _followed(stored: Array, before: Array, after: Array) -> Array:
    """Unit normals for a surface whose own went from `before` to `after`.

    The `(n, 3)` stored normals deviate from the surface's own by what an artist, a scanner
    or another weighting put there. A small turn keeps that deviation. A large one drops it, since
    it would show the relief or noise that was just changed.
    """
    side = np.where(dots(stored, before) < 0, -1.0, 1.0)[:, None]
    own, turn = stored - side * before, lengths(after - before)
    kept = np.maximum(1 - _FADE * turn / np.maximum(lengths(own), _STILL), 0)
    known = (turn > _STILL) & after.any(axis=1) & before.any(axis=1) & stored.any(axis=1)
    return np.where(known[:, None], unit(side * after + kept[:, None] * own), stored)


def _in_world(used: Rows) -> Array:
    blocks = [
        transformed(column.values[at], np.linalg.inv(solving_place(part)[:3, :3]).T)
        for part, column, at, _ in used.blocks
    ]
    return np.nan_to_num(unit(np.concatenate(blocks)))


def _in_file(part: Part, normals: Array, old: Array) -> Array:
    """World normals in a part's own axes, as long as the old ones."""
    return unit(transformed(normals, solving_place(part)[:3, :3].T)) * lengths(old)[:, None]


def _store(used: Rows, old: Array, new: Array) -> None:
    for part, column, at, span in used.blocks:
        turned = (old[span] != new[span]).any(axis=1)
        column.write(at[turned], _in_file(part, new[span][turned], column.values[at[turned]]))


def _follow_cloud(body: Body, parts: list[Part]) -> None:
    wanted = [(part, part.normals.column, rows_of(part)) for part in parts if part.normals]
    used = Rows(wanted)
    vertex = np.empty(used.count, np.intp)
    for part in parts:
        vertex[used.numbers[part]] = body.vertices.numbers[part]
    stored, finite = _in_world(used), np.isfinite(body.points).all(axis=1)
    if not stored.any():
        return
    before, after = np.zeros((2, *body.points.shape))
    before[finite], after[finite] = (
        _planes(at[finite]) for at in (body.points, body.current_points())
    )
    before, after = before[vertex], after[vertex]
    # A plane has no side, so each takes that of the stored normal.
    before, after = (np.where(dots(one, stored)[:, None] < 0, -one, one) for one in (before, after))
    _store(used, stored, _followed(stored, before, after))


def _planes(points: Array) -> Array:
    def normal(index: Array) -> Array:
        around = rows(points, index)
        around -= around.mean(axis=1, keepdims=True)
        return np.linalg.eigh(around.transpose(0, 2, 1) @ around)[1][..., 0]

    return in_chunks(normal, nearest(points, _NEIGHBORS)[1])


def _corner_normals(points: Array, body: Body) -> Array:
    """The normal of each corner's face, times the corner's angle."""
    corners, starts = body.corners, body.surface.face_starts
    after = following(starts, len(corners))
    with np.errstate(invalid="ignore"):
        sides = unit(rows(points, corners[after]) - rows(points, corners))
        angles = np.empty(len(corners))
        angles[after] = np.arccos(np.nan_to_num(-dots(sides, rows(sides, after))).clip(-1, 1))
    normals = np.repeat(
        face_normals(points, corners, starts), np.diff(starts, append=len(after)), 0
    )
    return normals * angles[:, None]


def _is_flat_shaded(body: Body, corners: Array, normals: Array) -> bool:
    """Whether each face has one normal. Those of neighbours are then close only by chance."""
    starts_face = np.zeros(len(body.corners), bool)
    starts_face[body.surface.face_starts] = True
    return bool(((normals[1:] == normals[:-1]).all(axis=1) | starts_face[corners[1:]]).all())


def _follow_mesh(body: Body, parts: list[Part]) -> None:
    """Corners at one place whose normals agree are a fan, and get one normal again."""
    used = Rows([(p, p.normals.column, p.corner_rows(p.normals)) for p in parts if p.normals])
    corner_rows = np.concatenate(
        [used.numbers.get(part, np.full(len(part.corners), -1)) for part in body.parts]
    )
    corners, stored = np.flatnonzero(corner_rows >= 0), _in_world(used)
    corner_rows, corner_places = corner_rows[corners], body.places()[body.corners[corners]]
    # A use is one row of normals at one place.
    first, corner_uses = weld(np.column_stack([corner_places, corner_rows]))
    row, place = corner_rows[first], corner_places[first]
    distinct, fan = weld(np.column_stack([place, stored[row]]))
    if not _is_flat_shaded(body, corners, stored[corner_rows]):
        fan = agreeing_normals(place[distinct], stored[row[distinct]])[fan]
    before, after = (
        unit(sum_by(fan[corner_uses], _corner_normals(points, body)[corners], fan.max() + 1))[fan]
        for points in (body.points, body.current_points())
    )
    wanted = _followed(stored[row], before, after)
    written = stored.copy()
    written[row[::-1]] = wanted[::-1]  # Each row gets the normal of its first use.
    _store(used, stored, written)

    # OBJ may use one row at many places, whose normals now differ.
    differing = np.flatnonzero(lengths(wanted - written[row]) > _ROUNDING)
    new_rows = np.full(len(first), -1)
    new_rows[differing] = _add_rows(used, row[differing], wanted[differing])
    corner_new_rows = np.full(len(body.corners), -1)
    corner_new_rows[corners] = new_rows[corner_uses]
    cuts = np.cumsum([len(part.corners) for part in body.parts])[:-1]
    for part, own in zip(body.parts, np.split(corner_new_rows, cuts), strict=True):
        if part.normals and part.normals.corners is not None:
            part.normals.corners = np.where(own >= 0, own, part.normals.corners)


def _add_rows(used: Rows, row: Array, normals: Array) -> Array:
    """Add copies of these rows with other `(n, 3)` normals. Returns their rows in their columns.

    The result is −1 where a part has its normals per vertex, and so cannot have more of them.
    """
    first, copy = weld(np.column_stack([row, np.round(normals / _STILL)]))
    row, normals = row[first], normals[first]
    added = np.full(len(first), -1)
    for part, column, at, span in used.blocks:
        own = (row >= span.start) & (row < span.stop)
        if own.any() and part.normals and part.normals.corners is not None:
            origins = at[row[own] - span.start]
            added[own] = column.split(origins, _in_file(part, normals[own], column.values[origins]))
    return added[copy]
