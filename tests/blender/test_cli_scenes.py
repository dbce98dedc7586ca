"""USD and FBX are patched: only points, normals, extents and colours change."""

import re
import zipfile
from pathlib import Path

import bpy
import numpy as np
import pytest
from file_samples import grid, smooth_normals, texture
from mathutils import Euler

from detail_layers import cli
from detail_layers.command_line import files, inputs, to_blender
from tools.models import add_mesh

POINTS, FACES = grid()


@pytest.fixture
def enhance(tmp_path, monkeypatch, capfd):
    """Returns the warnings."""
    monkeypatch.chdir(tmp_path)

    def call(*words, code=0):
        capfd.readouterr()
        result, said = cli.main(["enhance", *words, "--fine", "3"]), capfd.readouterr().err
        assert result == code, said
        return said

    return call


@pytest.fixture
def usd():
    getattr(bpy.utils, "expose_bundled_modules", lambda: None)()
    return pytest.importorskip("pxr.Usd")


def listed(rows):
    return str(list(map(tuple, rows.tolist())))


STILL = f" = {listed(POINTS)}"


def mesh(name, more="", points=STILL):
    return f"""def Mesh "{name}" (prepend apiSchemas = ["MaterialBindingAPI"]) {{
        int[] faceVertexCounts = {[3] * len(FACES)}
        int[] faceVertexIndices = {FACES.ravel().tolist()}
        point3f[] points{points}
        {more}
    }}
    """


SHADED = f"""
    float3[] extent = [(0, 0, -1), (7, 7, 1)]
    normal3f[] primvars:normals = {listed(smooth_normals(POINTS, FACES))} (
        interpolation = "faceVarying"
    )
    int[] primvars:normals:indices = {FACES.ravel().tolist()}
    texCoord2f[] primvars:st = {listed((POINTS[:, :2] + 0.5) / 8)} (interpolation = "vertex")
    rel material:binding = </Rock/Skin>
"""
ROCK = f"""#usda 1.0
def Xform "Rock" {{
    {mesh("shape", SHADED)}
    def Material "Skin" {{
        token outputs:surface.connect = </Rock/Skin/Surface.outputs:surface>
        def Shader "Surface" {{
            uniform token info:id = "UsdPreviewSurface"
            color3f inputs:diffuseColor.connect = </Rock/Skin/Map.outputs:rgb>
            token outputs:surface
        }}
        def Shader "Map" {{
            uniform token info:id = "UsdUVTexture"
            asset inputs:file = @../maps/skin.png@
            float3 outputs:rgb
        }}
    }}
}}
"""
COLORS = listed(np.random.default_rng(0).uniform(0.3, 0.5, (64, 3)))
PAINTED = f'color3f[] primvars:displayColor = {COLORS} (interpolation = "vertex")'
STAGE = f"""#usda 1.0
(
    metersPerUnit = 0.01
    timeCodesPerSecond = 60
    upAxis = "Y"
)
def Xform "Root" (variants = {{string level = "high"}}; prepend variantSets = "level") {{
    def "a" (instanceable = true; references = @parts/rock.usda@</Rock>) {{}}
    def "b" (instanceable = true; references = @parts/rock.usda@</Rock>) {{}}
    {mesh("hidden", 'token visibility = "invisible"')}
    {mesh("moving", points=f".timeSamples = {{1: {listed(POINTS)}, 5: {listed(2 * POINTS)}}}")}
    def DomeLight "sky" {{}}
    variantSet "level" = {{
        "high" {{
            {mesh("body", PAINTED)}
        }}
        "low" {{
            {mesh("body")}
        }}
    }}
}}
"""


def write_stage():
    for name, content in (("parts/rock.usda", ROCK.encode()), ("maps/skin.png", texture())):
        Path(name).parent.mkdir()
        Path(name).write_bytes(content)
    Path("in.usda").write_text(STAGE)


