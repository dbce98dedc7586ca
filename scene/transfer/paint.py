"""Reading the colour that a source shows, as the arrays and formulas of `core.transfer.colors`."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator
from typing import Any

import bpy
import numpy as np
from bpy.types import Image, Material, Mesh, Node, NodeSocket, Object
from mathutils import Matrix

from ...core.arrays import Array, rows
from ...core.color_spaces import to_linear
from ...core.errors import DetailLayersError
from ...core.tasks.memory import require_room_to_read
from ...core.transfer.uv_sets import FIRST_TILE
from ..access import images, multires, objects, udim, working_space
from ..access.buffers import Geometry, read, read_attribute
from ..nodes.color_nodes import SPLAT_HARMONIC
from ..stacks import kinds
from ..stacks.node_stack import TAG
from .meshes import KEY, triangle_materials

Formula = list[Any]

_GREY = ["value", [0.8, 0.8, 0.8, 1.0]]  # As Blender shows faces without a material.
_BLENDS = ("MIX", "MULTIPLY", "ADD")


def read_paint(obj: Object) -> tuple[dict[str, Array], list[str]]:
    """The arrays, or none if the object has one plain colour; and what was left out of them.

    The materials count, unless they are plain and the object has a colour attribute.
    """
    if not (obj.material_slots or objects.color_names(obj)):
        return {}, []
    with _with_color_mix(obj) as data:
        reader = _Reader(obj, data)
        corners, slots = np.empty((0, 3), np.int32), np.zeros(1, np.int32)
        if reader.mesh:
            corners = read(reader.mesh.loop_triangles, "loops", 3, np.int32)
            slots = triangle_materials(reader.mesh, obj)
        used, materials = np.unique(slots, return_inverse=True)
        shown = [slot.material for slot in obj.material_slots] or [None]
        formulas = [reader.material(shown[slot]) if reader.mesh else _GREY for slot in used]
        if reader.is_plain and objects.color_names(obj):
            formulas = [reader.attribute(objects.color_name(obj))] * len(used)
    if reader.is_plain and all(formula == formulas[0] for formula in formulas):
        return {}, reader.notes
    fixed = {"corners": corners, "materials": materials, "formulas": np.array(json.dumps(formulas))}
    return reader.arrays | fixed, reader.notes


def plain_roughness(obj: Object) -> float:
    """That of its first material that has one value for it, or else Blender's default."""
    for material in filter(None, (slot.material for slot in obj.material_slots)):
        for color in color_inputs(material):
            socket: Any = color.node and color.node.inputs.get("Roughness")
            if socket and not socket.is_linked:
                return float(socket.default_value)
    return 0.5


def color_inputs(material: Material) -> list[NodeSocket]:
    """The colour sockets of the shaders that reach the material's output, the main one first."""
    tree = material.node_tree
    output = tree.get_output_node("ALL") or tree.get_output_node("CYCLES") if tree else None
    found = list(_shader_inputs(output.inputs["Surface"])) if output else []
    return sorted(found, key=lambda socket: (socket.name != "Base Color", not socket.is_linked))


def _shader_inputs(socket: NodeSocket) -> Iterator[NodeSocket]:
    if (output := _origin(socket)) is None or (node := output.node) is None:
        return
    if output.type != "SHADER":  # A colour that is linked as a shader shines by itself.
        yield socket
    elif own := node.inputs.get("Base Color") or node.inputs.get("Color"):
        if node.type != "BSDF_TRANSPARENT":
            yield own
    else:
        for each in node.inputs:
            if each.type == "SHADER":
                yield from _shader_inputs(each)


def _origin(socket: NodeSocket) -> NodeSocket | None:
    """The output that feeds an input, past reroutes and muted nodes. Baked maps do not count."""
    link = next((link for link in socket.links or () if not link.is_muted), None)
    if link is None or (node := link.from_node) is None or node.get(KEY):
        return None
    if node.type == "REROUTE":
        return _origin(node.inputs[0])
    if node.mute:
        inner = [each for each in node.internal_links if each.to_socket == link.from_socket]
        return _origin(inner[0].from_socket) if inner and inner[0].from_socket else None
    return link.from_socket


