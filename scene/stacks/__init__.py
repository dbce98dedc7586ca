"""The kinds of storage for a stack, and their sliders."""
