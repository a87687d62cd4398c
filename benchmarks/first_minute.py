"""The demo's first run and later ones, beside importing scikit-learn.

python -m benchmarks.first_minute
"""

import compileall
import os
import subprocess
import sys
import tempfile
from functools import partial

import kstarnn
from benchmarks.common.timing import in_turn, seconds


def python(*arguments, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)


def main():
    compileall.compile_dir(kstarnn.__path__[0], quiet=1)  # as installing does
    with tempfile.TemporaryDirectory() as cache:
        demo = partial(python, "-m", "kstarnn", "demo", cache=cache)
        peer = partial(python, "-c", "import sklearn.neighbors", cache=cache)
        peer()  # so that the libraries are read from memory
        first = seconds(demo)
        later, imported = in_turn({"demo": demo, "import": peer}, 5).values()
    print("| measure | seconds | times the import |\n| --- | ---: | ---: |")
    rows = {"import sklearn.neighbors": imported, "demo, first run": first, "demo, later": later}
    for name, taken in rows.items():
        print(f"| {name} | {taken:.1f} | {taken / imported:.1f} |")


if __name__ == "__main__":
    main()
