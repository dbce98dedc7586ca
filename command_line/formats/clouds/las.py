"""LAS and LAZ, through laspy, which is an optional extra."""

from __future__ import annotations

import io
from collections.abc import Collection
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from ....core.arrays import Array
from ....core.errors import DetailLayersError
from .. import convert, units
from ..model import MOST_PACKED, Channel, Column, Model, Part, damaged, white_of
from ..side_files import Output, Source, safe_name

if TYPE_CHECKING:
    from laspy import LasData, LasHeader

_RGB = ("red", "green", "blue")
_NORMALS = ("normalx", "normaly", "normalz")  # Extra fields, as PDAL and CloudCompare name them.
_RECORD, _LONG_RECORD = 54, 60  # Bytes before the data of a record, and of an extended one.
# By point format: the layers that LAZ makes of it, and the bytes of a point.
_LAYERS = {6: (9, 30), 7: (10, 36), 8: (11, 38), 9: (10, 59), 10: (12, 67)}
_STEPS = 1e9  # Across a new file. Its integers reach twice as far.
_FINER = 1000  # Steps of x and y that are this much finer than those of z are not lengths.
_LEGACY_COUNTS = slice(107, 131)  # All points, and those of five returns, for readers before 1.4.
_INSTALL = 'Install them with `pip install "laspy[lazrs]" pyproj`, or convert the file to PLY.'


def _laspy(compressed: bool) -> ModuleType:
    try:
        import laspy
    except ImportError:
        raise DetailLayersError(f"LAS and LAZ need laspy and lazrs. {_INSTALL}") from None
    if compressed and not laspy.LazBackend.detect_available():
        raise DetailLayersError(f"LAZ needs laspy and lazrs. {_INSTALL}")
    return laspy


def _number(content: bytes, at: int, size: int) -> int:
    if at + size > len(content):
        raise damaged("records")
    return int.from_bytes(content[at : at + size], "little")


def _require_sound_sizes(content: bytes) -> None:
    """laspy and lazrs take counts and lengths on trust, however far they reach past the file.

    The offsets are those of the public header block in the LAS 1.4 specification.
    """
    number = partial(_number, content)
    points_start, record_count, point_size = number(96, 4), number(100, 4), number(105, 2)
    is_1_4 = number(25, 1) >= 4
    point_count = number(247, 8) if is_1_4 else number(107, 4)
    if record_count * _RECORD > points_start or points_start > len(content):
        raise damaged("header")
    if is_1_4:
        at = number(235, 8)
        for _ in range(number(243, 4)):  # The extended records.
            at += _LONG_RECORD + number(at + 20, 8)
            number(at, 0)
    is_compressed = content[104] >= 128
    room = MOST_PACKED * len(content) if is_compressed else len(content) - points_start
    if point_count * point_size > room:
        raise damaged("points")
    if is_compressed and point_count:
        _require_sound_chunks(content, points_start, point_count, point_size)


def _require_sound_chunks(content: bytes, start: int, count: int, point_size: int) -> None:
    """Follow the chunks of LAZ points, which must all end inside the file."""
    number = partial(_number, content)
    table = number(start, 8)
    if table == 2**64 - 1:  # A writer that could not go back has put the table's offset at the end.
        table = number(len(content) - 8, 8)
    if table + 8 <= len(content) and number(table + 4, 4) > len(content):
        raise damaged("chunk table")
    layers, standard_size = _LAYERS.get(content[104] & 63, (0, point_size))
    layers += point_size - standard_size  # Each extra byte has a layer too.
    at = start + 8
    while layers > 0 and count > 0:  # A chunk has one plain point, its count and the layers.
        count -= max(number(at + point_size, 4), 1)
        at += point_size + 4
        at += 4 * layers + sum(number(at + 4 * k, 4) for k in range(layers))
        number(at, 0)


def _decode(content: bytes, compressed: bool) -> LasData:
    laspy = _laspy(compressed)
    # The parallel decoder ends the process if a damaged size asks for too much memory.
    serial = [one for one in laspy.LazBackend.detect_available() if "Par" not in one.name]
    try:
        with laspy.open(io.BytesIO(content), laz_backend=serial) as reader:
            count, las = reader.header.point_count, reader.read()
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # Its decoders raise many kinds, and Rust's panics.
        raise damaged(f"points ({error})") from error
    if len(las.points) < count:
        raise damaged("points")
    if count == 0:
        raise DetailLayersError("The file has no points. Choose one that has some.")
    return las


