import io
import threading
from pathlib import Path

import pytest

from kstarnn._cli import fill, fit, predict
from kstarnn._cli.options import FillOptions, LearningOptions, ReadingOptions
from kstarnn._cli.progress import _Bar, time_left


@pytest.fixture
def terminal(monkeypatch):
    """Return a function that makes standard error a terminal. It must be called in the test."""

    def attach():
        screen = io.StringIO()
        screen.isatty = lambda: True
        monkeypatch.setattr("sys.stderr", screen)
        monkeypatch.setenv("TERM", "xterm")
        monkeypatch.setenv("COLUMNS", "120")
        return screen

    return attach


@pytest.fixture
def reports(monkeypatch):
    """Record what the bar is told, and never draw it."""
    recorded = []
    monkeypatch.setattr("kstarnn._cli.progress._QUIET_SECONDS", 3600)
    monkeypatch.setattr(_Bar, "report", lambda _, step, share: recorded.append((step, share)))
    return recorded


def test_a_terminal_shows_each_step(terminal, monkeypatch):
    screen = terminal()
    is_shown = threading.Event()
    show = _Bar.show
    monkeypatch.setattr(_Bar, "show", lambda *given: (show(*given), is_shown.set()))
    monkeypatch.setattr("kstarnn._cli.progress._QUIET_SECONDS", 0)
    with time_left() as progress:
        assert is_shown.wait(60)
        progress("Fold 1 of 5", 0.0)
    assert "Fold 1 of 5" in screen.getvalue()
    assert "estimating the time left" in screen.getvalue()


def test_short_work_shows_nothing(terminal, monkeypatch):
    screen = terminal()
    monkeypatch.setattr("kstarnn._cli.progress._QUIET_SECONDS", 3600)
    with time_left("Learning") as progress:
        progress("Fold 1 of 5", 0.5)
    assert screen.getvalue() == ""


def test_a_pipe_shows_nothing(run, monkeypatch):
    monkeypatch.setattr("kstarnn._cli.progress._QUIET_SECONDS", 0)
    assert run("predict", "price.kstar", "new.csv").err.count("\n") == 1


def assert_rising(reports, at_least):
    shares = [share for _, share in reports]
    assert shares == sorted(shares)
    assert len(set(shares)) >= at_least
    assert shares[0] == 0
    assert shares[-1] <= 1


def test_fit_follows_the_estimator(terminal, reports, hasty):
    terminal()
    fit.run("sales.csv", LearningOptions(target="price"), ReadingOptions(), Path("m.kstar"), False)
    assert_rising(reports, at_least=8)
    assert "training the kernels" in dict(reports)


@pytest.mark.parametrize("table", ["new.csv", "new.csv.gz", "new.parquet", "new.xlsx"])
def test_predict_knows_its_share_of_the_table(table, run, terminal, reports, monkeypatch):
    run("predict", "plain.kstar", "new.csv", "-o", f"all-{table}")
    monkeypatch.setattr(predict, "_EVIDENCE_ROWS_AT_ONCE", 10)
    terminal()
    predict.run(Path("plain.kstar"), f"all-{table}", ReadingOptions(), Path("o.csv"), 0.9, (), 0, 1)
    assert [share for _, share in reports] == pytest.approx([0, 0.25, 0.5, 0.75, 1], abs=0.03)


def test_explaining_in_parts_changes_no_cell(run, monkeypatch):
    command = ["predict", "price.kstar", "new.csv", "--reasons", 2, "--comparables", 2]
    whole = run(*command).out
    monkeypatch.setattr(predict, "_EVIDENCE_ROWS_AT_ONCE", 15)
    assert run(*command).out == whole


def test_fill_counts_its_columns(terminal, reports, sales, save_rows, monkeypatch):
    sales[0]["area"] = sales[1]["town"] = ""
    monkeypatch.setattr("kstarnn._runtime.threads.thread_count", lambda _: 1)
    terminal()
    fill.run(save_rows("gaps.csv", sales), FillOptions(), ReadingOptions(), Path("o.csv"), 0.9)
    assert_rising(reports, at_least=5)
    assert reports[-1] == ("filling", 1)
