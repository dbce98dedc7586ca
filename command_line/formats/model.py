"""What a model file holds, in the same terms for all formats.

A reader fills `Part`s with `Column`s of the file's own numbers. Editing changes the columns, and
the reader then writes back the rows that differ. A conversion writes the parts anew.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from .side_files import Output, SideFile
from .units import Frame, Units, frame_of

NO_INDICES = np.empty(0, np.int32)
Z_UP = np.eye(4)
Y_UP = np.array([[1.0, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
HARMONIC = 0.28209479177387814  # A splat's colour is ½ plus this times its first coefficients.
MOST_PACKED = 40_000  # No method shrinks data more, so a file that claims to is damaged.

_SAMPLE = 10_000  # Rows that are enough for a typical size.
_BRIGHTEST_FLOAT = 16  # Float colours above this are taken for 0 to 255, not for bright light.


def damaged(where: str) -> DetailLayersError:
    return DetailLayersError(
        f"The file is truncated or damaged in its {where}. Export or copy it again."
    )


def no_geometry() -> DetailLayersError:
    return DetailLayersError("No mesh or point cloud was found in it. Check its contents and type.")


def require_vertices(indices: Array, count: int) -> Array:
    """Vertex numbers from a file, checked, as integers."""
    if indices.size and not 0 <= indices.min() <= indices.max() < count:
        raise DetailLayersError("Some faces use vertices that are missing. Export it again.")
    return np.require(indices, np.int32, ["C", "W"])


class Column:
    """`(rows, components)` float64 `values`, and the `original` ones that the file has.

    Colours are RGB or RGBA from 0 to 1, in sRGB unless they are `linear`.
    """

    def __init__(self, values: Array, linear: bool = False) -> None:
        self.values = self.original = values
        self.linear = linear
        self.origins = NO_INDICES  # For each added row, the original row that it split from.

    def write(self, rows: Array, values: Array) -> None:
        if self.values is self.original:
            self.values = self.original.copy()
        self.values[rows, : values.shape[1]] = values

    def split(self, rows: Array, values: Array) -> Array:
        """Add rows that stand in for these in some of their uses. Returns their numbers."""
        self.values = np.concatenate([self.values, values])
        self.origins = np.concatenate([self.origins, rows])
        return np.arange(len(self.values) - len(rows), len(self.values))

    def changed(self) -> Array:
        """The original rows that hold other numbers now."""
        if self.values is self.original:
            return NO_INDICES
        now = self.values[: len(self.original)]
        differs = (now != self.original) & ~np.isnan(now)
        return np.flatnonzero(differs @ np.ones(now.shape[1], bool))


@dataclass
class Channel:
    """Normals, UVs or colours of a part.

    `corners` has the column's row for each face corner, or −1. Without it, rows are vertices.
    """

    column: Column
    corners: Array | None = None


@dataclass(eq=False)
class Material:
    """Colours are linear. `maps` has textures by role, such as "color", "normal" or "roughness"."""

    name: str
    color: tuple[float, ...] = (1.0, 1.0, 1.0, 1.0)
    emission: tuple[float, ...] = (0.0, 0.0, 0.0)
    roughness: float = 0.5
    metallic: float = 0.0
    maps: dict[str, SideFile] = field(default_factory=dict)
    opaque: bool = False  # It is known to ignore the alpha of its textures.


@dataclass(eq=False)
class Part:
    """A mesh, lines or a cloud. Parts may share columns, and those of one `owner` are one object.

    `positions` is `(vertices, 3)`, in the file's units. `corners` has the vertex of each face
    corner, `face_starts` the first corner of each face, and `edges` is `(loose edges, 2)`.
    `places` has a 4 × 4 matrix for each instance, into a world where Z is up. UVs have v upward.
    `kept` is a mask of the points of a cloud that remain, if some were dropped.
    `variants` are other materials that it can be shown with. Parts are solved together only if they
    have the same `alternative`, which tells apart levels of detail or frames of an animation.
    With a `frame`, the positions are in its metres, since the file's axes differ in their units.
    """

    name: str
    positions: Column
    corners: Array = field(default_factory=lambda: NO_INDICES)
    face_starts: Array = field(default_factory=lambda: NO_INDICES)
    edges: Array = field(default_factory=lambda: NO_INDICES.reshape(0, 2))
    normals: Channel | None = None
    uvs: Channel | None = None
    colors: Channel | None = None
    materials: list[Material] = field(default_factory=list)
    face_materials: Array | None = None  # −1 for none. Without it, all faces have the first.
    attributes: dict[str, Callable[[], Array]] = field(default_factory=dict)  # A number per vertex.
    groups: dict[str, Callable[[], Array]] = field(default_factory=dict)  # Only for masks.
    opacity: Array | None = None
    places: list[Array] = field(default_factory=lambda: [Z_UP])
    smooth: bool = False  # Without normals of its own, it is still meant to be shaded smooth.
    shown: bool = True
    owner: object = field(default_factory=object)
    kept: Array | None = None
    frame: Frame | None = None
    variants: list[Material] = field(default_factory=list)
    alternative: Hashable = None

    @classmethod
    def surveyed(cls, name: str, points: Array, units: Units) -> Part:
        """A cloud of `(n, 3)` points in these units."""
        frame = frame_of(points, units)
        return cls(name, Column(frame.to_metres(points) if frame else points), frame=frame)

    def in_file_units(self, rows: Array | slice = slice(None)) -> Array:
        points = self.positions.values[rows]
        return self.frame.to_file(points) if self.frame else points

    @property
    def is_cloud(self) -> bool:
        return len(self.corners) == 0 and len(self.edges) == 0

    @property
    def face_sizes(self) -> Array:
        return np.diff(self.face_starts, append=len(self.corners))

    def corner_rows(self, channel: Channel) -> Array:
        """`(corners,)` rows of the channel's column."""
        return self.corners if channel.corners is None else channel.corners

    def material_of_faces(self) -> Array:
        """`(faces,)` indices into `materials`, or −1."""
        if self.face_materials is None:
            return np.full(len(self.face_starts), 0 if self.materials else -1)
        return self.face_materials

    def per_face(self, column: Column) -> Channel:
        """The channel for a column that has a row for each face."""
        return Channel(column, np.repeat(np.arange(len(self.face_starts)), self.face_sizes))

    def channel(self, column: Column, domain: str) -> Channel | None:
        """For a column with a row for each "vertex", "corner" or "face". None if it has not."""
        rows = {"vertex": self.positions.values, "corner": self.corners, "face": self.face_starts}
        if len(column.values) != len(rows[domain]):
            return None
        if domain == "face":
            return self.per_face(column)
        return Channel(column, np.arange(len(self.corners)) if domain == "corner" else None)

    def add_variants(self, materials: list[Material]) -> None:
        """Those that bring a texture of their own."""
        for material in materials:
            known = {file for one in self.materials + self.variants for file in one.maps.values()}
            if not known.issuperset(material.maps.values()):
                self.variants.append(material)


