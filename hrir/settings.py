"""Reading TOML into validated models, with messages that name the key and the fix."""

import difflib
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from hrir.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def parse_toml(text: str, source: Path | str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        raise InputError(
            f"{source} is not valid TOML: {error}. Correct this line: {line}"
        ) from None


def validate(
    model: type[Model], data: Mapping[str, Any], source: Path | str, at: str = ""
) -> Model:
    """Build `model`, or report all faults together. `at` is the data's own key, with a dot."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        known = set(_keys(model.model_json_schema()))
        faults = dict.fromkeys(_describe(fault, known, at) for fault in error.errors())
        raise InputError(f"{source} cannot be used:\n  " + "\n  ".join(faults)) from None


def _keys(schema: Mapping[str, Any]) -> Iterator[str]:
    for part in (schema, *schema.get("$defs", {}).values()):
        yield from part.get("properties", {})


def _describe(fault: Mapping[str, Any], known: set[str], at: str) -> str:
    # Tables of an array count from 1, as channels do. Union tags are in angle brackets.
    parts = [f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in fault["loc"]]
    key = at + "".join(part for part in parts if not part.startswith(".<")).lstrip(".")
    if fault["type"] == "extra_forbidden":
        name = str(fault["loc"][-1])
        if name in known:
            return f"{key} belongs in another table. Move it there."
        close = difflib.get_close_matches(name, sorted(known), 1, 0.5)
        return f"{key} is not a known key. " + (
            f"Did you mean {close[0]}?" if close else "Remove it."
        )
    if fault["type"] == "missing":
        return f"{key} is missing. Add it."
    if fault["type"] == "value_error":
        message = str(fault["ctx"]["error"])
        return f"{key.rstrip('.')}: {message}" if key else message
    if fault["type"] == "tuple_type" and isinstance(fault["input"], dict):
        return f"{key} is a list of tables. Write its heading as [[{key}]]."
    return f"{key} = {fault['input']!r:.60}: {fault['msg'].replace('Input should', 'it must')}."
