"""The reference pages against the models, limits and layout that they describe."""

import re
import runpy
import tomllib
from typing import get_args

import pytest
from pydantic import BaseModel

from hrir import limits
from hrir.campaign.model import Campaign, Range
from hrir.campaign.templates import templates
from hrir.processing.recipe import Recipe
from hrir.store.layout import layout
from rigs.registry import driver_names, find_driver
from tests.support import needs


def page(name):
    (path,) = (needs.ROOT / "docs").rglob(name)
    return path.read_text("utf-8")


def section(name, heading):
    """The text under the one heading that the pattern is found in."""
    parts = re.split(r"^#{2,} ", page(name), flags=re.MULTILINE)
    (found,) = (part for part in parts if re.search(heading, part.partition("\n")[0]))
    return found


@pytest.fixture(scope="module")
def generated():
    return runpy.run_path(str(needs.ROOT / "docs/generate.py"))["pages"]()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["keys.md", "commands.md"])
def test_a_generated_page_is_current(name, generated):
    assert page(name) == generated[name], "make docs"


def models_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [] if annotation is Range else [annotation]
    return [model for part in get_args(annotation) for model in models_in(part)]


def check_keys(model, heading, prefix=""):
    """Compares the page with the model itself, where the generator reads the JSON schema."""
    rows = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", section("keys.md", heading), re.MULTILINE))
    for key, field in model.model_fields.items():
        if inner := models_in(field.annotation):
            check_keys(inner[0], rf"\[{prefix}{key}(\.NAME)?\]", f"{prefix}{key}.")
            continue
        cell = rows.pop(key)
        assert (cell == "required") == field.is_required(), key
        if not field.is_required() and field.default is not None:
            default = list(field.default) if isinstance(field.default, tuple) else field.default
            assert tomllib.loads(f"value = {cell.strip('`')}")["value"] == default, key
    assert rows == {}


@pytest.mark.parametrize("model", [Campaign, Recipe])
def test_every_key_is_there_with_its_default(model):
    check_keys(model, f"^{model.__name__}$")


@pytest.mark.parametrize("name", driver_names(built_in_only=True))
def test_every_driver_is_there_with_its_keys_and_what_it_was_tested_against(name):
    check_keys(find_driver(name).settings, f"`{name}`")
    where = "grbl.md" if find_driver(name) is find_driver("grbl") else "drivers.md"
    where = "trackers.md" if find_driver(name).role == "tracker" else where
    assert f"`{name}`" in section(where, "What was tested")


def test_the_keys_of_a_range_are_there():
    text = section("campaign-file.md", "^Grids")
    assert [name for name in Range.model_fields if f"`{name}`" not in text] == []


def test_every_template_is_there():
    text = section("campaign-file.md", "template")
    assert set(re.findall(r"^\| `([\w-]+)`", text, re.MULTILINE)) == set(templates())


def test_every_limit_is_there():
    stated = {name: value for name, value in vars(limits).items() if name.isupper()}
    stated["TEXT_BYTES"] >>= 20
    text = section("campaign-file.md", "^Limits")
    assert [name for name, value in stated.items() if f"| {value:,} " not in text] == []


def test_every_entry_of_the_layout_is_there():
    described = layout()
    names = [path.removeprefix("/takes/") for path in described["datasets"]]
    names += [name for group in described["attributes"].values() for name in group]
    assert [name for name in names if f"`{name}`" not in page("storage.md")] == []
    assert f"The format version is {described['format_version']}." in page("storage.md")
