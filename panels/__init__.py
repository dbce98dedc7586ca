"""The sidebar of the 3D Viewport and of the Image Editor. Panels only draw."""

from __future__ import annotations

import bpy

from . import built_in, compiling, main, mix, options, printing, regions, transfer

_SUBPANELS = (
    regions.Regions,
    mix.Layers,
    main.Notices,
    options.Options,
    options.Advanced,
    compiling.Compiling,
)


def _panels(space: str, suffix: str, *more: type) -> list[type]:
    root = f"DETAIL_LAYERS_PT_main{suffix}"
    place = {"bl_space_type": space, "bl_region_type": "UI", "bl_category": "Detail"}
    return [type(root, (main.Main, bpy.types.Panel), place)] + [
        type(
            f"DETAIL_LAYERS_PT_{panel.__name__.lower()}{suffix}",
            (panel, bpy.types.Panel),
            {**place, "bl_parent_id": root},
        )
        for panel in (*_SUBPANELS, *more)
    ]


CLASSES = (
    mix.DETAIL_LAYERS_PT_presets,
    regions.DETAIL_LAYERS_MT_add_region,
    built_in.DETAIL_LAYERS_MT_menu,
    *_panels("VIEW_3D", "", printing.Printing, transfer.Transfer),
    *_panels("IMAGE_EDITOR", "_image"),
)
