import re

import numpy as np
import pytest
from file_samples import (
    FACET,
    binary_stl,
    degrees,
    edited,
    grid,
    lines,
    obj_text,
    read_model,
    saved,
    smooth_normals,
    text_stl,
)

POINTS, FACES = grid()


def random_obj(seed):
    """Every way to write a face, with groups, comments, a spare vertex and any line ends."""
    random = np.random.default_rng(seed)
    out = [
        "# caf\xe9",
        *lines("v {} {} {} 1.0", POINTS).splitlines(),
        "v 9 9 9",
        "vt 0.5",
        "vn 0 0 1",
    ]
    for number, face in enumerate(FACES):
        form = random.choice(["{}", "{}/1", "{}//1", "{}/1/1", "{}/-1/-1", "{}//", "{}/1/"])
        gap = random.choice([" ", "\t", "  ", " \\\n"])
        numbers = face + 1 if random.integers(2) else face - 65
        out += [f"g part {number}", "s 1"] if number % 30 == 0 else []
        out.append(
            "  f " + gap.join(map(form.format, numbers)) + random.choice(["", " ", " # v 1"])
        )
    return "".join(line + random.choice(["\n", "\r\n", "\r", "\n\n"]) for line in out).encode(
        "cp1252"
    )


@pytest.mark.parametrize("seed", range(10))
def test_every_face_syntax_is_read_and_stays(tmp_path, seed):
    content = random_obj(seed)
    model = read_model(tmp_path / "in.obj", content)
    (part,) = model.parts
    assert np.array_equal(part.corners, FACES.ravel())
    assert saved(model, tmp_path / "same.obj") == content
    part.normals = None
    edited(model)
    result = saved(model, tmp_path / "out.obj")
    assert re.sub(rb"v( \S+){3} 1.0", b"", result) == re.sub(rb"v( \S+){3} 1.0", b"", content)
    points = read_model(tmp_path / "out.obj").parts[0].positions.values
    assert (
        points == pytest.approx(part.positions.values, abs=1e-9)
        and len(part.positions.changed()) == 64
    )


@pytest.mark.parametrize(("scale", "offset"), [(1e-7, 0), (0.25, 5e6)])
def test_tiny_and_distant_models_get_the_same_edit(tmp_path, scale, offset):
    model = read_model(tmp_path / "in.obj", obj_text(POINTS * scale + offset, FACES))
    edited(model, change=lambda points: np.full_like(points, scale / 100))
    saved(model, tmp_path / "out.obj")
    points = read_model(tmp_path / "out.obj").parts[0].positions.values
    assert (points - offset) / scale == pytest.approx(POINTS + np.array([1, 1, -1]) / 100, abs=1e-4)


@pytest.mark.parametrize("form", ["bytes", "unit", "mrgb"])
def test_obj_colours_keep_their_form(tmp_path, form):
    colors = np.random.default_rng(0).integers(60, 200, (64, 3))
    pattern = {"bytes": " {:.0f}" * 3, "unit": " {:.6f}" * 3, "mrgb": ""}[form]

    def text(colors):
        result = lines(
            "v {} {} {}" + pattern, np.hstack([POINTS, colors / (255 if form == "unit" else 1)])
        )
        paint = "".join("7f{:02x}{:02x}{:02x}".format(*color) for color in colors)
        return result + (f"#MRGB {paint[:80]}\n#MRGB {paint[80:]}\n" if form == "mrgb" else "")

    model = read_model(tmp_path / "in.obj", text(colors))
    edited(model, "COLOR", lambda linear: linear[::-1] - linear)
    assert saved(model, tmp_path / "out.obj").decode() == text(colors[::-1])


