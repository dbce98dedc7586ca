"""Measuring relief as a true height, and drawing it. Only `measure` needs more than NumPy."""
