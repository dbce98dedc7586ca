"""The material libraries of an OBJ file."""

from __future__ import annotations

import math
import re
from pathlib import Path

from ...core.errors import DetailLayersError
from ...core.tasks.pixels import encoding_for, sample_of
from .images.picture import Picture
from .model import Material, Part
from .side_files import Output, SideFile, Source, missing
from .text import TextFile, decode_name

# The first statement of each role is the one that is written.
_ROLES = {
    "map_Kd": "color",
    "map_Ke": "emission",
    "bump": "bump",
    "map_Bump": "bump",
    "norm": "normal",
    "map_Pr": "roughness",
    "map_Pm": "metallic",
    "map_d": "alpha",
    "map_Ks": "specular",
    "map_Ns": "shininess",
    "map_Ka": "ambient",
    "map_ao": "occlusion",
    "disp": "displacement",
    "refl": "reflection",
}
_ROLE_OF = {statement.lower().encode(): role for statement, role in _ROLES.items()}
_LINE = re.compile(rb"[ \t]*([^\s#]+)[ \t]*([^\r\n]*)|#[^\r\n]*")
_OPTIONS = re.compile(
    rb"(?i)(?:-(?:[ost]|mm)(?:\s+[-+]?[\d.]+(?:e[-+]?\d+)?(?=\s)){1,3}\s+"
    rb"|-(?:blend[uv]|bm|boost|cc|clamp|imfchan|texres|type|colorspace)\s+\S+\s+)*"
)
_GLOSSIEST = 1000  # The specular exponent that Blender takes for a roughness of 0.


class Library:
    def __init__(self, file: SideFile, source: Source) -> None:
        try:
            self._file, self._text_file = file, TextFile(file.content)
        except DetailLayersError as error:
            raise DetailLayersError(f"{file.name}: {error}") from error
        self._textures: list[tuple[int, bytes, SideFile]] = []
        self.materials: dict[str, Material] = {}
        self.warnings: list[str] = []
        self.extras: list[str] = []
        material = Material("")
        has_dissolve: set[Material] = set()  # `d` counts before `Tr`, which is its opposite.
        for line in _LINE.finditer(self._text_file.body):
            keyword, rest = (line[1] or b"").lower(), (line[2] or b"").rstrip()
            if keyword == b"newmtl":
                material = self.materials[decode_name(rest)] = Material(decode_name(rest))
            elif rest and (keyword in _ROLE_OF or keyword.startswith(b"map_")):
                self._read_map(material, keyword, rest, line.start(2), source)
            elif numbers := _numbers(rest):
                if keyword == b"d":
                    has_dissolve.add(material)
                if keyword != b"tr" or material not in has_dissolve:
                    _set(material, keyword, numbers)
        for material in self.materials.values():
            if "color" in material.maps:  # As in Blender, a texture replaces its factor.
                material.color = (1.0, 1.0, 1.0, material.color[3])
            if "emission" in material.maps:
                material.emission = (1.0, 1.0, 1.0)

    def _read_map(
        self, material: Material, keyword: bytes, rest: bytes, start: int, source: Source
    ) -> None:
        options = _OPTIONS.match(rest)
        assert options and self._file.path
        name = rest[options.end() :]
        for guess in dict.fromkeys([name, re.split(rb"\s+(?:#|-[a-z]+\s)", name)[0]]):
            if texture := source.find(guess, self._file.path.parent):
                role = _ROLE_OF.get(keyword, decode_name(keyword))
                material.maps[role] = texture
                self._textures.append((start + options.end(), guess, texture))
                if re.search(rb"-s\s+(?!1[.0]*\s+1[.0]*\s)|-o\s+(?!0[.0]*\s+0[.0]*\s)", options[0]):
                    self.extras.append("the scale and offset of textures")
                if re.search(rb"(?i)-clamp\s+on", options[0]):
                    self.extras.append("the clamping of textures")
                if re.search(rb"-bm\s+(?!1(\.0*)?\s)", options[0]):
                    self.extras.append("the strength of bump and normal maps")
                return
        self.warnings.append(missing("texture", decode_name(name)))

    def reference(self, output: Output, old: bytes) -> bytes:
        """Have the library and its textures written, and return how to name it."""
        file = self._file
        assert file.path
        base = (
            file.path.parent if output.folder == output.home else (output.folder / file.name).parent
        )
        content = self._content(output, base)
        if content == file.content and output.place(file).parent == base:
            return output.reference(file, old=old)
        moved = SideFile(file.path.name, {0: self._content(output, output.folder)})
        return output.reference(moved, old=old)

    def _content(self, output: Output, base: Path) -> bytes:
        plain = self._text_file.body
        names = [output.reference(texture, base, old) for _, old, texture in self._textures]
        for (start, old, _), name in zip(self._textures[::-1], names[::-1], strict=True):
            plain = plain[:start] + name + plain[start + len(old) :]
        if plain == self._text_file.body:
            return self._file.content
        return b"".join(self._text_file.with_body([plain]))


