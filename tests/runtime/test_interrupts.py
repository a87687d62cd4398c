import contextlib
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from kstarnn._runtime.interrupts import reliable_interrupts


@pytest.fixture(autouse=True)
def _usual_handler():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def disguise():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise ValueError("not a valid buffer format") from None


def swallow():
    with contextlib.suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("library", [disguise, swallow])
def test_an_interrupt_that_a_library_loses_is_raised(library):
    with pytest.raises(KeyboardInterrupt), reliable_interrupts():
        library()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_other_errors_pass_unchanged():
    with pytest.raises(ZeroDivisionError), reliable_interrupts():
        _ = 1 / 0


def test_a_programs_own_handler_stays():
    presses = []
    signal.signal(signal.SIGINT, lambda *_: presses.append(True))
    with reliable_interrupts():
        signal.raise_signal(signal.SIGINT)
    assert presses == [True]


def test_other_threads_may_enter():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(reliable_interrupts()(lambda: 7)).result() == 7
