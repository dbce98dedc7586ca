"""Editing a model file into one of its own format. It loads no Blender, which takes a while."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.errors import DetailLayersError
from . import outliers
from .arguments import COMMANDS
from .batch import Batch
from .formats import table
from .formats.editing import edit
from .formats.model import Model, Part
from .formats.side_files import Output, Source
from .solving import Run

if TYPE_CHECKING:
    from bpy.types import Object


@dataclass
class Document:
    """An input file. `model` is None if only Blender reads it. `objects` come with loading it."""

    source: Source
    format: table.FileFormat
    model: Model | None
    objects: list[Object] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def require_file(path: Path) -> None:
    if not path.is_file():
        raise DetailLayersError("There is no such file. Check the path.")
    if path.stat().st_size == 0:
        raise DetailLayersError("The file is empty. Export or copy it again.")


def read(path: Path, columns: Sequence[str] = (), to_patch: bool = False) -> Document:
    file_format, source = table.format_of(path), Source(path, columns)
    return Document(source, file_format, file_format.load(source, to_patch))


def require_free(options: Namespace, path: Path, may_be_input: bool) -> None:
    """Refuse to write over a file, unless --overwrite allows it."""
    if not path.exists():
        return
    if path.is_dir():
        raise DetailLayersError(f"{path} is a folder. Give a file name.")
    inputs = [*(other for other, _ in options.pairs), options.other]
    is_input = any(other and other.exists() and path.samefile(other) for other in inputs)
    if not options.overwrite or (is_input and not may_be_input):
        state = "is an input" if is_input else "exists"
        raise DetailLayersError(f"{path} {state}. Choose another name, or pass --overwrite.")


def needs_blender(options: Namespace, source: Path, target: Path) -> bool:
    """False if `FileEdit` can do the work alone. glTF may have Draco, which Blender unpacks."""
    command = COMMANDS.get(options.command)  # None for the demo.
    if not command or command.task.takes_layers or command.needs_layers:
        return True
    if options.source.upper() != "POSITION" or options.preview or "preset" in options.mix:
        return True
    own = table.format_of(source)
    return not own.read or own is table.GLTF or target.suffix.lower() not in own.suffixes


class FileEdit:
    """Reads one file, edits it and writes it."""

    def __init__(self, run: Run, source: Path, target: Path, batch: Batch) -> None:
        self._run, self._options, self._source, self._batch = run, run.options, source, batch
        self._format = table.format_of(source)
        self._output = Output(
            target, self._options.overwrite, set(batch.written), source.parent.resolve()
        )

    def process(self) -> None:
        run = self._run
        require_free(self._options, self._output.path, may_be_input=True)
        run.progress("Reading", 0)
        require_file(self._source)
        if self._options.image_type != "auto" and not self._format.image:
            raise DetailLayersError("It is a model, not an image. Leave out --image-type.")
        self._edit()
        stacks = run.report["stacks"]
        gains = {
            gain for one in stacks for key in ("gains", "chroma") for gain in one.get(key) or ()
        }
        if gains == {1} and not (
            run.command.keeps_layers or self._options.mix or self._options.denoise
        ):
            run.warn("All gains are 1, so they change nothing. Try --fine 2.")
        self._output.commit()
        self._batch.written.update(self._output.side_files)

    def _edit(self) -> None:
        document = read(self._source, self._options.columns)
        assert document.model
        self._change(document.model.parts)
        self._begin_writing(document)
        document.model.save(self._output)
        self._run.warn(*document.model.warnings)

    def _change(self, parts: list[Part]) -> None:
        run = self._run
        if self._options.remove_outliers:
            run.report["outliers"] = outliers.from_parts(parts, run.progress)
        mask = self._options.mask or ""
        run.warn(*edit.edit_parts(parts, run.source, run, mask, self._batch.borders))

    def _begin_writing(self, document: Document) -> None:
        """Protect all inputs, and the side files of this one unless it is being replaced itself."""
        self._run.progress("Writing", 1)
        if self._output.path.resolve() != self._source.resolve():
            self._output.spared |= document.source.read_paths
        self._output.spared |= {path.resolve() for path, _ in self._options.pairs}
