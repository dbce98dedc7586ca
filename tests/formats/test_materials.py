"""What materials and splats mean by their colours and maps."""

import numpy as np
import pytest
from file_samples import (
    Gltf,
    converted,
    edited,
    grid,
    png,
    read_model,
    saved,
    texture,
    textured_gltf,
    textured_obj,
)

from detail_layers.command_line.formats.editing import edit
from detail_layers.core.color_spaces import to_linear
from detail_layers.core.tasks.job import Result

SPLATS = "KHR_gaussian_splatting"


def test_a_splat_and_its_fallback_get_the_same_colour(tmp_path):
    file, (points, faces) = Gltf(), grid()
    colors = np.random.default_rng(0).uniform(0.3, 0.7, (64, 3))
    attributes = {
        f"{SPLATS}:SH_DEGREE_0_COEF_0": file.accessor((colors - 0.5) / 0.2820948),
        f"{SPLATS}:OPACITY": file.accessor(np.full(64, 0.75)),
        "COLOR_0": file.accessor(to_linear(colors)),
    }
    primitive = file.mesh(points, faces, **attributes)
    primitive["mode"] = 0
    model = read_model(tmp_path / "in.glb", file.glb())
    (problem,) = edited(model, "COLOR", lambda colors: np.full_like(colors, 0.05))
    assert problem.arrays["opacity"] == pytest.approx(0.75)
    result = Gltf(saved(model, tmp_path / "out.glb"))
    own = to_linear(0.5 + 0.2820948 * result.read(f"{SPLATS}:SH_DEGREE_0_COEF_0"))
    assert (own > to_linear(colors) + 0.01).all()
    assert result.read("COLOR_0") == pytest.approx(own, abs=1e-5)


@pytest.mark.parametrize(("mode", "alpha"), [("OPAQUE", "ignored"), ("BLEND", "straight")])
def test_each_variant_is_edited_with_the_alpha_that_it_shows(tmp_path, mode, alpha):
    pytest.importorskip("OpenImageIO")
    file = textured_gltf()
    other = file.material(bufferView=file.view(texture(1)), mimeType="image/png")
    file.json["materials"][other]["alphaMode"] = mode
    mappings = [{"material": k, "variants": [k]} for k in (0, other)]
    primitive = file.json["meshes"][0]["primitives"][0]
    primitive["extensions"] = {"KHR_materials_variants": {"mappings": mappings}}
    problems = []

    def solve(problem):
        problems.append(problem)
        return Result(np.zeros((1, 256, 3), "f4"), space="RGB"), np.ones((1, 3))

    edit.edit_parts(read_model(tmp_path / "in.glb", file.glb()).parts, "COLOR", solve, "")
    assert [one.alpha for one in problems] == ["ignored", alpha]
    assert all("uv_triangles" in one.arrays for one in problems)


@pytest.mark.parametrize("statement", ["bump", "map_Bump"])
@pytest.mark.parametrize("is_normal_map", [False, True])
def test_a_bump_map_becomes_a_normal_map_only_if_it_is_one(tmp_path, statement, is_normal_map):
    pytest.importorskip("OpenImageIO")
    noise = np.random.default_rng(0).integers(-9, 9, (16, 16, 3))
    pixels = noise * (1, 1, 0) + (128, 128, 255) if is_normal_map else noise[..., :1] + 128
    (tmp_path / "map.png").write_bytes(png(pixels.astype("u1")))
    (tmp_path / "in.mtl").write_text(f"newmtl Skin\nTr 0.75\n{statement} -clamp on map.png\n")
    said = converted(read_model(tmp_path / "in.obj", textured_obj()), tmp_path / "out.glb")
    (material,) = Gltf((tmp_path / "out.glb").read_bytes()).json["materials"]
    assert ("normalTexture" in material) == is_normal_map == ("bump textures" not in said)
    assert material["pbrMetallicRoughness"]["baseColorFactor"][3] == 0.25 and "clamping" in said
