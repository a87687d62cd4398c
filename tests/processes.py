"""Run code in a fresh process, which alone can show forks, other CPUs and caches."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
SETUP = """
import numpy as np
from kstarnn import KStarNeighborsRegressor
from tests import reference
X = np.random.default_rng(0).normal(size=(3000, 20))
y = X[:, 0]
"""


def run(code, **variables):
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    options = {"cwd": ROOT, "env": environment, "capture_output": True, "text": True}
    result = subprocess.run([sys.executable, "-c", code], timeout=300, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout.split()
