"""Keyframes of gains end with their layers, and no others do."""

import bpy
import pytest

from detail_layers import api

SOURCES = ["POSITION", "COLOR"]


def animate(obj, source, **options):
    """Fine is 3 at frame 1, and 0 at frame 9."""
    api.decompose(obj, source, **options)
    for frame, gain in ((9, 0), (1, 3)):
        api.set_gains(obj, source, fine=gain)
        api.keyframe(obj, frame, source)


def gains_at(obj, frame):
    bpy.context.scene.frame_set(frame)
    return api.info(obj).gains


def player(obj, source):
    return (obj.data.shape_keys if source == "POSITION" else obj).animation_data


@pytest.fixture
def moving(ball):
    """It has keyframes of its own, on its location and on a shape key."""
    ball.shape_key_add(name="Basis")
    key = ball.shape_key_add(name="Smile")
    for frame in (1, 9):
        ball.location.x, key.value = frame, frame / 10
        ball.keyframe_insert("location", frame=frame)
        key.keyframe_insert("value", frame=frame)
    return ball


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(("finish", "place"), [(api.apply, "action"), (api.remove, "strip")])
def test_they_do_not_drive_the_next_layers(moving, source, finish, place):
    animate(moving, source)
    if place == "strip":
        animation = player(moving, source)
        strip = animation.nla_tracks.new().strips.new("Strip", 1, animation.action)
        if hasattr(strip, "action_slot"):
            strip.action_slot = animation.action_slot
        animation.action = None
    assert gains_at(moving, 9)[-1] == 0
    finish(moving)
    api.decompose(moving, source)
    assert set(gains_at(moving, 1)) == {1}
    assert (moving.location.x, moving.data.shape_keys.key_blocks["Smile"].value) == pytest.approx(
        (1, 0.1)
    )


@pytest.mark.parametrize("source", SOURCES)
def test_a_duplicate_with_the_same_action_keeps_them(moving, source):
    animate(moving, source)
    twin = moving.copy()
    twin.data = moving.data.copy()
    bpy.context.scene.collection.objects.link(twin)
    player(twin, source).action = player(moving, source).action
    api.remove(moving)
    api.decompose(moving, source)
    assert set(gains_at(moving, 9)) == {1} and moving.location.x == 9
    assert [gains_at(twin, frame)[-1] for frame in (1, 9)] == [3, 0]


@pytest.mark.parametrize("source", SOURCES)
def test_they_stay_with_their_layer_when_denoise_comes_first(ball, source):
    animate(ball, source)
    api.decompose(ball, source, denoise=True, noise=0.01)
    assert gains_at(ball, 9)[-1] == 0 and api.info(ball).strength == 1


@pytest.mark.parametrize("source", SOURCES)
def test_they_do_not_drive_another_task(ball, source):
    animate(ball, source)
    api.simplify(ball, source)
    bpy.context.scene.frame_set(9)
    assert api.info(ball).strength == 1
