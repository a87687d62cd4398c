"""The limits that keep the source readable."""

from pathlib import Path

import pytest

import kstarnn
from kstarnn import distributed

ROOT = Path(__file__).parents[1]
SOURCE, TESTS = ROOT / "src" / "kstarnn", ROOT / "tests"
PUBLIC = [getattr(module, name) for module in (kstarnn, distributed) for name in module.__all__]
UNMIRRORED = {"ecosystem", "manual"}  # Other libraries, used with ours; and the docs.


def files(folder, pattern="*"):
    found = (path for path in folder.rglob(pattern) if path.is_file())
    return [path for path in found if "__pycache__" not in path.parts]


@pytest.mark.parametrize("kind", [one for one in PUBLIC if hasattr(one, "fit")])
def test_an_estimator_is_at_most_five_classes_of_ours(kind):
    ours = [base.__name__ for base in kind.__mro__ if base.__module__.startswith("kstarnn")]
    assert len(ours) <= 5, ours


def test_each_folder_of_tests_is_named_for_a_package():
    packages = {path.parent.relative_to(SOURCE) for path in files(SOURCE, "__init__.py")}
    names = {package.as_posix().removeprefix("_") for package in packages}
    folders = {path.parent.relative_to(TESTS).as_posix() for path in files(TESTS, "*.py")}
    assert folders - names == UNMIRRORED