def white_of(colors: Array, floats: bool = True) -> float:
    """The value of white. Programs write 0 to 255 into wider types too, and into floats."""
    largest = np.max(colors, initial=0, where=np.isfinite(colors))
    whole = np.array_equal(colors, np.round(colors), equal_nan=True)
    if floats and largest <= (1 if whole else _BRIGHTEST_FLOAT):
        return 1
    return 255 if largest <= 255 else 65535 if whole and largest <= 65535 else 1


class Model(ABC):
    """A file that has been read. `extras` names what it holds beyond its parts."""

    adds_values = False  # It has one part, and `add_values`.

    def __init__(self) -> None:
        self.parts: list[Part] = []
        self.warnings: list[str] = []
        self.extras: list[str] = []
        self.needs_blender = False  # It has no parts, since only Blender can unpack them.
        self.beyond_blender: list[str] = []  # What Blender's importer would leave out.
        self.color_error: DetailLayersError | None = None  # Raised if its colours matter.

    @abstractmethod
    def save(self, output: Output) -> None:
        """Write the file again, with what has changed in the parts."""

    def add_values(self, name: str, values: Array) -> None:
        """Have `save` write a float for each vertex, in place of any values of this name."""
        raise NotImplementedError

    def choose_colors(self, name: str) -> None:
        """Let the parts have the colours of this name. Most formats have only one set."""
        if name not in ("Col", "Color"):  # As Blender's importers call them.
            raise DetailLayersError(f'No colour attribute "{name}". Leave out --attribute.')

    def _choose_among(self, colors: dict[Part, dict[str, Channel]], name: str) -> None:
        """`choose_colors` for a format whose parts have sets of colours with names."""
        names = dict.fromkeys(one for own in colors.values() for one in own)
        if name not in names:
            raise DetailLayersError(
                f'No colour attribute "{name}". Use one of: {", ".join(names) or "there are none"}.'
            )
        for part, own in colors.items():
            part.colors = own.get(name)

    def _warn_of_steps(self, positions: Column, step: float) -> None:
        """Say so if whole multiples of `step` cannot hold the edit."""
        if len(rows := positions.changed()):
            rows = rows[:: len(rows) // _SAMPLE + 1]
            shift = np.abs(positions.values[rows] - positions.original[rows]).max(axis=1).mean()
            if shift < 2 * step:
                self.warnings.append(
                    f"The file stores coordinates in steps of {step:.2g} and the points moved by "
                    f"about {shift:.2g}, so rounding takes much of the change. Convert it to .xyz "
                    "or .obj to keep all of it."
                )

    def _warn_of_float32(self, positions: Column) -> None:
        if positions.values is not positions.original:
            values = positions.original[:: len(positions.original) // _SAMPLE + 1]
            largest = np.max(np.abs(values), initial=0, where=np.isfinite(values))
            self._warn_of_steps(positions, float(np.spacing(np.float32(largest))))
