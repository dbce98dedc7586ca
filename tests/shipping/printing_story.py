"""Played inside a real Blender by `test_real_blender.py`: Emboss and Fit to Printer."""

import bpy
import numpy as np


def story(window):
    bpy.data.batch_remove(list(bpy.data.objects))
    api, options = window.module("api"), bpy.context.scene.detail_layers
    with window.context():
        bpy.ops.mesh.primitive_cube_add(size=0.03)
    v, u = np.mgrid[:256, :256]
    waves = 0.5 + 0.25 * np.sin(u / 1.5) * np.sin(v / 2)
    image = options.height_map = bpy.data.images.new("Waves", 256, 256)
    image.pixels.foreach_set(np.repeat(waves.astype(np.float32).ravel(), 4))
    image.pack()
    options.depth, options.spacing = 0.0002, 0.0004
    with window.context():
        bpy.ops.ed.undo_push()
    window.open_panels("3D Print")
    yield from window.open_sidebar()
    yield from window.click("emboss")
    yield from window.until(window.running)
    yield from window.press("ESC")
    yield from window.until(lambda: not window.running())
    assert len(bpy.data.objects) == 1
    yield from window.solve("emboss")
    assert bpy.context.object.name == "Cube Embossed"
    yield from window.solve("fit_to_printer")
    assert max(api.info(bpy.context.object).gains) > 1.5
    yield from window.undo()
    assert set(api.info(bpy.context.object).gains) == {1}
    yield from window.undo()
    assert [obj.name for obj in bpy.context.visible_objects] == ["Cube"]
