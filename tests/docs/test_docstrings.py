"""The docstrings of the public names: their examples run, and no parameter is left out."""

import ast
import doctest
import inspect
import re
from importlib import import_module

import numpy as np
import pytest

import hrir

PUBLIC = {name: getattr(hrir, name) for name in hrir.__all__ if name != "__version__"}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)} | {
    f"{owner.__name__}.{name}": method
    for owner in (hrir.ResponseSet, hrir.Store)
    for name, method in inspect.getmembers(owner, inspect.isfunction)
    if not name.startswith("_")
}
EXAMPLES = {
    test.name: test
    for name, each in PUBLIC.items()
    for test in doctest.DocTestFinder().find(each, name, globs={"hrir": hrir, "np": np})
    if test.examples
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    assert not runner.run(EXAMPLES[name], out=report.append).failed, "".join(report)


def test_the_main_names_have_examples():
    assert {"ResponseSet", "Store", "export_sofa", "make_plan", "measure"} <= EXAMPLES.keys()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_is_described(name):
    function = FUNCTIONS[name]
    text = inspect.getdoc(function)
    assert text
    section = text.partition("Parameters\n----------\n")[2].partition("\n---")[0]
    # An entry is a line that is not indented: "name", "name : type" or "first, second".
    entries = re.findall(r"^([\w*, ]+?)(?: ?:.*)?$", section, re.MULTILINE)
    described = {each.strip("* ") for entry in entries for each in entry.split(",")}
    assert set(inspect.signature(function).parameters) - {"self"} - described == set()


def test_type_checkers_see_the_public_names():
    imports = {
        alias.asname: getattr(import_module(node.module), alias.name)
        for node in ast.walk(ast.parse(inspect.getsource(hrir)))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.asname == alias.name
    }
    assert imports == {name: getattr(hrir, name) for name in hrir.__all__}
