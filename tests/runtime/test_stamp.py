import ast
import shutil
import zipfile
from pathlib import Path

import kstarnn
from kstarnn._runtime import stamp
from tests.processes import run

PACKAGE = Path(kstarnn.__file__).parent

MODULES = {
    "far/__init__.py": "OFFSET = 100",
    "far/constant.py": "FACTOR = 2",
    "far/called.py": """
from kstarnn._runtime.compiled import kernel
from kstarnn.far.constant import (
    FACTOR,
)
@kernel
def scaled(x):
    return FACTOR * x + 0
""",
    "caller.py": """
from kstarnn._runtime.compiled import kernel
from kstarnn.far import OFFSET, called
@kernel
def shifted(x):
    return called.scaled(x) + OFFSET
""",
    "unrelated.py": "VALUE = 1",
}


def test_a_kernel_is_compiled_again_exactly_when_what_it_imports_has_changed(tmp_path):
    package = tmp_path / "kstarnn"
    shutil.copytree(PACKAGE / "_runtime", package / "_runtime")
    (package / "far").mkdir()
    for name, text in {"__init__.py": "", **MODULES}.items():
        (package / name).write_text(text)

    def after_editing(name, old, new):
        (package / name).write_text(MODULES[name].replace(old, new))
        code = "from kstarnn.caller import shifted as f; print(f(5), len(f.stats.cache_hits))"
        return run(code, PYTHONPATH=tmp_path, PYTHONDONTWRITEBYTECODE=1)

    assert after_editing("unrelated.py", "1", "2") == ["110", "0"]
    assert after_editing("unrelated.py", "1", "3") == ["110", "1"]
    assert after_editing("far/constant.py", "2", "3") == ["115", "0"]
    assert after_editing("far/called.py", "+ 0", "+ 1") == ["116", "0"]
    assert after_editing("far/__init__.py", "100", "200") == ["216", "0"]


def imported_files(path):
    """Find them with Python's own parser."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            parts = [*getattr(node, "module", "").split("."), *alias.name.split(".")]
            base = PACKAGE.parent.joinpath(*parts)
            if base.is_relative_to(PACKAGE):
                ends = (".py", "/__init__.py")
                options = (Path(f"{stem}{end}") for stem in (base, base.parent) for end in ends)
                yield next(filter(Path.is_file, options))


def test_no_import_escapes_the_stamp():
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        assert set(imported_files(path)) <= set(map(stamp._locate, stamp._read(module)[1]))


def test_the_stamp_follows_a_package_inside_a_zip_archive(tmp_path):
    def stamp_with(constant):
        with zipfile.ZipFile(tmp_path / "bundle.zip", "w") as archive:
            archive.write(PACKAGE / "_runtime" / "stamp.py", "kstarnn/stamp.py")
            for name, text in {"__init__.py": "", **MODULES, "far/constant.py": constant}.items():
                archive.writestr(f"kstarnn/{name}", text)
        code = "from kstarnn.stamp import stamp; print(stamp('kstarnn.caller'))"
        return run(code, PYTHONPATH=tmp_path / "bundle.zip")

    assert stamp_with("FACTOR = 2") == stamp_with("FACTOR = 2") != stamp_with("FACTOR = 3")
