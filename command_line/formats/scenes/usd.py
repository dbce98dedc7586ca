"""The meshes and clouds of a USD stage as parts, and their changes written into its layers.

A value is changed where it is authored, so all instances of a prototype follow it.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pxr import Sdf, Tf, Usd, UsdGeom, UsdShade, UsdSkel

from ....core.arrays import Array
from ....core.errors import DetailLayersError
from ..model import (
    Y_UP,
    Z_UP,
    Channel,
    Column,
    Material,
    Model,
    Part,
    damaged,
    no_geometry,
    require_vertices,
)
from ..scratch import scratch_folder
from ..side_files import Output, SideFile, Source
from ..text import offsets
from .usd_layers import Layer, Layers, unpack

_ALL = Usd.TraverseInstanceProxies(Usd.PrimIsActive)
_DOMAINS = {"vertex": "vertex", "varying": "vertex", "faceVarying": "corner", "uniform": "face"}
_COLOR_TYPES = ("color3f[]", "color4f[]", "color3d[]", "color4d[]", "color3h[]", "color4h[]")
_COLOR_INPUTS = {
    "diffuseColor": "color",
    "base_color": "color",
    "emissiveColor": "emission",
    "emission_color": "emission",
}


@dataclass(frozen=True)
class _Slot:
    """Where a value is authored. `time` is in the layer's own codes, or None for the default."""

    layer: Layer
    path: Sdf.Path
    time: float | None

    def get(self) -> Any:
        if self.time is None:
            return self.layer.copy.GetAttributeAtPath(self.path).default
        return self.layer.copy.QueryTimeSample(self.path, self.time)

    def set(self, values: Array) -> None:
        old = self.get()
        new = type(old).FromNumpy(np.ascontiguousarray(values, np.array(old).dtype))
        if self.time is None:
            self.layer.copy.GetAttributeAtPath(self.path).default = new
        else:
            self.layer.copy.SetTimeSample(self.path, self.time, new)
        self.layer.changed = True


@dataclass
class _Values:
    """Points, normals or colours. The column has them without their `indices`."""

    column: Column
    slot: _Slot
    indices: _Slot | None = None

    def save(self) -> None:
        if len(self.column.changed()):
            count = len(self.column.original)
            self.slot.set(self.column.values[:count])
            if self.indices:
                self.indices.set(np.arange(count))


@dataclass
class _Extent:
    """The points that a box holds, each with its margin and a 4 × 4 matrix into the box's space."""

    members: dict[Hashable, tuple[Column, float, Array]] = field(default_factory=dict)
    only_grows: bool = False  # It holds other things too.

    def add(self, points: Column, margin: float, matrix: Array) -> None:
        self.members[points, margin, matrix.round(9).tobytes()] = points, margin, matrix

    def save(self, slot: _Slot) -> None:
        if not any(len(column.changed()) for column, _, _ in self.members.values()):
            return
        box = np.array(slot.get())
        corners = [box[:2]] if self.only_grows else []
        for column, margin, matrix in self.members.values():
            points = column.values @ matrix[:3, :3].T + matrix[:3, 3]
            corners += [np.nanmin(points, axis=0) - margin, np.nanmax(points, axis=0) + margin]
        box[:2] = np.vstack(corners).min(axis=0), np.vstack(corners).max(axis=0)
        slot.set(box)


def _prims(
    stage: Usd.Stage, path: Sdf.Path, tried: set[Hashable], chosen: tuple[str, ...] = ()
) -> Iterator[tuple[Usd.Prim, tuple[str, ...]]]:
    """Each prim with geometry under `path`, with the variants that were `chosen` to reach it.

    Each authored set of variants is `tried` once, however many prims have it.
    """
    prims = list(Usd.PrimRange(stage.GetPrimAtPath(path), _ALL))
    found = [prim for prim in prims if prim.IsA(UsdGeom.Mesh) or prim.IsA(UsdGeom.Points)]
    for prim in sorted(found, key=lambda prim: prim.IsAbstract() or not prim.IsDefined()):
        yield prim, chosen
    sets = []
    for prim in prims:
        for name in prim.GetVariantSets().GetNames():
            specs = [spec for spec in prim.GetPrimStack() if name in spec.variantSets]
            key = name, *((spec.layer.identifier, spec.path) for spec in specs)
            if key not in tried:
                tried.add(key)
                sets.append((prim.GetPath(), name))
    for owner, name in sets:
        for variant in _select_other_variants(stage, owner, name):
            yield from _prims(stage, owner, tried, (*chosen, f"{owner} {name} {variant}"))


