"""The operators: poll, gather settings, call, report."""

from . import display, edit, keys, outliers, presets, regions, relief, solve, transfer

CLASSES = (
    *solve.CLASSES,
    *edit.CLASSES,
    *regions.CLASSES,
    *transfer.CLASSES,
    *outliers.CLASSES,
    *display.CLASSES,
    *relief.CLASSES,
    *presets.CLASSES,
    *keys.CLASSES,
)
