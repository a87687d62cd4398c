import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from subprocess import PIPE

import pytest

from kstarnn import __version__

KSTARNN = [sys.executable, "-m", "kstarnn"]
COMMANDS = [
    "demo",
    "fit",
    "predict",
    "fill",
    "explain",
    "evaluate",
    "inspect",
    "compile",
    "reproduce",
]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


def test_help_is_light():
    script = (
        "import sys\nfrom kstarnn._cli import main\n"
        "try: main(['fit', '--help'])\nexcept SystemExit: pass\n"
        "assert not {'numba', 'sklearn', 'polars', 'numpy'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert b"--target" in done.stdout


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples(run, command):
    assert f"kstarnn {command}" in run(command, "--help").out.split("Examples:")[1]


def test_version(run):
    assert run("--version").out == f"kstarnn {__version__}\n"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit sales.csv -o m", "--target"),
        ("fit absent.csv -t price -o m", "absent.csv: No such file"),
        ("fit sales.csv -t price -o nowhere/m", "no folder nowhere"),
        ("fit sales.csv -t price -o new.csv", "names a table"),
        ("fit price.kstar -t last -o m", "price.kstar"),
        ("predict absent.kstar new.csv", "absent.kstar"),
        ("predict price.kstar new.csv --confidence 90", "such as 0.9"),
        ("predict price.kstar new.csv -o out.pdf", "'.pdf'"),
        ("fit sales.csv -t price -o sales.csv", "--overwrite"),
        ("predict price.kstar new.csv -o ./new.csv", "--overwrite"),
        ("predict price.kstar new.csv -o price.kstar", "--overwrite"),
        ("evaluate sales.csv -t price --test new.csv --report new.csv", "--overwrite"),
    ],
)
def test_user_errors_are_short_and_change_nothing(refuse, command, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in refuse(*command.split())
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_input_is_replaced_when_asked(run):
    expected = run("predict", "plain.kstar", "new.csv", "-o", "-").out
    run("predict", "plain.kstar", "new.csv", "-o", "new.csv", "--overwrite")
    assert Path("new.csv").read_text("utf-8") == expected


def many_rows():
    header, rows = Path("new.csv").read_bytes().split(b"\n", 1)
    return header + b"\n" + rows * 2500


@posix_only
def test_a_closed_pipe_ends_quietly():
    Path("long.csv").write_bytes(many_rows())
    command = [*KSTARNN, "predict", "plain.kstar", "long.csv"]
    with subprocess.Popen(command, stdout=PIPE, stderr=PIPE) as process:
        assert process.stdout.readline().startswith(b"id,town")
        process.stdout.close()
        assert process.stderr.read() == b""


@posix_only
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_ends_quietly_and_keeps_the_old_output(stop):
    Path("out.csv").write_text("old")
    command = [*KSTARNN, "predict", "plain.kstar", "-", "-o", "out.csv"]

    def listen():  # A shell's background jobs inherit an ignored SIGINT.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, stdin=PIPE, stderr=PIPE, preexec_fn=listen) as process:
        process.stdin.write(many_rows())
        process.stdin.flush()
        while process.poll() is None and not list(Path().glob(".*.part")):
            time.sleep(0.02)
        process.send_signal(stop)
        _, err = process.communicate()
    assert (process.returncode, err) == (128 + stop, b"")
    assert Path("out.csv").read_text() == "old"
    assert not list(Path().glob(".*"))
