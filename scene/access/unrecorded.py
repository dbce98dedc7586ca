"""Layers that no record lists. Blender's Join copies a mesh's layers, but not its record."""

from __future__ import annotations

import re
from dataclasses import asdict, replace

import bpy
from bpy.types import Mesh

from ...core.choices import one_of
from ...core.gains import BANDS, HIGHEST_GAIN, LOWEST_GAIN, bands
from ...core.tasks.assembly.layers import Layer, detail_name, layer_name
from ...core.tasks.job import Source
from ...core.tasks.settings import Settings
from ...core.tasks.table import TASKS, TaskName
from . import record
from .buffers import read_attribute

KEY_RANGE = LOWEST_GAIN - 1, HIGHEST_GAIN - 1
JOIN_NOTICE = (
    "Joined parts keep their own mix, and the sliders move the rest. "
    "Apply keeps all that you see; computing again gives all parts these gains."
)


def fixed_layer_name(source: Source) -> str:
    """The layer that holds the mix of joined parts. It has no slider, and no record lists it."""
    return detail_name(source, 0)


def _task_of(name: str, source: Source) -> TaskName | None:
    """The task that gives layers such names. Blender may have added a number like .001."""
    for task in TASKS.values():
        pattern = detail_name(source, r"\d+") if task.has_gains else layer_name(source, task.title)
        if re.fullmatch(rf"{pattern}(\.\d+)?", name):
            return task.name
    return None


def names(data: object, source: Source, known: record.Record | None) -> list[str]:
    """The layers of a mesh that are not in its `known` record.

    The user's own data may have such a name too. So a shape key must also have `KEY_RANGE`, and a
    colour layer must have negative values.
    """
    if not isinstance(data, Mesh):
        return []
    if known and known.point_count in (0, len(data.vertices)):
        return []
    own = {layer.name for layer in known.layers} if known else set()
    if source == "POSITION":
        return [
            key.name
            for key in (data.shape_keys.key_blocks[1:] if data.shape_keys else ())
            if key.name not in own
            and _task_of(key.name, source)
            and (key.slider_min, key.slider_max) == KEY_RANGE
        ]
    return [
        attribute.name
        for attribute in data.attributes
        if attribute.name not in own
        and _task_of(attribute.name, source)
        and attribute.data_type in {"FLOAT_VECTOR", "FLOAT_COLOR"}
        and (read_attribute(data, attribute.name) < 0).any()
    ]


def as_joined(entry: record.Record) -> record.Record:
    """A part's record for the joined mesh, without the fields that describe the part alone."""
    return replace(
        entry,
        fingerprint="",
        sketches={},
        view={},
        point_count=-1,
        ruler={},
        group="",
        member="",
        regions=[],
    )


def recovered(data: object, source: Source) -> record.Record | None:
    """A record for the layers of a mesh that has none. Nothing is written."""
    if not (found := names(data, source, None)):
        return None
    for mesh in bpy.data.meshes:  # Join leaves the other mesh in the file until it is reopened.
        entry = None if mesh.users else record.load(mesh).get(source)
        if entry and all(layer.name in found for layer in entry.layers):
            return as_joined(entry)
    task = _task_of(found[0], source)
    assert task
    found = [name for name in reversed(found) if _task_of(name, source) == task]
    layers = [
        Layer(name, 0.0, one_of("band", band, BANDS))
        for name, band in zip(found, bands(len(found)), strict=True)
    ]
    kind = record.first_kind(data, source)
    entry = record.Record(kind, task, asdict(Settings()), "", layers, point_count=-1)
    entry.storage["added_basis"] = True
    return entry