@pytest.mark.parametrize("shading", ["smooth", "flat", "one for all"])
def test_obj_normals_follow_the_surface(tmp_path, shading):
    points = POINTS * (1, 1, shading != "one for all")

    def flat(points):
        return smooth_normals(points[FACES].reshape(-1, 3), np.arange(FACES.size).reshape(-1, 3))

    normals, rows = {
        "smooth": (smooth_normals(points, FACES), FACES),
        "flat": (flat(points)[::3], np.arange(FACES.size).reshape(-1, 3) // 3),
        "one for all": ([[0, 0, 1]], FACES * 0),
    }[shading]
    text = lines("v {} {} {}", points) + lines("vn {:.4f} {:.4f} {:.4f}", normals)
    text += lines("f {0}//{3} {1}//{4} {2}//{5}", np.hstack([FACES, rows]) + 1)
    model = read_model(tmp_path / "in.obj", text)
    edited(model)
    saved(model, tmp_path / "out.obj")
    (part,) = read_model(tmp_path / "out.obj").parts
    moved, found = part.positions.values, part.normals.column.values
    wanted = flat(moved) if shading == "flat" else smooth_normals(moved, FACES)[FACES.ravel()]
    assert degrees(found[part.normals.corners], wanted).mean() < 1.5
    assert degrees(np.array(normals)[rows.ravel()], wanted).mean() > 5
    assert len(found) == len(normals) or shading != "smooth"


def test_objects_that_share_a_border_are_one_body(tmp_path):
    text, passed = "", 0
    for name, offset in (("left", 0), ("apart", 30), ("right", 7)):
        points = POINTS * (1, 1, 0) + (offset, 0, 0)
        text, passed = text + f"o {name}\n" + obj_text(points, FACES + passed), passed + 64
    model = read_model(tmp_path / "in.obj", text)
    assert [problem.name for problem in edited(model)] == ["left and 1 more", "apart"]
    result = re.findall(rb"v .*", saved(model, tmp_path / "out.obj"))
    assert result[56:64] == result[128:136] != re.findall(rb"v .*", text.encode())[56:64]


def test_text_stl_keeps_its_solids_and_its_style(tmp_path):
    text = text_stl("inlet vertex 1") + text_stl("outlet", offset=20).upper()
    model = read_model(tmp_path / "in.stl", text)
    assert [part.name for part in model.parts] == ["inlet vertex 1", "OUTLET"]
    edited(model)
    result = saved(model, tmp_path / "out.stl").decode()
    number = r"-?\d\.\d{6}[eE][+-]\d\d"
    assert re.sub(number, "", result) == re.sub(number, "", text)
    facets = np.array(re.findall(number, result), float).reshape(-1, 4, 3)
    assert facets[:, 1:].reshape(-1, 3) == pytest.approx(model.parts[0].positions.values, abs=1e-5)
    sides = facets[:, 2:] - facets[:, 1:2]
    assert degrees(facets[:, 0], np.cross(sides[:, 0], sides[:, 1])).max() < 0.01


@pytest.mark.parametrize(
    ("header", "bits", "color"), [(b"COLOR=\1\2\3\4", 31, [1, 0, 0]), (b"solid", 0x801F, [0, 0, 1])]
)
def test_binary_stl_keeps_its_header_and_colours(tmp_path, header, bits, color):
    model = read_model(tmp_path / "in.stl", binary_stl(header, bits) + b"end")
    assert (model.parts[0].colors.column.values == color).all()
    edited(model)
    result = saved(model, tmp_path / "out.stl")
    facets = np.frombuffer(result[84:-3], FACET)
    assert result.startswith(header) and result.endswith(b"end") and (facets["color"] == bits).all()
    assert len(np.unique(facets["corners"].reshape(-1, 3), axis=0)) == 64
    edited(model, "COLOR", lambda colors: 1 - 2 * colors)
    saved(model, tmp_path / "inverse.stl")
    assert (read_model(tmp_path / "inverse.stl").parts[0].colors.column.values != color).all()


@pytest.mark.parametrize("end", ["\n", "\r", "\r\n"])
def test_a_text_of_megabytes_is_patched_like_its_pieces(tmp_path, end):
    def patched_stl(copies):
        bare = re.sub("facet normal.*", "facet", text_stl("bare", offset=40), count=30)
        stl = text_stl("a vertex") + bare + " ".join(text_stl("line", offset=20).split()) + "\n"
        model = read_model(tmp_path / "in.stl", stl.replace("\n", end) * copies)
        assert [len(part.face_starts) for part in model.parts] == [98] * 3 * copies
        model.parts[0].positions.values = model.parts[0].positions.values + 0.25
        return saved(model, tmp_path / "out.stl")

    assert patched_stl(60) == patched_stl(1) * 60
    line = "v 1.5 2.5 3.5 # a b" + end
    cloud = read_model(tmp_path / "in.obj", line * 60_000)
    cloud.parts[0].kept = np.arange(60_000) % 3 > 0
    assert saved(cloud, tmp_path / "out.obj") == line.encode() * 40_000


@pytest.mark.parametrize("count", [0, 50, 99, 2**32 - 1])
def test_the_size_of_an_stl_settles_its_count(tmp_path, count):
    model = read_model(tmp_path / "in.stl", binary_stl(count=count))
    assert "98" in model.warnings[0] and saved(model, tmp_path / "out.stl") == binary_stl()
