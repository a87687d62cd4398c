import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"

# What the numbers that each example prints must satisfy.
CLAIMS = {
    "classify_text": lambda count, accuracy, *weights: accuracy > 0.95 and min(weights) > 0,
    "dask_cluster": lambda many, error, few, larger_error: error < larger_error < 0.1,
    "interpolate_on_a_map": lambda level, covered, *_: 0.86 < covered < 0.94,
    "precomputed_distances": lambda ratio, _, r2, one, other: r2 > 0.4 and one == other,
}


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_example(path, tmp_path):
    result = subprocess.run([sys.executable, path], capture_output=True, text=True, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    numbers = re.findall(r"\d+(?:\.\d+)?", result.stdout.replace(",", ""))
    assert CLAIMS[path.stem](*map(float, numbers)), result.stdout
