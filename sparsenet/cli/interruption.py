"""End quietly on Ctrl-C, even where a library swallows it."""

import signal
import sys
from collections.abc import Callable
from typing import Any

INTERRUPTED = 130


def interruptibly(work: Callable[[], int]) -> int:
    """The exit status of a process's whole work.

    While Numba compiles, Ctrl-C can land in a callback of LLVM. It is lost there, and comes back as another error.
    """
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return work()
    pressed = False

    def interrupt(number: int, frame: Any) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def report(lost: Any) -> None:
        if not isinstance(lost.exc_value, KeyboardInterrupt):
            sys.__unraisablehook__(lost)

    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = report
    try:
        return work()
    except (KeyboardInterrupt, Exception):
        if pressed:
            return INTERRUPTED
        raise
