import io

from kstarnn._cli.progress import Countdown, time_left


def test_the_time_left_follows_the_rate_so_far():
    now = [100.0]
    countdown = Countdown(lambda: now[0])
    assert str(countdown) == "estimating the time left"
    now[0] = 160
    countdown.record(0.25)
    assert str(countdown) == "about 3 min left"
    now[0] = 300
    assert str(countdown) == "about 40 s left"


def test_a_terminal_shows_each_step(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    with time_left() as progress:
        progress("Fold 1 of 5", 0.0)
    assert "Fold 1 of 5" in terminal.getvalue()
    assert "estimating the time left" in terminal.getvalue()
