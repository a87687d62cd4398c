"""`kstarnn compile`: compile every kernel ahead of its first use."""

from kstarnn._cli import console
from kstarnn._workflow.compilation import cache_folder, compilation_steps


def run() -> None:
    folder = cache_folder()
    for name, compile_part in compilation_steps():
        console.say(f"Compiling {name}...")
        compile_part()
    console.say(f"Done. The compiled code is in {folder} and in the folders of the other modules.")
