"""What programs can rely on, a line each. ``python -m tests.released.interface`` prints it."""

import inspect
import json

import typer

import hrir
from hrir.cli import app
from tests.support.needs import ROOT


def _arguments(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        where = f" at {place}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
        yield f"{name}({each.name}{where})"


def _keys(name, node):
    for key in node.get("properties", ()):
        yield f"{name}: {node.get('title')}.{key}"
    for inner in node.get("$defs", {}).values():
        yield from _keys(name, inner)


def lines():
    for name in hrir.__all__:
        yield f"hrir.{name}"
        item = getattr(hrir, name)
        if callable(item) and not (inspect.isclass(item) and issubclass(item, Exception)):
            yield from _arguments(f"hrir.{name}", item)
    for name in ("nearest", "select", "to_array", "to_pyfar"):
        yield from _arguments(f"hrir.ResponseSet.{name}", getattr(hrir.ResponseSet, name))
    for name, command in typer.main.get_command(app).commands.items():
        yield f"hrir {name}"
        for each in command.params:
            spellings = [*each.opts, *each.secondary_opts]
            yield from (f"hrir {name} {word}" for word in spellings if word.startswith("-"))
    for path in sorted((ROOT / "schemas").glob("*.schema.json")):
        yield from _keys(path.name.partition(".")[0], json.loads(path.read_text("utf-8")))


if __name__ == "__main__":
    print("\n".join(lines()))  # noqa: T201
