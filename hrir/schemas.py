"""The files in ``schemas/``. ``python -m hrir.schemas FOLDER`` writes them."""

import ast
import inspect
import json
import sys
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from hrir.campaign.model import Campaign
from hrir.processing.recipe import Recipe
from hrir.store.layout import layout
from rigs.registry import driver_names, find_driver

_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}


class _WithDocstrings(GenerateJsonSchema):
    """Describes each key by the docstring under its field.

    Pydantic's ``use_attribute_docstrings`` would parse the source whenever a command starts.
    """

    def model_schema(self, schema: Any) -> dict[str, Any]:
        result = super().model_schema(schema)
        for model in reversed([each for each in schema["cls"].__mro__[:-2] if each.model_fields]):
            (definition,) = ast.parse(inspect.getsource(model)).body
            for pair in pairwise(ast.iter_child_nodes(definition)):
                match pair:
                    case ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                        result["properties"][key]["description"] = " ".join(text.split())
        return result


def schemas() -> dict[str, str]:
    """The text of each file, by its name."""
    documents = {
        "campaign.schema.json": _campaign(),
        "recipe.schema.json": _recipe(),
        "hdf5-layout.json": layout(),
    }
    return {name: json.dumps(content, indent=2) + "\n" for name, content in documents.items()}


def _campaign() -> dict[str, Any]:
    schema: dict[str, Any] = _DIALECT | Campaign.model_json_schema(schema_generator=_WithDocstrings)
    definitions, rules = schema["$defs"], []
    for name in driver_names(built_in_only=True):
        keys = find_driver(name).settings.model_json_schema(schema_generator=_WithDocstrings)
        definitions.update(keys.pop("$defs", {}))
        keys["properties"] = {"driver": {"type": "string"}, **keys.get("properties", {})}
        definitions[keys["title"]] = keys
        condition = {"properties": {"driver": {"const": name}}}
        rules.append({"if": condition, "then": {"$ref": f"#/$defs/{keys['title']}"}})
    definitions["Controller"]["allOf"] = rules
    return schema


def _recipe() -> dict[str, Any]:
    schema: dict[str, Any] = _DIALECT | Recipe.model_json_schema(schema_generator=_WithDocstrings)
    schema["properties"]["calibration"]["type"] = ["string", "array"]  # One file needs no list.
    return schema


if __name__ == "__main__":
    for name, text in schemas().items():
        (Path(sys.argv[1]) / name).write_text(text, "utf-8", newline="\n")
