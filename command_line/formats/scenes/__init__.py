"""USD and FBX, as far as patching them needs. Blender converts them to other formats."""
