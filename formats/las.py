"""LAS and LAZ, through laspy, which is an optional extra."""

from __future__ import annotations

import contextlib
import io
import struct
from collections.abc import Iterator
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Array
from ..core.errors import DetailLayersError
from ..jobs.memory import require_memory
from ..jobs.settings import Settings
from . import convert
from .model import Channel, Column, Model, Part, damaged, white_of
from .side_files import Output, Source, safe_name

if TYPE_CHECKING:
    from laspy import LasData

_RGB = ("red", "green", "blue")
_NORMALS = ("normalx", "normaly", "normalz")  # Extra fields, as PDAL and CloudCompare name them.
_STEPS = 1e9  # Across a new file. Its integers reach twice as far.
_INSTALL = 'Install them with `pip install "detail-layers[lidar]"`, or convert the file to PLY.'


@contextlib.contextmanager
def _laspy(compressed: bool) -> Iterator[ModuleType]:
    try:
        import laspy
    except ImportError:
        raise DetailLayersError(f"LAS and LAZ need laspy and lazrs. {_INSTALL}") from None
    if compressed and not laspy.LazBackend.detect_available():
        raise DetailLayersError(f"LAZ needs laspy and lazrs. {_INSTALL}")
    yield laspy


class LasFile(Model):
    def __init__(self, content: bytes, source: Source) -> None:
        super().__init__()
        if content[:4] != b"LASF":
            raise DetailLayersError("This is not a LAS or LAZ file. Check its extension.")
        if len(content) < 227 or struct.unpack_from("<I", content, 100)[0] > len(content):
            raise damaged("header")
        self._content, self._compressed = content, content[104] >= 128
        with _laspy(self._compressed) as laspy:
            try:
                with laspy.open(io.BytesIO(content)) as reader:
                    count = reader.header.point_count
                    require_memory("decompose", "POSITION", count, Settings(), is_cloud=True)
                    self._las = las = reader.read()
            except DetailLayersError:
                raise
            except Exception as error:  # Its decoders raise many kinds.
                raise damaged(f"points ({error})") from error
        if len(las.points) < count:
            raise damaged("points")
        if count == 0:
            raise DetailLayersError("The file has no points. Choose one that has some.")
        part = Part(source.path.stem, Column(np.array(las.xyz)))
        names = {name.lower().replace(" ", ""): name for name in las.point_format.dimension_names}
        self._normals = [names[name] for name in _NORMALS] if {*_NORMALS} <= {*names} else []
        if self._normals:
            part.normals = Channel(Column(self._read(self._normals)))
        if "red" in names and (colors := self._read(list(_RGB))).any():
            self._white = white_of(colors, floats=False)
            part.colors = Channel(Column(colors / self._white))
        for name in names.values():
            if name not in ("X", "Y", "Z", *_RGB, *self._normals) and np.any(values := las[name]):
                if np.ndim(values) == 1:
                    part.attributes[name] = partial(np.array, values)
                else:
                    self.extras.append(f"the field {name}")
        if any(record.user_id == "LASF_Projection" for record in (*las.vlrs, *(las.evlrs or ()))):
            self.extras.append("the coordinate system")
        self.parts = [part]

    def _read(self, names: list[str]) -> Array:
        return np.stack([np.array(self._las[name], np.float64) for name in names], axis=1)

    def save(self, output: Output) -> None:
        las, part, compressed = self._las, self.parts[0], output.suffix == ".laz"
        changed = part.kept is not None or compressed != self._compressed
        self._warn_of_steps(part.positions, float(las.header.scales.max()))
        if len(rows := part.positions.changed()):
            changed, header = True, las.header
            steps = np.round((part.positions.values[rows] - header.offsets) / header.scales)
            for name, column in zip("XYZ", steps.clip(-(2**31), 2**31 - 1).T, strict=True):
                las.points.array[name][rows] = column
        for channel, names in ((part.normals, self._normals), (part.colors, _RGB)):
            if channel and len(channel.column.changed()):
                changed, values = True, channel.column.values
                if channel is part.colors:
                    values = np.round(values.clip(0, 1) * self._white)
                for name, column in zip(names, values.T, strict=True):
                    las[name] = column
        if not changed:
            output.content = self._content
            return
        if part.kept is not None:
            las.points = las.points[part.kept]
        if any(record.user_id == "copc" for record in las.vlrs):
            self.warnings.append(
                "The COPC index was left out. Build it again, with PDAL or untwine."
            )
            for records in (las.vlrs, las.evlrs or []):
                records[:] = [record for record in records if record.user_id != "copc"]
        output.content = _content(las, compressed)


def _content(las: LasData, compressed: bool) -> bytes:
    with _laspy(compressed):
        las.write(stream := io.BytesIO(), do_compress=compressed)
    return stream.getvalue()


def write(parts: list[Part], output: Output) -> list[str]:
    """A new file. An attribute goes into the field of its name if it fits, or else an extra one."""
    warnings: list[str] = []
    part = convert.finite(convert.as_cloud(parts), warnings)
    points = part.positions.values
    with _laspy(False) as laspy:
        header = laspy.LasHeader(point_format=7 if part.colors else 6, version="1.4")
        step = 10 ** np.ceil(np.log10(max(np.ptp(points, axis=0).max(), 1e-9) / _STEPS))
        header.scales, header.offsets = np.full(3, step), np.round(points.min(axis=0) / step) * step
        las = laspy.LasData(header)
        las.x, las.y, las.z = points.T
        fields = {safe_name(name)[:26]: read() for name, read in part.attributes.items()}
        if part.normals:
            normals = part.normals.column.values.T.astype("f4")
            fields |= zip(("NormalX", "NormalY", "NormalZ"), normals, strict=True)
        if part.colors:
            levels = np.round(convert.srgb(part.colors.column).clip(0, 1) * 65535)
            fields |= zip(_RGB, levels.T, strict=False)
        for name, values in fields.items():
            if name in header.point_format.dimension_names:
                field = header.point_format.dimension_by_name(name)
                whole = field.kind.name == "FloatingPoint" or (values % 1 == 0).all()
                if whole and field.min <= values.min() and values.max() <= field.max:
                    las[name] = values.astype(field.dtype or np.uint8)
                    continue
                name += "_extra"
            las.add_extra_dim(laspy.ExtraBytesParams(name, values.dtype.newbyteorder("=")))
            las[name] = values
    output.content = _content(las, output.suffix == ".laz")
    return warnings
