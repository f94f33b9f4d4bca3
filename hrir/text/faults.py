"""Pydantic's validation errors, as a few lines of plain words."""

import difflib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, TypeAlias

from pydantic import BaseModel

from hrir.errors import InputError

Fault: TypeAlias = Mapping[str, Any]

MOST_LINES = 12
_WANTED = {
    "bool": "true or false",
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "string": "text, in quotes",
    "path": "a file's name, in quotes",
    "tuple": "a list, in square brackets",
    "list": "a list, in square brackets",
    "dict": "a table of keys",
    "model": "a table of keys",
}
_BOUNDS = {"gt": "more than", "ge": "at least", "lt": "less than", "le": "at most"}


def refusal(source: object, lines: Iterable[str]) -> InputError:
    """One error for all faults of a file, of which the first `MOST_LINES` are listed."""
    distinct = dict.fromkeys(lines)
    shown = list(islice(distinct, MOST_LINES))
    if more := len(distinct) - len(shown):
        shown.append(f"And {more:,} more. Correct these first.")
    return InputError("\n  ".join([f"{source} cannot be used:", *shown]))


def in_words(model: type[BaseModel], faults: Sequence[Fault], at: str = "") -> Iterator[str]:
    """A line for each fault, or for each run of like faults in a list. `at` starts every key."""
    known = set(_keys(model.model_json_schema()))
    # A list whose items are all at fault is also reported as too short.
    holders = {fault["loc"][:end] for fault in faults for end in range(len(fault["loc"]))}
    alike: dict[object, list[Fault]] = {}
    for fault in faults:
        if fault["type"] != "too_short" or fault["loc"] not in holders:
            place = tuple(part for part in fault["loc"] if not isinstance(part, int))
            alike.setdefault((fault["type"], place), []).append(fault)
    told = set()
    for group in alike.values():
        # A value that fits no member of a union is a fault for each of them.
        if (key := _key(group[0], at)) in told and group[0]["type"] != "value_error":
            continue
        told.add(key)
        if len(group) > 3:
            first, last = _describe(group[0], known, at), _key(group[-1], at)
            yield f"{first} Likewise {len(group) - 1:,} more, up to {last}."
        else:
            yield from (_describe(fault, known, at) for fault in group)


def _keys(schema: Mapping[str, Any]) -> Iterator[str]:
    for part in (schema, *schema.get("$defs", {}).values()):
        yield from part.get("properties", {})


def _key(fault: Fault, at: str) -> str:
    # Tables of an array count from 1, as channels do. The members of a union are no keys.
    key = ""
    for part in fault["loc"]:
        if isinstance(part, int):
            key += f"[{part + 1}]"
        elif not (part.startswith("<") or "[" in part or part in ("str", "int", "float", "bool")):
            key += f".{part:.60}"
    return at + key.lstrip(".")


def _describe(fault: Fault, known: set[str], at: str) -> str:
    key, kind, facts = _key(fault, at), fault["type"], fault.get("ctx", {})
    if kind == "extra_forbidden":
        name = str(fault["loc"][-1])
        if name in known:
            return f"{key} belongs in another table. Move it there."
        close = difflib.get_close_matches(name.lower(), sorted(known), 1, 0.5)
        return f"{key} is not a known key. " + (
            f"Did you mean {close[0]}?" if close else "Remove it."
        )
    if kind == "missing":
        return f"{key} is missing. Add it."
    if kind == "value_error":
        return f"{key.rstrip('.')}: {facts['error']}" if key else str(facts["error"])
    if kind == "tuple_type" and isinstance(fault["input"], dict):
        return f"{key} is a list of tables. Write its heading as [[{key}]]."
    if kind == "too_long":
        count = facts["actual_length"] or "too many"
        return f"{key} has {count} entries; the limit is {facts['max_length']}. Use fewer."
    if kind in ("too_short", "string_too_short"):
        return f"{key} is {'too short' if fault['input'] else 'empty'}. Fill it in."
    value = repr(fault["input"])
    return f"{key} = {value[:60]}{'...' * (len(value) > 60)}: {_demand(fault)}."


def _demand(fault: Fault) -> str:
    facts = fault.get("ctx", {})
    for sign in _BOUNDS.keys() & facts.keys():
        return f"it must be {_BOUNDS[sign]} {facts[sign]:.12g}"
    if wanted := _WANTED.get(fault["type"].partition("_")[0]):
        if fault["type"] == "string_pattern_mismatch":
            return f"it must have the form {facts['pattern']}"
        if not fault["type"].startswith("string_too"):
            return f"it must be {wanted}"
    return str(fault["msg"]).replace("Input should", "it must").replace("String should", "it must")
