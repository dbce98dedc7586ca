"""The base colour of Gaussian splats, which Blender keeps in one attribute with their opacity."""

from __future__ import annotations

from bpy.types import NodeTree, Object

from ...core.color.mixing import gamut
from ...core.color_spaces import to_linear
from ...core.tasks.job import Source
from ..access import objects
from ..access.buffers import read_attribute
from ..nodes import mix_nodes
from ..nodes.color_nodes import SPLAT_HARMONIC
from .node_stack import NodeStack
from .stored_stack import Reading, Target


class SplatStack(NodeStack):
    kind = "splats"
    survives_join = False

    @classmethod
    def accepts(cls, target: Target, source: Source) -> bool:
        return source == "COLOR" and isinstance(target, Object) and objects.is_splats(target)

    @classmethod
    def read(
        cls, target: Object, source: Source, attribute: str, uv_object: Object | None
    ) -> Reading:
        reading = super().read(target, source, attribute, uv_object)
        colors = reading.arrays["colors"]
        reading.arrays["opacity"] = colors[:, 3].clip(0, 1)
        colors[:, :3] = 0.5 + SPLAT_HARMONIC * colors[:, :3]
        reading.encoding = "srgb"
        return reading

    def _group(self) -> NodeTree:
        colors = 0.5 + SPLAT_HARMONIC * read_attribute(self.data, self._target)[:, :3]
        return mix_nodes.splat_group(self.record, gamut(to_linear(colors)))
