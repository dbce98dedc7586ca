"""The operators: poll, gather settings, call, report."""

from . import display, edit, keys, outliers, presets, regions, solve, transfer

CLASSES = (
    *solve.CLASSES,
    *edit.CLASSES,
    *regions.CLASSES,
    *transfer.CLASSES,
    *outliers.CLASSES,
    *display.CLASSES,
    *presets.CLASSES,
    *keys.CLASSES,
)
