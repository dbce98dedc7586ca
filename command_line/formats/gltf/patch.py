"""The meshes of a glTF file as parts, and their changes written back into its buffers."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ....core.arrays import Array
from ....core.color_spaces import to_linear
from ....core.errors import DetailLayersError
from ....core.tasks.memory import require_room_to_read, require_within_limit
from ..model import (
    HARMONIC,
    Y_UP,
    Channel,
    Column,
    Model,
    Part,
    damaged,
    no_geometry,
    require_vertices,
)
from ..polygons import strip_triangles, turned
from ..side_files import Output, Source
from . import scene
from .container import FLOAT, Container, Json

_POINTS, _LINES, _LOOP, _LINE_STRIP, _TRIANGLES, _STRIP, _FAN = range(7)
_DRACO = "KHR_draco_mesh_compression"
_SPLATS = "KHR_gaussian_splatting"
_SPLAT_COLOR, _SPLAT_OPACITY = f"{_SPLATS}:SH_DEGREE_0_COEF_0", f"{_SPLATS}:OPACITY"


@dataclass
class _Attribute:
    """An accessor as it is used with one set of positions. `users` are primitives' attributes."""

    name: str
    accessor: int
    column: Column
    users: list[Json] = field(default_factory=list)


@dataclass
class _SplatColors:
    """The `colors` that a splat's `coefficients` stand for. Other viewers show the `fallback`."""

    colors: Column
    coefficients: Column
    fallback: Column | None

    def store(self) -> None:
        if len(rows := self.colors.changed()) == 0:
            return
        old, new = self.colors.original[rows], self.colors.values[rows]
        self.coefficients.write(rows, (new - 0.5) / HARMONIC)
        if self.fallback:
            change = new - old if self.colors.linear else to_linear(new) - to_linear(old)
            self.fallback.write(rows, (self.fallback.original[rows, :3] + change).clip(0, 1))


