"""Fitting the layers of a mesh to a printer."""
