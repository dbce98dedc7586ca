"""The table of file formats, and the way from one to another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from ...core.tasks.memory import require_smallest_job
from . import convert, mtl, obj, ply, sizes, stl
from .clouds import las, xyz
from .gltf import new as new_gltf
from .gltf.patch import GltfFile
from .images import kinds
from .images.picture import Picture
from .model import Y_UP, Z_UP, Model, Part
from .side_files import Output, SideFile, Source
from .text import has_escapes


@dataclass(frozen=True)
class FileFormat:
    """A format of models, or of images if it has an `image` kind.

    Blender reads and writes a model format that has no `read` and `write`, unless it goes
    into its own format, for which `patch` reads it. `holds` names what the
    format can store, in the terms of `convert.losses`. `up` turns its axes so that Z is up.
    `vertices` is its function in `sizes`, if its header has a count.
    """

    name: str
    suffixes: tuple[str, ...]
    holds: frozenset[str] = frozenset()
    read: Callable[[bytes, Source], Model] | None = None
    write: Callable[[list[Part], Output], list[str]] | None = None
    up: Array = field(default_factory=lambda: Z_UP, compare=False)
    image: kinds.Kind | None = None
    vertices: Callable[[bytes, int], int] | None = None
    patch: Callable[[bytes, Source], Model] | None = None

    def load(self, source: Source, to_patch: bool = False) -> Model | None:
        """The model, unless it is Blender's to read. One that is too large is not read at all."""
        if self.vertices:
            with source.path.open("rb") as file:
                count = self.vertices(file.read(sizes.HEAD), source.path.stat().st_size)
            require_smallest_job("POSITION", count)
        read = self.patch if to_patch and self.patch else self.read
        return read(source.path.read_bytes(), source) if read else None


def _usd_file(content: bytes, source: Source) -> Model:
    try:
        from .scenes.usd import UsdFile
    except ImportError as error:
        raise DetailLayersError(
            f"Patching USD needs its library, which this Blender lacks ({error}). Use Blender 4.5 "
            "or later, or `pip install usd-core`."
        ) from error
    return UsdFile(content, source)


def _fbx_file(content: bytes, source: Source) -> Model:
    from .scenes.fbx import FbxFile  # Its parser is there once Blender has loaded.

    return FbxFile(content, source)


_SHADED = convert.EVERYTHING | {
    f"{role} textures" for role in ("emission", "normal", "roughness", "metallic", "alpha")
}
GLTF = FileFormat("glTF", (".glb", ".gltf"), new_gltf.HOLDS, GltfFile, new_gltf.write, Y_UP)
BLEND = FileFormat(".blend", (".blend",), _SHADED | {"specular textures"})
FBX = FileFormat(
    "FBX", (".fbx",), _SHADED - {"attributes", "cloud colours", "cloud normals"}, patch=_fbx_file
)
USD = FileFormat("USD", (".usd", ".usda", ".usdc", ".usdz"), _SHADED - {"lines"}, patch=_usd_file)
FORMATS = (
    FileFormat("PLY", (".ply",), ply.HOLDS, ply.PlyFile, ply.write, vertices=sizes.ply_vertices),
    FileFormat("OBJ", (".obj",), obj.HOLDS, obj.ObjFile, obj.write, Y_UP),
    FileFormat("STL", (".stl",), stl.HOLDS, stl.StlFile, stl.write, vertices=sizes.stl_vertices),
    GLTF,
    FileFormat("XYZ", (".xyz", ".asc", ".txt"), convert.CLOUD, xyz.XyzFile, xyz.write),
    FileFormat(
        "PTS", (".pts",), convert.CLOUD, xyz.XyzFile, xyz.write, vertices=sizes.pts_vertices
    ),
    FileFormat("CSV", (".csv",), convert.CLOUD, xyz.XyzFile, xyz.write),
    FileFormat(
        "LAS", (".las", ".laz"), convert.CLOUD, las.LasFile, las.write, vertices=sizes.las_vertices
    ),
    FBX,
    USD,
    BLEND,
    *(FileFormat(suffix, (suffix,), image=kind) for suffix, kind in kinds.BY_SUFFIX.items()),
)

