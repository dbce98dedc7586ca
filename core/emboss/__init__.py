"""Turning normal and height maps into geometry."""
