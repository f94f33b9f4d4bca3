"""The command line's requests to the operator, at a pseudo-terminal and a stand-in for Windows."""

import os
import select
import sys
from types import SimpleNamespace

import pytest

from hrir import system
from hrir.capture import control as controlling
from hrir.capture.control import Control, Stopped
from hrir.cli import console


@pytest.fixture(params=["posix", "windows"])
def press(request, monkeypatch):
    """Gives a function that types keys."""
    if request.param == "windows":
        keys = []
        msvcrt = SimpleNamespace(kbhit=lambda: bool(keys), getch=lambda: bytes([keys.pop(0)]))
        terminal = SimpleNamespace(isatty=lambda: True)
        windows = SimpleNamespace(platform="win32", stdin=terminal)
        monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
        monkeypatch.setattr(console, "sys", windows)
        monkeypatch.setattr(system, "sys", windows)
        monkeypatch.setattr(console, "note", lambda text: None)
        yield lambda typed: keys.extend(typed.replace(b"\x04", b"\x1a"))
        return
    if not hasattr(os, "openpty"):
        pytest.skip("This system has no pseudo-terminals.")
    keyboard, line = os.openpty()
    with os.fdopen(keyboard, "wb", buffering=0) as keys, os.fdopen(line) as terminal:
        monkeypatch.setattr(sys, "stdin", terminal)
        yield lambda typed: (keys.write(typed), select.select([terminal], [], [], 60))


@pytest.fixture
def script(monkeypatch):
    """What happens each time that a prompt has found no answer and sleeps."""
    steps = []
    monkeypatch.setattr(controlling, "time", SimpleNamespace(sleep=lambda _: steps.pop(0)()))
    yield steps
    assert steps == []


def test_each_prompt_takes_an_answer_of_its_own(press, script):
    control = Control()
    ask = console.operator(control)
    script += [lambda: None, lambda: control.answer(control.question.number)]
    control.ask(ask, "Answered on the page.")
    press(b"\r\r")  # Meant for the first prompt.
    script += [lambda: None, lambda: press(b"yes\r")]
    control.ask(ask, "Answered with Enter.")


def test_a_stop_ends_a_prompt(press, script):
    control = Control()
    script.append(control.stop)
    with pytest.raises(Stopped):
        control.ask(console.operator(control), "Turn it.")


def test_the_end_of_the_input_interrupts(press, script):
    script.append(lambda: press(b"\x04"))
    with pytest.raises(KeyboardInterrupt):
        console.operator(Control())("Turn it.")