_CLOUD_COMPARE = "Convert it to PLY with CloudCompare"
_SPLATS = "These are compressed splats. Convert them to PLY with SuperSplat or splat-transform."
_ADVICE = {
    ".e57": f"{_CLOUD_COMPARE}, or to LAZ with `pdal translate in.e57 out.laz`.",
    ".pcd": f"{_CLOUD_COMPARE}, or with `pcl_pcd2ply in.pcd out.ply`.",
    ".ptx": f"{_CLOUD_COMPARE}.",
    ".3mf": "Convert it to STL or OBJ with your slicer, or with MeshLab.",
    ".off": "Convert it to PLY with MeshLab.",
    **dict.fromkeys((".splat", ".ksplat", ".spz", ".sog"), _SPLATS),
}


def format_of(path: Path) -> FileFormat:
    suffix = path.suffix.lower()
    for each in FORMATS:
        if suffix in each.suffixes:
            return each
    if suffix in _ADVICE:
        raise DetailLayersError(f"{suffix} files are not read. {_ADVICE[suffix]}")
    known = ", ".join(suffix for each in FORMATS for suffix in each.suffixes)
    raise DetailLayersError(f"Unknown file type. Use one of: {known}.")


def losses(target: FileFormat, parts: list[Part], extras: list[str]) -> list[str]:
    """Warnings that name what a conversion leaves out or cannot spell."""
    warnings = []
    if lost := dict.fromkeys(convert.losses(parts, target.holds) + extras):
        warnings.append(f"The {target.name} file does not keep: {', '.join(lost)}.")
    if "faces" in target.holds:  # The formats of clouds keep the file's units.
        warnings += [part.frame.describe() for part in parts if part.frame]
    names = [
        name
        for part in parts
        for name in (part.name, *part.attributes, *(one.name for one in part.materials))
    ]
    if escaped := next(filter(has_escapes, names), None):
        warnings.append(
            f'Names such as "{escaped}" are not UTF-8, and have escapes in place of their letters. '
            "To keep the letters, save the input as UTF-8."
        )
    return warnings


def export(parts: list[Part], extras: list[str], target: FileFormat, output: Output) -> list[str]:
    """Write parts as a new file. Returns the warnings."""
    assert target.write
    mtl.find_normal_maps(parts)
    parts, warnings = convert.placed(parts, target.up), []
    if not parts:
        raise DetailLayersError("Its scene shows no mesh or point cloud. Make one visible.")
    if target is GLTF:
        warnings = _convert_textures_for_gltf(parts)
    return losses(target, parts, extras) + warnings + target.write(parts, output)


def _convert_textures_for_gltf(parts: list[Part]) -> list[str]:
    """glTF takes only PNG and JPEG."""
    made: dict[SideFile, SideFile | None] = {}
    warnings = []
    for material in dict.fromkeys(material for part in parts for material in part.materials):
        for file in material.maps.values():
            if made.setdefault(file, file) is not file:
                continue
            if kinds.kind_of(file.content) not in (kinds.PNG, kinds.JPEG):
                try:
                    picture = Picture(file.content, to_edit=False)
                    name = str(PurePosixPath(file.name).with_suffix(".png"))
                    made[file] = replace(
                        file, name=name, tiles={0: picture.content(kinds.PNG)}, path=None
                    )
                    warnings += [f"{file.name}: {warning}" for warning in picture.warnings]
                except DetailLayersError as error:
                    made[file] = None
                    warnings.append(f'The texture "{file.name}" was left out: {error}')
        material.maps = {role: new for role, file in material.maps.items() if (new := made[file])}
    return warnings
