"""Deferring Ctrl-C and other signals, so that they cannot interrupt a clean-up."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from types import FrameType
from typing import Any

from hrir.system import on_closing
from rigs.protocols import RigError

_ENDINGS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
_TRIES = 5
"""How often a clean-up step is tried if it keeps raising `KeyboardInterrupt`."""


@contextmanager
def shielded() -> Iterator[Callable[[], AbstractContextManager[None]]]:
    """Hold signals back until the block ends, except in the inner block that this yields.

    ``with shielded() as interruptible, ExitStack() as stack, interruptible():`` can be ended by
    one signal, and no signal disturbs the closing of `stack`. Only the main thread gets signals.
    On Windows, closing the console or logging off counts as Ctrl-C.
    """
    handlers: dict[int, Any] = {}
    held: list[int] = []
    is_open = interrupted = False

    def on_signal(number: int, frame: FrameType | None) -> None:
        nonlocal is_open, interrupted
        fatal = not callable(handlers[number])
        if fatal or not (is_open or interrupted):
            held.append(number)
        if is_open:
            is_open, interrupted = False, True
            if fatal:  # It ends the process, but only after the clean-up.
                raise KeyboardInterrupt
            handlers[number](number, frame)
            is_open, interrupted = True, False

    @contextmanager
    def interruptible() -> Iterator[None]:
        nonlocal is_open
        is_open = True
        try:
            if held:
                on_signal(held.pop(), None)
            yield
        finally:
            is_open = False

    def pass_on() -> None:
        for number in dict.fromkeys(held):
            signal.raise_signal(number)

    with ExitStack() as stack:
        stack.callback(pass_on)
        for number in _ENDINGS if threading.current_thread() is threading.main_thread() else ():
            if (handler := signal.getsignal(number)) not in (None, signal.SIG_IGN):
                handlers[number] = handler
                stack.callback(signal.signal, number, handler)
                signal.signal(number, on_signal)
        if handlers:  # The first is SIGINT, the only one that wakes a sleeping thread on Windows.
            stack.enter_context(on_closing(partial(signal.raise_signal, next(iter(handlers)))))
        yield interruptible


def insist(step: Callable[[], None]) -> None:
    """Run a clean-up step, and again if it is interrupted. Errors of the device are ignored."""
    interruption = None
    for _ in range(_TRIES):
        try:
            with suppress(RigError, OSError):
                step()
            break
        except KeyboardInterrupt as error:
            interruption = error
    if interruption:
        raise interruption