def contents(usd, path):
    """Each value of the stage, in both variants. A texture is given by its bytes."""
    from pxr import Ar

    stage, found = usd.Stage.Open(str(Path(path).resolve())), {}
    stage.SetEditTarget(stage.GetSessionLayer())
    found["stage"] = stage.GetPseudoRoot().GetAllMetadata()
    for level in ("high", "low"):
        stage.GetPrimAtPath("/Root").GetVariantSet("level").SetVariantSelection(level)
        for prim in stage.Traverse(usd.TraverseInstanceProxies()):
            found[f"{level}{prim.GetPath()}"] = prim.GetTypeName(), prim.IsInstance()
            for attribute in prim.GetAuthoredAttributes():
                for time in attribute.GetTimeSamples() or [0]:
                    value = attribute.Get(time)
                    if hasattr(value, "resolvedPath"):
                        with Ar.GetResolver().OpenAsset(
                            Ar.ResolvedPath(value.resolvedPath)
                        ) as file:
                            value = bytes(file.GetBuffer())
                    found[f"{level}{attribute.GetPath()}@{time:g}"] = value
    return found


def changes(before, after):
    assert before.keys() == after.keys()
    return {key for key in before if before[key] != after[key]}


@pytest.mark.parametrize("target", ["out.usda", "far/out.usdc", "out.usdz"])
def test_usd_changes_only_its_points_normals_and_extents(enhance, usd, target):
    write_stage()
    before = contents(usd, "in.usda")
    enhance("in.usda", target)
    after = contents(usd, target)
    assert contents(usd, "in.usda") == before
    follow = {"extent@0", "primvars:normals@0", "primvars:normals:indices@0"}
    wanted = {key for key in before if ".points@" in key or key.partition(".")[2] in follow}
    assert changes(before, after) == wanted
    points = np.array(after["high/Root/a/shape.points@0"])
    assert np.array_equal(after["high/Root/a/shape.extent@0"], [points.min(0), points.max(0)])
    normals = np.array(after["high/Root/a/shape.primvars:normals@0"])
    wanted = smooth_normals(points, FACES)[FACES.ravel()]
    stale = smooth_normals(POINTS, FACES)[FACES.ravel()]
    assert np.corrcoef((normals - stale).ravel(), (wanted - stale).ravel())[0, 1] > 0.6
    for name in ("high/Root/hidden.points@0", "low/Root/body.points@0", "low/Root/moving.points@1"):
        assert np.array(after[name]) == pytest.approx(points, abs=1e-3)


@pytest.mark.parametrize("target", ["out.usdz", "far/out.usda"])
def test_the_colours_of_a_package_are_edited(enhance, usd, target):
    write_stage()
    enhance("in.usda", "in.usdz")
    enhance("in.usdz", target, "--source", "color")
    changed = changes(contents(usd, "in.usdz"), contents(usd, target))
    assert {key.partition(".")[2] for key in changed} == {
        "inputs:file@0",
        "primvars:displayColor@0",
    }
    content = Path("in.usdz").read_bytes()
    with zipfile.ZipFile("in.usdz") as package:
        assert all(content.index(package.read(name)) % 64 == 0 for name in package.namelist())


@pytest.mark.parametrize("name", ["in.usda", "in.usdc", "in.usdz", "in.fbx"])
def test_a_damaged_scene_is_refused(enhance, usd, name):
    Path(name).write_bytes(b"Kaydara FBX Binary  \0\x1a\0\xe8\x1c\0\0" + bytes(range(99)))
    said = enhance(name, f"out_{name}", code=1)
    assert "Export" in said and "Unexpected" not in said


def array(values):
    return f"*{values.size} {{\n\t\t\ta: {','.join(f'{one:g}' for one in values.ravel())}\n\t\t}}"


def fbx_text(version=7400):
    return f"""; FBX project file
FBXHeaderExtension:  {{
    FBXVersion: {version}
}}
Objects:  {{
    Geometry: 1, "Geometry::", "Mesh" {{
        Vertices: {array(POINTS)}
        PolygonVertexIndex: {array(FACES ^ (0, 0, -1))}
    }}
    Model: 2, "Model::Rock; {{old}}", "Mesh" {{
        Shading: T
    }}
}}
Connections:  {{
    ;Geometry::, Model::Rock
    C: "OO",1,2
    C: "OO",2,0
}}
"""