def _units(las: LasData, points: Array) -> units.Units:
    """As the coordinate system declares them. Without one, the steps can show degrees."""
    records = [*las.vlrs, *(las.evlrs or ())]
    found = None
    for record in (one for one in records if one.user_id == "LASF_Projection"):
        if hasattr(record, "geo_keys") and not (found and las.header.global_encoding.wkt):
            keys = {
                key.id: key.value_offset for key in record.geo_keys if not key.tiff_tag_location
            }
            found = units.of_geo_keys(keys) or found
        elif hasattr(record, "string") and (las.header.global_encoding.wkt or not found):
            found = units.of_wkt(record.string) or found
    if found and found.angular:
        return found
    steps = las.header.scales
    if not found and steps[:2].max() * _FINER <= steps[2] * 1.01 and units.fits_globe(points):
        return units.DEGREES
    if units.may_be_degrees(points):
        raise DetailLayersError(
            "Its x and y look like degrees, but its coordinate system does not say so. Give it "
            "the right one, as with `las2las -i in.las -epsg 4326 -o out.las`."
        )
    return found or units.Units()


class LasFile(Model):
    """Withheld points count as deleted. They stay in the file, and are not in the part."""

    adds_values = True

    def __init__(self, content: bytes, source: Source) -> None:
        super().__init__()
        if content[:4] != b"LASF":
            raise DetailLayersError("This is not a LAS or LAZ file. Check its extension.")
        _require_sound_sizes(content)
        self._content, self._compressed = content, content[104] >= 128
        self._las = las = _decode(content, self._compressed)
        self._added: list[str] = []  # Fields.
        self._used: Array | slice = slice(None)
        if (withheld := np.array(las.withheld, bool)).any():
            if withheld.all():
                raise DetailLayersError("All its points are withheld. Clear that flag on some.")
            self._used = np.flatnonzero(~withheld)
            self.extras.append("the withheld points")
        points = np.array(las.xyz)[self._used]
        part = Part.surveyed(source.path.stem, points, _units(las, points))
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
                    part.attributes[name] = partial(self._field, name)
                else:
                    self.extras.append(f"the field {name}")
        if any(record.user_id == "LASF_Projection" for record in (*las.vlrs, *(las.evlrs or ()))):
            self.extras.append("the coordinate system")
        self.parts = [part]

    def _field(self, name: str) -> Array:
        return np.array(self._las[name])[self._used]

    def _read(self, names: list[str]) -> Array:
        return np.stack([self._field(name) for name in names], axis=1, dtype=np.float64)

    def add_values(self, name: str, values: Array) -> None:
        las, described = self._las, _extra_fields(self._las.header)
        if name in las.point_format.extra_dimension_names:
            las.remove_extra_dim(name)
        las.add_extra_dim(_laspy(compressed=False).ExtraBytesParams(name, np.float32))
        # laspy has described all extra fields anew, without their ranges and no-data values.
        kept = {field.format_name(): field for field in described if field.format_name() != name}
        fields = las.header.vlrs.get("ExtraBytesVlr")[0].extra_bytes_structs
        fields[:] = [kept.get(field.format_name(), field) for field in fields]
        las[name][self._used] = values
        self._added.append(name)

    def save(self, output: Output) -> None:
        las, part, compressed = self._las, self.parts[0], output.suffix == ".laz"
        header, number = las.header, np.arange(len(las.points))[self._used]
        changed = list(self._added)  # Fields.
        step = header.scales * (part.frame.scale if part.frame else 1)
        self._warn_of_steps(part.positions, float(step.max()))
        if len(rows := part.positions.changed()):
            changed += "XYZ"
            steps = np.round((part.in_file_units(rows) - header.offsets) / header.scales)
            for name, column in zip("XYZ", steps.clip(-(2**31), 2**31 - 1).T, strict=True):
                las.points.array[name][number[rows]] = column
        for channel, names in ((part.normals, self._normals), (part.colors, _RGB)):
            if channel and len(channel.column.changed()):
                changed += names
                values = channel.column.values
                if channel is part.colors:
                    values = np.round(values.clip(0, 1) * self._white)
                for name, column in zip(names, values.T, strict=True):
                    las[name][self._used] = column
        if not changed and part.kept is None and compressed == self._compressed:
            output.content = self._content
            return
        if part.kept is not None:
            kept = np.ones(len(las.points), bool)
            kept[number] = part.kept
            las = type(las)(header, las.points[kept])  # Assigning points would reset the ranges.
            changed += las.point_format.dimension_names
        if any(record.user_id == "copc" for record in las.vlrs):
            self.warnings.append(
                "The COPC index was left out. Build it again, with PDAL or untwine."
            )
            for records in (las.vlrs, las.evlrs or []):
                records[:] = [record for record in records if record.user_id != "copc"]
        has_legacy_counts = any(self._content[_LEGACY_COUNTS])
        output.content = _content(las, compressed, changed, has_legacy_counts)


