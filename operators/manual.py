"""Where *Online Manual*, in the context menu of each button, leads."""

from __future__ import annotations

from pathlib import Path

_ROOT = Path(__file__).parents[1]
# By page and heading of `docs/`, the operators that it explains.
_SECTIONS = {
    ("guide", "guide"): "apply remove reset compare",
    ("guide", "sharpen-a-scan"): "decompose solo view_layer add_preset keyframe key_slider",
    ("guide", "paint-detail-where-you-want-it"): "*_region finish_painting create_mask",
    ("guide", "denoise"): "denoise simplify *_outliers",
    ("guide", "fix-colours"): "show_colors",
    ("guide", "fix-a-texture"): "replace_texture layer_images",
    ("guide", "good-to-know"): "applied_copy",
    ("method", "method"): "paper_gains",
    ("printing", "emboss"): "emboss",
    ("printing", "fit-to-printer"): "fit_to_printer",
    ("relief", "reading-faint-relief"): "relief save_picture",
    ("transfer", "transfer"): "transfer use_multires",
    ("transfer", "maps"): "bake use_maps",
}


def links() -> tuple[str, list[tuple[str, str]]]:
    """The map for `register_manual_map`. A zip has the pages as HTML, and a clone as Markdown."""
    folder, suffix = _ROOT / "manual/docs", "html"
    if not folder.is_dir():
        folder, suffix = _ROOT / "docs", "md"
    return f"{folder.as_uri()}/", [
        (f"bpy.ops.detail_layers.{name}", f"{page}.{suffix}#{heading}")
        for (page, heading), names in _SECTIONS.items()
        for name in names.split()
    ]