def test_fbx_as_text_keeps_every_other_byte(enhance):
    Path("in.fbx").write_text(fbx_text())
    enhance("in.fbx", "out.fbx")
    pattern = r"(?s)(.*?Vertices: \*192 \{\s*a: )(.*?)(\s*\}.*)"
    old, new = (re.fullmatch(pattern, Path(name).read_text()) for name in ("in.fbx", "out.fbx"))
    assert old.group(1, 3) == new.group(1, 3)
    assert 0.001 < np.abs(np.array(new[2].split(","), float) - POINTS.ravel()).mean() < 0.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [(fbx_text(6100), "would lose content"), (fbx_text()[:-9], "truncated")],
    ids=["old", "cut"],
)
def test_fbx_that_cannot_be_patched_is_not_rebuilt(enhance, text, cause):
    Path("in.fbx").write_text(text)
    assert cause in enhance("in.fbx", "out.fbx", code=1)


def write_fbx(**options):
    """Two levels of detail in one place, under a turned parent."""
    Path("skin.png").write_bytes(texture())
    material = bpy.data.materials.new("Skin")
    material.use_nodes = True
    shader = to_blender.shader_of(material, is_readonly=False)
    shader.base_color_texture.image = bpy.data.images.load(str(Path("skin.png").resolve()))
    bpy.context.scene.collection.objects.link(parent := bpy.data.objects.new("Group", None))
    parent.rotation_euler, parent.location = Euler((0.3, 0.5, 0.7)), (1, 2, 3)
    for level in (0, 1):
        obj = add_mesh(POINTS, FACES)
        obj.name, obj.parent, obj.scale = f"Rock_LOD{level}", parent, (1, 2, 1)
        obj.data.shade_smooth()
        obj.data.materials.append(material)
        uvs = (POINTS[FACES.ravel(), :2] + 0.5) / 8
        obj.data.uv_layers.new().data.foreach_set("uv", uvs.ravel())
        obj.shape_key_add()
        obj.shape_key_add(name="Smile").data[0].co.z += 1
    bpy.context.scene.render.fps = 60
    bpy.context.view_layer.update()
    bpy.ops.export_scene.fbx(filepath="in.fbx", use_tspace=True, **options)
    return np.array(obj.matrix_world)


def differences(first, second):
    """The names of the elements whose values differ between two FBX files."""
    from io_scene_fbx import parse_fbx

    def walk(one, other):
        assert (one.id, one.props_type) == (other.id, other.props_type)
        if one.props != other.props:
            yield one.id.decode()
        for pair in zip(one.elems, other.elems, strict=True):
            yield from walk(*pair)

    return set(walk(parse_fbx.parse(first)[0], parse_fbx.parse(second)[0]))


@pytest.mark.parametrize("axes", [{}, {"axis_up": "Z", "axis_forward": "X"}])
def test_fbx_changes_only_its_points_and_normals(enhance, axes):
    place = write_fbx(**axes)
    parts = files.read(Path("in.fbx"), to_patch=True).model.parts
    assert parts[0].places[0] == pytest.approx(place, abs=1e-5)
    enhance("in.fbx", "out.fbx")
    changed = differences("in.fbx", "out.fbx") - {"NormalsIndex"}
    assert changed == {"Vertices", "Normals", "Tangents", "Binormals"}
    after, before = (
        np.sort([(obj.matrix_world @ one.co).z for one in obj.data.vertices])
        for obj in (inputs.load(Path(name)).objects[0] for name in ("out.fbx", "in.fbx"))
    )
    assert 0.01 < np.abs(after - before).mean() < 0.5


@pytest.mark.parametrize("embedded", [False, True])
def test_the_texture_of_an_fbx_is_edited(enhance, embedded):
    write_fbx(path_mode="COPY" if embedded else "AUTO", embed_textures=embedded)
    enhance("in.fbx", "far/out.fbx", "--source", "color")
    paths = {"FileName", "Filename", "P"}
    assert differences("in.fbx", "far/out.fbx") - {"RelativeFilename"} == (
        {"Content"} if embedded else paths
    )
    inputs.load(Path("far/out.fbx"))
    spread = np.array(bpy.data.images[0].pixels).reshape(-1, 4)[:, :3].std()
    assert spread > 1.3 * 11.5 / 255 and Path("skin.png").read_bytes() == texture()
