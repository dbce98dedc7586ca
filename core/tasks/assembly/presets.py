"""Presets: Blender's preset files, read as data so that the command line runs none of them."""

from __future__ import annotations

import ast
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...errors import DetailLayersError
from ...gains import BANDS, icip_gains
from .layers import Gains, Layout

PAPER_PRESETS = {f"Paper {band.title()}": band for band in BANDS}
SAVED_SLIDERS = [*BANDS, *(f"chroma_{band}" for band in BANDS), "curve"]
_IMAGE_DELTAS = 2.5, 0.25  # Those of icip2014 §3. For models, they are the defaults.
# Shipped presets to list only for colours in Oklab, which have chroma, or only for the rest.
_NEEDS_CHROMA = {"Even Out": True, "Exaggerate for 3D Print": False}


def title_of(path: str | Path) -> str:
    return Path(path).stem.replace("_", " ")


def suits(layout: Layout, title: str) -> bool:
    has_chroma = "chroma" in layout.channels
    return _NEEDS_CHROMA.get(title, has_chroma) == has_chroma


def preset_gains(layout: Layout, name: str, folders: Iterable[Path]) -> Gains:
    """The gains of a preset, whose name may be in any case, with spaces, dashes or underscores.

    Of two presets with one name, that of the later folder is used.
    """
    presets: dict[str, str | Path] = {**PAPER_PRESETS}
    for folder in folders:
        presets |= {title_of(path): path for path in sorted(folder.glob("*.py"))}
    wanted = name.lower().replace("_", " ").replace("-", " ")
    found = [title for title in presets if title.lower().replace("-", " ") == wanted]
    remedy = f"Use one of: {', '.join(title for title in sorted(presets) if suits(layout, title))}."
    if not found:
        raise DetailLayersError(f'No preset "{name}". {remedy}')
    title = found[-1]
    if _NEEDS_CHROMA.get(title) and not suits(layout, title):  # It would change nothing.
        raise DetailLayersError(
            f'The preset "{title}" is only for colour layers of the default method. {remedy}'
        )
    if isinstance(preset := presets[title], str):
        return _paper_gains(layout, preset)
    values = _read(preset)
    if curve := curve_gains(layout, values.get("curve", "")):
        return curve
    return {
        channel: [values.get(f"{channel}_{band}", values.get(band, 1.0)) for band in layout.bands]
        for channel in layout.channels
    }


def curve_gains(layout: Layout, text: str) -> Gains:
    """The gains per layer that a preset saved. Empty if the stack has another number of layers."""
    curve = ast.literal_eval(text) if text else {}
    if len(curve.get("gain", ())) != len(layout.bands):
        return {}
    return {channel: curve.get(channel, curve["gain"]) for channel in layout.channels}


def _paper_gains(layout: Layout, level: str) -> Gains:
    deltas = _IMAGE_DELTAS if layout.source == "IMAGE" and not layout.is_shape else ()
    residual = [0.0] if layout.method == "papers" else []
    gains = icip_gains(len(layout.bands) - len(residual), level, *deltas) + residual
    return dict.fromkeys(layout.channels, gains)


def _read(path: Path) -> dict[str, Any]:
    try:
        return {
            line.targets[0].attr: ast.literal_eval(line.value)
            for line in ast.parse(path.read_bytes()).body
            if isinstance(line, ast.Assign) and isinstance(line.targets[0], ast.Attribute)
        }
    except (SyntaxError, ValueError) as error:
        raise DetailLayersError(f"The preset {path} is damaged. Save it again.") from error
