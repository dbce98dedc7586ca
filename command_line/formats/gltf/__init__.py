"""glTF 2.0 and GLB: the container, the meshes in it, and new files."""
