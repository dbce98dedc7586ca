"""Reading and writing images, and finding them on objects."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import cast

import bpy
import numpy as np
from bpy.types import Image, Mesh, Node, NodeSocket, NodeTree, Object, ShaderNodeTexImage

from ...core.arrays import Array, rows
from ...core.errors import DetailLayersError
from ...core.tasks.job import Alpha, Encoding
from . import objects
from .buffers import read, read_attribute

# Set on an image that was loaded without any conversion, to say what its numbers are.
RAW_ENCODING = "detail_layers_encoding"


def require_image(target: object) -> Image:
    if not isinstance(target, Image):
        raise DetailLayersError("This works on images. Open one in the Image Editor.")
    return target


def require_solvable(image: Image) -> None:
    if image.source not in {"FILE", "GENERATED"} or image.type in {"MULTILAYER", "RENDER_RESULT"}:
        raise DetailLayersError(
            f'"{image.name}" is no single still image. Save one frame or pass, and open it.'
        )
    if not all(image.size):
        raise DetailLayersError(f'"{image.name}" has no pixels. Check that its file exists.')


def _buffer(image: Image) -> bpy.types.bpy_prop_array[float]:
    return cast("bpy.types.bpy_prop_array[float]", image.pixels)  # The stubs say `float`.


def color_space(image: Image) -> bpy.types.ColorManagedInputColorspaceSettings:
    return cast(bpy.types.ColorManagedInputColorspaceSettings, image.colorspace_settings)


def read_pixels(image: Image) -> Array:
    """`(height, width, 4)`, bottom row first."""
    pixels = np.empty(len(_buffer(image)), np.float32)
    _buffer(image).foreach_get(pixels)
    pixels = pixels.reshape(image.size[1], image.size[0], -1)
    if pixels.shape[2] == 4:
        return pixels
    return np.dstack([pixels[..., :3] * np.ones(3, np.float32), np.ones_like(pixels[..., 0])])


def write_pixels(image: Image, pixels: Array) -> None:
    """RGBA pixels, of which an image with fewer channels takes the first."""
    channels = len(_buffer(image)) * 4 // pixels.size
    _buffer(image).foreach_set(np.ascontiguousarray(pixels[..., :channels], np.float32).ravel())
    image.update()
    image.update_tag()  # Or a viewport that has finished its samples keeps the old picture.


def pixel_format(image: Image) -> tuple[Encoding, Alpha]:
    """The `encoding` and `alpha` of the pixels, as a `Job` takes them.

    Blender keeps bytes in their encoding and straight, and makes floats linear and premultiplied.
    """
    if encoding := image.get(RAW_ENCODING):
        return encoding, "straight" if encoding == "srgb" else "premultiplied"
    space = color_space(image)
    if space.is_data:
        return "data", "ignored"
    alpha: Alpha = "premultiplied" if image.is_float else "straight"
    return (
        "linear" if image.is_float or "linear" in space.name.lower() else "srgb",
        "ignored" if image.alpha_mode in {"CHANNEL_PACKED", "NONE"} else alpha,
    )


def has_alpha(image: Image) -> bool:
    return image.depth in {16, 32, 64, 128}


def is_blank(image: Image) -> bool:
    """Whether it is generated in one colour, and has not been painted since it was loaded."""
    return image.source == "GENERATED" and image.generated_type == "BLANK" and not image.is_dirty


def mark_as_working_space(image: Image) -> None:
    """Blender packs float colours as they are, so only this reads them back unchanged."""
    spaces, own = getattr(bpy.data, "colorspace", None), color_space(image)
    if spaces and image.is_float and not own.is_data and own.name != spaces.working_space:
        own.name = spaces.working_space


def new_like(image: Image, name: str, size: Sequence[int] = ()) -> Image:
    """An image whose pixels mean the same as those of this one."""
    width, height = size or image.size
    result = bpy.data.images.new(
        name, width, height, alpha=has_alpha(image), float_buffer=image.is_float
    )
    if color_space(image).is_data or not image.is_float:
        color_space(result).name = color_space(image).name
    else:
        mark_as_working_space(result)
    # The pixels are packed as they are held, so their alpha must not be converted again on reading.
    result.alpha_mode = image.alpha_mode
    if image.alpha_mode in {"STRAIGHT", "PREMUL"}:
        result.alpha_mode = "PREMUL" if image.is_float else "STRAIGHT"
    return result


def _image_nodes(tree: NodeTree | None) -> Iterator[ShaderNodeTexImage]:
    for node in tree.nodes if tree else ():
        if isinstance(node, ShaderNodeTexImage) and node.image:
            yield node
        yield from _image_nodes(getattr(node, "node_tree", None))


def _slots(obj: Object | None) -> Iterator[tuple[int, ShaderNodeTexImage]]:
    """Each image node of the object's materials, with the number of its slot."""
    for index, slot in enumerate(obj.material_slots if obj and obj.type == "MESH" else ()):
        for node in _image_nodes(slot.material.node_tree if slot.material else None):
            yield index, node


