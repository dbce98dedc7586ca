"""The docs as web pages, for the zips."""

from __future__ import annotations

import html
import itertools
import re
import shutil
from pathlib import Path

from markdown_it import MarkdownIt

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta name="color-scheme" content="light dark">
<title>{title}</title>
<style>
body {{ font: 1rem/1.5 sans-serif; max-width: 52rem; margin: 2rem auto; padding: 0 1rem }}
img {{ max-width: 100% }}
pre {{ background: #8882; padding: 0.8rem; overflow: auto }}
table {{ border-collapse: collapse }}
td, th {{ border: 1px solid #8886; padding: 0.3rem 0.6rem; text-align: left; vertical-align: top }}
</style>
<nav><a href="{up}README.html#docs">All pages</a></nav>
{body}
"""


def write_manual(root: Path, folder: Path) -> None:
    """The layout stays that of the project, so that relative links hold."""
    shutil.copytree(root / "docs/images", folder / "docs/images")
    shutil.copy(root / "LICENSE", folder)
    for source in (*root.glob("*.md"), *root.glob("docs/*.md")):
        name = source.relative_to(root)
        page = _page(source.read_text("utf-8"), "../" * (len(name.parts) - 1))
        (folder / name).with_suffix(".html").write_text(page, "utf-8")


def _page(text: str, up: str) -> str:
    markdown = MarkdownIt().enable("table")
    tokens, headings = markdown.parse(text), []
    for opening, content in itertools.pairwise(tokens):
        if opening.type == "heading_open":
            headings.append(content.content)
            anchor = re.sub(r"[^\w -]", "", content.content.lower()).replace(" ", "-")
            opening.attrSet("id", anchor)  # The same as on GitHub.
    body = markdown.renderer.render(tokens, markdown.options, {})
    body = re.sub(r'(href="[^":]+)\.md\b', r"\1.html", body)
    return _PAGE.format(title=html.escape(headings[0]), up=up, body=body)
