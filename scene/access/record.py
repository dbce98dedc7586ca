"""The record of the stacks on a data-block. `docs/format.md` describes it."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import Any, TypedDict

from bpy.types import ID, PointCloud

from ...core.choices import Space, one_of
from ...core.errors import DetailLayersError
from ...core.gains import Band
from ...core.tasks.assembly.layers import Gains, Layer
from ...core.tasks.job import SOURCES, Alpha, Encoding, Solve, Source
from ...core.tasks.table import TASKS, TaskName
from .sketches import Sketches

KEY = "detail_layers"
VERSION = 3


class Solo(TypedDict, total=False):
    layer: int
    gains: Gains


class View(TypedDict, total=False):
    layer: int  # Formats 1 and 2 have this in place of `layers`.
    layers: list[int]
    attribute: str
    active_color: str
    heights: str
    range: float
    contrast: float
    gray: bool
    flipped: bool
    facing: list[float]
    growth: float


class Ruler(TypedDict, total=False):
    """An object's mean `scale`, its number of `points`, and some `distances` in the scene."""

    scale: float
    points: int
    distances: list[float]


class Storage(TypedDict, total=False):
    """What a kind of storage keeps for itself."""

    added_basis: bool
    normals: dict[str, str]
    mask_copies: list[str]
    gains: Gains
    encoding: Encoding
    alpha: Alpha
    token: str
    checksum: str
    probe: list[float]


def level_prefix(source: Source) -> str:
    return f".detail_{source.lower()}_level_"  # The dot hides it from users and exporters.


@dataclass
class Region:
    """A place with gains of its own. What is stored for it goes by its `number`, not its `name`."""

    name: str
    number: int
    mask: str
    gains: dict[Band, float]
    ramps: dict[Band, list[float]] = field(default_factory=dict)
    owns_mask: bool = False
    hidden: bool = False
    inverted: bool = False

    def level(self, source: Source) -> str:
        """The attribute with the part of Coarse that it shares with its surroundings."""
        return f"{level_prefix(source)}{self.number}"

    def ramp(self, band: Band) -> list[float] | None:
        """The weights, inverted if the region is, between which this band fades in."""
        ramp = self.ramps.get(band)
        return [1 - ramp[1], 1 - ramp[0]] if ramp and self.inverted else ramp


@dataclass
class Record:
    """One stack. Its layers run from coarse to fine. A field with a default may be missing."""

    kind: str
    task: TaskName
    settings: dict[str, object]
    fingerprint: str
    layers: list[Layer]
    space: Space = ""
    attribute: str = ""
    noise: float = 0.0
    warnings: list[str] = field(default_factory=list)
    solves: list[Solve] = field(default_factory=list)
    mask: str = ""
    solo: Solo = field(default_factory=lambda: Solo())
    view: View = field(default_factory=lambda: View())
    storage: Storage = field(default_factory=lambda: Storage())
    gains: Gains = field(default_factory=dict)
    options: dict[str, object] = field(default_factory=dict)
    point_count: int = 0
    sketches: Sketches = field(default_factory=lambda: Sketches())
    ruler: Ruler = field(default_factory=lambda: Ruler())
    uv_object: str = ""
    compared: Gains = field(default_factory=dict)
    group: str = ""
    member: str = ""
    regions: list[Region] = field(default_factory=list)
    active_region: int = 0

    def __post_init__(self) -> None:
        one_of("task", self.task, TASKS)


def exists(data: ID) -> bool:
    return data.get(KEY) is not None


def in_group(data: ID, group: str) -> bool:
    """Whether one of its stacks is in this group. Quick enough to ask of a whole file."""
    return bool(group) and group in str(data.get(KEY, ""))


def first_kind(data: object, source: Source) -> str:
    """The kind of storage that format 1 used without saying so."""
    if source == "IMAGE":
        return "image"
    return "attributes" if source == "COLOR" or isinstance(data, PointCloud) else "shape_keys"


def _from_format_1(data: ID, source: Source, fields: dict[str, Any]) -> dict[str, Any]:
    settings = {"kind": "auto", **fields["settings"]}
    if settings.get("weights") == "inverse_distance":  # The default of that format.
        settings["weights"] = "auto"
    count = int(fields["fingerprint"].partition("-")[0] or 0) if source == "POSITION" else 0
    return {**fields, "kind": first_kind(data, source), "settings": settings, "point_count": count}


def _parsed(fields: dict[str, Any]) -> Record:
    layers = [Layer(**layer) for layer in fields["layers"]]
    regions = [Region(**region) for region in fields.get("regions", ())]
    return Record(**{**fields, "layers": layers, "regions": regions})


def load(data: ID) -> dict[Source, Record]:
    """The records by source. An older one is migrated in memory, and a newer one refused."""
    if not exists(data):
        return {}
    try:
        stored = json.loads(data[KEY])
        version = stored["version"]
        if version in range(1, VERSION + 1):
            stacks = stored["stacks"]
            if version == 1:
                stacks = {name: _from_format_1(data, name, old) for name, old in stacks.items()}
            return {
                one_of("source", source, SOURCES): _parsed(fields)
                for source, fields in stacks.items()
            }
    except (TypeError, ValueError, KeyError, AttributeError) as error:
        raise DetailLayersError(
            f'The layer record of "{data.name}" is damaged. '
            f'Delete its custom property "{KEY}" to start again.'
        ) from error
    raise DetailLayersError(
        f'The layers of "{data.name}" are in format {version}, newer than this version can read. '
        "Update Detail Layers."
    )


def save(data: ID, source: Source, record: Record | None) -> None:
    """Store the record of one source, or delete it."""
    records = {**load(data), source: record}
    stacks = {name: entry for name, entry in records.items() if entry}
    if stacks:
        data[KEY] = json.dumps({"version": VERSION, "stacks": stacks}, default=vars)
    elif exists(data):
        del data[KEY]
