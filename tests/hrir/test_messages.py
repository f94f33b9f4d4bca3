"""Settings in any case, and messages that are short, plain and fit the terminal."""

import io
import re
from pathlib import Path

import pytest
from rich.console import Console

from hrir import InputError, Recipe
from hrir.capture.events import Started
from hrir.cli import progress
from hrir.cli.console import wrapped
from hrir.system import quoted
from tests.support import campaigns


def test_a_choice_is_the_same_in_any_case(hrir):
    campaign = campaigns.plan(
        kind="HRIR",
        title="KEMAR",
        sweep={"type": "Linear"},
        response={"decay_s": "Auto"},
        axis=[campaigns.TABLE | {"moves": "Listener_Yaw"}],
        controller={"table": {"driver": "GRBL", "port": "COM3", "home": "AUTO"}},
    ).campaign
    chosen = campaign.kind, campaign.sweep.type, campaign.response.decay_s, campaign.axis[0].moves
    assert chosen == ("hrir", "linear", "auto", "listener_yaw")
    assert (campaign.title, campaign.controller["table"].port) == ("KEMAR", "COM3")
    assert Recipe(raw={"inverse": "Reversal"}).raw.inverse == "reversal"
    hrir("init", "Turntable", "-o", "Head.toml")
    hrir("sweep", "--type", "MLS", "-o", "Sweep.wav")
    assert {"Head.toml", "Sweep.wav"} <= {path.name for path in Path().iterdir()}


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (
            {"microphone": [{"input": n} for n in range(1, 5001)]},
            r"microphone\[513\].input = 513: it must be at most 512. Likewise 4,487 more|5000 en",
        ),
        ({"microphone": [{"input": 1}] * 600}, "microphone has 600 entries; the limit is 512"),
        ({"microphone": []}, "microphone is empty"),
        ({"sweep": {f"key{n}": 1 for n in range(500)}}, "And 488 more"),
        ({"sweep": {"repeats": 10**9}}, "sweep.repeats = 1000000000: it must be at most 1000"),
        ({"sweep": {"repeats": "two"}}, "it must be a whole number"),
        ({"sweep": 3}, "sweep = 3: it must be a table"),
        ({"kind": "HRTF"}, "kind = 'HRTF': it must be 'hrir'"),
    ],
)
def test_a_refusal_is_short_and_in_our_words(changes, said):
    with pytest.raises(InputError, match=said) as refusal:
        campaigns.plan(**changes)
    assert len(str(refusal.value)) < 1000
    assert not re.search("validation|Tuple|Input should|instance of|pydantic", str(refusal.value))


def test_a_recipe_made_in_python_is_refused_as_a_file_is():
    with pytest.raises(ValueError) as refusal:
        Recipe(raw={"length_s": 1e3}, invert=[1.5], gain=3)
    assert str(refusal.value).splitlines() == [
        "The recipe cannot be used:",
        "  raw.length_s = 1000.0: it must be at most 120.",
        "  invert[1] = 1.5: it must be text, in quotes.",
        "  gain is not a known key. Did you mean gain_db?",
    ]


def test_lines_break_between_words_and_not_in_commands():
    text = "The ears are swapped. Run `hrir process a.h5 --swap-ears`.\nTitle:  one two three four"
    assert wrapped(text, 20).splitlines() == [
        "The ears are",
        "swapped. Run",
        "`hrir process a.h5 --swap-ears`.",
        "Title:  one two",
        "        three four",
    ]
    row = "a.h5  kemar  hrir  2025-03-14  the title"
    assert wrapped(row, 20) == row


@pytest.mark.parametrize("width", [40, 80])
def test_the_bar_leaves_room_for_the_echo_of_ctrl_c(monkeypatch, width):
    screen = Console(file=io.StringIO(), width=width, force_terminal=True)
    monkeypatch.setattr(progress, "Console", lambda **_: screen)
    with progress.SessionDisplay() as display:
        display(Started(1000, predicted_s=3000))
        display._advance("azimuth 281.25°, elevation -22.5°, 1.4 m, SNR 110 dB")
    shown = re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", screen.file.getvalue())
    assert "1/1000" in shown and "left" in shown
    assert max(map(len, shown.splitlines())) + len("^C") < width


@pytest.mark.slow
def test_a_suggested_command_names_the_file(hrir, tmp_path):
    path = campaigns.write(tmp_path, grid={"azimuth_deg": list(range(0, 360, 30))})
    hrir("measure", path, "-o", "my head.h5", "--simulate")
    hrir("process", "my head.h5", "--invert", "left")
    told = hrir("info", "my head.h5").out
    assert f"`hrir process {quoted('my head.h5')} --from processed --invert" in told
