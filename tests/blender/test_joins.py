"""Joining objects that have layers."""

import bpy
import numpy as np
import pytest

from detail_layers import api
from detail_layers.scene.stacks import joins
from tools import shapes
from tools.models import add_mesh, evaluated, paint, shown


def part(count, source, domain="POINT", data_type="FLOAT_COLOR", **gains):
    obj = add_mesh(*shapes.sphere(count, bumps=0.04))
    paint(obj, data_type, domain)
    if gains:
        api.decompose(obj, source, largest_size=count / 250)
        api.set_gains(obj, **gains)
    return obj


def looks(parts, source):
    """In the scene."""
    rows = [shown(obj, source) for obj in parts]
    if source == "POSITION":
        frames = [np.array(obj.matrix_world) for obj in parts]
        rows = [own @ to[:3, :3].T + to[:3, 3] for own, to in zip(rows, frames, strict=True)]
    return np.vstack(rows)


def join(*parts):
    for obj in parts:
        obj.select_set(True)
    bpy.context.view_layer.objects.active = parts[0]
    bpy.ops.object.join()
    return parts[0]


@pytest.mark.parametrize("finish", [api.apply, api.remove])
@pytest.mark.parametrize(
    ("source", "domain"), [("POSITION", "POINT"), ("COLOR", "POINT"), ("COLOR", "CORNER")]
)
def test_each_part_looks_as_it_did(source, domain, finish):
    gains = {"fine": 3}, {"fine": 0, "coarse": 2}, {}, {"fine": 1}
    parts = [part(300 + 150 * k, source, domain, **own) for k, own in enumerate(gains)]
    parts[1].location.x, parts[1].rotation_euler.z, parts[1].scale.y = 3, 1, 2
    parts[1].vertex_groups.new(name="Half").add(range(200), 0.5, "ADD")
    api.set_mask(parts[1], "Half")
    expected = looks(parts, source)
    for obj, own in zip(parts, gains, strict=True):
        if own:
            api.reset(obj)
    original = looks(parts, source)
    for obj, own in zip(parts, gains, strict=True):
        if own:
            api.set_gains(obj, **own)
    whole = join(*parts)
    joins.keep_looks(whole)
    assert looks([whole], source) == pytest.approx(expected, abs=1e-5)
    assert "Joined parts keep" in api.info(whole).warnings[-1]
    finish(whole)
    wanted = expected if finish is api.apply else original
    assert looks([whole], source) == pytest.approx(wanted, abs=1e-5)
    assert not whole.data.shape_keys and whole.data.color_attributes.keys() == ["Col"]
    assert not whole.modifiers


def corner_colors(obj, name="Col"):
    """The linear colour that each corner shows."""
    mesh = evaluated(obj).data
    colors = np.array([element.color[:] for element in mesh.attributes[name].data])
    if mesh.attributes[name].domain == "POINT":
        return colors[[corner.vertex_index for corner in mesh.loops]]
    return colors


def assert_is_plain(obj, colors=("Col",)):
    assert [name for name in obj.data.attributes.keys() if "Detail" in name] == []  # noqa: SIM118
    assert sorted(obj.data.color_attributes.keys()) == list(colors)
    assert not obj.modifiers and not obj.data.shape_keys


FLOATS, BYTES = ("POINT", "FLOAT_COLOR"), ("CORNER", "BYTE_COLOR")


@pytest.mark.parametrize("finish", [api.apply, pytest.param(api.remove, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "first_gains", [{"fine": 0}, pytest.param({"fine": 3}, marks=pytest.mark.slow), {}]
)
@pytest.mark.parametrize("kinds", [(FLOATS, BYTES), (BYTES, FLOATS)])
def test_colours_on_points_and_on_corners_keep_their_mix(kinds, first_gains, finish):
    parts = [part(300, "COLOR", *kinds[0], **first_gains), part(450, "COLOR", *kinds[1], fine=3)]
    expected = np.vstack([corner_colors(obj) for obj in parts])
    plain = part(300, "COLOR", *kinds[0]), part(450, "COLOR", *kinds[1])
    original = np.vstack([corner_colors(obj) for obj in plain])
    assert np.abs(expected - original).max() > 0.03
    whole = join(*parts)
    assert corner_colors(whole) == pytest.approx(expected, abs=0.004)  # Half the step of a byte.
    finish(whole)
    wanted = expected if finish is api.apply else original
    assert corner_colors(whole) == pytest.approx(wanted, abs=0.004)
    assert_is_plain(whole)


@pytest.mark.parametrize("source", ["POSITION", "COLOR"])
def test_an_active_object_without_layers_takes_over_those_of_the_parts(source):
    parts = [part(300, source), part(450, source, fine=3), part(600, source, fine=0, medium=2)]
    parts[1].vertex_groups.new(name="Half").add(range(200), 0.5, "ADD")
    api.set_mask(parts[1], "Half")
    later = part(350, source, coarse=3)
    expected = looks([*parts, later], source)
    whole = join(join(*parts), later)
    assert shown(whole, source) == pytest.approx(expected, abs=1e-5)
    api.set_gains(whole, fine=1)
    assert np.abs(shown(whole, source) - expected).max() > 1e-3
    api.set_gains(whole, fine=3)
    api.apply(whole)
    assert shown(whole, source) == pytest.approx(expected, abs=1e-5)
    assert_is_plain(whole)


def test_a_part_whose_layers_are_of_another_attribute_keeps_its_mix():
    first, second = part(300, "COLOR", fine=0), part(450, "COLOR", "CORNER")
    second.data.attributes["Col"].name = "Other"
    api.decompose(second, "COLOR")
    api.set_gains(second, fine=3)
    one, other = corner_colors(first), corner_colors(second, "Other")
    whole = join(first, second)
    assert corner_colors(whole)[: len(one)] == pytest.approx(one, abs=1e-5)
    assert corner_colors(whole, "Other")[len(one) :] == pytest.approx(other, abs=1e-4)
    api.apply(whole)
    assert_is_plain(whole, ["Col", "Other"])


def test_parts_with_the_same_gains_stay_on_the_sliders():
    parts = [part(300, "POSITION", fine=3), part(300, "POSITION", fine=3)]
    whole = join(*parts)
    api.set_gains(whole, fine=0)
    joins.keep_looks(whole)
    assert shown(whole)[:300] == pytest.approx(shown(whole)[300:], abs=1e-6)


def test_copies_that_cannot_be_told_apart_are_named():
    whole = join(*(part(300, "POSITION", fine=fine) for fine in (0, 2, 3)))
    assert "cannot be told apart" in api.info(whole).warnings[-1]
