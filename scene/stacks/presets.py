"""Presets: Blender's preset files, read as data so that the command line runs none of them."""

from __future__ import annotations

import ast
from pathlib import Path
from typing import Any

import bpy

from ...core.errors import DetailLayersError
from ...core.gains import BANDS, icip_gains
from ..access.record import Gains
from .stored_stack import StoredStack

SUBDIR = "detail_layers"
ROOT = Path(__file__).parents[2]
PAPER_PRESETS = {f"Paper {band.title()}": band for band in BANDS}
VALUES = [*BANDS, *(f"chroma_{band}" for band in BANDS), "curve"]
_IMAGE_DELTAS = 2.5, 0.25  # Those of icip2014 §3. For models, they are the defaults.


def _files() -> dict[str, Path]:
    # The installed command's Blender may be another version than the one that saved a preset.
    versions = Path(bpy.utils.resource_path("USER")).parent.glob(f"[0-9]*/scripts/presets/{SUBDIR}")
    folders = [
        ROOT / "presets" / SUBDIR,
        *sorted(versions),
        *map(Path, bpy.utils.preset_paths(SUBDIR)),
    ]
    return {
        path.stem.replace("_", " "): path
        for folder in folders
        for path in sorted(folder.glob("*.py"))
    }


def preset_gains(stack: StoredStack, name: str) -> Gains:
    """The gains of a preset, whose name may be in any case, with spaces, dashes or underscores."""
    presets: dict[str, str | Path] = {**PAPER_PRESETS, **_files()}
    wanted = name.lower().replace("_", " ").replace("-", " ")
    found = [value for key, value in presets.items() if key.lower().replace("-", " ") == wanted]
    if not found:
        raise DetailLayersError(f'No preset "{name}". Use one of: {", ".join(sorted(presets))}.')
    if isinstance(preset := found[-1], str):
        return _paper_gains(stack, preset)
    values = _read(preset)
    if curve := curve_gains(stack, values.get("curve", "")):
        return curve
    return {
        channel: [values.get(f"{channel}_{band}", values.get(band, 1.0)) for band in stack.bands]
        for channel in stack.channels
    }


def curve_gains(stack: StoredStack, text: str) -> Gains:
    """The gains per layer that a preset saved, if they fit this stack."""
    curve = ast.literal_eval(text) if text else {}
    if len(curve.get("gain", ())) != len(stack.bands):
        return {}
    return {channel: curve.get(channel, curve["gain"]) for channel in stack.channels}


def _paper_gains(stack: StoredStack, level: str) -> Gains:
    deltas = _IMAGE_DELTAS if stack.source == "IMAGE" else ()
    residual = [0.0] if stack.record.settings["method"] == "papers" else []
    gains = icip_gains(len(stack.bands) - len(residual), level, *deltas) + residual
    return dict.fromkeys(stack.channels, gains)


def _read(path: Path) -> dict[str, Any]:
    try:
        return {
            line.targets[0].attr: ast.literal_eval(line.value)
            for line in ast.parse(path.read_bytes()).body
            if isinstance(line, ast.Assign) and isinstance(line.targets[0], ast.Attribute)
        }
    except (SyntaxError, ValueError) as error:
        raise DetailLayersError(f"The preset {path} is damaged. Save it again.") from error
