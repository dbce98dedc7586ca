"""Finding the files that a model names, and writing an output together with its own."""

from __future__ import annotations

import contextlib
import itertools
import os
import re
import shutil
import unicodedata
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from ...core.errors import DetailLayersError
from ...scene.worker.watchdog import note_drafts
from .text import has_escapes

Content = bytes | Iterator[bytes]  # A large file may come in pieces.

UDIM = "<UDIM>"
_TEXTURE_FOLDERS = ("textures", "texture", "tex", "maps", "images")
_DEEPEST = 32  # Folders at the end of a path that are compared.
_ADDRESS = re.compile(r"//|[a-zA-Z][\w+.-]+://")  # On Windows, //host/… is on a network too.
_ELSEWHERE = re.compile(r"/|~|\.\./|[a-zA-Z][\w+.-]*:")  # A path that leaves the model's folder.


@dataclass(eq=False)
class SideFile:
    """A texture, material library or buffer. `name` is relative, and never leads upward.

    `tiles` has the content of each UDIM tile by its number, or that of a plain file as tile 0.
    `path` is where the file was read, or None if it is new or has changed.
    """

    name: str
    tiles: dict[int, bytes]
    path: Path | None = None

    @property
    def content(self) -> bytes:
        return next(iter(self.tiles.values()))

    def change(self, content: bytes, tile: int = 0) -> None:
        if content != self.tiles[tile]:
            self.tiles[tile], self.path = content, None


def safe_name(name: str) -> str:
    """A file name that every system takes, from any text."""
    return re.sub(r"[^\w.-]+", "_", name).strip("._")[:80] or "texture"


def _folded(name: str) -> str:
    """The same for names that differ only in letter case or in Unicode form."""
    return unicodedata.normalize("NFC", name).casefold()


