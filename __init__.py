"""Detail Layers: an equalizer for the detail of meshes, point clouds, colours and textures."""

if __name__.startswith("bl_ext."):  # An extension must not write into its own folder.
    import os

    import bpy

    # As a variable, it reaches both the core and the worker process.
    os.environ["DETAIL_LAYERS_CACHE"] = bpy.utils.extension_path_user(__name__, path="cache")


def register() -> None:
    from . import registration

    registration.register()


def unregister() -> None:
    from . import registration

    registration.unregister()
