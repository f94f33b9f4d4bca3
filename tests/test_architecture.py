"""Imports follow the flow in docs/background/architecture.md. Those inside functions count too."""

import ast
import graphlib
import subprocess
import sys

import pytest

from tests.support.needs import ROOT

BASICS = {"arrays", "errors", "kinds", "limits", "system", "version"}
FLOW = (
    BASICS,
    {"geometry", "dsp"},
    {"files", "sets"},
    {"diagnosis"},
    {"text", "sofa", "audio"},
    {"campaign", "store", "interpolation"},
    {"capture", "processing", "simulation"},
    {"recordings", "exchange", "render"},
    {"analysis"},
    {"report"},
    {"demo", "schemas", "watch"},
    {"cli"},
    {"__init__", "__main__"},
)
STAGE = {part: number for number, parts in enumerate(FLOW) for part in parts}


def source(package):
    for path in (ROOT / package).rglob("*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        yield name, ast.parse(path.read_text("utf-8"))


MODULES = dict(source("hrir")) | dict(source("rigs"))


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "Relative imports would escape these checks."
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if {whole, f"{whole}.__init__"} & MODULES.keys() else node.module


IMPORTS = {name: set(imported(tree)) for name, tree in MODULES.items()}


def edges(start, end):
    return [
        (a, b) for a, bs in IMPORTS.items() for b in bs if a.startswith(start) and b.startswith(end)
    ]


def test_each_part_imports_only_earlier_ones():
    def allowed(a, b):
        ours, theirs = a.split(".")[1], f"{b}.__init__".split(".")[1]
        both = {ours, theirs}
        return STAGE[theirs] < STAGE[ours] or len(both) == 1 or both <= BASICS

    assert len(edges("hrir", "hrir")) > 500
    assert [edge for edge in edges("hrir", "hrir") if not allowed(*edge)] == []


def test_rigs_stands_alone():
    assert edges("rigs", "hrir") == []


def test_the_controller_knows_no_brand():
    assert {b for _, b in edges("hrir.capture", "rigs")} == {"rigs.protocols", "rigs.registry"}


def test_the_virtual_lab_shares_no_signal_code():
    assert edges("hrir.simulation", "hrir.dsp") == []


def test_there_is_no_cycle():
    graphlib.TopologicalSorter(IMPORTS).prepare()


@pytest.mark.parametrize("package", ["typer", "rich"])
def test_only_the_command_line_talks(package):
    assert {a.split(".")[1] for a, _ in edges("", package)} == {"cli"}


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "hrir", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert "hrir.cli" in loaded
    assert not loaded & {"numpy", "scipy", "h5py", "matplotlib", "sounddevice"}
