import bpy
import numpy as np
import pytest

from detail_layers import api
from detail_layers.operators.state import sliders
from tools import measures
from tools.models import add_mesh


def pixels(image):
    return np.array(image.pixels).reshape(image.size[1], image.size[0], 4)


def make_image(values, **options):
    image = bpy.data.images.new("Texture", values.shape[1], values.shape[0], alpha=True, **options)
    image.pixels = values.ravel()
    return image


@pytest.fixture
def values():
    return np.random.default_rng(0).uniform((0.4, 0.3, 0.2, 0.8), (0.5, 0.4, 0.3, 1), (24, 32, 4))


@pytest.mark.parametrize(
    "options",
    [{}, {"float_buffer": True}, {"is_data": True}, {"float_buffer": True, "is_data": True}],
)
def test_the_mix_is_a_new_image_that_survives_saving(values, options, tmp_path):
    source = make_image(values * (5, 5, 5, 1) if "float_buffer" in options else values, **options)
    original = pixels(source)
    mix = api.decompose(source).target
    assert np.array_equal(pixels(mix), original)
    assert (mix.is_float, mix.colorspace_settings.name) == (
        source.is_float,
        source.colorspace_settings.name,
    )
    api.set_gains(mix, fine=2.5, medium=2.5)
    mixed, name = pixels(mix), mix.name
    assert mixed[..., 0].std() > 1.7 * original[..., 0].std()
    assert np.array_equal(mixed[..., 3], original[..., 3]) and np.array_equal(
        pixels(source), original
    )
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "saved.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "saved.blend"))
    assert pixels(bpy.data.images[name]) == pytest.approx(mixed, abs=1e-5)
    with pytest.raises(api.DetailLayersError, match="Compute them again"):
        api.set_gains(bpy.data.images[name], fine=1)
    again = api.decompose(bpy.data.images[name])
    assert (again.gains, again.target.name, len(bpy.data.images)) == ([1, 2.5, 2.5], name, 2)


def test_the_button_and_the_sliders_give_what_the_api_gives(values, monkeypatch):
    ours, theirs = make_image(values), make_image(values)
    monkeypatch.setattr(sliders, "target", lambda context: ours)
    bpy.ops.detail_layers.decompose()
    assert api.info(ours).target.packed_file
    bpy.context.scene.detail_layers_mix.fine = 3
    api.decompose(theirs)
    api.set_gains(theirs, fine=3)
    assert np.array_equal(pixels(api.info(ours).target), pixels(api.info(theirs).target))


def test_denoise_and_layer_images():
    clean = np.dstack([*[0.3 + 0.4 * (np.indices((64, 64))[0] > 30)] * 3, np.ones((64, 64))])
    source = make_image(np.dstack([measures.with_noise(clean[..., :3]), clean[..., 3]]))
    assert measures.psnr(pixels(api.denoise(source).target)[..., :3], clean[..., :3]) > 35
    layers = api.layer_images(api.decompose(source).target)
    assert len(layers) == 3 and np.median(pixels(layers[2])[..., :3]) == pytest.approx(
        0.5, abs=0.04
    )


def test_a_texture_is_reached_through_its_object_and_replaced_in_it():
    obj = add_mesh(
        [(x + shift, y, 0) for shift in (0, 5) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))],
        [range(4), range(4, 8)],
    )
    uvs = [(u + shift, v) for shift in (0, 0.5) for u, v in ((0, 0), (0.5, 0), (0.5, 1), (0, 1))]
    obj.data.uv_layers.new().data.foreach_set("uv", np.ravel(uvs))
    values = np.ones((16, 16, 4))
    values[:, :8, :3], values[:, 8:, :3] = 0.5, 0.52
    source, material = make_image(values), bpy.data.materials.new("Skin")
    material.use_nodes = True
    node = material.node_tree.nodes.new("ShaderNodeTexImage")
    node.image = source
    obj.data.materials.append(material)
    for uv_object, bleeds in ((None, True), (obj, False)):
        mix = api.decompose(source, uv_object=uv_object).target
        api.set_gains(mix, gains=[0, 0, 0])
        assert np.array_equal(pixels(mix), pixels(source)) != bleeds
    api.replace_texture(obj, mix)
    assert node.image == mix
    api.remove(mix)
    assert node.image == source and bpy.data.images.keys() == ["Texture"]