def textures(obj: Object) -> list[Image]:
    return list(dict.fromkeys(node.image for _, node in _slots(obj) if node.image))


def color_textures(obj: Object) -> list[Image]:
    return [image for image in textures(obj) if not color_space(image).is_data]


def _upstream(socket: NodeSocket) -> Iterator[Image]:
    """The images that reach a socket, through any nodes and into groups."""
    for link in socket.links or ():
        if (node := link.from_node) is None or link.is_muted:
            continue
        if isinstance(node, ShaderNodeTexImage):
            yield from filter(None, [node.image])
            continue
        inner = getattr(getattr(node, "node_tree", None), "nodes", ())
        ends = [each for each in inner if each.type == "GROUP_OUTPUT"]
        through = [end.inputs.get(getattr(link.from_socket, "name", "")) for end in ends]
        for each in filter(None, [*through, *node.inputs]):
            if each.name not in {"Fac", "Factor"}:  # These take masks.
                yield from _upstream(each)


def _shader_colors(tree: NodeTree | None) -> Iterator[NodeSocket]:
    for node in tree.nodes if tree else ():
        if any(each.type == "SHADER" for each in node.outputs):
            yield from filter(None, [node.inputs.get("Base Color") or node.inputs.get("Color")])
        yield from _shader_colors(getattr(node, "node_tree", None))


def base_colors(obj: Object) -> list[Image]:
    """The textures that give the object's shaders their colour."""
    slots = obj.material_slots if obj.type == "MESH" and has_uvs(obj) else ()
    trees = [slot.material.node_tree for slot in slots if slot.material]
    found = (image for tree in trees for each in _shader_colors(tree) for image in _upstream(each))
    return [image for image in dict.fromkeys(found) if not color_space(image).is_data]


def has_uvs(obj: Object | None) -> bool:
    return bool(obj and getattr(obj.data, "uv_layers", ()))


def uses(obj: Object | None, *images: Image | None) -> bool:
    return any(node.image in images for _, node in _slots(obj))


def replaceable(obj: Object | None, *images: Image | None) -> list[ShaderNodeTexImage]:
    found = [node for _, node in _slots(obj) if node.image in images]
    if not found:
        raise DetailLayersError(
            f'No material of the object uses "{getattr(images[0], "name", "")}". '
            "Select one that does."
        )
    if any(node.id_data and node.id_data.library for node in found):
        raise DetailLayersError("The material is linked from another file. Make it local first.")
    return found


def replace(obj: Object | None, old: Image, new: Image) -> None:
    for node in replaceable(obj, old, new):
        node.image = new


def uv_arrays(obj: Object, *images: Image | None, only_selected: bool = False) -> dict[str, Array]:
    """The UV triangles of the faces that show one of these images, for a `Job`."""
    mesh = objects.require_supported(obj).data
    if not (isinstance(mesh, Mesh) and mesh.uv_layers):
        raise DetailLayersError(f'"{obj.name}" has no UV map. Unwrap it, or leave the object out.')
    if mesh.is_editmode:
        raise DetailLayersError(f'"{obj.name}" is being edited. Switch to Object Mode first.')
    found = [(index, node) for index, node in _slots(obj) if node.image in images]
    named = [
        getattr(link.from_node, "uv_map", "")
        for _, node in found
        for link in cast(Node, node).inputs[0].links or ()
    ]
    named += [layer.name for layer in mesh.uv_layers if layer.active_render] + mesh.uv_layers.keys()
    uvs = read_attribute(mesh, next(name for name in named if name in mesh.uv_layers))
    corners = read(mesh.loop_triangles, "loops", 3, np.int32)
    faces = read(mesh.loop_triangle_polygons, "value", 1, np.int32)
    if only_selected:
        selected = read(mesh.polygons, "select", 1, np.bool_)[faces]
        corners, faces = corners[selected], faces[selected]
    if found and "material_index" in mesh.attributes:
        slots = read_attribute(mesh, "material_index")[faces]
        corners = corners[np.isin(slots, [index for index, _ in found])]
    vertices = read_attribute(mesh, ".corner_vert")[corners] if len(corners) else corners
    return {
        "uv_triangles": rows(uvs, corners),
        "uv_positions": rows(objects.positions(obj), vertices),
    }
