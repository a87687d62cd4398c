"""The demo's first run and later ones, beside importing scikit-learn.

python -m benchmarks.first_minute
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.common.timing import in_turn, seconds


def python(*arguments, cache, kernels=None):
    # Python's bytecode is kept, as it is after `pip install`.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
    environment["NUMBA_CACHE_DIR"] = kernels or cache
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)


def main():
    with tempfile.TemporaryDirectory() as cache:
        demo = partial(python, "-m", "kstarnn", "demo", cache=cache)
        peer = partial(python, "-c", "import sklearn.neighbors", cache=cache)
        demo()
        for machine_code in Path(cache).rglob("*.nb[ci]"):
            machine_code.unlink()
        first = seconds(demo)
        later, imported = in_turn({"demo": demo, "import": peer}, 3).values()
    print("| measure | seconds | times the import |\n| --- | ---: | ---: |")
    rows = {"import sklearn.neighbors": imported, "demo, first run": first, "demo, later": later}
    for name, taken in rows.items():
        print(f"| {name} | {taken:.1f} | {taken / imported:.1f} |")


if __name__ == "__main__":
    main()
