"""The ways in which Windows differs, acted out on any system."""

import errno
import io
import os
import subprocess
import sys
from contextlib import redirect_stderr
from pathlib import Path

import pytest

from kstarnn._cli import main
from kstarnn._tables import atomic


@pytest.fixture
def opened(monkeypatch):
    """Every stream that is opened. Until it is closed, its file cannot be replaced."""
    streams, open_file, replace = [], Path.open, Path.replace

    def recording(path, *arguments, **options):
        streams.append(open_file(path, *arguments, **options))
        return streams[-1]

    def refusing(draft, target):
        held = {Path(one.name).resolve() for one in streams if not one.closed}
        if held & {draft.resolve(), Path(target).resolve()}:
            raise PermissionError(errno.EACCES, "Access is denied", str(draft))
        return replace(draft, target)

    monkeypatch.setattr(atomic, "ON_WINDOWS", True)
    monkeypatch.setattr(atomic.time, "sleep", lambda _: None)
    monkeypatch.setattr(Path, "open", recording)
    monkeypatch.setattr(Path, "replace", refusing)
    return streams


@pytest.mark.parametrize("command", [["predict", "plain.kstar"], ["fill"]])
def test_the_input_is_closed_before_the_output_replaces_it(run, opened, command):
    printed = run(*command, "new.csv").out
    run(*command, "new.csv", "-o", "new.csv", "--overwrite")
    assert Path("new.csv").read_text("utf-8") == printed


def test_an_output_that_stays_open_is_named_and_left_whole(refuse, write, opened):
    with Path(write("out.csv", "old")).open():
        assert "out.csv: It is open in another program" in refuse(
            "fill", "new.csv", "-o", "out.csv"
        )
    assert Path("out.csv").read_text() == "old\n"
    assert not list(Path().glob(".*"))


def test_a_short_hold_is_waited_for(run, write, opened, monkeypatch):
    with Path(write("out.csv", "old")).open() as scanner:
        monkeypatch.setattr(atomic.time, "sleep", lambda _: scanner.close())
        run("fill", "new.csv", "-o", "out.csv")
    assert Path("out.csv").read_text("utf-8").startswith("id,town")


def test_a_locked_output_is_refused_before_the_input_is_read(refuse, opened, monkeypatch):
    def locked(path, *_):
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    monkeypatch.setattr(Path, "open", locked)
    assert "new.csv: It is open" in refuse("fill", "sales.csv", "-o", "new.csv")


def test_redirected_text_keeps_its_letters(opened, monkeypatch):
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    log = io.TextIOWrapper(io.BytesIO(), "cp1252")
    with redirect_stderr(log), pytest.raises(SystemExit):
        main(["fill", "Łódź.csv"])
    assert "Łódź.csv" in log.buffer.getvalue().decode()


def test_a_closed_pipe_ends_the_command_quietly():
    script = f"""
import kstarnn._cli, kstarnn._cli.app
def write(*_, **__): raise OSError({errno.EINVAL}, {os.strerror(errno.EINVAL)!r})
kstarnn._cli.atomic.ON_WINDOWS, kstarnn._cli.app.app = True, write
kstarnn._cli.main()"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert (ended.returncode, ended.stderr) == (1, b"")
