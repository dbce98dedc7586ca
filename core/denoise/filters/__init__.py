"""The learned filters of meshes and clouds, and the kernels that run them."""
