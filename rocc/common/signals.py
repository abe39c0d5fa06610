"""How work ends early: by Ctrl-C, by SIGTERM or SIGHUP, or because no one waits for it any more."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

HANG_UP = [signal.SIGHUP] if hasattr(signal, "SIGHUP") else []
_ENDING = [signal.SIGTERM, *HANG_UP]

_is_cancelled: ContextVar[Callable[[], bool]] = ContextVar("is_cancelled", default=lambda: False)


class Ended(SystemExit):
    """A signal asked the process to end. Its code is 128 plus the signal's number, as in a shell."""

    def __init__(self, number: int) -> None:
        super().__init__(128 + number)
        self.name = signal.Signals(number).name


def is_main_thread() -> bool:
    """Whether this thread can handle signals."""
    return threading.current_thread() is threading.main_thread()


def _end(number: int, _: object) -> None:
    """Turn a signal into `Ended`."""
    raise Ended(number)


@contextmanager
def _handled(numbers: Iterable[signal.Signals], usual: object, handler: Any) -> Iterator[None]:
    """Give this handler to those of the signals that have their `usual` one. The user's own handlers stay."""
    taken = [number for number in numbers if is_main_thread() and signal.getsignal(number) == usual]
    before = [signal.signal(number, handler) for number in taken]
    try:
        yield
    finally:
        for number, each in zip(taken, before, strict=True):
            signal.signal(number, each)


def terminable(numbers: Iterable[signal.Signals] = _ENDING) -> AbstractContextManager[None]:
    """Let these signals unwind the stack, so that workers are stopped and drafts removed."""
    return _handled(numbers, signal.SIG_DFL, _end)


def killable() -> AbstractContextManager[None]:
    """Let them kill at once again, for native code that would not return to Python for long."""
    return _handled(_ENDING, _end, signal.SIG_DFL)


@contextmanager
def cancellable(is_cancelled: Callable[[], bool]) -> Iterator[None]:
    """Make the solvers within act as on Ctrl-C once this is true. It serves threads, which get no signals."""
    token = _is_cancelled.set(is_cancelled)
    try:
        yield
    finally:
        _is_cancelled.reset(token)


@contextmanager
def interruptible() -> Iterator[Callable[[], bool]]:
    """Hold back Ctrl-C while a solver runs.

    Yields a function for a solver's callback, true once it should stop. The interrupt is raised on leaving.
    """
    received, is_cancelled = list[int](), _is_cancelled.get()

    def note(number: int, _: object) -> None:
        """Record a signal for later."""
        received.append(number)

    with _handled([signal.SIGINT], signal.default_int_handler, note), _handled(_ENDING, _end, note):
        yield lambda: bool(received) or is_cancelled()
    if received and received[0] != signal.SIGINT:
        raise Ended(received[0])
    if received or is_cancelled():
        raise KeyboardInterrupt
