"""The record of the stacks on a data-block. `docs/format.md` describes it."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from typing import Any

from ...core.errors import DetailLayersError

KEY = "detail_layers"
VERSION = 1


@dataclass
class Layer:
    name: str
    size: float
    band: str
    mask: str = ""


@dataclass
class Record:
    """One stack. Its layers run from coarse to fine."""

    task: str
    settings: dict[str, Any]
    fingerprint: str
    layers: list[Layer]
    space: str = ""
    attribute: str = ""
    noise: float = 0.0
    warnings: list[str] = field(default_factory=list)
    solves: list[dict[str, Any]] = field(default_factory=list)
    mask: str = ""
    solo: dict[str, Any] = field(default_factory=dict)
    view: dict[str, Any] = field(default_factory=dict)
    storage: dict[str, Any] = field(default_factory=dict)


def load(data: Any) -> dict[str, Record]:
    """The records by source. A newer or damaged one is refused."""
    if KEY not in data:
        return {}
    try:
        stored = json.loads(data[KEY])
        version = stored["version"]
        if version == VERSION:
            return {
                source: Record(
                    **{**fields, "layers": [Layer(**layer) for layer in fields["layers"]]}
                )
                for source, fields in stored["stacks"].items()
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


def save(data: Any, source: str, record: Record | None) -> None:
    """Store the record of one source, or delete it."""
    records = {**load(data), source: record}
    stacks = {name: asdict(entry) for name, entry in records.items() if entry}
    if stacks:
        data[KEY] = json.dumps({"version": VERSION, "stacks": stacks})
    elif KEY in data:
        del data[KEY]
