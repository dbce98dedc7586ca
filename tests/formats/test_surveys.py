"""Units, columns and flags of surveyed clouds."""

import numpy as np
import pytest
from file_samples import converted, edited, lines, read_model, saved

from detail_layers.command_line.formats import table
from detail_layers.command_line.formats.side_files import Source
from detail_layers.core.errors import DetailLayersError

RANDOM = np.random.default_rng(0)
METRES = np.round(RANDOM.uniform(0, 40, (60, 3)), 3)
STEP = np.array([0.3, -0.2, 0.1])
FOOT = 1200 / 3937


def shifted(model):
    """Move all points by STEP. Returns the points that the solver got."""
    (problem,) = edited(model, change=lambda points: np.broadcast_to(STEP, points.shape))
    return problem.arrays["positions"]


def on_globe(points, longitude=-123):
    pyproj = pytest.importorskip("pyproj")
    local = pyproj.Proj(proj="aeqd", lon_0=longitude, lat_0=45, ellps="WGS84")
    return np.column_stack([*local(*points[:, :2].T, inverse=True), points[:, 2]])


def in_feet(points):
    return points / (FOOT, FOOT, 1)


def las_of(points, scales=(1e-3,) * 3, point_format=6):
    laspy = pytest.importorskip("laspy")
    las = laspy.create(point_format=point_format, file_version="1.4")
    las.header.scales, las.header.offsets = scales, np.round(points[0])
    las.x, las.y, las.z = points.T
    return las


@pytest.mark.parametrize(
    ("system", "to_file"),
    [
        ("EPSG:4326", on_globe),
        (None, on_globe),
        ("EPSG:2263+5703", in_feet),
        ({1024: 2, 2048: 4269}, on_globe),
        ({1024: 1, 2048: 4269, 3072: 32767, 3076: 9003, 4099: 9001}, in_feet),
        ({3072: 26910, 4096: 6360}, lambda points: points / (1, 1, FOOT)),
    ],
)
def test_las_is_solved_in_metres_and_written_in_its_units(tmp_path, system, to_file):
    laspy, pyproj = pytest.importorskip("laspy"), pytest.importorskip("pyproj")
    steps = np.array([1e-9, 1e-9, 1e-4] if to_file is on_globe else [1e-4] * 3)
    las = las_of(to_file(METRES), steps)
    if isinstance(system, dict):
        rows = [(1, 1, 0, len(system)), *((key, 0, 1, value) for key, value in system.items())]
        las.vlrs.append(laspy.VLR("LASF_Projection", 34735, "", np.array(rows, "<u2").tobytes()))
    elif system:
        las.header.add_crs(pyproj.CRS(system))
    las.write(tmp_path / "in.las")
    model = read_model(tmp_path / "in.las")
    solved = shifted(model)
    assert solved - solved[0] == pytest.approx(METRES - METRES[0], abs=2e-3)
    saved(model, tmp_path / "out.las")
    wanted = to_file(METRES + STEP)
    assert (np.abs(laspy.read(tmp_path / "out.las").xyz - wanted) < 3 * steps).all()
    converted(model, tmp_path / "out.csv")
    assert (
        np.abs(read_model(tmp_path / "out.csv").parts[0].in_file_units() - wanted) < 3 * steps
    ).all()
    assert "metres" in converted(model, tmp_path / "out.ply")
    found = read_model(tmp_path / "out.ply").parts[0].positions.values
    assert found - found[0] == pytest.approx(METRES - METRES[0], abs=2e-3)


def test_las_that_may_be_in_degrees_is_refused(tmp_path):
    las_of(on_globe(METRES), [1e-7] * 3).write(tmp_path / "in.las")
    with pytest.raises(DetailLayersError, match="look like degrees"):
        read_model(tmp_path / "in.las")


@pytest.mark.parametrize("drop", [False, True])
def test_withheld_points_stay_and_the_header_is_true(tmp_path, drop):
    laspy, las = pytest.importorskip("laspy"), las_of(METRES, point_format=1)
    las.add_extra_dim(laspy.ExtraBytesParams("width", "f4"))
    las.width, las.return_number = np.arange(60), np.ones(60, "u1")
    las.withheld = withheld = np.arange(60) % 3 == 1
    las.write(tmp_path / "in.las")
    content = bytearray((tmp_path / "in.las").read_bytes())
    content[107:115] = np.array([60, 60], "<u4").tobytes()
    field = content.index(b"width") - 4
    for at, value in ((64, -1.0), (88, 100.0)):
        content[field + at : field + at + 8] = np.float64(value).tobytes()
    model = read_model(tmp_path / "in.las", bytes(content))
    assert len(shifted(model)) == 40
    if drop:
        model.parts[0].kept = np.arange(40) > 0
    content = saved(model, tmp_path / "out.las")
    wanted = (METRES + STEP * ~withheld[:, None])[int(drop) :]
    assert laspy.read(tmp_path / "out.las").xyz == pytest.approx(wanted, abs=1e-6)
    assert np.frombuffer(content, "<u4", 3, 107).tolist() == [len(wanted), len(wanted), 0]
    found = [np.frombuffer(content, "<f8", 1, field + at)[0] for at in (64, 88)]
    assert found == ([1, 59] if drop else [-1, 100])


