"""Reading TOML into validated models, with messages that name the key and the fix."""

import difflib
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from hrir.errors import InputError
from hrir.text.decoding import plain

Model = TypeVar("Model", bound=BaseModel)

_DEPTH = 32
_STRING_OR_COMMENT = re.compile(
    r'("""(?:[^\\]|\\[\s\S])*?"{3,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'{3}[\s\S]*?'{3,5}|'[^'\n]*'|#.*)"
)
_PATH_KEY = re.compile(r"\b(file|port|reference|calibration)\s*=[\s\[]*$")
_HINTS = {
    "[\u2018-\u201e«»]": ' It has typographic quotes; use straight ones (").',
    r"\d,\d": " If a number has a decimal comma, use a point: 1.5 for 1,5.",
}


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def parse_toml(text: str, source: Path | str) -> dict[str, Any]:
    """TOML, in which typeset minus signs, degree signs and spaces may stand outside strings."""
    parts = _STRING_OR_COMMENT.split(text)
    parts[::2] = [re.sub(r"(?<=\d) ?°", "", plain(part)) for part in parts[::2]]
    # Strings and comments are blanked, so that only keys and numbers are looked at.
    bare = "".join("\n" * p.count("\n") if i % 2 else p for i, p in enumerate(parts))

    def fault(number: int, cause: str) -> InputError:
        line = text.split("\n")[number - 1].strip()
        return InputError(f"{source}, line {number}: {cause} Correct this line: {line:.200}")

    for at in range(1, len(parts), 2):
        if _is_windows_path(parts[at], parts[at - 1]):
            raise fault(
                "".join(parts[:at]).count("\n") + 1,
                "between double quotes a backslash starts an escape, such as \\t for a tab. "
                f"Put a Windows path in single quotes, as in '{parts[at][1:-1]:.200}'.",
            )
    for found in re.finditer(r"\[[-+\d\s,.]+\]", bare):
        items = re.split(r",\s+", found[0][1:-1].strip())
        pairs = [item for item in items if re.fullmatch(r"[-+]?\d+,\d+", item)]
        if pairs and len(items) > 1 and all(item.count(",") < 2 for item in items):
            raise fault(
                bare.count("\n", 0, found.start()) + 1,
                f"{pairs[0]} may be two numbers or one with a decimal comma. "
                f"Write {pairs[0].replace(',', ', ')} or {pairs[0].replace(',', '.')}.",
            )
    try:
        data = tomllib.loads("".join(parts))
        _check_size(data)
    except tomllib.TOMLDecodeError as error:
        where = re.search(r"\(at line (\d+), column \d+\)$", str(error))
        number = int(where[1]) if where else text.rstrip().count("\n") + 1
        line = bare.split("\n")[number - 1]
        hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, line)), "")
        raise fault(number, f"this is not valid TOML: {error}.{hint}") from None
    except RecursionError:
        raise InputError(
            f"{source} nests lists or tables more than {_DEPTH} deep. Check its brackets."
        ) from None
    except ValueError:
        raise InputError(
            f"{source} has a whole number beyond TOML's limit of 64 bits. Use a smaller one."
        ) from None
    return data


def _is_windows_path(string: str, before: str) -> bool:
    """Whether a basic string has single backslashes that cannot be meant as escapes."""
    if not string.startswith('"') or string.startswith('"""'):
        return False
    escapes = set(re.findall(r"\\(u[\da-fA-F]{4}|U[\da-fA-F]{8}|.)", string))
    single = {escape for escape in escapes if len(escape) == 1} - {"\\", '"'}
    path_like = re.match(r'"([A-Za-z]:|\.\.?|\\)\\', string) or _PATH_KEY.search(before[-80:])
    return bool(single - set("btnfr") or (single and path_like))


def _check_size(value: Any, depth: int = 0) -> None:
    if depth > _DEPTH:
        raise RecursionError
    if isinstance(value, int) and value.bit_length() > 64:
        raise ValueError
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_size(item, depth + 1)


def validate(
    model: type[Model], data: Mapping[str, Any], source: Path | str, at: str = ""
) -> Model:
    """Build `model`, or report all faults together. `at` is the data's own key, with a dot."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        known = set(_keys(model.model_json_schema()))
        # A list whose items are all at fault is also reported as too short.
        found = [
            f for f in error.errors() if f["type"] != "too_short" or not _has_bad_item(f, error)
        ]
        faults = dict.fromkeys(_describe(fault, known, at) for fault in found)
        raise InputError(f"{source} cannot be used:\n  " + "\n  ".join(faults)) from None


def _has_bad_item(fault: Mapping[str, Any], error: ValidationError) -> bool:
    at = fault["loc"]
    return any(f["loc"][: len(at)] == at != f["loc"] for f in error.errors())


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
