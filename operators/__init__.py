"""The operators: poll, gather settings, call, report."""

from . import display, edit, elsewhere, presets, solve

CLASSES = (*solve.CLASSES, *edit.CLASSES, *elsewhere.CLASSES, *display.CLASSES, *presets.CLASSES)
