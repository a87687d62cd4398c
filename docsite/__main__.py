"""Build the site in build/site. Any warning, such as a broken link, fails the build."""

import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

from docsite.pages import CONTENTS, ROOT
from docsite.reference import reference_pages

SOURCE, SITE = ROOT / "build" / "site-source", ROOT / "build" / "site"


def toctree(entries: list[str], caption: str = "") -> str:
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, *entries, "```", ""])


def gather(source: Path) -> None:
    """Lay the pages out as in the repository, so that a link means the same in both."""
    for folder in ("docs", "examples"):
        shutil.copytree(ROOT / folder, source / folder)
    menus = [toctree([f"docs/{page}" for page in pages], part) for part, pages in CONTENTS.items()]
    readme = (ROOT / "README.md").read_text("utf-8")
    (source / "index.md").write_text(readme + "".join(menus), "utf-8")

    (source / "reference").mkdir()
    generated = reference_pages()
    for name, text in generated.items():
        (source / "reference" / f"{name}.rst").write_text(text, "utf-8")
    with (source / "docs" / "reference.md").open("a", encoding="utf-8") as page:
        page.write(toctree([f"/reference/{name}" for name in generated]))


def main() -> int:
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    gather(SOURCE)
    options = ["--quiet", "--fail-on-warning", "--conf-dir", ROOT / "docsite"]
    options += ["--doctree-dir", SOURCE / ".doctrees"]
    status = build_main([str(part) for part in (*options, SOURCE, SITE)])
    if not status:
        print(f"Open {SITE / 'index.html'}")
    return status


sys.exit(main())
