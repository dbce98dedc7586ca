"""What the readers of all kinds of image file provide."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ....core.arrays import Array
from .kinds import Tags


class ImageFile(ABC):
    """A decoded file. `samples` is `(height, width, channels)`, top row first.

    The first `colors` channels are grey or RGB, and the next one is the alpha if `has_alpha`.
    Any further channels are only carried along.
    """

    def __init__(self, samples: Array) -> None:
        self.samples = samples
        self.colors = 1 if samples.shape[2] < 3 else 3
        self.has_alpha = samples.shape[2] in (2, 4)
        self.premultiplied = False
        self.gamma: float | None = None  # If given, light is the sample to this power, not sRGB.
        self.white_is_zero = False
        self.no_data = np.nan  # The value that marks a missing sample.
        self.lowest = -np.inf  # No edit takes a sample below this.
        self.is_georeferenced = False
        self.is_lossy = False
        self.has_other_pictures = False  # Further pages, bands or layers.
        self.tags = Tags()
        self.losses: list[str] = []  # What no new file keeps, even one of the same kind.

    def pixel_size(self) -> Array:
        """The distances between rows and between columns, in which sizes are given."""
        return np.ones(2)

    @abstractmethod
    def with_samples(self, samples: Array) -> bytes:
        """The file with other samples of the same shape and type, and with its metadata."""


def white_of(sample_type: np.dtype) -> int:
    return 1 if sample_type.kind == "f" else int(np.iinfo(sample_type).max)


def rounded(values: Array, sample_type: np.dtype) -> Array:
    """The nearest values that the type holds."""
    if sample_type.kind != "f":
        limits = np.iinfo(sample_type)
        values = np.round(np.nan_to_num(values)).clip(limits.min, limits.max)
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(sample_type)


def as_rgb(samples: Array) -> Array:
    """Grey as RGB, and grey with alpha as RGBA."""
    channels = samples.shape[2]
    return samples[..., [0, 0, *range(channels)]] if channels < 3 else samples
