"""Preparing parts for a format that they did not come from, and naming what it cannot hold."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, dots, lengths, sum_by, unit
from ...core.color_spaces import to_srgb
from ...core.errors import DetailLayersError
from ...core.weld import weld
from .model import NO_INDICES, Z_UP, Channel, Column, Material, Part
from .polygons import face_normals
from .side_files import UDIM, SideFile
from .text import offsets

CLOUD = frozenset({"clouds", "normals", "colours", "cloud normals", "cloud colours", "attributes"})
EVERYTHING = CLOUD | {"faces", "lines", "objects", "UVs", "alpha", "materials", "color textures"}
FLOAT32_WARNING = (
    "The points lie so far from the origin that this format's float32 is too coarse for their "
    "spacing. Write PLY, OBJ or glTF, or shift the coordinates toward the origin first."
)
CHANNELS = ("normals", "uvs", "colors")

_FAR = 2  # In sizes of the model. Farther out, float32 would waste digits on the offset.
_FINEST = 1e-3  # Spacings. Rounding below this does no harm.
_SAME_NORMAL = 0.9999


def losses(parts: list[Part], holds: Collection[str]) -> list[str]:
    """What these parts have and a format does not hold."""
    found = ["the split into objects"] if len(parts) > 1 and "objects" not in holds else []
    for part in parts:
        colors = part.colors.column.values if part.colors else np.empty((0, 3))
        kind = "cloud " if part.is_cloud else ""
        has = {
            "faces": len(part.corners),
            "lines": len(part.edges),
            "clouds": part.is_cloud,
            f"{kind}normals": part.normals and not is_flat(part),
            "UVs": part.uvs,
            f"{kind}colours": part.colors,
            "alpha": (colors[:, 3:] < 1).any(),
            "materials": any(one.color != (1, 1, 1, 1) or not one.maps for one in part.materials),
        }
        has |= {f"{role} textures": True for one in part.materials for role in one.maps}
        found += [name for name, there in has.items() if there and name not in holds]
        if "attributes" not in holds:
            found += [f"the attribute {name}" for name in part.attributes]
    return found


def _mapped(column: Column, function: Callable[[Array], Array]) -> Column:
    """The column with a function applied to its values and to its original values."""
    values = function(column.values)
    if column.values is column.original or len(column.origins):
        return Column(values, column.linear)
    result = Column(function(column.original), column.linear)
    result.values = values
    return result


def _taken(column: Column, rows: Array) -> Column:
    return _mapped(column, lambda values: values[rows])


def with_vertices(part: Part, rows: Array, number: Array) -> Part:
    """The part with these vertices. `number` gives the new one for each old one."""
    result = replace(part, corners=number[part.corners], edges=number[part.edges], kept=None)
    result.positions = _taken(part.positions, rows)
    for name in CHANNELS:
        if (channel := getattr(part, name)) and channel.corners is None:
            setattr(result, name, Channel(_taken(channel.column, rows)))
    result.attributes = {
        name: functools.partial(lambda read: read()[rows], read)
        for name, read in part.attributes.items()
    }
    return result


def _only(part: Part, keep: Array) -> Part:
    if keep.all():
        return replace(part)
    return with_vertices(part, np.flatnonzero(keep), np.cumsum(keep, dtype=np.int32) - 1)


def placed(parts: list[Part], up: Array) -> list[Part]:
    """Each instance as a part with columns of its own, in the axes of a format."""
    return [_moved(alone, up.T @ place) for alone in separate(parts) for place in alone.places]


def separate(parts: list[Part]) -> Iterator[Part]:
    """The parts that are shown, with only the rows and materials that each uses, and no gaps."""
    tiles: dict[tuple[object, int], Material | SideFile] = {}
    users: dict[Column, int] = {}
    for part in parts:
        users[part.positions] = users.get(part.positions, 0) + 1
    for part in (part for part in parts if part.shown):
        keep = np.full(len(part.positions.values), part.is_cloud or users[part.positions] == 1)
        keep[part.corners] = keep[part.edges] = True
        part = _only(part, keep if part.kept is None else part.kept)
        channels = [getattr(part, name) for name in CHANNELS]
        bare = not part.attributes and all(not one or one.corners is not None for one in channels)
        if bare and len(part.corners) == len(part.positions.values):  # Loose triangles, as in STL.
            part = with_vertices(part, *weld(part.positions.values))
        for name, channel in zip(CHANNELS, (getattr(part, name) for name in CHANNELS), strict=True):
            setattr(part, name, channel and _filled(part, name, channel))
        _split_tiles(part, tiles)
        yield part


def _filled(part: Part, name: str, channel: Channel) -> Channel:
    """Where the file has none, a normal is that of the face, a colour white and a UV zero."""
    column = _mapped(channel.column, lambda values: np.nan_to_num(values, nan=name == "colors"))
    if channel.corners is None:
        return Channel(column)
    corners, gaps = channel.corners.copy(), np.flatnonzero(channel.corners < 0)
    if len(gaps):
        fill = np.zeros((len(gaps), column.values.shape[1]))
        if name == "normals":
            flat = _flat_normals(part)
            fill = flat.column.values[part.corner_rows(flat)[gaps]]
        corners[gaps] = len(column.values) + np.arange(len(gaps))
        column = _mapped(column, lambda values: np.vstack([values, fill]))
    used = np.bincount(corners, minlength=len(column.values)) > 0
    return Channel(_taken(column, np.flatnonzero(used)), (np.cumsum(used) - 1)[corners])


def _flat_normals(part: Part) -> Channel:
    return part.per_face(
        Column(face_normals(part.positions.values, part.corners, part.face_starts))
    )


def tile_of(uvs: Array) -> Array:
    """The UDIM tile number for each of `(n, 2)` UVs."""
    return (
        np.nan_to_num(1001 + np.floor(uvs) @ [1, 10], posinf=0, neginf=0).clip(0, 9999).astype(int)
    )


def _split_tiles(part: Part, made: dict) -> None:
    """Keep the materials in use, and make one of each UDIM tile. Textures repeat, so UVs stay."""
    used = part.material_of_faces()
    tiles = np.zeros_like(used)
    tiled = [any(UDIM in file.name for file in one.maps.values()) for one in part.materials]
    if any(tiled) and part.uvs:
        uvs = part.uvs.column.values[part.corner_rows(part.uvs)]
        centres = np.add.reduceat(uvs, part.face_starts) / part.face_sizes[:, None]
        tiles = np.where(np.array([*tiled, False])[used], tile_of(centres), 0)
    keys, numbers = np.unique(used.astype(np.int64) * 10_000 + tiles, return_inverse=True)
    materials = []
    for number, tile in (divmod(int(key), 10_000) for key in keys[keys >= 0]):
        material = part.materials[number]
        materials.append(_tile_material(material, tile, made) if tiled[number] else material)
    part.materials, part.face_materials = materials, numbers - (len(keys) - len(materials))


def _tile_material(material: Material, tile: int, made: dict) -> Material:
    """The material with one tile of each UDIM texture. `made` lets parts share them."""
    maps = {role: file for role, file in material.maps.items() if 0 in file.tiles}
    for role, file in material.maps.items():
        if tile and tile in file.tiles:
            single = SideFile(file.name.replace(UDIM, str(tile)), {0: file.tiles[tile]})
            maps[role] = made.setdefault((file, tile), single)
    single_material = replace(material, name=f"{material.name}_{tile}", maps=maps)
    return made.setdefault((material, tile), single_material)


def transformed(vectors: Array, matrix: Array) -> Array:
    """Vectors times a 3 × 3 matrix. A mere swap of axes is exact, and keeps NaN in its place."""
    if np.count_nonzero(matrix) == 3 and matrix.any(axis=1).all():
        return vectors[:, np.abs(matrix).argmax(axis=1)] * matrix.sum(axis=1)
    return np.einsum("ij,nj->ni", matrix, vectors)


def _moved(part: Part, place: Array) -> Part:
    """The part with a 4 × 4 matrix applied to it."""
    part, matrix, before = replace(part, places=[Z_UP]), place[:3, :3], part.positions.original
    points = transformed(part.positions.values, matrix) + place[:3, 3]
    with np.errstate(over="ignore"):
        if np.array_equal(before.astype("f4"), before, True) and not far_origin(points).any():
            points = points.astype("f4").astype("f8")  # More digits would only be noise.
    part.positions = Column(points)
    if part.smooth and not part.normals and len(part.corners):
        flat = _flat_normals(part)
        around = sum_by(part.corners, flat.column.values[part.corner_rows(flat)], len(points))
        part.normals = Channel(Column(unit(around) * np.sign(np.linalg.det(matrix))))
    elif part.normals:
        normals = part.normals.column.values
        normals = unit(transformed(normals, np.linalg.pinv(matrix).T)) * lengths(normals)[:, None]
        part.normals = Channel(Column(normals), part.normals.corners)
    if np.linalg.det(matrix) < 0:
        _reverse_faces(part)
    return part


def _reverse_faces(part: Part) -> None:
    starts, sizes = part.face_starts, part.face_sizes
    backward = np.repeat(2 * starts + sizes - 1, sizes) - np.arange(len(part.corners))
    part.corners = part.corners[backward]
    for name in CHANNELS:
        if (channel := getattr(part, name)) and channel.corners is not None:
            setattr(part, name, Channel(channel.column, channel.corners[backward]))


def far_origin(points: Array) -> Array:
    """The centre of `(n, 3)` points if they lie too far out for float32, or else zero."""
    sample = points[:: len(points) // 10_000 + 1]
    sample = sample[(np.abs(sample) < 1e30).all(axis=1)]
    if len(sample):
        low, centre, high = np.quantile(sample, (0.05, 0.5, 0.95), axis=0)
        size, distance = lengths(high - low), np.abs(centre).max()
        step = np.spacing(np.float32(distance))
        if distance > _FAR * size > 0 and step > _FINEST * size / len(points) ** 0.5:
            return centre.astype("f4").astype("f8")
    return np.zeros(3)


def finite(part: Part, warnings: list[str]) -> Part:
    """For formats that allow no NaN: a cloud loses such points, and a mesh has them at zero."""
    good = np.isfinite(part.positions.values).all(axis=1)
    if good.all():
        return part
    if not good.any():
        raise DetailLayersError(f'No point of "{part.name}" is finite. Export it again.')
    what = "left out" if part.is_cloud else "set to 0"
    warnings.append(f"{np.count_nonzero(~good):,} points are not finite, and were {what}.")
    if part.is_cloud:
        return _only(part, good)
    return replace(part, positions=Column(np.where(good[:, None], part.positions.values, 0)))


def is_flat(part: Part) -> bool:
    """Whether the part has normals for its corners, and they are just those of the faces."""
    if not part.normals or part.normals.corners is None:
        return False
    flat = _flat_normals(part)
    faces = flat.column.values[part.corner_rows(flat)]
    agreement = dots(faces, unit(part.normals.column.values)[part.normals.corners])
    return bool(((agreement > _SAME_NORMAL) | ~faces.any(axis=1)).all())


def face_colors(part: Part) -> Column | None:
    """The colour of each face, if the colours are on corners and no face has two."""
    if not part.colors or (corners := part.colors.corners) is None:
        return None
    firsts = corners[part.face_starts]
    whole = np.array_equal(np.repeat(firsts, part.face_sizes), corners)
    return _taken(part.colors.column, firsts) if whole else None


def per_vertex(part: Part, names: Collection[str] = CHANNELS, split: bool = True) -> Part:
    """The part with a row for each vertex in the named channels.

    With `split`, a vertex whose corners differ gets copies at the end. Otherwise its first counts.
    """
    channels = {name: getattr(part, name) for name in names}
    channels = {name: one for name, one in channels.items() if one and one.corners is not None}
    if not channels:
        return part
    count = len(part.positions.values)
    corner = np.zeros(count, np.int64)  # One corner of each vertex.
    corner[part.corners[::-1]] = np.arange(len(part.corners))[::-1]
    result = replace(part)
    if split:
        kinds = [weld(one.column.values)[1][one.corners] for one in channels.values()]
        first, group = weld(np.column_stack([part.corners, *kinds]))
        vertex = part.corners[first]
        extra = corner[vertex] != first
        result = with_vertices(part, np.append(np.arange(count), vertex[extra]), np.arange(count))
        result.corners = np.where(extra, count + np.cumsum(extra) - 1, vertex)[group]
        corner = np.append(corner, first[extra])
    for name, channel in channels.items():
        setattr(result, name, Channel(_taken(channel.column, channel.corners[corner])))
    return result


def joined(parts: list[Part]) -> Part:
    """The parts as one, with all channels by vertex if there are several parts."""
    if len(parts) == 1:
        return parts[0]
    if any(part.normals for part in parts):
        parts = [
            part
            if part.normals or not len(part.corners)
            else replace(part, normals=_flat_normals(part))
            for part in parts
        ]
    parts = [per_vertex(part) for part in parts]
    counts = [len(part.positions.values) for part in parts]
    starts = offsets(np.array(counts))
    result = Part(parts[0].name, Column(np.vstack([part.positions.values for part in parts])))
    result.corners = np.concatenate([p.corners + at for p, at in zip(parts, starts, strict=True)])
    result.edges = np.concatenate([p.edges + at for p, at in zip(parts, starts, strict=True)])
    result.face_starts = offsets(np.concatenate([part.face_sizes for part in parts]))
    numbers = []
    for part in parts:
        used = part.material_of_faces()
        numbers.append(np.where(used < 0, -1, used + len(result.materials)))
        result.materials += part.materials
    result.face_materials = np.concatenate(numbers)
    for name in CHANNELS:
        columns = [(one := getattr(part, name)) and one.column for part in parts]
        if any(columns):
            setattr(result, name, Channel(_stacked(columns, counts, fill=name == "colors")))
    for name in dict.fromkeys(name for part in parts for name in part.attributes):
        values = [
            part.attributes[name]() if name in part.attributes else np.zeros(count, "u1")
            for part, count in zip(parts, counts, strict=True)
        ]
        result.attributes[name] = functools.partial(np.concatenate, values)
    return result


def _stacked(columns: list[Column | None], counts: list[int], fill: float) -> Column:
    width = max(column.values.shape[1] for column in columns if column)
    result = Column(np.full((sum(counts), width), float(fill)))
    result.values = result.original.copy()
    for column, at in zip(columns, offsets(np.array(counts)), strict=True):
        if column:
            for target, values in (
                (result.values, column.values),
                (result.original, column.original),
            ):
                target[at : at + len(values), : values.shape[1]] = _encoded(values, column.linear)
    return result


def as_cloud(parts: list[Part]) -> Part:
    """The vertices of all parts as one cloud."""
    clouds = [per_vertex(part, split=False) for part in parts]
    return joined(
        [
            replace(one, corners=NO_INDICES, face_starts=NO_INDICES, face_materials=None)
            for one in clouds
        ]
    )


def _encoded(colors: Array, linear: bool) -> Array:
    return np.hstack([to_srgb(colors[:, :3]), colors[:, 3:]]) if linear else colors


def srgb(colors: Column) -> Array:
    return _encoded(colors.values, colors.linear)


def levels(colors: Column, warnings: list[str]) -> Array:
    """The colours in 16 bits if they came in 16, or else as bytes, which more programs read."""
    original = _encoded(colors.original, colors.linear)

    def fits(white: int, slack: float) -> bool:
        return bool(
            (np.abs(original * white - np.round(original.clip(0, 1) * white)) < slack).all()
        )

    # The slack admits bytes that were written with three decimals, and 16 bits with six.
    deep = not fits(255, 0.15) and fits(65535, 0.05)
    if not deep and not fits(255, 0.15):
        warnings.append("The colours were rounded to 8 bits.")
    values = srgb(colors).clip(0, 1)
    return np.round(values * 65535).astype("u2") if deep else np.round(values * 255).astype("u1")


def distinct(names: list[str]) -> list[str]:
    """The names without blanks, and with a number where one repeats."""
    taken: dict[str, int] = {}
    for name in ("_".join(name.split()) or "unnamed" for name in names):
        free = name
        while free in taken:
            taken[name] += 1
            free = f"{name}_{taken[name]}"
        taken[free] = 1
    return list(taken)
