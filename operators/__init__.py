"""The operators: poll, gather settings, call, report."""

from . import display, edit, keys, outliers, presets, printing, regions, relief, solve, transfer

CLASSES = (
    *solve.CLASSES,
    *edit.CLASSES,
    *regions.CLASSES,
    *transfer.CLASSES,
    *printing.CLASSES,
    *outliers.CLASSES,
    *display.CLASSES,
    *relief.CLASSES,
    *presets.CLASSES,
    *keys.CLASSES,
)
