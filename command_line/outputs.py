"""Writing files, each all at once or not at all."""

from __future__ import annotations

import contextlib
import filecmp
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ..core.errors import DetailLayersError
from .console import captured
from .document import Document
from .file_formats import format_of


@contextlib.contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A path of the same name in a hidden folder. All that is written there moves into place."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".detail-layers-", dir=path.parent) as folder:
        draft = Path(folder) / (path.stem + path.suffix.lower())
        with captured():
            try:
                yield draft
            except RuntimeError as error:
                raise DetailLayersError(f"Blender could not write {path}: {error}") from error
        if not draft.is_file():
            raise DetailLayersError(f"Blender did not write {path}. Check that the disk has room.")
        moves = {
            file: path.parent / file.relative_to(folder)
            for file in Path(folder).rglob("*")
            if file.is_file() and file != draft
        }
        for file, place in moves.items():
            foreign = place.exists() and not file.name.startswith(path.stem)
            if foreign and not filecmp.cmp(file, place, shallow=False):
                raise DetailLayersError(f"A texture would replace {place}. Use another folder.")
        for file, place in (*moves.items(), (draft, path)):
            place.parent.mkdir(exist_ok=True)
            os.replace(file, place)


def save(document: Document, path: Path) -> None:
    write = format_of(path).write
    with staged(path) as draft:
        write(document, draft)
