"""Blender data in and out, and the worker process."""
