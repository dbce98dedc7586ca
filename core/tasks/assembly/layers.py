"""What the layers of a stack are called, and which sliders they have."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from ...choices import Space, one_of
from ...gains import BANDS, Band
from ..job import Job, Result, Source
from ..table import DENOISE, TASKS, Task

Channel = Literal["gain", "chroma"]
Gains = dict[Channel, list[float]]  # For each channel, a gain per layer from coarse to fine.


@dataclass
class Layer:
    """`size` is the width of its features, in scene units or pixels."""

    name: str
    size: float
    band: Band | Literal["noise"]  # The correction of Denoise, after the layers of Decompose.
    mask: str = ""


@dataclass(frozen=True)
class Layout:
    """A stack without its values: all that the rules for gains need to know of it.

    Gains come in channels: "gain" for all stacks, which for colours is that of lightness, and
    "chroma" for colours in Oklab. Denoise and Simplify have one layer, with gain 1 + strength.
    Decompose may have such a layer after its own, which `bands` leaves out.
    """

    task: Task
    source: Source
    method: str
    space: Space
    layers: list[Layer]

    @classmethod
    def of(cls, job: Job, result: Result) -> Layout:
        task = TASKS[job.task]
        return cls(task, job.source, job.settings.method, result.space, _layers(job, result))

    @property
    def channels(self) -> tuple[Channel, ...]:
        return ("gain", "chroma") if self.space == "OKLAB" else ("gain",)

    @property
    def is_shape(self) -> bool:
        """Positions and heights have no colour space."""
        return not self.space

    @property
    def bands(self) -> list[Band]:
        return [layer.band for layer in self.layers if layer.band != "noise"]

    @property
    def has_strength(self) -> bool:
        return not self.task.has_gains or self.layers[-1].band == "noise"

    def uniform(self, gain: float) -> Gains:
        """The same gain for each of `bands`."""
        return {channel: [gain] * len(self.bands) for channel in self.channels}


def layer_name(source: Source, title: str) -> str:
    return f"Color {title}" if source == "COLOR" else title


def detail_name(source: Source, number: int | str) -> str:
    """The name of a layer of detail. The finest has the number 1."""
    return layer_name(source, f"Layer {number}" if source == "IMAGE" else f"Detail {number}")


def _layers(job: Job, result: Result) -> list[Layer]:
    task = TASKS[job.task]
    count = sum(band != "noise" for band in result.bands)
    layers = []
    for index, (size, band) in enumerate(zip(result.sizes, result.bands, strict=True)):
        if band == "noise":
            layers.append(Layer(layer_name(job.source, DENOISE.title), size, "noise"))
            continue
        if task.has_gains:
            name = detail_name(job.source, count - index)
        else:
            name = layer_name(job.source, task.title)
        layers.append(Layer(name, size, one_of("band", band, BANDS)))
    return layers
