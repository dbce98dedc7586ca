"""Taking the layers of one object onto another, or into maps."""
