"""Runs each page's examples from top to bottom, in a folder of its own.

- A block after ``<!-- file: NAME -->`` is saved under that name.
- `sh` blocks run line by line; `measure`, `check` and `jog` get --simulate. `# exit N` ends a line
  that is meant to fail. A block after ``<!-- needs hardware -->`` is only parsed, and so is one
  after ``<!-- tested with the packaging -->``, which `tests/test_packaging.py` runs.
- `python` blocks run in one namespace per page.
- What a reader brings along comes from `tests.docs.inputs`, by page.
"""

import importlib.util
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import pytest
import typer

from hrir.cli import app
from tests.support import needs

PAGES = [needs.ROOT / "README.md", *sorted((needs.ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n+)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
SET_UP = ("git", "cd", "make", "python3", "pip", ".", "sudo")
"""Left to the packaging test and to CI."""
ONLY_PARSED = ("needs hardware", "tested with the packaging")


def run_line(hrir, line, only_parse):
    words = shlex.split(line, comments=True)
    if not words or words[0] in SET_UP:
        return
    if words[0] != "hrir":
        subprocess.run([needs.program(words[0]), *words[1:]], check=True, stdin=subprocess.DEVNULL)
    elif only_parse:
        command = typer.main.get_command(app).commands[words[1]]
        command.make_context(words[1], words[2:])
    else:
        if words[1] in ("measure", "check", "jog") and "--simulate" not in words:
            words.append("--simulate")
        code = re.search(r"# exit (\d+)", line)
        hrir(*words[1:], code=int(code[1]) if code else 0)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, hrir):
    module = f"tests.docs.inputs.{page.stem.replace('-', '_').lower()}"
    inputs = importlib.import_module(module) if importlib.util.find_spec(module) else None
    supply = getattr(inputs, "before", lambda text: None)
    namespace = {"__name__": "example"}
    for remark, language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "toml":
            tomllib.loads(text)
        if remark.startswith("file: "):
            Path(remark.removeprefix("file: ")).write_text(text, "utf-8")
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                supply(line)
                run_line(hrir, line, remark in ONLY_PARSED)
        elif language == "python":
            supply(text)
            code = compile(text, page.name, "exec")
            if remark not in ONLY_PARSED:
                exec(code, namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text("utf-8"))
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", h).lower().replace(" ", "-") for h in headings
            ]


def test_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    links = [f"({page.relative_to(needs.ROOT).as_posix()})" for page in PAGES[1:]]
    assert [link for link in links if link not in readme] == []


def test_every_command_and_option_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    missing = []
    for name, command in typer.main.get_command(app).commands.items():
        options = [each.opts for each in command.params if each.opts[0].startswith("-")]
        missing += [name] * (f"hrir {name}" not in manual)
        missing += [(name, spelt[0]) for spelt in options if not any(s in manual for s in spelt)]
    assert missing == []
