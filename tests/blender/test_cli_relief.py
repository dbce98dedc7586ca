"""The relief command. Other programs' libraries read what it writes."""

import json

import numpy as np
import pytest
from PIL import Image
from plyfile import PlyData, PlyElement

from detail_layers import cli
from tools import inscriptions

SLAB = inscriptions.slab(48, 3, 0.5)
TRUE = pytest.approx(1, abs=0.2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def relief(*arguments):
    return cli.main(["relief", *map(str, arguments)])


def write_ply(path, faces=SLAB.faces, normal=None, **options):
    fields = dict(zip("xyz", SLAB.points.T, strict=True), label=np.arange(48 * 48, dtype="u2"))
    if normal:
        fields |= zip(("nx", "ny", "nz"), np.tile(normal, (48 * 48, 1)).T, strict=True)
    vertex = np.rec.fromarrays(list(fields.values()), names=list(fields))
    face = np.array([(each,) for each in faces], [("vertex_indices", "i4", 3)])
    elements = [PlyElement.describe(vertex, "vertex"), PlyElement.describe(face, "face")]
    PlyData(elements, comments=["Stone 7"], **options).write(path)


@pytest.mark.parametrize("options", [{"text": True}, {"byte_order": "<"}, {"byte_order": ">"}])
def test_a_ply_gains_the_heights_and_keeps_the_rest(options):
    write_ply("in.ply", **options)
    assert relief("in.ply", "out.ply") == relief("out.ply", "again.ply", "--flip") == 0
    before, after, again = map(PlyData.read, ("in.ply", "out.ply", "again.ply"))
    assert SLAB.measured(after["vertex"]["relief"]) == TRUE and after.comments == ["Stone 7"]
    assert again["vertex"]["relief"] == pytest.approx(-after["vertex"]["relief"], abs=1e-4)
    assert np.array_equal(again["vertex"]["quality"], again["vertex"]["relief"])
    for name in ("x", "y", "z", "label"):
        assert np.array_equal(after["vertex"][name], before["vertex"][name])
    assert np.array_equal(np.vstack(after["face"]["vertex_indices"]), SLAB.faces)


def test_a_quality_of_the_files_own_stays(capsys):
    vertex = np.rec.fromarrays([*SLAB.points.T, SLAB.cut], names="x,y,z,quality")
    PlyData([PlyElement.describe(vertex, "vertex")]).write("in.ply")
    assert relief("in.ply", "out.ply") == 0 and "MeshLab" in capsys.readouterr().err
    assert np.array_equal(PlyData.read("out.ply")["vertex"]["quality"], SLAB.cut)


def test_the_normals_of_a_cloud_tell_its_outside():
    laspy = pytest.importorskip("laspy")
    write_ply("in.ply", faces=[], normal=(0.0, 0, -1))
    assert relief("in.ply", "out.las") == 0
    assert SLAB.measured(-np.array(laspy.read("out.las").relief)) == TRUE


def test_a_las_keeps_its_fields_and_records():
    laspy = pytest.importorskip("laspy")
    las = laspy.create(point_format=1)
    las.header.scales, las.header.offsets = np.full(3, 1e-3), np.array([6e5, 5e6, 0])
    las.add_extra_dim(laspy.ExtraBytesParams("echo", "i2", "Width", no_data=[-9]))
    las.x, las.y, las.z = (SLAB.points + las.header.offsets).T
    las.echo, las.withheld = np.arange(48 * 48), np.arange(48 * 48) == 5
    las.vlrs.append(laspy.VLR("Museum", 1, record_data=b"Stone 7"))
    las.write("in.las")
    assert relief("in.las", "out.laz") == relief("out.laz", "again.las") == 0
    out = laspy.read("again.las")
    assert SLAB.measured(np.array(out.relief)) == TRUE and out.vlrs.get_by_id("Museum")
    assert all(np.array_equal(out[name], las[name]) for name in las.point_format.dimension_names)
    echo, added = out.vlrs.get("ExtraBytesVlr")[0].extra_bytes_structs
    assert echo.no_data == [-9] and added.min == pytest.approx([min(out.relief)])


@pytest.mark.parametrize(
    ("title", "gap", "point"), [("", " ", "."), ("X,Y,Z", ",", "."), ("//x;y;z", ";", ",")]
)
def test_a_text_cloud_gains_a_column_in_its_own_style(title, gap, point, tmp_path):
    rows = [gap.join(f"{one:.4f}".replace(".", point) for one in row) for row in SLAB.points]
    lines = [title] * bool(title) + rows
    (tmp_path / "in.txt").write_bytes("\r\n".join(lines).encode())
    assert relief("in.txt", "out.txt") == 0
    out = [
        line.rpartition(gap) for line in (tmp_path / "out.txt").read_bytes().decode().split("\r\n")
    ]
    assert [line[0] for line in out] == lines and (not title or out[0][2] == "relief")
    added = [float(line[2].replace(point, ".")) for line in out[-len(rows) :]]
    assert SLAB.measured(np.array(added)) == TRUE


def test_a_height_map_becomes_a_float_tiff_with_its_tags():
    tifffile = pytest.importorskip("tifffile")
    x, y = np.indices((48, 48))
    levels = np.round(900 + 40 * x + 0.3 * (y - 20) ** 2 - 50 * SLAB.cut.reshape(48, 48)).astype(
        "i2"
    )
    levels[:3, :3] = -9999
    tags = [
        (33550, "d", 3, (2, 2, 0)),
        (33922, "d", 6, (0, 0, 0, 5e5, 1e5, 0)),
        (42113, "s", 0, "-9999"),
    ]
    tifffile.imwrite("in.tif", levels, extratags=tags)
    assert relief("in.tif", "out.tif") == relief("in.tif", "out.png") == 0
    with tifffile.TiffFile("out.tif") as file:
        heights, kept = file.asarray(), file.pages[0].tags
        assert [kept[tag[0]].value for tag in tags] == [tags[0][3], tags[1][3], "nan"]
    assert heights.dtype == "f4" and np.array_equal(np.isnan(heights), levels == -9999)
    assert heights.ravel()[SLAB.cut > 0.98].mean() == pytest.approx(-50, rel=0.2)


@pytest.mark.slow
def test_a_batch_writes_pictures_and_reports_their_scale(capsys):
    write_ply("mesh.ply")
    write_ply("cloud.ply", faces=[])
    assert relief("mesh.ply", "cloud.ply", "-o", "out", "--json", "--gray", "--range", 0.6) == 0
    for report in json.loads(capsys.readouterr().out)["files"]:
        page = Image.open(report["output"]).convert("L")
        assert report["pixel_size"] * (page.width - 54) == pytest.approx(47, rel=0.02)
        small = np.asarray(page.resize((48, 48), box=(27, 27, page.width - 27, page.width - 27)))
        floors = small[inscriptions.text(48, 3) > 0.98]
        assert 0.6 * (np.median(floors) / 122.4 - 1) == pytest.approx(-0.5, rel=0.25)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["in.ply", "out.stl"], "End it in one of"),
        (["in.ply", "out.png", "--layers", "fine,9"], 'no layer "9"'),
        (["in.ply", "out.png", "--range", "-1"], "above 0"),
        (["in.ply", "in.ply"], "is an input"),
        (["photo.png", "out.png"], "no plain height map"),
    ],
)
def test_mistakes_are_named_and_write_nothing(arguments, message, capsys, tmp_path):
    write_ply("in.ply")
    Image.new("RGB", (32, 32), "red").save("photo.png")
    assert relief(*arguments) and message in capsys.readouterr().err
    assert len([*tmp_path.iterdir()]) == 2
