import sys
import time

import pytest
from pydantic import ValidationError

from rigs.common.programs import require_literal
from rigs.drivers.command import DRIVER
from rigs.protocols import Context, RigError, RigSetupError
from tests.support import needs

LOG = "print(*sys.argv[1:], sep='|', file=open('log', 'a'))"


def python(code, *arguments):
    return [sys.executable, "-S", "-c", f"import os, sys, time\n{code}", *arguments]


def opened(folder, channels=("a",), **keys):
    return DRIVER.open(DRIVER.settings(**keys), Context(channels, folder=folder))


def move(rig, timeout_s=20, **targets):
    rig.start_move(targets)
    return rig.finish_move(timeout_s)


def test_arta_helper(tmp_path, capfd):
    noisy = f"{LOG}; print('x' * 300000); print('y', file=sys.stderr)"
    rig = opened(tmp_path, move=python(noisy, "{position}"), zero=python(noisy, "-r"))
    assert rig.origin == "blank"
    rig.zero({"a": 0})
    assert move(rig, a=-7.5) == {"a": -7.5}
    with pytest.raises(RigError, match="cannot be set to a = 5"):
        rig.zero({"a": 5})
    assert (tmp_path / "log").read_text() == "-r\n-7.5\n"
    assert capfd.readouterr() == ("", "")


def test_arguments_stay_text(tmp_path):
    odd = "b; echo $HOME {position}"
    rig = opened(
        tmp_path, ("a", odd), move=python(LOG, "{channel}", "{position:d}"), home=python(LOG, "H")
    )
    rig.home(20)
    assert move(rig, **{"a": 1.2, odd: 2}) == {"a": 1, odd: 2}
    assert (tmp_path / "log").read_text() == f"H\na|1\n{odd}|2\n"


def test_start_returns_while_the_helper_runs(tmp_path):
    waits = "while not os.path.exists('go'): time.sleep(0.01)"
    rig = opened(tmp_path, move=python(waits, "{position}"))
    rig.start_move({"a": 1})
    (tmp_path / "go").touch()
    assert rig.finish_move(20) == {"a": 1}


@pytest.mark.slow
def test_read_back(tmp_path):
    (tmp_path / "at").write_text("3")
    rig = opened(
        tmp_path,
        move=python("open('at', 'w').write(str(min(float(sys.argv[1]), 50)))", "{position}"),
        position=python("print('Angle:', open('at').read()); print('bye')"),
        reply="Angle: {position}",
    )
    assert (rig.origin, move(rig, a=20)) == ("kept", {"a": 20})
    with pytest.raises(RigError, match=r"a = 50.*a = 60"):
        move(rig, 1.5, a=60)


@pytest.mark.parametrize(("code", "said"), [("pass", "nothing"), ("print('1,5')", "'1,5'")])
def test_silent_or_garbled_position(tmp_path, code, said):
    with pytest.raises(RigError, match=f"printed {said}"):
        opened(tmp_path, move=python(LOG, "{position}"), position=python(code))


def test_failure_is_quoted_and_stops_the_rig(tmp_path):
    fails = "print('one', 'two', sep=chr(10), file=sys.stderr); sys.exit(3)"
    rig = opened(tmp_path, move=python(fails, "{position}"), stop=python(LOG, "stop"))
    with pytest.raises(RigError, match=r"exit code 3\. Its last line was 'two'"):
        move(rig, a=1)
    assert (rig.origin, (tmp_path / "log").read_text()) == ("lost", "stop\n")


@pytest.mark.parametrize("end", ["deadline", "stop", "close"])
def test_helper_and_its_child_are_killed(tmp_path, end):
    needs.real_windows("taskkill /T")
    beat = "for _ in range(1000): open('beat', 'a').write('.'); time.sleep(0.01)"
    parent = "import subprocess; subprocess.run(sys.argv[2:])"
    rig = opened(tmp_path, move=python(parent, "{position}", *python(beat)))
    rig.start_move({"a": 1})
    for _ in range(1000):
        if (tmp_path / "beat").exists():
            break
        time.sleep(0.01)
    if end == "deadline":
        with pytest.raises(RigError, match="was killed"):
            rig.finish_move(0.05)
    else:
        getattr(rig, end)()
    time.sleep(0.1)
    beats = (tmp_path / "beat").read_text()
    time.sleep(0.2)
    assert (tmp_path / "beat").read_text() == beats


@pytest.mark.parametrize(
    "move", ["turn {position}", [], ["turn"], ["{position}"], ["turn", "{position.real}"]]
)
def test_bad_settings(move):
    with pytest.raises(ValidationError):
        DRIVER.settings(move=move)


def test_missing_program_is_found_at_open(tmp_path):
    with pytest.raises(RigSetupError, match="'absent helper'"):
        opened(tmp_path, move=python(LOG, "{position}"), stop=["absent helper"])


@pytest.mark.parametrize("program", ["turn.bat", "turn.CMD", "turn.bat. "])
def test_batch_files_take_only_harmless_arguments(program):
    require_literal([program, "-7.5"], "win32")
    require_literal([program, "a&b"], "linux")
    require_literal(["turn.exe", "a&b"], "win32")
    with pytest.raises(RigSetupError, match="'&'"):
        require_literal([program, "a&b"], "win32")
