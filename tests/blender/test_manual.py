import re
from fnmatch import fnmatchcase
from pathlib import Path

import bpy

DOCS = Path(__file__).parents[2] / "docs"


def test_every_operator_links_to_a_heading_of_the_docs():
    names = dir(bpy.ops.detail_layers)
    assert "decompose" in names
    links = next(links for prefix, links in bpy.utils.manual_map() if prefix.startswith("file:"))
    for name in names:
        found = [
            to for pattern, to in links if fnmatchcase(f"bpy.ops.detail_layers.{name}", pattern)
        ]
        assert found, f"Add {name} to operators/manual.py"
        page, anchor = found[0].split("#")
        headings = re.findall(r"^#+ (.+)", (DOCS / page).read_text("utf-8"), re.MULTILINE)
        anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
        assert anchor in anchors, name
