"""A temporary folder for writers that do not notice when it is full."""

from __future__ import annotations

import contextlib
import errno
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

_PROBE = 2 << 20  # Bytes, more than Blender writes at once.
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


def no_room() -> OSError:
    """An `OSError`, since a `DetailLayersError` would only make the command skip a texture."""
    return OSError(
        "The temporary folder is full, so nothing was written. Free some space in it, or name "
        "another in TMPDIR."
    )


@contextlib.contextmanager
def scratch_folder(needed: int = 0) -> Iterator[Path]:
    """Raises at the end of the block if a file in the folder may have been cut short.

    It raises at once without room for the `needed` bytes, since the USD library would abort.
    """
    try:
        with tempfile.TemporaryDirectory(prefix="detail-layers-") as name:
            if shutil.disk_usage(name).free < needed + _PROBE:
                raise no_room()
            try:
                yield Path(name)
            finally:
                _probe(Path(name))
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise no_room() from error
        raise


def _probe(folder: Path) -> None:
    """Write beyond the size of the largest file, which tests for room, quotas and size limits."""
    largest = max((path.stat().st_size for path in folder.rglob("*")), default=0)
    with tempfile.TemporaryFile(dir=folder) as file:
        file.seek(largest)
        file.write(bytes(_PROBE))
