import os
import sys

import pytest
from file_samples import converted, read_model, saved, texture, textured_gltf, textured_obj

from detail_layers.command_line.formats.side_files import Output, SideFile
from detail_layers.core.errors import DetailLayersError


def put(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def everything(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def skin(model):
    return model.parts[0].materials[0].maps["color"]


@pytest.mark.parametrize(
    ("library", "statement", "name"),
    [
        ("in.mtl", b"Skin.PNG", "skin.png"),
        ("IN.MTL", rb"C:\Scans\job\Maps\skin.png", "maps/skin.png"),
        ("other.mtl in.mtl", b"-s 1 1 1 -bm 0.5 my skin.png", "my skin.png"),
        ("renamed.mtl", b'"skin.png" # a comment', "textures/skin.png"),
        (r".\in.mtl", "façade.png".encode(), "façade.png"),
        ("in.mtl", r"D:\Jürgen\In\skin.png".encode("cp1252"), "skin.png"),
        ("in.mtl", b"../shared/skin.png", "../shared/skin.png"),
        ("in.mtl", b"skin.<UDIM>.png", "skin.1001.png"),
    ],
)
def test_textures_are_found_and_go_along(tmp_path, library, statement, name):
    files = {"in.mtl": b"newmtl Skin\r\n\tmap_Kd " + statement + b"\r\n", "other.mtl": b"newmtl x"}
    put(tmp_path / "in", files | {name: texture()})
    before = everything(tmp_path)
    saved(read_model(tmp_path / "in/in.obj", textured_obj(library)), tmp_path / "a/b/out.obj")
    assert all(
        path.is_relative_to(tmp_path / "a/b")
        for path in {*everything(tmp_path)} - {*before, tmp_path / "in/in.obj"}
    )
    for path in before:
        path.unlink()
    result = read_model(tmp_path / "a/b/out.obj")
    assert skin(result).content == texture() and result.warnings == []


def test_what_is_missing_is_named_and_its_reference_stays(tmp_path):
    put(tmp_path, {"in.mtl": b"newmtl Skin\nmap_Kd gone.png\n"})
    model = read_model(tmp_path / "in.obj", textured_obj("in.mtl lost.mtl"))
    assert '"gone.png"' in model.warnings[1] and '"lost.mtl"' in model.warnings[0]
    assert saved(model, tmp_path / "out/a.obj") == (tmp_path / "in.obj").read_bytes()


@pytest.mark.parametrize(
    ("reference", "others"),
    [
        ("stone/skin.png", ["skin.png", "textures/skin.png", "wood/skin.png"]),
        ("a/stone/skin.png", ["stone/skin.png"]),
        (r"C:\Scans\stone\skin.png", ["skin.png", "textures/skin.png"]),
        ("../stone/skin.png", ["skin.png"]),
        ("skin.png", ["textures/skin.png", "maps/skin.png"]),
        ("skin.png", ["../textures/skin.png"]),
    ],
)
def test_a_file_that_merely_has_the_name_is_not_taken(tmp_path, reference, others):
    files = dict.fromkeys(others, texture()) | {
        "in.mtl": f"newmtl Skin\nmap_Kd {reference}".encode()
    }
    put(tmp_path / "in", files)
    model = read_model(tmp_path / "in/in.obj", textured_obj())
    assert not model.parts[0].materials[0].maps
    assert f'"{reference}" was not found' in model.warnings[0]


def test_two_paths_that_end_alike_are_not_given_one_file(tmp_path):
    library = b"newmtl Skin\nmap_Kd Q:/a/maps/skin.png\nnewmtl Wood\nmap_Kd Q:/b/maps/skin.png\n"
    put(tmp_path, {"in.mtl": library, "maps/skin.png": texture()})
    with pytest.raises(DetailLayersError, match="Correct these paths"):
        read_model(tmp_path / "in.obj", textured_obj())


def test_names_in_a_code_page_stay_in_a_patch_and_are_reported_in_a_conversion(tmp_path):
    put(
        tmp_path, {"in.mtl": "newmtl Кожа\nmap_Kd кожа.png".encode("cp1251"), "кожа.png": texture()}
    )
    content = textured_obj().replace("Skin", "Кожа").encode("cp1251")
    model = read_model(tmp_path / "in.obj", content)
    assert "not UTF-8" in model.warnings[0]
    assert saved(model, tmp_path / "out.obj") == content
    assert r'"\xca\xee\xe6\xe0" are not UTF-8' in converted(model, tmp_path / "out.glb")


@pytest.mark.parametrize("overwrite", [False, True])
def test_an_edited_texture_replaces_nothing_that_was_there(tmp_path, overwrite):
    put(tmp_path, {"in.mtl": b"newmtl Skin\nmap_Kd skin.png\n", "skin.png": texture()})
    put(tmp_path, {} if overwrite else {"out.mtl": b"mine", "out_skin.png": b"mine"})
    model = read_model(tmp_path / "in.obj", textured_obj())
    before = everything(tmp_path)
    skin(model).change(texture(1))
    saved(model, tmp_path / "out.obj", overwrite)
    assert before.items() <= everything(tmp_path).items()
    assert skin(read_model(tmp_path / "out.obj")).content == texture(1)


def test_a_path_in_the_input_never_leads_outside_the_outputs_folder(tmp_path):
    file = textured_gltf(uri="../../skin.png")
    put(tmp_path, {"skin.png": texture(), "in/data.bin": file.data})
    model = read_model(
        tmp_path / "in/deep/in.gltf", file.text((tmp_path / "in/data.bin").as_posix())
    )
    before = everything(tmp_path)
    skin(model).change(texture(1))
    saved(model, tmp_path / "out/deep/a.gltf")
    assert before.items() <= everything(tmp_path).items()
    assert {path.parent for path in {*everything(tmp_path)} - {*before}} == {tmp_path / "out/deep"}


@pytest.mark.skipif(sys.platform == "win32", reason="links need privileges")
def test_nor_does_a_linked_folder(tmp_path):
    put(tmp_path, {"elsewhere/keep": b"", "out/keep": b""})
    (tmp_path / "out/maps").symlink_to(tmp_path / "elsewhere")
    place = Output(tmp_path / "out/a.obj").place(SideFile("maps/skin.png", {0: b"new"}))
    assert place == tmp_path / "out/a_skin.png"


def test_a_folder_that_is_a_file_is_an_error(tmp_path):
    put(tmp_path, {"taken": b""})
    output = Output(tmp_path / "taken/out.obj")
    output.place(SideFile("skin.png", {0: b"new"}))
    with pytest.raises(DetailLayersError, match="Cannot write"):
        output.commit()


def test_outputs_are_made_as_any_file_is(tmp_path, monkeypatch):
    """On Windows, a file keeps the permissions of the folder that it was made in."""
    moves, replace = [], os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: (moves.append(paths), replace(*paths)))
    (tmp_path / "plain").write_bytes(b"")
    Output(tmp_path / "out.ply", content=b"new").commit()
    assert [draft.parent for draft, _ in moves] == [tmp_path.resolve()]
    assert (tmp_path / "out.ply").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_failed_write_leaves_what_was_there(tmp_path):
    def failing():
        yield b"new"
        raise OSError("No space left on device")

    put(tmp_path, {"out.obj": b"old"})
    output = Output(tmp_path / "out.obj", overwrite=True, content=failing())
    output.place(SideFile("skin.png", {0: b"texture"}))
    with pytest.raises(DetailLayersError, match="No space"):
        output.commit()
    assert everything(tmp_path) == {tmp_path / "out.obj": b"old"}
