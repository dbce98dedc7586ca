"""Removing noise from meshes, clouds and polylines."""
