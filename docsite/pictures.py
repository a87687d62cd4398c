"""Run the pages that draw, and keep their pictures in docs/images: `make pictures`.

To redraw only some pages, name them: `python -m docsite.pictures fill-gaps`.
"""

import re
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from docsite.pages import PAGES, ROOT, run


def redraw(page: Path) -> None:
    """Keep each picture that the page's code writes with `savefig`."""
    names = re.findall(r'savefig\("([\w-]+\.png)"', page.read_text("utf-8"))
    if not names:
        return
    with TemporaryDirectory() as folder, chdir(folder):
        run(page)
        for name in names:
            # A palette keeps the file small.
            picture = Image.open(name).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
            picture.save(ROOT / "docs" / "images" / name, optimize=True)


if __name__ == "__main__":
    requested = sys.argv[1:]
    for page in PAGES:
        if not requested or page.stem in requested:
            redraw(page)
