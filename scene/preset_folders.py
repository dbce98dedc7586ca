"""Where preset files are kept."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import bpy

SUBDIR = "detail_layers"
ADD_ON_ROOT = Path(__file__).parents[1]


def all_folders() -> Iterator[Path]:
    """The add-on's own folder, and then the user's."""
    yield ADD_ON_ROOT / "presets" / SUBDIR
    # The installed command's Blender may be another version than the one that saved a preset.
    versions = Path(bpy.utils.resource_path("USER")).parent
    yield from sorted(versions.glob(f"[0-9]*/scripts/presets/{SUBDIR}"))
    yield from map(Path, bpy.utils.preset_paths(SUBDIR))
