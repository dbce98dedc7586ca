"""The operators: poll, gather settings, call, report."""

from . import display, edit, elsewhere, keys, outliers, presets, solve

CLASSES = (
    *solve.CLASSES,
    *edit.CLASSES,
    *elsewhere.CLASSES,
    *outliers.CLASSES,
    *display.CLASSES,
    *presets.CLASSES,
    *keys.CLASSES,
)