def _extra_fields(header: LasHeader) -> list[Any]:
    return [one for vlr in header.vlrs.get("ExtraBytesVlr") for one in vlr.extra_bytes_structs]


def _set_ranges(header: LasHeader, las: LasData, changed: Collection[str]) -> None:
    """Give the extra fields their old ranges, or true new ones. laspy's own are wrong."""
    for new, old in zip(_extra_fields(header), _extra_fields(las.header), strict=True):
        new._min, new._max = old._min, old._max
        if old.format_name() in changed and old.data_type:
            columns = las.points.array[old.format_name()].reshape(len(las.points), -1).T
            wide = columns.dtype.kind + "8"
            for k, values in enumerate(columns):
                if len(
                    values := values if old.no_data is None else values[values != old.no_data[k]]
                ):
                    np.frombuffer(new._min, wide)[k] = np.fmin.reduce(values)
                    np.frombuffer(new._max, wide)[k] = np.fmax.reduce(values)


def _content(
    las: LasData, compressed: bool, changed: Collection[str], has_legacy_counts: bool = False
) -> bytes:
    """laspy is strict about ASCII, and about old versions, whose header is that of 1.2."""
    version, stream = las.header.version, io.BytesIO()
    laspy = _laspy(compressed)
    try:
        las.header.version = max(version, type(version)(1, 2))
        with laspy.LasWriter(
            stream, las.header, compressed, closefd=False, encoding_errors="ignore"
        ) as writer:
            writer.write_points(las.points)
            _set_ranges(writer.header, las, changed)
            if las.evlrs:
                writer.write_evlrs(las.evlrs)
    except (ValueError, laspy.LaspyException) as error:
        raise damaged(f"header or records ({error})") from error
    stream.getbuffer()[24:26] = bytes(version)
    if has_legacy_counts:
        counts = [writer.header.point_count, *writer.header.number_of_points_by_return[:5]]
        stream.getbuffer()[_LEGACY_COUNTS] = np.array(counts, "<u4").tobytes()
    return stream.getvalue()


def write(parts: list[Part], output: Output) -> list[str]:
    """A new file of version 1.4."""
    warnings: list[str] = []
    part = convert.finite(convert.as_cloud(parts), warnings)
    points, laspy = part.in_file_units(), _laspy(compressed=False)
    header = laspy.LasHeader(point_format=7 if part.colors else 6, version="1.4")
    scale = part.frame.scale if part.frame else np.ones(3)
    size = max((np.ptp(points, axis=0) * scale).max(), 1e-6 * np.abs(points * scale).max(), 1e-9)
    step = 10 ** np.ceil(np.log10(size / _STEPS / scale))
    header.scales, header.offsets = step, np.round(points.min(axis=0) / step) * step
    if part.frame:
        warnings.append("It keeps the input's units, but names no coordinate system. Give it one.")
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
        _store(las, name, values)
    output.content = _content(las, output.suffix == ".laz", list(las.point_format.dimension_names))
    return warnings


def _store(las: LasData, name: str, values: Array) -> None:
    """Put a value for each point into the field of this name if they fit, or else an extra one."""
    if name in las.point_format.dimension_names:
        field = las.point_format.dimension_by_name(name)
        right_type = field.kind.name == "FloatingPoint" or (values % 1 == 0).all()
        if right_type and field.min <= values.min() and values.max() <= field.max:
            las[name] = values.astype(field.dtype or np.uint8)
            return
        name += "_extra"
    laspy = _laspy(compressed=False)
    las.add_extra_dim(laspy.ExtraBytesParams(name, values.dtype.newbyteorder("=")))
    las[name] = values
