import numpy as np
import pytest

from detail_layers import api
from detail_layers.core.color.mixing import gamut, shifted
from tools import shapes
from tools.models import add_mesh, paint, shown, values

COUNT = 1500


def painted(colors, data_type="FLOAT_COLOR"):
    obj = add_mesh(*shapes.sphere(COUNT))
    paint(obj, data_type, colors=colors)
    return obj


def random_colors():
    """Dark, bright and saturated ones, and the corners of the cube."""
    colors = np.random.default_rng(0).random((COUNT, 4)) ** 4
    colors[:8, :3] = list(np.ndindex(2, 2, 2))
    return colors


def write(obj, name, colors):
    obj.data.attributes[name].data.foreach_set("color", np.ravel(colors).astype(np.float32))
    obj.data.update()


def add_mask(obj, weights):
    obj.data.attributes.new("Mask", "FLOAT", "POINT").data.foreach_set("value", weights)
    api.set_mask(obj, "Mask")


@pytest.mark.parametrize(("factor", "offset"), [(1, 0), (20, 0), (1, -0.1)])
@pytest.mark.parametrize(("method", "space"), [("artist", "OKLAB"), ("papers", "RGB")])
def test_the_nodes_mix_like_numpy_and_keep_to_the_gamut(method, space, factor, offset):
    obj = painted(random_colors() * factor + offset)
    source = values(obj.data, "Col")
    names = api.decompose(obj, "COLOR", method=method).names
    layers = np.random.default_rng(1).normal(0, 0.03, (len(names), COUNT, 3))
    for name, layer in zip(names, layers, strict=True):
        obj.data.attributes[name].data.foreach_set("vector", layer.ravel())
    gains = np.resize([2, 1, 4], len(names))
    chroma = np.resize([1, 6, 0], len(names)) if space == "OKLAB" else gains
    api.set_gains(obj, gains=list(gains), **({"chroma": list(chroma)} if space == "OKLAB" else {}))
    change = np.einsum("knc,ck->nc", layers, np.array([gains, chroma, chroma]) - 1)
    limits, found = gamut(source[:, :3]), shown(obj, "COLOR")
    expected = shifted(source[:, :3].astype(float), change, space, limits)
    assert found[:, :3] == pytest.approx(expected, abs=1e-4, rel=1e-4)
    assert found[:, :3].min() == limits[0] and found[:, :3].max() <= limits[1]
    assert np.array_equal(found[:, 3], source[:, 3])


def test_masked_colours_stay_whatever_is_painted_later():
    obj = painted(random_colors())
    api.decompose(obj, "COLOR")
    api.set_gains(obj, fine=3)
    add_mask(obj, np.arange(COUNT) >= 4)
    colors = values(obj.data, "Col")
    colors[:4, 0] = np.nan, np.inf, 7, -1
    write(obj, "Col", colors)
    found = shown(obj, "COLOR")
    assert np.array_equal(found[:4], colors[:4], equal_nan=True)
    assert np.abs(found[4:] - colors[4:]).max() > 0.01


def test_every_byte_survives_where_the_mask_is_zero():
    obj = painted(np.resize(np.arange(257) % 256, (COUNT, 4)) / 255, "BYTE_COLOR")
    api.decompose(obj, "COLOR")
    api.set_gains(obj, fine=3)
    add_mask(obj, np.arange(COUNT) >= 300)
    found, source = shown(obj, "COLOR"), values(obj.data, "Col")
    assert np.array_equal(found[:300], source[:300])
    assert not np.array_equal(found, source)


def test_a_mask_is_clamped_and_counts_as_one_once_deleted():
    obj = painted(random_colors())
    api.decompose(obj, "COLOR")
    api.set_gains(obj, fine=3)
    boosted = shown(obj, "COLOR")
    add_mask(obj, np.resize([-2.0, 5.0], COUNT))
    found = shown(obj, "COLOR")
    assert np.array_equal(found[0::2], values(obj.data, "Col")[0::2])
    assert np.array_equal(found[1::2], boosted[1::2])
    obj.data.attributes.remove(obj.data.attributes["Mask"])
    obj.data.update()
    assert np.array_equal(shown(obj, "COLOR"), boosted)
