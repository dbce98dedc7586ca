"""Joining objects that all have layers."""

import bpy
import numpy as np
import pytest

from detail_layers import api
from detail_layers.scene.stacks import joins
from tools import shapes
from tools.models import add_mesh, paint, shown


def part(count, source, domain="POINT", **gains):
    obj = add_mesh(*shapes.sphere(count, bumps=0.04))
    paint(obj, domain=domain)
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


def test_parts_with_the_same_gains_stay_on_the_sliders():
    parts = [part(300, "POSITION", fine=3), part(300, "POSITION", fine=3)]
    whole = join(*parts)
    api.set_gains(whole, fine=0)
    joins.keep_looks(whole)
    assert shown(whole)[:300] == pytest.approx(shown(whole)[300:], abs=1e-6)


def test_copies_that_cannot_be_told_apart_are_named():
    whole = join(*(part(300, "POSITION", fine=fine) for fine in (0, 2, 3)))
    assert "cannot be told apart" in api.info(whole).warnings[-1]