def _entries(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except (OSError, ValueError):
        return []


def _is_named(folder: Path, names: list[str]) -> bool:
    return _folded(folder.name) in map(_folded, names)


def _entry_named(folder: Path, name: str) -> str | None:
    """The entry with this name, or else the only one that differs from it just in letter case."""
    entries = _entries(folder)
    alike = [name] if name in entries else [one for one in entries if _folded(one) == _folded(name)]
    return alike[0] if len(alike) == 1 else None


def _tiles_named(folder: Path, name: str) -> tuple[str | None, list[int]]:
    """The name as the folder spells it, and the UDIM tiles that it has. A plain file is tile 0."""
    before, is_tiled, after = _folded(name).partition(UDIM.lower())
    if not is_tiled:
        return _entry_named(folder, name), [0]
    pattern = re.compile(f"({re.escape(before)})(1\\d\\d\\d)({re.escape(after)})", re.IGNORECASE)
    matches = [match for entry in _entries(folder) if (match := pattern.fullmatch(entry))]
    if not matches:
        return None, []
    return matches[0][1] + UDIM + matches[0][3], [int(match[2]) for match in matches]


def _tile_path(path: Path, tile: int) -> Path:
    return path.with_name(path.name.replace(UDIM, str(tile))) if tile else path


class Source:
    """An input file, and what lies beside it. Nothing is ever fetched from a network.

    `columns` has the user's titles for the columns of a text cloud.
    """

    def __init__(self, path: Path, columns: Sequence[str] = ()) -> None:
        self.path, self.columns = path, columns
        self.folder = path.parent.resolve()
        self.read_paths = {path.resolve()}
        self._loaded: dict[Path, SideFile] = {}
        self._moved: dict[SideFile, str] = {}  # The path that led to each file that had moved.

    def find(self, reference: bytes, base: Path | None = None) -> SideFile | None:
        """The file that a UTF-8 path means, from the folder `base` or from that of the input.

        Letter case and the kind of slash do not matter. A file that has the right name but lies in
        another folder than the path says is not taken.
        """
        path = reference.decode(errors="replace").strip().strip('"').replace("\\", "/")
        steps = [step for step in path.split("/") if step not in ("", ".")]
        if not steps:
            return None
        bases = list(dict.fromkeys([base or self.folder, self.folder]))
        if not _ADDRESS.match(path) and Path(path).is_absolute():
            if found := self._load(Path(path).parent, steps[-1:]):
                return found
        elif found := self._first((base, steps) for base in bases):
            return found
        if _ELSEWHERE.match(path):
            return self._find_moved(steps, bases)
        return self._find_in_texture_folder(steps, bases) if len(steps) == 1 else None

    def _first(self, places: Iterable[tuple[Path, list[str]]]) -> SideFile | None:
        return next(filter(None, itertools.starmap(self._load, places)), None)

    def _find_moved(self, steps: list[str], bases: list[Path]) -> SideFile | None:
        """By the longest end of a path from another machine. The file's own folder must match."""
        ends = [steps[start:] for start in range(max(len(steps) - _DEEPEST, 0), len(steps) - 1)]
        places = [(base, end) for end in ends for base in bases]
        # The input's own folder may be the one that the path names.
        places += [(base.parent, steps[-2:]) for base in bases if _is_named(base, steps[-2:-1])]
        found, path = self._first(places), "/".join(steps)
        if found and _folded(other := self._moved.setdefault(found, path)) != _folded(path):
            raise DetailLayersError(
                f'"{found.name}" could be "{other}" or "{path}". Correct these paths in the file.'
            )
        return found

    def _find_in_texture_folder(self, steps: list[str], bases: list[Path]) -> SideFile | None:
        """A name without a folder may mean a file in one such as "textures", if only one has it."""
        found = {self._load(base, [name, *steps]) for base in bases for name in _TEXTURE_FOLDERS}
        found.discard(None)
        return found.pop() if len(found) == 1 else None

    def _load(self, folder: Path, steps: list[str]) -> SideFile | None:
        for step in steps[:-1]:
            if (name := step if step == ".." else _entry_named(folder, step)) is None:
                return None
            folder = folder / name
        name, tiles = _tiles_named(folder, steps[-1])
        if name is None:
            return None
        path = folder.resolve() / name
        if path not in self._loaded:
            paths = {tile: _tile_path(path, tile) for tile in tiles}
            if not all(file.is_file() for file in paths.values()):
                return None
            inside = path.is_relative_to(self.folder)
            name = path.relative_to(self.folder).as_posix() if inside else path.name
            contents = {tile: file.read_bytes() for tile, file in paths.items()}
            self._loaded[path] = SideFile(name, contents, path)
            self.read_paths.update(file.resolve() for file in paths.values())
        return self._loaded[path]

    def siblings(self, suffix: str) -> list[str]:
        return [name for name in _entries(self.folder) if name.lower().endswith(suffix)]


@dataclass
class Output:
    """A file and its side files, which are written all at once or not at all.

    A side file takes a name that is free or has the same content. With `overwrite` it may replace
    one that is named after the output, unless that is `spared`. `home` is the input's folder.
    """

    path: Path
    overwrite: bool = False
    spared: set[Path] = field(default_factory=set)
    home: Path | None = None
    content: Content = b""
    side_files: dict[Path, bytes] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.folder = self.path.parent.resolve()
        self.suffix = self.path.suffix.lower()
        self._placed: dict[SideFile, Path] = {}

    def place(self, file: SideFile) -> Path:
        """Where a side file will be."""
        if file.path and self.folder == self.home:
            return file.path
        if file not in self._placed:
            for name in self._names(PurePosixPath(file.name)):
                paths = {_tile_path(self.folder / name, k): data for k, data in file.tiles.items()}
                if all(self.is_free(path, content) for path, content in paths.items()):
                    self.side_files |= paths
                    self._placed[file] = self.folder / name
                    break
        return self._placed[file]

    def reference(self, file: SideFile, base: Path | None = None, old: bytes = b"") -> bytes:
        """How to name a side file from the folder `base`: as before, if that still leads to it."""
        place, base = self.place(file), base or self.folder
        name = old.decode(errors="replace").replace("\\", "/")
        if name and os.path.normpath(base / name) == str(place):
            return old
        try:
            return os.fsencode(Path(os.path.relpath(place, base)).as_posix())
        except ValueError:  # It is on another drive.
            return os.fsencode(place)

    def _names(self, name: PurePosixPath) -> Iterator[str]:
        yield str(name)
        stem = re.sub(r"\s", "_", self.path.stem)
        if name.suffix.lower() not in (".mtl", ".bin"):
            stem = name.stem if name.stem.startswith(f"{stem}_") else f"{stem}_{name.stem}"
        yield stem + name.suffix
        for number in itertools.count(2):
            yield f"{stem}_{number}{name.suffix}"

    def is_free(self, path: Path, content: bytes) -> bool:
        if not path.parent.resolve().is_relative_to(self.folder) or path.is_symlink():
            return False
        inner = path.relative_to(self.folder).parents[:-1]
        if path.name == self.path.name or any((self.folder / one).is_file() for one in inner):
            return False
        for other, planned in self.side_files.items():
            if _folded(str(other)) == _folded(str(path)):
                return other == path and planned == content
        if not path.exists() or _holds(path, content):
            return True
        ours = f"{path.stem}_".startswith(f"{self.path.stem}_")
        return self.overwrite and ours and path.is_file() and path not in self.spared

    def commit(self) -> None:
        files: dict[Path, Content] = {
            path: data for path, data in self.side_files.items() if not _holds(path, data)
        }
        write_all(files | {self.path: self.content})


def write_all(files: Mapping[Path, Content]) -> None:
    """Write a draft of each file, and move the drafts into place only when all are whole.

    Drafts are plain files beside their places, so that they get ordinary permissions.
    """
    files = {path.resolve(): content for path, content in files.items()}
    drafts = {path: path.with_name(f".detail-layers-{uuid.uuid4().hex[:12]}") for path in files}
    note_drafts(drafts.values())
    try:
        for path, draft in drafts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                file.writelines([data] if isinstance(data := files[path], bytes) else data)
                if path.exists():
                    file.flush()
                    os.fsync(file.fileno())  # Some file systems report a lack of room only now.
                    shutil.copymode(path, draft)
        for path, draft in drafts.items():
            os.replace(draft, path)
    except OSError as error:
        raise DetailLayersError(
            f"Cannot write {path}: {error.strerror or error}. Check the folder and the disk."
        ) from error
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def missing(kind: str, reference: str) -> str:
    """The message for a side file that was not found."""
    remedy = "Put it there, or correct its path in the file that names it."
    if has_escapes(reference):
        remedy = "Its path is not UTF-8. Save the file that names it as UTF-8."
    return f'The {kind} "{reference}" was not found. {remedy}'
