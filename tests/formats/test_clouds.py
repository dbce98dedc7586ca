import sys

import numpy as np
import pytest
from file_samples import (
    columns,
    converted,
    degrees,
    edited,
    lines,
    ply_file,
    read_model,
    saved,
)

from detail_layers.core.errors import DetailLayersError

RANDOM = np.random.default_rng(0)
POINTS = np.round(RANDOM.uniform(-9, 9, (30, 3)), 3)
COLORS = RANDOM.integers(60, 200, (30, 1)) + RANDOM.integers(0, 30, (30, 3))
NORMALS = POINTS / np.linalg.norm(POINTS, axis=1, keepdims=True)
# Fields 0–2 are the position, 3–5 the colour, 6–8 the normal, 9 an intensity and 10 a number.
TABLE = np.column_stack([POINTS, COLORS, NORMALS, RANDOM.integers(0, 255, 30), np.arange(30)])
X, Y, Z, R, G, B = "{0:.3f}", "{1:.3f}", "{2:.3f}", "{3:.0f}", "{4:.0f}", "{5:.0f}"
LAYOUTS = {
    "plain.xyz": ("", f"{X} {Y} {Z} {R} {G} {B} {{6}} {{7}} {{8}}"),
    "intensity_last.xyz": (
        "# by a scanner, 1 2 3\n",
        f" {X}\t\t{Y}  {Z} {R} {G} {B} {{9:.0f}}00\r",
    ),
    "leica.pts": ("30\n", f"{X} {Y} {Z} {{9:.0f}} {R} {G} {B}"),
    "cloudcompare.asc": ("//X Y Z R G B Scalar field\n30\n", f"{X} {Y} {Z} {R} {G} {B} {{9}}"),
    "survey.csv": ("", f"{{10:.0f}},{X},{Y},{Z},{R},{G},{B},oak tree"),
    "spaced.csv": ("", f"{X}, {Y}, {Z}, {R}, {G}, {B}"),
    "sheet.csv": (
        '\ufeffSite 4\n\n"name","note","Z (m)","Y (m)","X (m)",Red,Green,Blue\n',
        f'"a, b 7",,"{Z}","{Y}","{X}",{R},{G},{B}',
    ),
    "german.csv": ("x;y;z;r;g;b\n", f"{X};{Y};{Z};{R};{G};{B};"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_text_clouds_keep_their_other_columns(tmp_path, name):
    def text(table, count=30):
        head, row = LAYOUTS[name]
        body = lines(row, table)
        return head.replace("30", str(count)) + (
            body.replace(".", ",") if "german" in name else body
        )

    model = read_model(tmp_path / name, text(TABLE))
    (part,) = model.parts
    assert np.array_equal(part.positions.values, POINTS) and not model.warnings
    assert np.array_equal(np.round(part.colors.column.values * 255), COLORS)
    assert bool(part.normals) == (name == "plain.xyz")
    part.positions.write(np.arange(30), POINTS + 0.25)
    part.kept = np.arange(30) % 3 > 0
    wanted = (TABLE + np.pad([0.25] * 3, (0, 8)))[part.kept]
    assert saved(model, tmp_path / f"out_{name}").decode() == text(wanted, 20)


@pytest.mark.parametrize("row", ["4,,6", "n/a,5,6", "#N/A,5,6", '"1,004.5",5,6', "about 4,5,6"])
@pytest.mark.parametrize("line", [2, 3])
def test_a_spoilt_row_is_named(tmp_path, row, line):
    rows = ["x,y,z,i", "1,2,3,0", "7,8,9,0", "1,1,1,0", ""]
    rows.insert(line - 1, row + ",0")
    with pytest.raises(DetailLayersError, match=f"Line {line} "):
        read_model(tmp_path / "in.csv", "\n".join(rows))


def cloud_files(points, normals):
    vertex = columns("x y z", points, "f8") | columns("nx ny nz", normals)
    both = np.hstack([points, normals])
    return {
        "binary.ply": ply_file(vertex=vertex),
        "text.ply": ply_file("ascii", vertex=vertex),
        "in.obj": lines("v {} {} {}\nvn {} {} {}", both)
        + lines("p {}", np.arange(len(both))[:, None] + 1),
        "in.xyz": lines("{} {} {} {} {} {}", both),
    }


@pytest.mark.parametrize("name", cloud_files(POINTS, NORMALS))
def test_points_can_be_dropped(tmp_path, name):
    model = read_model(tmp_path / name, cloud_files(POINTS, NORMALS)[name])
    model.parts[0].kept = kept = np.arange(30) % 4 > 0
    wanted = cloud_files(POINTS[kept], NORMALS[kept])[name]
    assert saved(model, tmp_path / f"out_{name}") == (wanted if "ply" in name else wanted.encode())
    converted(model, tmp_path / "out.csv")
    found = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    assert found[:, 0] == pytest.approx(POINTS[kept, 0])


@pytest.mark.parametrize("name", ["binary.ply", "in.obj", "in.xyz"])
def test_normals_follow_the_new_surface_and_keep_their_side(tmp_path, name):
    points = np.random.default_rng(0).uniform(-1, 1, (300, 3)) * (1, 1, 0)
    sides = np.where(points[:, :1] > 0, 1.0, -1.0)
    model = read_model(tmp_path / name, cloud_files(points, sides * (0, 0, 1))[name])
    tilt = model.parts[0].places[0][:3, :3] @ (0, 0, 0.5)
    edited(model, change=lambda points: points[:, :1] * tilt)
    saved(model, tmp_path / f"out_{name}")
    normals = read_model(tmp_path / f"out_{name}").parts[0].normals.column.values
    assert degrees(normals, sides * (-0.5, 0, 1)).max() < 0.5


@pytest.mark.parametrize(("source", "target"), [("las", "las"), ("laz", "laz"), ("las", "laz")])
def test_las_keeps_all_its_fields_in_full_precision(tmp_path, source, target):
    laspy = pytest.importorskip("laspy")
    las = laspy.create(point_format=3)
    las.header.scales, las.header.offsets = [0.001] * 3, [4e5, 5e6, 0]
    las.add_extra_dim(laspy.ExtraBytesParams("height", "f4"))
    las.vlrs.append(laspy.VLR("someone", 7, "notes", b"abc"))
    las.x, las.y, las.z = (POINTS + las.header.offsets).T
    las.red, las.green, las.blue = COLORS.T * 257
    las.classification, las.gps_time, las.height = np.arange(30), TABLE[:, 6] + 1e9, TABLE[:, 7]
    las.write(tmp_path / f"in.{source}")
    model = read_model(tmp_path / f"in.{source}")
    assert saved(model, tmp_path / f"same.{source}") == (tmp_path / f"in.{source}").read_bytes()
    edited(model, change=lambda points: np.full_like(points, 0.007))
    model.parts[0].kept = kept = np.arange(30) > 2
    saved(model, tmp_path / f"out.{target}")
    result = laspy.read(tmp_path / f"out.{target}")
    for name in las.point_format.dimension_names:
        assert np.array_equal(result[name], np.array(las[name])[kept] + 7 * (name in "XYZ"))
    assert result.vlrs[-1].record_data == b"abc" or result.vlrs[0].record_data == b"abc"
    assert result.header.are_points_compressed == (target == "laz")
    for step in ("a.ply", "b.las"):
        converted(model, tmp_path / step)
        model = read_model(tmp_path / step)
    back = laspy.read(tmp_path / "b.las")
    assert back.xyz == pytest.approx(result.xyz, abs=1e-6, rel=0)
    for name in ("red", "classification", "gps_time", "height"):
        assert np.array_equal(back[name], result[name])


def test_las_without_its_extra_names_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "laspy", None)
    with pytest.raises(DetailLayersError, match=r"pip install .laspy\[lazrs\]"):
        read_model(tmp_path / "in.las", b"LASF" + bytes(300))
