"""Image files, written again with their own type and tags. Blender decodes all but TIFF."""
