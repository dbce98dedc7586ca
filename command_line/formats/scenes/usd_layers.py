"""The files that make up a USD stage: its layers, their textures, and a USDZ package of them."""

from __future__ import annotations

import io
import struct
import zipfile
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from pxr import Sdf, UsdUtils

from ..model import MOST_PACKED, damaged
from ..scratch import no_room, scratch_folder
from ..side_files import Output, SideFile, Source, missing

_LAYERS = (".usd", ".usda", ".usdc")
_CRATE = b"PXR-USDC"  # How a binary layer begins.
_ALIGNMENT = 64  # Of each file in a package.
_ZIP_HEADER, _PADDING_FIELD = 30, 0x1986


@dataclass(eq=False)
class Layer:
    """A file, a `copy` of its contents to change, and the files that its asset paths `link` to."""

    file: SideFile
    copy: Sdf.Layer
    links: dict[str, SideFile] = field(default_factory=dict)
    changed: bool = False


def unpack(content: bytes, folder: Path) -> Path:
    """Extract a package. Returns its root layer, which is its first file."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as package:
            if sum(one.file_size for one in package.infolist()) > MOST_PACKED * len(content):
                raise damaged("package")
            paths = [Path(package.extract(one, folder)) for one in package.infolist()]
    except zipfile.BadZipFile as error:
        raise damaged("package") from error
    if not (layers := [path for path in paths if path.suffix.lower() in _LAYERS]):
        raise damaged("package")
    return layers[0]


def _packed(files: dict[str, bytes]) -> bytes:
    """A USDZ is a zip file without compression, whose files are aligned."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as package:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            gap = -(stream.tell() + _ZIP_HEADER + len(name.encode()) + 4) % _ALIGNMENT
            entry.extra = struct.pack("<HH", _PADDING_FIELD, gap) + bytes(gap)
            package.writestr(entry, content)
    return stream.getvalue()


class Layers:
    """The layer at `path` and all that it leads to. Nothing is read from the disk later on.

    `package` is the folder into which a USDZ was unpacked, if the layer is from one.
    """

    def __init__(self, path: Path, source: Source, package: Path | None) -> None:
        self.warnings: list[str] = []
        self._source, self._layers = source, dict[SideFile, Layer]()
        root = source.find(path.name.encode(), path.parent.resolve())
        assert root
        self._root = root
        self._add(self._root)
        self._by_path = {
            file.path.resolve(): one for file, one in self._layers.items() if file.path
        }
        self._unused: dict[str, bytes] = {}
        if package:
            for one in package.rglob("*"):
                if one.is_file() and one.resolve() not in source.read_paths:
                    self._unused[one.relative_to(package).as_posix()] = one.read_bytes()
            for layer in self._layers.values():
                for file in (layer.file, *layer.links.values()):
                    file.path = None

    def _add(self, file: SideFile) -> None:
        assert file.path
        if not (original := Sdf.Layer.FindOrOpen(str(file.path))):
            raise damaged(f"layer {file.name}")
        layer = self._layers[file] = Layer(file, Sdf.Layer.CreateAnonymous(".usdc"))
        layer.copy.TransferContent(original)
        paths: list[str] = []

        def note(path: str) -> str:
            paths.append(path)
            return path

        UsdUtils.ModifyAssetPaths(layer.copy, note)
        for path in filter(None, dict.fromkeys(paths)):
            is_layer = path.lower().endswith(_LAYERS)
            found = self._source.find(path.encode(), file.path.parent)
            # A layer counts only where USD itself finds it, since only then is it edited.
            if not found or (is_layer and not (file.path.parent / path).is_file()):
                self.warnings.append(missing("file", path))
                continue
            layer.links[path] = found
            if is_layer and found not in self._layers:
                self._add(found)

    def of(self, original: Sdf.Layer) -> Layer | None:
        """None for a layer that is no file of its own, as in a package that the stage refers to."""
        return self._by_path.get(Path(original.realPath).resolve())

    def save(self, output: Output) -> None:
        root = self._layers[self._root]
        if output.suffix != ".usdz":
            output.content = _Writer(self._layers, output).content(
                root, output.folder, output.suffix
            )
            return
        with scratch_folder() as folder:  # It stays empty, so that all names in it are free.
            inner = Output(folder / PurePosixPath(self._root.name).name)
            base = (inner.folder / self._root.name).parent
            files = {
                self._root.name: _Writer(self._layers, inner).content(root, base, inner.suffix)
            }
        for path, content in inner.side_files.items():
            files[path.relative_to(inner.folder).as_posix()] = content
        output.content = _packed(files | {n: c for n, c in self._unused.items() if n not in files})


class _Writer:
    """Places the files that a layer links to, and corrects the paths that no longer lead there."""

    def __init__(self, layers: dict[SideFile, Layer], output: Output) -> None:
        self._layers, self._output = layers, output
        self._written: dict[SideFile, SideFile | None] = {}  # None while it is being written.

    def content(self, layer: Layer, base: Path, suffix: str) -> bytes:
        """The layer as a file in the folder `base`."""
        self._written.setdefault(layer.file, None)
        paths = {}
        for old, file in layer.links.items():
            if written := self._side_file(file):
                new = self._output.reference(written, base, old.encode()).decode()
                if new != old:
                    paths[old] = new if new.startswith("../") else f"./{new}"
        was_text = not layer.file.content.startswith(_CRATE)
        is_text = {".usda": True, ".usdc": False}.get(suffix, was_text)
        if not (layer.changed or paths or is_text != was_text):
            return layer.file.content
        copy = Sdf.Layer.CreateAnonymous(".usdc")
        copy.TransferContent(layer.copy)
        UsdUtils.ModifyAssetPaths(copy, lambda path: paths.get(path, path))
        return copy.ExportToString().encode() if is_text else _crate(copy, len(layer.file.content))

    def _side_file(self, file: SideFile) -> SideFile | None:
        if file not in self._layers:
            return file
        if file not in self._written:
            self._written[file] = self._layer_file(self._layers[file])
        return self._written[file]

    def _layer_file(self, layer: Layer) -> SideFile:
        """A layer keeps its place, unless another file has that. It then lies beside the output."""
        file, output, name = layer.file, self._output, PurePosixPath(layer.file.name)
        is_home = file.path is not None and output.folder == output.home
        place = file.path if file.path and is_home else output.folder / name
        content = self.content(layer, place.parent, name.suffix.lower())
        if is_home and content == file.content:
            return file
        if not is_home and output.is_free(place, content):
            return SideFile(file.name, {0: content})
        return SideFile(name.name, {0: self.content(layer, output.folder, name.suffix.lower())})


def _crate(layer: Sdf.Layer, size: int) -> bytes:
    """A binary layer. `size` is that of the file that it came from."""
    with scratch_folder(2 * size) as folder:
        if not layer.Export(str(path := folder / "layer.usdc")):
            raise no_room()
        return path.read_bytes()
