"""Height maps and normal maps, in files and in Blender, and tiles that come as several files."""

import json

import bpy
import numpy as np
import pytest
from file_samples import obj_text, read_model
from scipy import ndimage

from detail_layers import api, cli
from detail_layers.command_line.formats.images import png
from detail_layers.command_line.formats.images.picture import Picture
from tools import shapes

SOFT = "--fine", 0, "--medium", 0


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Returns the report of the first file."""
    monkeypatch.chdir(tmp_path)

    def call(*words, ok=True):
        capfd.readouterr()
        cli.main([*map(str, words), "--json", "--overwrite"])
        report = json.loads(capfd.readouterr().out)
        assert report["ok"] == ok, report
        return report["files"][0]

    return call


def terrain(shape=(48, 48), mode="reflect"):
    """Hills with grain, from about 20,000 to 40,000."""
    hills, grain = np.random.default_rng(0).normal(size=(2, *shape))
    hills = ndimage.gaussian_filter(hills, 8, mode=mode)
    return np.round(30_000 + 3000 * hills / hills.std() + 60 * grain).astype(np.uint16)


def save(path, samples):
    path.write_bytes(png.write(np.atleast_3d(samples)))


def load(path):
    return Picture(path.read_bytes()).samples.squeeze().astype(float)


def roughness(levels):
    return np.diff(levels, 2, axis=1).std()


def test_16_bits_of_grey_are_heights_with_holes_in_files_and_in_blender(run, tmp_path):
    tifffile, levels = pytest.importorskip("tifffile"), terrain()
    levels[10:20, 10:14] = 0
    save(tmp_path / "in.png", levels)
    tifffile.imwrite(tmp_path / "in.tif", np.where(levels, levels, np.nan).astype("f4"))
    run("enhance", "in.png", "out.png", *SOFT)
    run("enhance", "in.tif", "out.tif", *SOFT)
    found = load(tmp_path / "out.png")
    assert roughness(found[24:]) < 0.5 * roughness(levels[24:].astype(float))
    assert found == pytest.approx(np.nan_to_num(load(tmp_path / "out.tif")), abs=0.51)

    mix = api.decompose(bpy.data.images.load(str(tmp_path / "in.png"))).target
    api.set_gains(mix, fine=0, medium=0)
    expected = np.array(bpy.data.images.load(str(tmp_path / "out.png")).pixels)
    assert np.array(mix.pixels) == pytest.approx(expected, abs=1e-4)
    assert len(api.layer_images(mix)) == 3


def test_the_image_type_overrides_the_default_unless_the_pixels_contradict_it(run, tmp_path):
    save(tmp_path / "deep.png", terrain())
    save(tmp_path / "shallow.png", (terrain() >> 8).astype(np.uint8))
    for name, words, has_chroma in [
        ("deep.png", (), False),
        ("deep.png", ("--image-type", "color"), True),
        ("shallow.png", (), True),
        ("shallow.png", ("--image-type", "height"), False),
    ]:
        assert bool(run("enhance", name, "out.png", *words)["stacks"][0]["chroma"]) == has_chroma
        image = bpy.data.images.load(str(tmp_path / name))
        info = api.decompose(image, image_type=words[1] if words else "auto")
        assert bool(info.chroma) == has_chroma
    save(tmp_path / "red.png", np.full((16, 16, 3), (150, 120, 110), np.uint8))
    for image_type in ("height", "normal"):
        error = run("enhance", "red.png", "no.png", "--image-type", image_type, ok=False)["error"]
        assert f"{image_type} map" in error and not (tmp_path / "no.png").exists()


def test_data_keep_their_numbers_in_openexr(run, tmp_path):
    for samples in (terrain(), np.full((16, 16, 3), (32768, 32768, 65535), np.uint16)):
        save(tmp_path / "in.png", samples)
        run("enhance", "in.png", "out.exr")
        assert load(tmp_path / "out.exr") == pytest.approx(samples / 65535, abs=1e-6)


def test_a_geotiff_in_degrees_is_solved_like_the_same_ground_in_metres(run, tmp_path):
    tifffile, geod = (
        pytest.importorskip("tifffile"),
        pytest.importorskip("pyproj").Geod(ellps="WGS84"),
    )
    east, north = geod.inv(9, 60, 9.001, 60)[2], geod.inv(9, 60, 9, 60.001)[2]
    for name, model, scale in (("degrees", 2, (0.001, 0.001)), ("metres", 1, (east, north))):
        tags = [
            (33550, "d", 3, (*scale, 0)),
            (33922, "d", 6, (0, 0, 0, 9, 60.024, 0)),
            (34735, "H", 8, (1, 1, 0, 1, 1024, 0, 1, model)),
        ]
        tifffile.imwrite(tmp_path / "in.tif", terrain().astype("f4"), extratags=tags)
        report = run("enhance", "in.tif", f"{name}.tif", "--largest-size", 1000, *SOFT)
        assert report["stacks"][0]["sizes"][0] == pytest.approx(1000)
    assert load(tmp_path / "degrees.tif") == pytest.approx(load(tmp_path / "metres.tif"), abs=3)


def test_a_height_map_that_tiles_still_tiles(run, tmp_path):
    save(tmp_path / "in.png", np.pad(terrain(mode="wrap"), (0, 1), "wrap"))
    run("enhance", "in.png", "out.png", *SOFT)
    found = load(tmp_path / "out.png")
    assert np.array_equal(found[0], found[-1]) and np.array_equal(found[:, 0], found[:, -1])
    assert roughness(np.roll(found[:, :-1], 2, axis=1)[:, :4]) < 1.5 * roughness(found)


def test_a_map_in_tiles_of_which_some_have_little_data_is_softened_everywhere(run, tmp_path):
    levels = terrain((60, 1400))  # Two tiles.
    levels[12:, 600:] = 0
    save(tmp_path / "in.png", levels)
    run("enhance", "in.png", "out.png", *SOFT)
    found = load(tmp_path / "out.png")
    assert np.array_equal(found == 0, levels == 0)
    assert roughness(found[:12, 800:]) < 0.5 * roughness(levels[:12, 800:].astype(float))


@pytest.mark.parametrize("overlap", [1, 4])
def test_height_maps_in_one_command_still_meet(run, tmp_path, overlap):
    levels, spans = terrain((64, 64)), (slice(32 + overlap), slice(32, None))
    for row, column in np.ndindex(2, 2):
        save(tmp_path / f"{row}{column}.png", levels[spans[row], spans[column]])
    run("enhance", "??.png", "-o", "out", *SOFT)
    whole = np.zeros(levels.shape)
    tiles = {at: load(tmp_path / f"out/{at[0]}{at[1]}.png") for at in np.ndindex(2, 2)}
    for (row, column), tile in tiles.items():
        whole[spans[row], spans[column]] = tile
    for (row, column), tile in tiles.items():
        assert np.array_equal(whole[spans[row], spans[column]], tile)
    assert roughness(whole[:, 30:38]) < 0.5 * roughness(levels.astype(float))


def test_height_maps_that_only_touch_get_no_step_and_strangers_stay_apart(run, tmp_path):
    left, right = np.hsplit(terrain((48, 96)), 2)
    for name, levels in (("a", left), ("b", right), ("c", right + 2000)):
        save(tmp_path / f"{name}.png", levels)
        run("enhance", f"{name}.png", f"alone/{name}.png", *SOFT, "--coarse", 0)
    run("enhance", "?.png", "-o", "out", *SOFT, "--coarse", 0)

    def step(folder):
        joined = np.hstack([load(tmp_path / folder / name) for name in ("a.png", "b.png")])
        return np.abs(np.diff(joined[:, 46:50], 3, axis=1)).mean()

    assert step("out") < step("alone") / 3
    assert np.array_equal(load(tmp_path / "out/c.png"), load(tmp_path / "alone/c.png"))


def test_meshes_in_one_command_still_meet_and_versions_stay_apart(run, tmp_path):
    points, faces = shapes.plane(24)
    z = terrain((47, 24)) / 1000
    for name, start in (("a", 0), ("b", 23), ("c", 0)):
        x, y = points[:, :2].astype(int).T
        bumps = (name == "c") * (x % 23 > 0) * (y % 23 > 0) * 0.3 * np.sin(x)
        tile = np.column_stack([x + start, y, z[x + start, y] + bumps])
        (tmp_path / f"{name}.obj").write_text(obj_text(tile, faces))

    def positions(name):
        return read_model(tmp_path / name).parts[0].positions.values

    run("enhance", "a.obj", "b.obj", "-o", "out", *SOFT)
    one, other = positions("out/a.obj")[x == 23], positions("out/b.obj")[x == 0]
    assert one == pytest.approx(other, abs=1e-5)
    assert np.abs(one - positions("a.obj")[x == 23]).max() > 0.02
    run("enhance", "a.obj", "c.obj", "-o", "out", *SOFT)
    run("enhance", "c.obj", "alone.obj", *SOFT)
    assert np.array_equal(positions("out/c.obj"), positions("alone.obj"))
