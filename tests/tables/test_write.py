import csv
import errno
import os
import subprocess
import sys
import zipfile

import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from kstarnn._tables import write
from kstarnn._tables.appearance import Appearance
from kstarnn._tables.atomic import atomic_write
from kstarnn._tables.read import read_table
from kstarnn._tables.write import write_table

FRAME = pl.DataFrame({"id": ["007", "010", "011"], "x": [0.5, None, -2.0], "s": ["é", "a,b", '"']})
FORMULAS = ["=1+1", "+SUM(A1)", "-2+3", "@cmd", " =A1", "{=A1}", "<r><f>1</f></r>"]


@pytest.mark.parametrize("name", ["t.csv", "t.TSV", "t.csv.gz", "t.parquet", "t.xlsx"])
def test_batches_come_back_as_one_table(tmp_path, name):
    write_table([FRAME[:2], FRAME[2:]], tmp_path / name)
    assert_frame_equal(read_table(tmp_path / name), FRAME)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_text_never_starts_a_formula_in_csv(tmp_path):
    harmless = ["-5", "-1,5 %", "+44 20 7946", "-", "-3 kg", "<=50K"]
    write_table([pl.DataFrame({"=name": FORMULAS[:5] + harmless})], tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(newline="") as file:
        cells = [row[0] for row in csv.reader(file)]
    assert cells == ["'=name", *("'" + text for text in FORMULAS[:5]), *harmless]


def test_text_never_becomes_a_formula_in_a_workbook(tmp_path):
    write_table([pl.DataFrame({"=name": FORMULAS})], tmp_path / "t.xlsx")
    sheet = zipfile.ZipFile(tmp_path / "t.xlsx").read("xl/worksheets/sheet1.xml")
    assert b"<f" not in sheet
    assert b">=1+1<" in sheet


def test_too_many_rows_for_a_sheet(tmp_path, monkeypatch):
    monkeypatch.setattr(write, "_SHEET_ROWS", 3)
    with pytest.raises(ValueError, match="at most 3 rows"):
        write_table([FRAME], tmp_path / "t.xlsx")
    assert not list(tmp_path.iterdir())


def test_a_full_disk_leaves_the_old_file(tmp_path):
    def frames():
        yield FRAME
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "t.csv"
    path.write_text("old")
    with pytest.raises(OSError, match=r"No space.*t\.csv"):
        write_table(frames(), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_kill_leaves_the_old_file(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("old")
    script = (
        "import os, sys\nfrom kstarnn._tables.atomic import atomic_write\n"
        "with atomic_write(sys.argv[1]) as f:\n f.write(b'new'); f.flush(); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == 9
    assert path.read_text() == "old"
    [abandoned] = tmp_path.glob(".*.part")
    if os.name != "posix":  # Without locks, only age tells that a file is abandoned.
        os.utime(abandoned, (0, 0))
    write_table([FRAME], tmp_path / "other.csv")
    assert not abandoned.exists()


def test_only_abandoned_temporary_files_are_removed(tmp_path):
    recent_elsewhere = tmp_path / ".00000000-0123abcd.part"
    old_elsewhere = tmp_path / ".00000000-4567abcd.part"
    old_release = tmp_path / ".0123abcd.part"
    not_ours = tmp_path / ".film.part"
    for path in (recent_elsewhere, old_elsewhere, old_release, not_ours):
        path.write_text("x")
        if path != recent_elsewhere:
            os.utime(path, (0, 0))
    with atomic_write(tmp_path / "slow") as stream:
        os.utime(stream.name, (0, 0))
        with atomic_write(tmp_path / "quick"):
            pass
        stream.write(b"whole")
    assert (tmp_path / "slow").read_text() == "whole"
    assert set(tmp_path.glob(".*")) == {recent_elsewhere, not_ours}


def test_a_sheet_name_is_fitted_to_the_rules_of_excel(tmp_path):
    write_table([FRAME], tmp_path / "t.xlsx", appearance=Appearance("'24/25: " + "x" * 40))
    assert openpyxl.load_workbook(tmp_path / "t.xlsx").sheetnames == ["24_25_ " + "x" * 23]


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_links_and_permissions_are_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_text("old")
    real.chmod(0o600)
    link.symlink_to(real)
    with atomic_write(link) as stream:
        stream.write(b"new")
    assert link.is_symlink()
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize("name", ["t.csv", "t.parquet", "t.xlsx"])
def test_no_room_on_the_disk_is_an_os_error_and_keeps_the_old_file(tmp_path, name):
    resource = pytest.importorskip("resource")
    path = tmp_path / name
    path.write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    script = (
        "import resource, sys, pathlib, polars as pl\n"
        "from kstarnn._tables.write import write_table\n"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, (4096, {limits[1]}))\n"
        f"try: write_table([pl.select(x=pl.int_range(5000).sqrt())], pathlib.Path({name!r}))\n"
        "except OSError: sys.exit(7)"
    )
    assert subprocess.run([sys.executable, "-B", "-c", script], cwd=tmp_path).returncode == 7
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