@contextlib.contextmanager
def _with_color_mix(obj: Object) -> Iterator[Geometry]:
    """The points and faces that the position layers are on, with the mix of any colour layers."""
    stack, sculpt = kinds.object_stacks(obj).get("COLOR"), multires.find(obj)
    if not (stack or sculpt):
        yield objects.geometry_of(obj)
        return
    if stack:
        stack.catch_up()
    scene, twin = bpy.data.scenes.new("Detail Layers Color"), obj.copy()
    try:
        twin.hide_viewport = False
        scene.frame_current = objects.scene().frame_current
        for modifier in list(twin.modifiers):
            if isinstance(modifier, bpy.types.MultiresModifier):
                modifier.levels, modifier.show_viewport = modifier.total_levels, True
            elif (getattr(modifier, "node_group", None) or {}).get(TAG) != "COLOR":
                twin.modifiers.remove(modifier)
        scene.collection.objects.link(twin)
        with bpy.context.temp_override(scene=scene, view_layer=scene.view_layers[0]):
            graph = bpy.context.evaluated_depsgraph_get()
        yield objects.geometry_of(twin.evaluated_get(graph))
    finally:
        bpy.data.batch_remove([scene, twin])


class _Reader:
    """Turns shader nodes into formulas, and collects the `arrays` that these name."""

    def __init__(self, obj: Object, data: Geometry) -> None:
        self._obj, self._data = obj, data
        self.mesh = data if isinstance(data, Mesh) and data.polygons else None
        self.arrays: dict[str, Array] = {}
        self.notes: list[str] = []
        self._groups: list[Node] = []  # The group nodes that the walk is inside.

    @property
    def is_plain(self) -> bool:
        """Whether it has met no texture and no colour attribute."""
        return all(name.startswith("uv ") for name in self.arrays)

    def material(self, material: Material | None) -> Formula:
        if material is None:
            return _GREY
        if inputs := color_inputs(material):
            return self._color(inputs[0])
        if material.node_tree and images.color_textures(self._obj):
            self._note(f'"{material.name}" has no shader with a colour, so its colour is plain.')
        return _value(material.diffuse_color)

    def attribute(self, name: str) -> Formula:
        key = f"color {name}"
        if key not in self.arrays:
            attribute, values = self._data.attributes[name], read_attribute(self._data, name)
            if objects.is_splats(self._obj):
                values[:, :3] = to_linear(0.5 + SPLAT_HARMONIC * values[:, :3])
            elif attribute.data_type == "BYTE_COLOR":
                values[:, :3] = to_linear(values[:, :3])
            else:
                values = working_space.to_rec709(values)
            if self.mesh and attribute.domain == "POINT":
                values = rows(values, read_attribute(self.mesh, ".corner_vert"))
            self.arrays[key] = values
        return ["attribute", key]

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _color(self, socket: Any) -> Formula:
        if (output := _origin(socket)) is None:
            return _value(getattr(socket, "default_value", 0.0))
        node: Any = output.node
        if node.type in ("GROUP", "GROUP_INPUT"):
            return self._through_group(node, output)
        if node.type in ("RGB", "VALUE"):
            return _value(node.outputs[0].default_value)
        if found := self._leaf(node):
            return ["alpha", found] if output.name == "Alpha" else found
        inputs = [each for each in node.inputs if each.enabled]
        if node.type in ("MIX", "MIX_RGB") and node.blend_type in _BLENDS:
            blend = node.blend_type if inputs[1].type == "RGBA" else "MIX"
            return ["mix", blend, *map(self._color, inputs)]
        self._leave_out(node)
        colors = [each for each in inputs if each.type == "RGBA"]
        colors.sort(key=lambda each: not each.is_linked)
        return self._color(colors[0]) if colors else _value(getattr(socket, "default_value", 0.8))

    def _through_group(self, node: Any, output: NodeSocket) -> Formula:
        outer = self._groups
        if node.type == "GROUP":
            inner = getattr(node.node_tree, "nodes", ())
            ends = [each for each in inner if getattr(each, "is_active_output", False)]
            self._groups = [*outer, node]
        else:
            ends, self._groups = outer[-1:], outer[:-1]
        sockets = [one for end in ends for one in end.inputs if one.identifier == output.identifier]
        found = self._color(sockets[0]) if sockets else _GREY
        self._groups = outer
        return found

    def _leaf(self, node: Any) -> Formula | None:
        """A texture or a colour attribute."""
        if node.type == "TEX_IMAGE" and node.image and node.projection == "FLAT":
            uvs = self._uvs(node.inputs[0])
            return self._texture(node, node.image, uvs) if uvs else None
        if node.type in ("VERTEX_COLOR", "ATTRIBUTE"):
            name = getattr(node, "layer_name", None) or getattr(node, "attribute_name", None)
            name = name or getattr(self._data.attributes, "default_color_name", "")
            if name in self._data.color_attributes:
                return self.attribute(name)
        return None

    def _leave_out(self, node: Node) -> None:
        self._note(f'The colour map is made without the node "{node.label or node.name}".')

    def _uvs(self, socket: NodeSocket) -> Formula | None:
        assert self.mesh
        output, layers = _origin(socket), self.mesh.uv_layers
        node: Any = output and output.node
        if node and node.type == "MAPPING":
            location, rotation, scale = (
                getattr(node.inputs.get(name), "default_value", None)
                for name in ("Location", "Rotation", "Scale")
            )
            matrix = Matrix.LocRotScale(location, rotation, scale)
            matrix = matrix.inverted_safe() if node.vector_type == "TEXTURE" else matrix
            uvs = self._uvs(node.inputs[0])
            return uvs and ["mapped", uvs, np.array(matrix)[:2, [0, 1, 3]].tolist()]
        name = getattr(node, "uv_map", None) or getattr(node, "attribute_name", None)
        if output and not (name or output.name == "UV"):
            return None
        name = name or next((layer.name for layer in layers if layer.active_render), "")
        if name not in layers:
            return None
        if (key := f"uv {name}") not in self.arrays:
            self.arrays[key] = read_attribute(self.mesh, name)
        return ["attribute", key]

    def _texture(self, node: Any, image: Image, uvs: Formula) -> Formula | None:
        try:
            udim.require_solvable(image)
        except DetailLayersError as error:
            self._note(str(error))
            return None
        tiled, encoding = udim.is_tiled(image), images.pixel_format(image)[0]
        numbers = [tile.number for tile in image.tiles] if tiled else [FIRST_TILE]
        tiles = {str(number): f"pixels {image.session_uid} {number}" for number in numbers}
        if not self.arrays.keys() >= set(tiles.values()):
            sheet = udim.sheet(image)
            require_room_to_read(sheet.height * sheet.width, "pixels")
            pixels = udim.read(image)
            if image.is_float:
                pixels = np.nan_to_num(working_space.to_rec709(pixels), copy=False)
            else:
                pixels = np.rint(np.multiply(pixels, 255, out=pixels), out=pixels).astype(np.uint8)
            self.arrays.update(zip(tiles.values(), sheet.cut(pixels), strict=True))
        extension = "UDIM" if tiled else node.extension
        return [
            "texture",
            uvs,
            tiles,
            encoding == "srgb",
            extension,
            node.interpolation != "Closest",
        ]


def _value(value: Any) -> Formula:
    """A number, a vector or a colour."""
    color = np.ones(4)
    color[:3] = np.ravel(value)[:3]
    return ["value", working_space.to_rec709(color).tolist()]