def read_text(path, text, columns=""):
    path.write_text(text)
    model = table.format_of(path).load(Source(path, columns.split(",") if columns else ()))
    model.home = path.parent
    return model


@pytest.mark.parametrize("longitude", [-123, 179.9998])
@pytest.mark.parametrize(("head", "columns"), [("Lat,Lon,Alt (ft)\n", ""), ("", "lat,lon,z_ft")])
def test_longitude_and_latitude_columns(tmp_path, head, columns, longitude):
    def rows(points):
        return on_globe(points, longitude)[:, [1, 0, 2]] / (1, 1, 0.3048)

    text = head + lines("{:.9f},{:.9f},{:.3f}", rows(METRES))
    model = read_text(tmp_path / "in.csv", text, columns)
    solved = shifted(model)
    assert solved - solved[0] == pytest.approx(METRES - METRES[0], abs=2e-3)
    saved(model, tmp_path / "out.csv")
    found = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=head.count("\n"))
    assert (np.abs(found - rows(METRES + STEP)) < (1e-8, 1e-8, 2e-3)).all()


# Fields: 3 a point number, 4 a time, 5 an intensity, 6 a return, 7 a class, 8–10 a colour.
TABLE = np.column_stack(
    [
        METRES,
        RANDOM.permutation(60) + 500,
        np.arange(60) * 0.013 + 7,
        RANDOM.integers((0, 1, 1, 0, 0, 0), (255, 4, 7, 255, 255, 255), (60, 6)),
    ]
)


def text_of(order, head=""):
    return head + lines(" ".join(f"{{{k}:g}}" for k in order), TABLE)


@pytest.mark.parametrize(
    ("order", "head", "columns", "colored"),
    [
        ([0, 1, 2, 8, 9, 10], "", "", True),
        ([0, 1, 2, 5, 6, 7], "", "", False),
        ([3, 0, 1, 2], "", "", False),
        ([5, 6, 0, 1, 2], "i id Points_m_XYZ:0 Points_m_XYZ:1 Points_m_XYZ:2\n", "", False),
        ([1, 0, 2, 8, 9, 10], "Northing Easting Elev a b c\n", "", False),
        ([4, 0, 1, 2, 5, 8, 9, 10], "", "time,x,y,z,,r,g,b", True),
    ],
)
def test_columns_that_are_clear_are_read(tmp_path, order, head, columns, colored):
    model = read_text(tmp_path / "in.txt", text_of(order, head), columns)
    (part,) = model.parts
    assert np.array_equal(part.positions.values, METRES) and not model.color_error
    assert bool(part.colors) == colored
    assert len(part.attributes) == len(order) - 3 - 3 * colored


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (text_of([5, 6, 0, 1, 2]), ""),
        (text_of([7, 0, 1, 2]), ""),
        (text_of([4, 0, 1, 2]), ""),
        (text_of([0, 1, 2, 4], "u v w t\n"), ""),
        (text_of([0, 1, 2, 4], "x y z x\n"), ""),
        (text_of([0, 1, 2]), "x,y"),
        (text_of([0, 1, 2]), "id,x,y,z"),
        (text_of([0, 3, 2]), "lon,lat,z"),
        (lines("{} {} {}", METRES * (1e-5, 1e-5, 1) + (8, 47, 0)), ""),
    ],
    ids=range(9),
)
def test_columns_that_are_unclear_are_asked_for(tmp_path, text, columns):
    with pytest.raises(DetailLayersError, match="--columns"):
        read_text(tmp_path / "in.xyz", text, columns)


def test_an_intensity_beside_a_colour_leaves_the_colour_open(tmp_path):
    model = read_text(tmp_path / "in.xyz", text_of([0, 1, 2, 5, 8, 9, 10]))
    assert not model.parts[0].colors and "--columns" in str(model.color_error)


def test_a_row_of_totals_is_no_point(tmp_path):
    text = "id,x,y,z\n" + lines("p,{},{},{}", METRES) + lines("Total,{},{},{}", [METRES.sum(0)])
    with pytest.raises(DetailLayersError, match="Line 62 holds the sums"):
        read_text(tmp_path / "in.csv", text)
