"""The reference pages against the models, limits and layout that they describe."""

import re
import tomllib
from contextlib import suppress
from typing import get_args

import pytest
from pydantic import BaseModel

from hrir import limits
from hrir.campaign.model import Campaign, Range
from hrir.campaign.templates import templates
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


def models_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in get_args(annotation) for model in models_in(part)]


def rows(text):
    """Each key of a table of keys, with the cell that gives its default."""
    table = text.partition("| Key | Default |")[2].partition("\n\n")[0]
    return dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", table, re.MULTILINE))


def values_in(cell):
    for literal in re.findall(r"`(.*?)`", cell):
        with suppress(tomllib.TOMLDecodeError):
            yield tomllib.loads(f"value = {literal}")["value"]


def check_keys(fields, text):
    for key, field in fields.items():
        cell = rows(text)[key]
        assert (cell == "required") == field.is_required(), key
        if not field.is_required() and field.default is not None:
            default = list(field.default) if isinstance(field.default, tuple) else field.default
            assert default in list(values_in(cell)), key
        for inner in models_in(field.annotation):
            told = section("campaign-file.md", "^Grids") if inner is Range else text
            assert [name for name in inner.model_fields if f"`{name}`" not in told] == []


TABLES = {k: m for k, f in Campaign.model_fields.items() for m in models_in(f.annotation)}


@pytest.mark.parametrize("table", ["", *TABLES])
def test_every_campaign_key_is_there_with_its_default(table):
    text = section("campaign-file.md", rf"\[{table}[].]" if table else "^Keys")
    top = {key: field for key, field in Campaign.model_fields.items() if key not in TABLES}
    fields = TABLES[table].model_fields if table else top
    assert rows(text).keys() == fields.keys()
    check_keys(fields, text)


@pytest.mark.parametrize("name", driver_names(built_in_only=True))
def test_every_driver_key_is_there_with_its_default(name):
    where = "grbl.md" if find_driver(name) is find_driver("grbl") else "drivers.md"
    where = "trackers.md" if find_driver(name).role == "tracker" else where
    check_keys(find_driver(name).settings.model_fields, section(where, f"`{name}`"))
    assert f"`{name}`" in section(where, "What was tested")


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
