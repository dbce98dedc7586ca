"""The operators: poll, gather settings, call, report."""

from . import display, edit, keys, outliers, presets, solve, transfer

CLASSES = (
    *solve.CLASSES,
    *edit.CLASSES,
    *transfer.CLASSES,
    *outliers.CLASSES,
    *display.CLASSES,
    *presets.CLASSES,
    *keys.CLASSES,
)
