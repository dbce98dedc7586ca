"""Denoising and sharpening in one stack, and working as Blender's users are used to."""

from unittest import mock

import bpy
import numpy as np
import pytest
from test_multires import reshape, sculpt  # noqa: F401

from detail_layers import api
from detail_layers.panels import built_in, main
from tools import shapes
from tools.models import add_mesh, as_point_cloud, paint, shown

OPS = bpy.ops.detail_layers


def noisy(values, level):
    return values + np.random.default_rng(0).normal(0, level, values.shape).astype(np.float32)


@pytest.fixture(params=["mesh", "cloud", "multires", "colors", "image"])
def rough(request):
    """A noisy target, its source, and what reads its look."""
    points, faces = shapes.sphere(600, bumps=0.04)
    if request.param == "image":
        image = bpy.data.images.new("Noisy", 32, 32, float_buffer=True)
        colors = noisy(np.repeat(0.4 + 0.1 * np.sin(np.arange(1024)[:, None] / 100), 3, 1), 0.02)
        image.pixels = np.pad(colors, ((0, 0), (0, 1)), constant_values=1).ravel()
        return image, "COLOR", lambda: np.array(bpy.data.images.get("Noisy Detail", image).pixels)
    if request.param == "multires":
        obj = request.getfixturevalue("sculpt")
        reshape(obj, lambda points: noisy(points, 0.01))
    else:
        obj = add_mesh(noisy(points, 0.02), faces)
        paint(obj, colors=noisy(0.4 + 0.1 * np.sin(4 * points[:, [0, 1, 2, 0]]), 0.03))
    obj = as_point_cloud(obj) if request.param == "cloud" else obj
    source = "COLOR" if request.param == "colors" else "POSITION"
    return obj, source, lambda: shown(obj, source)


def test_layers_lie_on_the_denoised_source_and_the_strength_stays_live(rough):
    target, source, look = rough
    original = look()
    api.denoise(target, source, noise=0.02)
    clean = look()
    info = api.decompose(target, source, denoise=True, noise=0.02)
    assert info.strength == 1 and set(info.gains) == {1} and "noise" not in info.bands
    assert np.abs(clean - original).max() > 0.01 and look() == pytest.approx(clean, abs=1e-5)
    api.set_gains(target, strength=0)
    assert look() == pytest.approx(original, abs=1e-6)
    api.set_gains(target, fine=3, strength=1)
    sharpened = look()
    api.apply(target)
    assert np.abs(sharpened - clean).max() > 1e-3 and look() == pytest.approx(sharpened, abs=1e-5)


def test_the_button_goes_on_from_denoise_and_a_script_replaces_it(ball):
    OPS.denoise(noise=0.01)
    bpy.context.scene.detail_layers_mix.strength = 0.5
    half = shown(ball)
    OPS.decompose(selected=True, noise=0.01)
    assert api.info(ball).strength == 0.5 and len(api.info(ball).gains) == 3
    assert shown(ball) == pytest.approx(half, abs=1e-6)
    assert api.decompose(ball).strength is None


@pytest.mark.parametrize(
    "mode", ["EDIT", "SCULPT", "VERTEX_PAINT", "WEIGHT_PAINT", "TEXTURE_PAINT"]
)
def test_buttons_work_from_every_mode_and_return_there(mode):
    obj = add_mesh(*shapes.sphere(200, bumps=0.04))
    bpy.ops.object.mode_set(mode=mode)
    for button in (OPS.denoise, OPS.remove, OPS.decompose, OPS.create_mask, OPS.reset):
        assert button() == {"FINISHED"} and obj.mode == mode
    bpy.context.scene.detail_layers_mix.fine = 3
    assert OPS.apply() == {"FINISHED"} and obj.mode == mode
    bpy.ops.object.mode_set(mode="OBJECT")
    expected = add_mesh(*shapes.sphere(200, bumps=0.04))
    api.decompose(expected)
    api.set_gains(expected, fine=3)
    assert not obj.data.shape_keys and shown(obj) == pytest.approx(shown(expected), abs=1e-6)


def test_the_toggle_shows_the_original_and_loses_no_gain(ball):
    original = shown(ball)
    api.decompose(ball, denoise=True, noise=0.01)
    api.set_gains(ball, fine=3, strength=0.5)
    mixed = shown(ball)
    for expected in (original, mixed, original):
        OPS.compare()
        assert np.array_equal(shown(ball), expected)
        assert bpy.context.scene.detail_layers_mix.fine == 3
    OPS.apply()
    assert shown(ball) == pytest.approx(mixed, abs=1e-6)


@pytest.mark.parametrize("source", ["POSITION", "COLOR"])
def test_a_key_on_a_slider_animates_its_layers_alone(ball, source, monkeypatch):
    monkeypatch.setattr(
        "detail_layers.operators.state.modes.hovered_slider", lambda _: ("fine", -1)
    )
    OPS.decompose(source=source)
    scene = bpy.context.scene
    for frame, gain in ((1, 0), (11, 3)):
        scene.frame_set(frame)
        scene.detail_layers_mix.fine = gain
        OPS.key_slider()
    scene.detail_layers_mix.coarse = 2
    scene.frame_set(6)
    assert api.info(ball).gains == pytest.approx([2, 1, 1.5])


def test_the_panel_says_what_blender_does_with_live_layers(ball):
    def drawn(panel):
        """The text of the panel's labels in the 3D Viewport."""
        window = bpy.context.window_manager.windows[0]
        area = next(area for area in window.screen.areas if area.type == "VIEW_3D")
        stand_in = mock.Mock()
        with bpy.context.temp_override(window=window, area=area, region=area.regions[-1]):
            panel.draw(stand_in, bpy.context)
        labels = [call for call in stand_in.layout.mock_calls if call[0].endswith("label")]
        return " ".join(call.kwargs["text"] for call in labels)

    OPS.decompose()
    assert drawn(main.Main) == drawn(main.Notices) == ""
    ball.modifiers.new("Decimate", "DECIMATE")
    assert "cannot apply modifiers" in drawn(main.Notices)
    bpy.ops.object.mode_set(mode="EDIT")
    assert "Edit Mode shows the active shape key" in drawn(main.Notices)
    bpy.ops.object.mode_set(mode="OBJECT")


def test_the_object_menu_lists_the_operators_for_search(ball):
    menu = mock.Mock()
    built_in.DETAIL_LAYERS_MT_menu.draw(menu, bpy.context)
    listed = {call.args[0].split(".")[1] for call in menu.layout.operator.call_args_list}
    assert {"decompose", "denoise", "apply", "remove", "transfer", "bake"} <= listed
    for draw in bpy.types.VIEW3D_MT_object._dyn_ui_initialize():
        if draw.__module__ == built_in.__name__:
            draw(menu, bpy.context)
    menu.layout.menu.assert_called_once_with("DETAIL_LAYERS_MT_menu")