def _numbers(text: bytes) -> list[float]:
    try:
        numbers = [float(word) for word in text.split(b"#")[0].replace(b",", b".").split()]
    except ValueError:
        return []
    return [max(number, 0) for number in numbers if math.isfinite(number)]


def _set(material: Material, keyword: bytes, numbers: list[float]) -> None:
    color, share = tuple((numbers * 3)[:3]), min(numbers[0], 1)
    if keyword == b"kd":
        material.color = (*color, material.color[3])
    elif keyword == b"ke":
        material.emission = color
    elif keyword == b"d":
        material.color = (*material.color[:3], share)
    elif keyword == b"tr" and share < 1:  # Some programs write 1 for opaque.
        material.color = (*material.color[:3], 1 - share)
    elif keyword == b"ns":
        material.roughness = 1 - min(numbers[0] / _GLOSSIEST, 1) ** 0.5
    elif keyword == b"pr":
        material.roughness = share
    elif keyword == b"pm":
        material.metallic = share


def find_normal_maps(parts: list[Part]) -> None:
    """A bump map holds heights, but Blender and others name normal maps so too. Pixels tell which.

    Only conversions need to know, so reading a library decodes nothing.
    """
    materials = dict.fromkeys(one for part in parts for one in part.materials)
    undecided = [one for one in materials if "bump" in one.maps and "normal" not in one.maps]
    normal_maps = set(filter(_holds_normals, {one.maps["bump"] for one in undecided}))
    for material in undecided:
        if material.maps["bump"] in normal_maps:
            material.maps["normal"] = material.maps.pop("bump")


def _holds_normals(file: SideFile) -> bool:
    try:
        pixels = Picture(file.content, to_edit=False).pixels()
    except DetailLayersError:  # It stays a bump map, whose loss a warning names.
        return False
    return encoding_for("auto", sample_of(pixels), "data") == "normal"


def write(materials: dict[Material, str], output: Output) -> bytes:
    """Have a new library written for materials under these names. Returns how to name it."""
    statements = {role: statement for statement, role in reversed(_ROLES.items())}
    statements["normal"] = "map_Bump"  # Blender reads no other.
    lines = []
    for material, name in materials.items():
        lines += [
            f"newmtl {name}",
            "Kd {:.6g} {:.6g} {:.6g}".format(*material.color),
            "Ke {:.6g} {:.6g} {:.6g}".format(*material.emission),
            f"d {material.color[3]:.6g}",
            f"Ns {_GLOSSIEST * (1 - material.roughness) ** 2:.6g}",
            f"Pm {material.metallic:.6g}",
        ]
        for role, texture in material.maps.items():
            if role in statements:
                channel = {"roughness": "-imfchan g ", "metallic": "-imfchan b "}.get(role, "")
                lines.append(
                    f"{statements[role]} {channel}{decode_name(output.reference(texture))}"
                )
        lines.append("")
    name = re.sub(r"\s", "_", output.path.stem) + ".mtl"
    return output.reference(SideFile(name, {0: "\n".join(lines).encode()}))


ROLES = frozenset(_ROLES.values())
