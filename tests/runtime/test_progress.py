import pytest

from kstarnn._runtime.progress import Countdown, listener, portion, reporting_to, silent


def test_the_time_left_follows_the_rate_so_far():
    now = [100.0]
    countdown = Countdown(lambda: now[0])
    assert str(countdown) == "estimating the time left"
    now[0] = 160
    countdown.record(0.25)
    assert str(countdown) == "about 3 min left"
    now[0] = 300
    assert str(countdown) == "about 40 s left"


def test_portions_nest_and_the_listener_is_put_back():
    shares = []
    with reporting_to(lambda _, share: shares.append(share)), portion(0.2, 0.6):
        listener()("outer", 0.5)
        with portion(0.5, 1):
            listener()("inner", 0.5)
    assert shares == pytest.approx([0.4, 0.5])
    assert listener() is silent
