import numpy as np
import pytest
from file_samples import columns, edited, grid, mesh_ply, ply_file, read_model, saved

from detail_layers.core.color_spaces import to_linear, to_srgb
from detail_layers.core.errors import DetailLayersError

FORMS = ["ascii", "binary_little_endian", "binary_big_endian"]
POINTS, FACES = grid()


def oracle(path):
    return pytest.importorskip("plyfile").PlyData.read(str(path), mmap=False)


def random_ply(seed):
    """Properties in any order and of any type, with lists among them, and further elements."""
    random = np.random.default_rng(seed)

    def ragged(count):
        return [random.integers(0, 99, random.integers(5)).astype("i4") for _ in range(count)]

    vertex = columns("x y z", POINTS, random.choice(["f4", "f8"]))
    vertex |= {"views": ragged(64), "label": random.integers(0, 255, 64).astype("u1")}
    faces = [face.astype("i4") for face in FACES] + [np.array([0, 8, 9, 1], "i4")]
    elements = {
        "vertex": {name: vertex[name] for name in random.permutation(list(vertex))},
        "face": {"flags": ragged(99), "vertex_indices": faces},
        "camera": {"focus": np.ones(2, "f4")},
    }
    return ply_file(
        FORMS[seed % 3], **{name: elements[name] for name in random.permutation(list(elements))}
    )


@pytest.mark.parametrize("seed", range(12))
def test_only_the_positions_change(tmp_path, seed):
    model = read_model(tmp_path / "in.ply", random_ply(seed))
    assert saved(model, tmp_path / "same.ply") == random_ply(seed)
    assert np.array_equal(model.parts[0].corners, [*FACES.ravel(), 0, 8, 9, 1])
    edited(model)
    saved(model, tmp_path / "out.ply")
    before, after = oracle(tmp_path / "in.ply"), oracle(tmp_path / "out.ply")
    points = np.column_stack([after["vertex"][name] for name in "xyz"])
    assert points == pytest.approx(model.parts[0].positions.values, abs=2e-3)
    assert np.abs(points - POINTS).mean() > 0.05 and before.header == after.header
    for element in before.elements:
        for name in {one.name for one in element.properties} - set("xyz"):
            assert all(map(np.array_equal, element[name], after[element.name][name]))


@pytest.mark.parametrize(
    "variant",
    [
        lambda text: text.replace(b"\n", b"\r\n", 3),
        lambda text: text.replace(b"\n", b"\r\r\n"),
        lambda text: text.replace(b"\n3 ", b"\n3\n"),
        lambda text: text.replace(b"\n3 ", b"\n\n 3\t").replace(b"format", b"FORMAT"),
        lambda text: text.rstrip() + b" 7 7",
        lambda text: text + b"\0\0\x1a",
        lambda text: text.replace(b"face 98", b"face 90"),
    ],
    ids=["mixed", "doubled", "wrapped", "loose", "undeclared", "padding", "low count"],
)
def test_text_as_real_writers_lay_it_out(tmp_path, variant):
    part = read_model(tmp_path / "in.ply", variant(mesh_ply("ascii"))).parts[0]
    assert part.positions.values == pytest.approx(POINTS) and np.array_equal(
        part.corners, FACES.ravel()
    )


def test_a_low_count_is_settled_by_the_size(tmp_path):
    model = read_model(tmp_path / "in.ply", mesh_ply().replace(b"face 98", b"face 90"))
    assert "All were read" in model.warnings[0] and saved(model, tmp_path / "out.ply") == mesh_ply()


def test_triangle_strips(tmp_path):
    strips = {"vertex_indices": [np.array([0, 8, 1, 9, -1, 1, 9, 2], "i4")]}
    content = ply_file(vertex=columns("x y z", POINTS), tristrips=strips)
    corners = read_model(tmp_path / "in.ply", content).parts[0].corners
    assert corners.tolist() == [0, 8, 1, 1, 8, 9, 1, 9, 2]


@pytest.mark.parametrize("form", FORMS[:2])
def test_a_splat_has_its_base_colour_edited_and_its_opacity_passed_on(tmp_path, form):
    base = np.random.default_rng(0).uniform(-1.5, 1.5, (64, 3))
    vertex = columns("x y z", POINTS) | columns("f_dc_0 f_dc_1 f_dc_2", base)
    vertex |= columns("opacity f_rest_0", np.full((64, 2), np.log(3)))
    model = read_model(tmp_path / "in.ply", ply_file(form, vertex=vertex))
    (problem,) = edited(model, "COLOR", lambda colors: -colors / 2)
    assert problem.arrays["opacity"] == pytest.approx(0.75)
    saved(model, tmp_path / "out.ply")
    result = oracle(tmp_path / "out.ply")["vertex"]
    changed = [name for name in vertex if not np.array_equal(result[name], vertex[name])]
    assert changed == ["f_dc_0", "f_dc_1", "f_dc_2"]
    wanted = to_srgb(to_linear(0.5 + 0.28209479 * base[:, 0]) / 2)
    assert 0.5 + 0.28209479 * result["f_dc_0"] == pytest.approx(wanted, abs=1e-5)


def test_a_property_is_a_mask(tmp_path):
    model = read_model(tmp_path / "in.ply", mesh_ply(quality=(POINTS[:, 0] > 3).astype("f4")))
    edited(model, mask="quality")
    assert np.array_equal(model.parts[0].positions.changed(), np.flatnonzero(POINTS[:, 0] > 3))
    with pytest.raises(DetailLayersError, match="Use one of: quality"):
        edited(model, mask="other")


def test_compressed_splats_name_their_converter(tmp_path):
    content = ply_file(vertex={"packed_position": np.zeros(3, "i4")})
    with pytest.raises(DetailLayersError, match="splat-transform"):
        read_model(tmp_path / "in.ply", content)