def _select_other_variants(stage: Usd.Stage, owner: Sdf.Path, name: str) -> Iterator[str]:
    """Select each in turn. That happens in the session layer, which is not saved."""
    session = stage.GetSessionLayer()
    for path in owner.GetPrefixes()[:-1]:  # Nothing can be selected inside an instance.
        if stage.GetPrimAtPath(path).IsInstance():
            Sdf.CreatePrimInLayer(session, path).instanceable = False
    variants = stage.GetPrimAtPath(owner).GetVariantSet(name)
    selections = Sdf.CreatePrimInLayer(session, owner).variantSelections
    for variant in sorted({*variants.GetVariantNames()} - {variants.GetVariantSelection()}):
        selections[name] = variant
        yield variant
        del selections[name]


def _matrix(prim: Usd.Prim, time: Usd.TimeCode) -> Array:
    return np.array(UsdGeom.XformCache(time).GetLocalToWorldTransform(prim)).T


class UsdFile(Model):
    """Each time sample, variant and purpose is an `alternative`. Places are in metres."""

    def __init__(self, content: bytes, source: Source) -> None:
        super().__init__()
        self._values: dict[_Slot, _Values] = {}
        self._extents: dict[_Slot, _Extent] = {}
        self._parts: dict[_Slot, Part] = {}
        self._colors: dict[Part, dict[str, Channel]] = {}
        # Otherwise layers keep their files open, and Windows could not replace or remove those.
        Sdf.Layer.SetDetachedLayerRules(Sdf.Layer.DetachedLayerRules().IncludeAll())
        try:
            if source.path.suffix.lower() == ".usdz":
                with scratch_folder(len(content)) as folder:
                    root = unpack(content, folder)
                    self._read(root, Source(folder / root.name), folder)
            else:
                self._read(source.path, source, None)
        except Tf.ErrorException as error:
            cause = " ".join(error.args[0].commentary.split())
            raise DetailLayersError(f"USD cannot read it ({cause}). Export it again.") from error
        if not self.parts:
            raise DetailLayersError(" ".join([str(no_geometry()), *self.warnings]))

    def _read(self, path: Path, source: Source, package: Path | None) -> None:
        self._layers = Layers(path, source, package)
        self.warnings += self._layers.warnings
        stage = Usd.Stage.Open(str(path.resolve()))
        self._world = (Y_UP if UsdGeom.GetStageUpAxis(stage) == "Y" else Z_UP).copy()
        self._world[:3] *= UsdGeom.GetStageMetersPerUnit(stage)
        for prim, variants in _prims(stage, Sdf.Path.absoluteRootPath, set()):
            points = UsdGeom.PointBased(prim).GetPointsAttr()
            if points.GetResolveInfo(0).GetSource() == Usd.ResolveInfoSourceValueClips:
                raise DetailLayersError(
                    f"The points of {prim.GetPath()} come from value clips, which cannot be "
                    "patched. Merge them into the file with `usdcat --flatten`."
                )
            for time in (*map(Usd.TimeCode, points.GetTimeSamples()), Usd.TimeCode.Default()):
                if slot := self._slot(points, time):
                    self._add(prim, time, slot, variants)

    def _slot(self, attribute: Usd.Attribute, time: Usd.TimeCode) -> _Slot | None:
        """Where the array that holds at this time is authored, unless it is interpolated."""
        if not attribute or not attribute.Get(time):
            return None
        for spec, offset in attribute.GetPropertyStackWithLayerOffsets(time):
            times = [] if time.IsDefault() else spec.layer.ListTimeSamplesForPath(spec.path)
            if not (times or spec.HasDefaultValue()):
                continue
            if not (layer := self._layers.of(spec.layer)):
                raise DetailLayersError(
                    f"{attribute.GetPath()} is in {spec.layer.GetDisplayName()}, which cannot be "
                    "patched from here. Edit that file itself, or merge it with `usdcat --flatten`."
                )
            if len(times) < 2:
                return _Slot(layer, spec.path, times[0] if times else None)
            own = min(times, key=lambda one: abs(offset * one - time.GetValue()))
            is_exact = np.isclose(offset * own, time.GetValue(), rtol=1e-9)
            return _Slot(layer, spec.path, own) if is_exact else None
        return None

    def _add(self, prim: Usd.Prim, time: Usd.TimeCode, slot: _Slot, variants: tuple) -> None:
        when = Usd.TimeCode.EarliestTime() if time.IsDefault() else time
        is_animated = UsdGeom.PointBased(prim).GetPointsAttr().GetNumTimeSamples() > 0
        at = time if is_animated else when  # A default beside samples has default normals too.
        matrix = _matrix(prim, when)
        if slot not in self._parts:
            part = self._parts[slot] = self._part(prim, when, slot)
            part.places = []
            purpose = UsdGeom.Imageable(prim).ComputePurpose()
            part.shown = UsdGeom.Imageable(prim).ComputeVisibility(when) != "invisible"
            if variants or is_animated or not part.shown or purpose in ("proxy", "guide"):
                moment = str(time) if is_animated else ""
                part.alternative = variants, moment, part.shown, purpose
            self._add_primvars(part, prim, at)
            self.parts.append(part)
        part = self._parts[slot]
        if not part.places or not (variants or prim.IsAbstract()):
            part.places.append(self._world @ matrix)
        self._add_materials(part, prim)
        self._add_extents(part, prim, at, matrix)

    def _part(self, prim: Usd.Prim, time: Usd.TimeCode, slot: _Slot) -> Part:
        part = Part(prim.GetName(), Column(np.array(slot.get(), np.float64)))
        self._values[slot] = _Values(part.positions, slot)
        if mesh := UsdGeom.Mesh(prim):
            sizes = np.array(mesh.GetFaceVertexCountsAttr().Get(time) or [], np.int32)
            corners = np.array(mesh.GetFaceVertexIndicesAttr().Get(time) or [], np.int32)
            if sizes.sum() != len(corners) or sizes.min(initial=1) < 1:
                raise damaged(f"faces of {prim.GetPath()}")
            part.corners = require_vertices(corners, len(part.positions.values))
            part.face_starts = offsets(sizes).astype(np.int32)
        return part

    def _add_primvars(self, part: Part, prim: Usd.Prim, time: Usd.TimeCode) -> None:
        points, self._colors[part] = UsdGeom.PointBased(prim), {}
        primvars = UsdGeom.PrimvarsAPI(prim).GetPrimvarsWithAuthoredValues()
        for primvar in sorted(primvars, key=lambda one: one.GetPrimvarName() != "displayColor"):
            name, kind = primvar.GetPrimvarName(), str(primvar.GetTypeName())
            how, count = primvar.GetInterpolation(), len(part.positions.values)
            if how == "constant" or (values := primvar.ComputeFlattened(time)) is None:
                continue
            if name == "normals" or kind in _COLOR_TYPES:
                channel = self._channel(part, values, how, primvar.GetAttr(), time)
                if name == "normals":
                    part.normals = channel
                elif channel:
                    channel.column.linear = True
                    self._colors[part][name] = channel
            elif kind == "texCoord2f[]" or (kind == "float2[]" and name.startswith("st")):
                if name == "st" or not part.uvs:
                    part.uvs = part.channel(Column(np.array(values, np.float64)), _DOMAINS[how])
            elif kind in ("float[]", "double[]", "int[]") and len(values) == count:
                part.attributes[name] = np.array(values).view
        part.colors = next(iter(self._colors[part].values()), None)
        if not part.normals and (values := points.GetNormalsAttr().Get(time)):
            how = points.GetNormalsInterpolation()
            part.normals = self._channel(part, values, how, points.GetNormalsAttr(), time)
        self._add_joints(part, prim)

    def _channel(
        self, part: Part, values: Any, how: str, attribute: Usd.Attribute, time: Usd.TimeCode
    ) -> Channel | None:
        """Values that several time samples or prims share follow only the first."""
        if how not in _DOMAINS or not (slot := self._slot(attribute, time)) or slot in self._values:
            return None
        if channel := part.channel(Column(np.array(values, np.float64)), _DOMAINS[how]):
            indices = attribute.GetPrim().GetAttribute(f"{attribute.GetName()}:indices")
            self._values[slot] = _Values(channel.column, slot, self._slot(indices, time))
        return channel

    def _add_joints(self, part: Part, prim: Usd.Prim) -> None:
        """A joint's weights can be a mask, by its name."""
        binding, count = UsdSkel.BindingAPI(prim), len(part.positions.values)
        joints, weights = (
            one.Get() for one in (binding.GetJointIndicesAttr(), binding.GetJointWeightsAttr())
        )
        if joints and weights and len(joints) == len(weights) and len(joints) % count == 0:
            skeleton = binding.GetInheritedSkeleton()
            names = binding.GetJointsAttr().Get() or (skeleton and skeleton.GetJointsAttr().Get())
            joints, weights = (np.array(one).reshape(count, -1) for one in (joints, weights))
            for number, name in enumerate(names or ()):
                part.groups[name.rpartition("/")[2]] = partial(_weights, joints, weights, number)

    def _add_materials(self, part: Part, prim: Usd.Prim) -> None:
        """Those of the part's first prim are on its faces. Other prims may add theirs."""
        subsets = UsdShade.MaterialBindingAPI(prim).GetMaterialBindSubsets()
        materials = [self._material(one) for one in (prim, *(one.GetPrim() for one in subsets))]
        if part.materials:
            part.add_variants(materials)
            return
        numbers = np.zeros(len(part.face_starts), int)
        for number, subset in enumerate(subsets, 1):
            faces = np.array(subset.GetIndicesAttr().Get(Usd.TimeCode.EarliestTime()) or [], int)
            numbers[faces[(faces >= 0) & (faces < len(numbers))]] = number
        part.materials, part.face_materials = materials, numbers

    def _material(self, prim: Usd.Prim) -> Material:
        bound = UsdShade.MaterialBindingAPI(prim).ComputeBoundMaterial("preview")[0]
        material = Material(bound.GetPrim().GetName() if bound else "")
        for output in bound.GetSurfaceOutputs() if bound else ():
            for shader in _sources(output):
                if shader.GetShaderId() == "UsdPreviewSurface":
                    material.opaque = not _sources(shader.GetInput("opacity"))
                for name, role in _COLOR_INPUTS.items():
                    for file in self._textures(shader.GetInput(name)):
                        if file not in material.maps.values():
                            key = f"{role} {len(material.maps)}" if role in material.maps else role
                            material.maps[key] = file
        return material

    def _textures(self, socket: UsdShade.Input) -> Iterator[SideFile]:
        for shader in _sources(socket):
            name = shader.GetInput("file")
            for attribute in name.GetValueProducingAttributes() if name else ():
                specs = attribute.GetPropertyStack(Usd.TimeCode.Default())
                for spec in [one for one in specs if one.HasDefaultValue()][:1]:
                    layer = self._layers.of(spec.layer)
                    if layer and (file := layer.links.get(getattr(spec.default, "path", ""))):
                        yield file

    def _add_extents(self, part: Part, prim: Usd.Prim, time: Usd.TimeCode, matrix: Array) -> None:
        widths = UsdGeom.Points(prim).GetWidthsAttr().Get(time) if part.is_cloud else None
        margin = float(np.max(widths)) / 2 if widths else 0.0
        if slot := self._slot(UsdGeom.Boundable(prim).GetExtentAttr(), time):
            self._extents.setdefault(slot, _Extent()).add(part.positions, margin, np.eye(4))
        while prim := prim.GetParent():
            if slot := self._slot(prim.GetAttribute("extentsHint"), time):
                inward = np.linalg.pinv(_matrix(prim, time)) @ matrix
                extent = self._extents.setdefault(slot, _Extent(only_grows=True))
                extent.add(part.positions, margin, inward)

    def choose_colors(self, name: str) -> None:
        self._choose_among(self._colors, name)

    def save(self, output: Output) -> None:
        if any(part.kept is not None for part in self.parts):
            raise DetailLayersError("Points cannot be removed from USD. Write a .ply file.")
        self._warn_of_float32(self.parts[0].positions)
        for values in self._values.values():
            values.save()
        for slot, extent in self._extents.items():
            extent.save(slot)
        self._layers.save(output)


def _sources(socket: UsdShade.Input | UsdShade.Output) -> list[UsdShade.Shader]:
    """The shaders that feed a socket, through any node graphs."""
    found = socket.GetValueProducingAttributes(True) if socket else ()
    return [UsdShade.Shader(attribute.GetPrim()) for attribute in found]


def _weights(joints: Array, weights: Array, joint: int) -> Array:
    return np.sum(weights, axis=1, where=joints == joint)
