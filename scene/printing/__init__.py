"""Emboss and Fit to Printer, on Blender's data."""
