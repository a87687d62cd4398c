"""The manual's pages, their order, and the code in them."""

import re
import shlex
from pathlib import Path
from typing import Any

from kstarnn._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

CONTENTS = {
    "Start": ["quick-start", "upgrading"],
    "Guide": [
        "guide/replace-scikit-learn",
        "guide/classify-embeddings",
        "guide/value-a-property",
        "guide/score-a-rare-event",
        "guide/model-counts",
        "guide/forecast",
        "guide/fill-gaps",
        "guide/uncertainty",
        "guide/evaluation",
        "guide/files",
        "guide/production",
    ],
    "Look-up": ["cli", "reference", "model-files"],
    "Background": ["method", "paper", "results", "limits", "architecture"],
}


def blocks(page: Path) -> list[tuple[str, str]]:
    """The language and the text of each block that can be run."""
    return re.findall(r"^```(python|console)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def run_command(line: str) -> None:
    try:
        main(shlex.split(line, comments=True)[1:])
    except SystemExit as stop:
        if stop.code:
            raise RuntimeError(f"{line} failed") from stop


def run(page: Path) -> dict[str, Any]:
    """Run a page's Python and its commands in the current folder, and return its variables."""
    namespace = {"__name__": "example"}
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, str(page), "exec"), namespace)
        else:
            for line in re.findall(r"^kstarnn .*", text, re.M):
                run_command(line)
    return namespace
