"""New glTF and GLB files."""

from __future__ import annotations

import numpy as np

from ....core.arrays import Array, lengths, unit
from ....core.color_spaces import to_linear
from .. import convert
from ..model import Material, Part
from ..polygons import triangulated
from ..side_files import Output, SideFile, safe_name
from .container import INDICES, Container, Json

_USES = {"normal": "normalTexture", "emission": "emissiveTexture", "occlusion": "occlusionTexture"}

HOLDS = convert.EVERYTHING | {f"{role} textures" for role in (*_USES, "roughness")}


def write(parts: list[Part], output: Output) -> list[str]:
    """Textures must be PNG or JPEG."""
    builder = _Builder()
    nodes = [builder.add(part) for part in parts]
    builder.file.json |= {"scene": 0, "scenes": [{"nodes": nodes}]}
    builder.file.save(output)
    return builder.warnings


class _Builder:
    def __init__(self) -> None:
        self.file = Container()
        self.warnings: list[str] = []
        self._materials: dict[tuple[Material, bool], int] = {}
        self._textures: dict[SideFile, int] = {}

    def add(self, part: Part) -> int:
        """Returns the part's node. Far from the origin, that holds the offset, in doubles."""
        part = convert.per_vertex(convert.finite(part, self.warnings))
        points = part.positions.values
        origin = convert.far_origin(points)
        attributes = self._attributes(part, points - origin)
        primitives: list[Json] = [{"attributes": attributes, "mode": 0}] if part.is_cloud else []
        triangles, faces = triangulated(points, part.corners, part.face_starts)
        used = part.material_of_faces()[faces]
        for number in np.unique(used):
            indices = self._indices(part.corners[triangles[used == number]])
            primitives.append({"attributes": attributes, "indices": indices})
            if number >= 0:
                primitives[-1]["material"] = self._material(part.materials[number], bool(part.uvs))
        if len(part.edges):
            indices = self._indices(part.edges)
            primitives.append({"attributes": attributes, "indices": indices, "mode": 1})
        mesh = self.file.add("meshes", {"name": part.name, "primitives": primitives})
        offset = {"translation": origin.tolist()} if origin.any() else {}
        return self.file.add("nodes", {"name": part.name, "mesh": mesh} | offset)

    def _indices(self, vertices: Array) -> int:
        return self.file.add("accessors", self.file.new_accessor(vertices.ravel(), INDICES))

    def _attributes(self, part: Part, points: Array) -> Json:
        columns = {"POSITION": points}
        if part.normals and (normals := part.normals.column.values).any():
            columns["NORMAL"] = np.where(lengths(normals)[:, None] > 0, unit(normals), (0, 1, 0))
        if part.uvs:
            columns["TEXCOORD_0"] = part.uvs.column.values * (1, -1) + (0, 1)
        if part.colors:
            colors = columns["COLOR_0"] = part.colors.column.values.clip(0, 1)
            if not part.colors.column.linear:
                colors[:, :3] = to_linear(colors[:, :3]).clip(0, 1)
        for name, read in part.attributes.items():
            values = np.nan_to_num(read(), posinf=0, neginf=0)
            if values.dtype.itemsize > 2 and np.abs(values).max() > 2**24 > np.ptp(values * 1.0):
                self.warnings.append(f"The attribute {name} was rounded to float32.")
            columns["_" + safe_name(name).upper()] = values
        file = self.file
        numbers = {
            name: file.add("accessors", file.new_accessor(one)) for name, one in columns.items()
        }
        file.set_bounds(numbers["POSITION"])
        return numbers

    def _material(self, material: Material, has_uvs: bool) -> int:
        if (material, has_uvs) not in self._materials:
            maps = material.maps if has_uvs else {}
            base: Json = {
                "baseColorFactor": np.clip(material.color, 0, 1).tolist(),
                "metallicFactor": material.metallic,
                "roughnessFactor": 1 if "roughness" in maps else material.roughness,
            }
            entry = {"name": material.name, "pbrMetallicRoughness": base, "doubleSided": True}
            entry |= {use: self._use(maps[role]) for role, use in _USES.items() if role in maps}
            for role, use in (
                ("color", "baseColorTexture"),
                ("roughness", "metallicRoughnessTexture"),
            ):
                if role in maps:
                    base[use] = self._use(maps[role])
            if any(material.emission):
                entry["emissiveFactor"] = np.clip(material.emission, 0, 1).tolist()
            if material.color[3] < 1 or maps.get("alpha", 0) is maps.get("color"):
                entry["alphaMode"] = "BLEND"
            self._materials[material, has_uvs] = self.file.add("materials", entry)
        return self._materials[material, has_uvs]

    def _use(self, texture: SideFile) -> Json:
        if texture not in self._textures:
            image = self.file.add("images", {"name": texture.name.rpartition("/")[2]})
            self.file.images[image] = texture
            self._textures[texture] = self.file.add("textures", {"source": image})
        return {"index": self._textures[texture]}
