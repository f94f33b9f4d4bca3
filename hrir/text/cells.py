"""Escaping users' text in the tables that we write, so that a spreadsheet does not run it."""

from typing import Any

_FORMULA = ("=", "+", "-", "@")


def inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if value is None or isinstance(value, int | float):
        return value
    text = str(value)
    return f"'{text}" if _is_formula(text.lstrip("'")) else text


def as_typed(cell: str) -> str:
    """The reverse of `inert`."""
    return cell.removeprefix("'") if _is_formula(cell.lstrip("'")) else cell


def _is_formula(text: str) -> bool:
    return text.lstrip().startswith(_FORMULA)
