"""Run the worked examples, and keep their pictures in docs/images: `make pictures`."""

from contextlib import chdir
from tempfile import TemporaryDirectory

from PIL import Image

from docsite.pages import ROOT, run

for page in sorted((ROOT / "docs" / "examples").glob("*.md")):
    name = f"{page.stem}.png"
    with TemporaryDirectory() as folder, chdir(folder):
        run(page)
        # A palette keeps the file small.
        picture = Image.open(name).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    picture.save(ROOT / "docs" / "images" / name, optimize=True)
