"""Showing layers and clouds in the viewport."""
