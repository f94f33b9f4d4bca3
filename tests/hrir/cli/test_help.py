import re

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from hrir.cli import app

COMMANDS = get_command(app).commands


def sections(*command):
    """The text under each heading of a command's help."""
    text = CliRunner().invoke(app, [*command, "--help"], terminal_width=78).output
    return dict(re.findall(r"^(\w.*):\n((?:  .*\n)+)", text, re.MULTILINE))


def test_every_command_has_one_whole_line_under_a_heading():
    groups = [text for heading, text in sections().items() if heading != "Options"]
    lines = [line for text in groups for line in text.splitlines()]
    assert sorted(line.split()[0] for line in lines) == sorted(COMMANDS)
    assert all(re.search(r"\w\.$", line) for line in lines)
    assert max(text.count("\n") for text in groups) <= 6


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_listed_and_explained(name):
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", "".join(sections(name).values()), re.MULTILINE)
    parameters = COMMANDS[name].params
    flags = [flag for each in parameters for flag in each.opts if flag.startswith("--")]
    assert sorted(listed) == sorted([*flags, "--help"])
    assert [each.name for each in parameters if not each.help] == []


def test_the_variants_of_a_method_stand_apart():
    variants = sections("process")["Variants of the published methods"]
    assert re.findall(r"--[\w-]+", variants) == ["--inverse", "--compensation", "--reference-phase"]