def _connect(part: Part, order: Array, mode: int) -> None:
    """Give the part the triangles or lines that a primitive's mode makes of its vertex order."""
    if mode == _TRIANGLES:
        part.corners = order[: len(order) // 3 * 3]
    elif mode == _STRIP:
        part.corners = strip_triangles(np.insert(order, 0, -1)).ravel()
    elif mode == _FAN:
        part.corners = np.stack(np.broadcast_arrays(order[:1], order[1:-1], order[2:]), 1).ravel()
    elif mode == _LINES:
        part.edges = order[: len(order) // 2 * 2].reshape(-1, 2)
    elif mode == _LINE_STRIP:
        part.edges = np.stack([order[:-1], order[1:]], 1)
    elif mode == _LOOP:
        part.edges = np.stack([order, np.roll(order, -1)], 1)
    part.face_starts = np.arange(0, len(part.corners), 3)


class GltfFile(Model):
    """A file with Draco compression has no parts. Only Blender can unpack it."""

    def __init__(self, content: bytes, source: Source) -> None:
        super().__init__()
        self._file = Container()
        self._attributes: dict[tuple[str, int, int], _Attribute] = {}
        self._primitives: list[Json] = []
        self._splats: dict[Column, _SplatColors] = {}
        try:
            self._file.read(content, source)
            self.warnings = self._file.warnings
            self.needs_blender = _DRACO in self._file.json.get("extensionsUsed", ())
            self.beyond_blender = scene.notices(self._file.json)
            self._require_room()
            if not self.needs_blender:
                self._read_parts()
        except DetailLayersError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
            raise DetailLayersError(
                f"The file is not valid glTF ({type(error).__name__}: {error}). The Khronos glTF "
                "Validator tells where; or export it again."
            ) from error

    def _require_room(self) -> None:
        """By the accessors' counts. Draco and shared buffers let a small file hold any number."""
        document = self._file.json
        primitives = [
            one for mesh in document.get("meshes", ()) for one in mesh.get("primitives", ())
        ]
        accessors = {one["attributes"].get("POSITION") for one in primitives} - {None}
        counts = [document["accessors"][number]["count"] for number in accessors]
        require_within_limit("POSITION", max(counts, default=0))
        require_room_to_read(sum(counts), "vertices")

    def _read_parts(self) -> None:
        document = self._file.json
        self.extras = scene.extras(document)
        materials = [
            scene.material(self._file, k) for k in range(len(document.get("materials", ())))
        ]
        uses: dict[int, list[scene.Instance]] = {}
        for instance in scene.instances(self._file):
            uses.setdefault(instance.node["mesh"], []).append(instance)
        for number, mesh in enumerate(document.get("meshes", ())):
            own = uses.get(number, [scene.Instance({}, Y_UP, is_shown=not uses)])
            shown = [one.place for one in own if one.is_shown]
            name = str(own[0].node.get("name") or mesh.get("name") or f"Mesh_{number}")
            for primitive in mesh.get("primitives", ()):
                if "POSITION" in primitive["attributes"] and (part := self._part(name, primitive)):
                    part.places, part.shown = shown or [own[0].place], bool(shown)
                    part.owner = number
                    if "material" in primitive:
                        part.materials = [materials[primitive["material"]]]
                    part.add_variants([materials[k] for k in scene.variants(primitive)])
                    self._add_joints(part, primitive["attributes"], own[0].node)
                    self.parts.append(part)
                    self._primitives.append(primitive)
        if not self.parts:
            raise no_geometry()

    def _column(self, attributes: Json, name: str, widths: tuple[int, ...]) -> Column:
        key = name, attributes[name], attributes["POSITION"]
        if key not in self._attributes:
            values = self._file.values(attributes[name])
            count = self._file.json["accessors"][attributes["POSITION"]]["count"]
            if values.shape[1] not in widths or len(values) != count:
                raise damaged(f"{name} attribute")
            column = Column(values, linear=name.startswith("COLOR"))
            self._attributes[key] = _Attribute(name, attributes[name], column)
        if all(user is not attributes for user in self._attributes[key].users):
            self._attributes[key].users.append(attributes)
        return self._attributes[key].column

    def _part(self, name: str, primitive: Json) -> Part | None:
        file, attributes = self._file, primitive["attributes"]
        part = Part(name, self._column(attributes, "POSITION", (3,)))
        count, mode = len(part.positions.values), primitive.get("mode", _TRIANGLES)
        indices = file.stored(primitive["indices"]) if "indices" in primitive else np.arange(count)
        _connect(part, require_vertices(indices.ravel(), count), mode)
        if count == 0 or (part.is_cloud and mode != _POINTS):
            return None
        if primitive.get("targets"):
            self.extras.append("morph targets")
        self._add_attributes(part, primitive)
        if _SPLAT_COLOR in attributes:
            self._add_splats(part, primitive)
        return part

    def _add_splats(self, part: Part, primitive: Json) -> None:
        attributes = primitive["attributes"]
        coefficients = self._column(attributes, _SPLAT_COLOR, (3,))
        space = primitive.get("extensions", {}).get(_SPLATS, {}).get("colorSpace", "")
        colors = Column(0.5 + HARMONIC * coefficients.values, linear=space.startswith("lin"))
        splats = _SplatColors(colors, coefficients, part.colors.column if part.colors else None)
        part.colors = Channel(self._splats.setdefault(coefficients, splats).colors)
        if _SPLAT_OPACITY in attributes:
            part.opacity = self._column(attributes, _SPLAT_OPACITY, (1,)).values[:, 0]

    def _add_attributes(self, part: Part, primitive: Json) -> None:
        file, attributes, count = self._file, primitive["attributes"], len(part.positions.values)
        entry = file.json["materials"][primitive["material"]] if "material" in primitive else {}
        use = scene.color_map(entry)
        for title, accessor in attributes.items():
            if title == "NORMAL":
                part.normals = Channel(self._column(attributes, title, (3,)))
            elif title == "COLOR_0":
                part.colors = Channel(self._column(attributes, title, (3, 4)))
            elif title == scene.uv_set(use):
                uvs = self._column(attributes, title, (2,)).values
                part.uvs = Channel(Column(scene.transformed_uvs(uvs, use)))
            elif title == "TANGENT" and "NORMAL" in attributes:
                self._column(attributes, title, (3, 4))
                self.extras.append("tangents")
            elif title[0] == "_" and (values := file.stored(accessor)).shape == (count, 1):
                part.attributes[title] = values[:, 0].copy().view
            elif title not in ("POSITION", _SPLAT_COLOR) and not title.startswith(
                ("JOINTS", "WEIGHTS")
            ):
                self.extras.append(f"the attribute {title}")

    def _add_joints(self, part: Part, attributes: Json, node: Json) -> None:
        """A joint's weights can be a mask, by its name."""
        if "skin" in node and {"JOINTS_0", "WEIGHTS_0"} <= set(attributes):
            document = self._file.json
            for number, joint in enumerate(document["skins"][node["skin"]]["joints"]):
                name = str(document["nodes"][joint].get("name"))
                part.groups[name] = partial(self._weights, attributes, number)

    def _weights(self, attributes: Json, joint: int) -> Array:
        joints, weights = (
            self._file.values(attributes[name]) for name in ("JOINTS_0", "WEIGHTS_0")
        )
        return np.sum(weights, axis=1, where=joints == joint)

    def choose_colors(self, name: str) -> None:
        """Blender calls the sets Color, Color.001 and so on."""
        found = re.fullmatch(r"COLOR_(\d+)|Color(?:\.(\d+))?", name)
        title = f"COLOR_{int(found[1] or found[2] or 0)}" if found else ""
        for part, primitive in zip(self.parts, self._primitives, strict=True):
            there = title in (attributes := primitive["attributes"])
            part.colors = Channel(self._column(attributes, title, (3, 4))) if there else None
        if not any(part.colors for part in self.parts):
            raise DetailLayersError(f'No colour attribute "{name}". Use a name such as COLOR_0.')

    def save(self, output: Output) -> None:
        if any(part.kept is not None for part in self.parts):
            raise DetailLayersError("Points cannot be removed from glTF. Write a .ply file.")
        for splats in self._splats.values():
            splats.store()
        changed = [one for one in self._attributes.values() if len(one.column.changed())]
        changed += [tangent for one in changed for tangent in self._turn_tangents(one)]
        claims = self._claims() if changed else Counter()
        for attribute in changed:
            if attribute.name == "POSITION" and len(self.parts) == 1:
                self._warn_of_float32(attribute.column)
            self._write(attribute, claims)
        self._file.save(output)

    def _turn_tangents(self, normals: _Attribute) -> list[_Attribute]:
        """Tangents take the shortest turn that their normals took."""
        users = [user for user in normals.users if "TANGENT" in user and normals.name == "NORMAL"]
        keys = {("TANGENT", user["TANGENT"], user["POSITION"]) for user in users}
        found, rows = [self._attributes[key] for key in sorted(keys)], normals.column.changed()
        for tangents in found:
            old, new = normals.column.original[rows], normals.column.values[rows]
            tangents.column.write(rows, turned(tangents.column.original[rows, :3], old, new))
        return found

    def _bytes_of(self, number: int) -> tuple[object, ...]:
        """A key that accessors share if they begin at the same byte."""
        accessor = self._file.json["accessors"][number]
        if "bufferView" not in accessor:
            return (number,)
        view = self._file.json["bufferViews"][accessor["bufferView"]]
        return view["buffer"], view.get("byteOffset", 0) + accessor.get("byteOffset", 0)

    def _claims(self) -> Counter[object]:
        """How often each accessor is used, and the bytes that each begins at."""
        numbers = [
            number
            for mesh in self._file.json["meshes"]
            for primitive in mesh.get("primitives", ())
            for attributes in (primitive["attributes"], *primitive.get("targets", ()))
            for number in attributes.values()
        ]
        return Counter([*numbers, *map(self._bytes_of, numbers)])

    def _write(self, attribute: _Attribute, claims: Counter[object]) -> None:
        """In place, unless others use the same bytes, or their type cannot hold the change."""
        number, is_position = attribute.accessor, attribute.name == "POSITION"
        accessor = self._file.json["accessors"][number]
        needs_floats = is_position and accessor["componentType"] != FLOAT
        if needs_floats:
            self.warnings.append("Quantised positions were written as floats, to keep the change.")
        is_shared = claims[self._bytes_of(number)] > len(attribute.users)
        if needs_floats or is_shared or "sparse" in accessor or "bufferView" not in accessor:
            number = self._write_anew(attribute, claims)
        else:
            self._write_in_place(attribute)
        if is_position or "min" in accessor or "max" in accessor:
            self._file.set_bounds(number)

    def _write_anew(self, attribute: _Attribute, claims: Counter[object]) -> int:
        """As floats at the end of the buffer. Returns the accessor, a new one if that is shared."""
        file, number = self._file, attribute.accessor
        old = file.json["accessors"][number]
        kept = {key: old[key] for key in ("name", "extras", "extensions") if key in old}
        claims[self._bytes_of(number)] -= len(attribute.users)
        claims[number] -= len(attribute.users)
        if claims[number]:
            number = file.add("accessors", {})
        file.json["accessors"][number] = file.new_accessor(attribute.column.values) | kept
        for user in attribute.users:
            user[attribute.name] = number
        return number

    def _write_in_place(self, attribute: _Attribute) -> None:
        accessor = self._file.json["accessors"][attribute.accessor]
        stored, values = self._file.stored(attribute.accessor), attribute.column.values
        if accessor["componentType"] != FLOAT:
            limits = np.iinfo(stored.dtype)
            values = np.round(values * (limits.max if accessor.get("normalized") else 1))
            values = values.clip(limits.min, limits.max)
        rows = attribute.column.changed()
        stored[rows] = values[rows]
