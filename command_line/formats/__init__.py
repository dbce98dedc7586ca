"""One module for each file format that is patched in place. Never imports bpy."""
