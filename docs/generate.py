"""Write reference/keys.md from the models, and reference/commands.md from the commands' help."""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import typer

from hrir.cli import app
from hrir.cli.help import variant
from hrir.schemas import schemas
from rigs.registry import driver_names, find_driver

Schema = dict[str, Any]

NOTICE = "<!-- Written by `make docs`. Change the docstrings and the help, not this page. -->"
KEYS_INTRODUCTION = """\
Every key of a [campaign file](campaign-file.md), of its [drivers](rigs.md#drivers) and of a
[recipe](../tasks/processing.md#recipe-files). A key's name ends in its unit. "Required" applies
once the table is there, and an empty default means that the key has no effect if it is absent.
`schemas/` has the same keys for editors that complete and check TOML."""
COMMANDS_INTRODUCTION = """\
Every command and option, as `hrir COMMAND --help` shows them. There is also `hrir --version`."""
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
FORMS = {"boolean": "true or false", "string": "text", "array": "list", "object": "table"}


def pages() -> dict[str, str]:
    """The text of each generated page, by its name."""
    parts = {"keys.md": _keys_page(), "commands.md": _commands_page()}
    return {name: "\n\n".join(filter(None, each)) + "\n" for name, each in parts.items()}


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    cells = [[" ".join(cell.split()).replace("|", r"\|") for cell in row] for row in rows]
    lines = ["| " + " | ".join(row) + " |" for row in (header, *cells)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]]) if cells else ""


def _keys_page() -> Iterator[str]:
    campaign, recipe = (json.loads(schemas()[f"{n}.schema.json"]) for n in ("campaign", "recipe"))
    yield from ("# Keys", NOTICE, KEYS_INTRODUCTION, "## Campaign")
    yield "Only `[[microphone]]` and `[[speaker]]` are required."
    yield from _section(campaign, campaign["$defs"])
    yield "## Drivers"
    yield "These keys go beside `driver`, in `[controller.NAME]` or `[tracker]`."
    names: dict[str, list[str]] = {}
    for name in driver_names(built_in_only=True):
        names.setdefault(find_driver(name).settings.__name__, []).append(f"`{name}`")
    for model, aliases in names.items():
        settings = campaign["$defs"][model]
        del settings["properties"]["driver"]
        yield from (f"### {', '.join(aliases)}", settings["description"])
        yield from _section(settings, {})
    yield "## Recipe"
    yield "The steps of `hrir process` run in this order, and only if they are asked for."
    yield from _section(recipe, recipe["$defs"])


def _section(model: Schema, definitions: Schema, prefix: str = "") -> Iterator[str]:
    """The table of a model's own keys, and then a section for each model inside it."""
    rows, inner = [], {}
    for key, field in model["properties"].items():
        found = re.search(r'"#/\$defs/(\w+)"', json.dumps(field))
        if found and found[1] != "Range":
            inner[key] = definitions[found[1]]
            continue
        meaning, _, default = field["description"].partition(" Default: ")
        if key in model.get("required", ()):
            default = "required"
        elif field["default"] is not None:
            default = f"`{json.dumps(field['default'])}`"
        rows.append([f"`{key}`", default.removesuffix("."), _values(field), meaning])
    yield _table(["Key", "Default", "Values", "Meaning"], rows)
    for key, table in inner.items():
        field, name = model["properties"][key], prefix + key
        name += ".NAME" * ("additionalProperties" in field)
        name = f"[{name}]" if '"array"' in json.dumps(field) else name
        yield from (f"### `[{name}]`", table["description"])
        yield from _section(table, definitions, f"{prefix}{key}.")


def _values(field: Schema) -> str:
    """The choices, the bounds or else the type of a key, in words."""
    if options := field.get("anyOf") or field.get("oneOf"):
        return ", or ".join(_values(each) for each in options if each.get("type") != "null")
    if "$ref" in field:
        return "`{ start, stop, step }`"
    if choices := field.get("enum") or ("const" in field and [field["const"]]):
        return ", ".join(f"`{json.dumps(choice)}`" for choice in choices)
    if "enum" in field.get("items", ()):
        return f"list of {_values(field['items'])}"
    if bounds := [f"{sign} {field[key]:g}" for key, sign in BOUNDS.items() if key in field]:
        return "integer " * (field["type"] == "integer") + ", ".join(bounds)
    types = field["type"] if isinstance(field["type"], list) else [field["type"]]
    return " or ".join(FORMS.get(each, each) for each in types)


def _by_heading(items: Iterable[Any], otherwise: str) -> dict[str, list[Any]]:
    groups: dict[str, list[Any]] = {}
    for item in items:
        heading = getattr(item, "rich_help_panel", None)
        groups.setdefault(heading if isinstance(heading, str) else otherwise, []).append(item)
    return groups


def _commands_page() -> Iterator[str]:
    yield from ("# Commands", NOTICE, COMMANDS_INTRODUCTION)
    root: Any = typer.main.get_command(app)
    context = typer.Context(root)
    commands = (root.get_command(context, name) for name in root.list_commands(context))
    for heading, group in _by_heading(commands, "All commands").items():
        yield f"## {heading}"
        for command in group:
            yield from _command(command)


def _command(command: Any) -> Iterator[str]:
    context = typer.Context(command)
    usage = re.sub(r"[{}]", "", " ".join(command.collect_usage_pieces(context)))
    usage = re.sub(r"(?<=\.\.\.)(\]?)\.\.\.", r"\1", usage)  # Typer repeats a metavar's dots.
    yield from (f"### `hrir {command.name}`", f"`hrir {command.name} {usage}`")
    yield _as_markdown(command.help)
    groups = _by_heading(command.params, "Argument or option")
    for heading in sorted(groups, key=lambda each: each == variant.keywords["rich_help_panel"]):
        records = filter(None, (each.get_help_record(context) for each in groups[heading]))
        yield _table([heading, "Meaning"], ([f"`{a}`", _as_markdown(b)] for a, b in records))


def _as_markdown(text: str) -> str:
    """Help text, with the characters escaped that Markdown would take for markup."""
    parts = re.split(r"(`[^`]*`)", text.replace("\b\n", ""))
    parts[::2] = [re.sub(r"([*<$])", r"\\\1", part) for part in parts[::2]]
    return "".join(parts)


if __name__ == "__main__":
    for page, content in pages().items():
        (Path(__file__).parent / "reference" / page).write_text(content, "utf-8", newline="\n")
