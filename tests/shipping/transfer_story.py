"""Played inside a real Blender by `test_real_blender.py`: Transfer Detail and Bake Maps."""

import bpy


def story(window):
    bpy.data.batch_remove(list(bpy.data.objects))
    api = window.module("api")
    with window.context():
        bpy.ops.mesh.primitive_ico_sphere_add(subdivisions=6)
        source = bpy.context.object
        for vertex in source.data.vertices:
            vertex.co *= 1 + 0.02 * abs(vertex.co.x * 4 % 1 - 0.5)
        api.decompose(source)
        bpy.ops.mesh.primitive_uv_sphere_add(segments=48, ring_count=24)
        source.select_set(True)
        subdivision = bpy.context.object.modifiers.new("Subdivision", "SUBSURF")
        subdivision.levels = subdivision.render_levels = 1
        bpy.ops.ed.undo_push()

    def target():
        return bpy.data.objects["Sphere"]

    window.open_panels("Transfer and Bake")
    yield from window.open_sidebar()
    yield from window.shot("subdivided")
    yield from window.click("use_multires")
    assert [modifier.type for modifier in target().modifiers] == ["MULTIRES"]
    yield from window.click("transfer")
    yield from window.until(window.running)
    yield from window.press("ESC")
    yield from window.until(lambda: not window.running())
    assert len(target().modifiers) == 1
    yield from window.solve("transfer")
    yield from window.drag("medium", 40)
    assert max(api.info(target()).gains) > 1.2
    yield from window.shot("transferred")
    yield from window.click("remove", across=0.7)
    bpy.context.scene.detail_layers_bake.size = 128
    yield from window.solve("bake")
    yield from window.click("use_maps")
    yield from window.shot("baked")
    assert target().active_material
    yield from window.undo()
    assert not target().active_material
    assert any(bpy.data.images["Sphere Displacement"].pixels[:][::4])
