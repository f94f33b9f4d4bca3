"""Reading TOML into validated models, with messages that name the key and the fix."""

import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from hrir.errors import InputError, warn
from hrir.text.decoding import plain
from hrir.text.faults import in_words, refusal

Model = TypeVar("Model", bound=BaseModel)
Built = TypeVar("Built")

_DEPTH = 32
_STRING_OR_COMMENT = re.compile(
    r'("""(?:[^\\]|\\[\s\S])*?"{3,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'{3}[\s\S]*?'{3,5}|'[^'\n]*'|#.*)"
)
_PATH_KEY = re.compile(r"\b(file|port|reference|calibration)\s*=[\s\[]*$")
_NUMBERS = re.compile(r"(?:\b(\w+)[ \t]*=[ \t]*)?\[([-+\d\s,.]+)\]")
"""A list of numbers, with its key if it follows one."""
_LENGTHS = {"position_m": 3, "limits": 2}
_HINTS = {
    "[\u2018-\u201e«»]": ' It has typographic quotes; use straight ones (").',
    r"\d,\d": " If a number has a decimal comma, use a point: 1.5 for 1,5.",
}


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def __init__(self, /, **keys: Any) -> None:
        """Settings that are made in Python get the messages that a file would."""
        build, model = super().__init__, type(self)
        _built(lambda data: build(**data), model, keys, f"The {model.__name__.lower()}", "")

    # Or pydantic would call it for each nested table, whose faults would lose their place.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]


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
    for found in _NUMBERS.finditer(bare):
        if pair := _doubtful_pair(found[1] or "", found[2]):
            number = bare.count("\n", 0, found.end() - len(found[2])) + 1
            doubt = (
                f"{pair} may be two numbers or one with a decimal comma. "
                f"Write {pair.replace(',', ', ')} or {pair.replace(',', '.')}."
            )
            if not _in_order(found[2]):
                raise fault(number, doubt)
            warn(f"{source}, line {number}: {doubt} For now it is read as two.")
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


def _doubtful_pair(key: str, numbers: str) -> str | None:
    """The first item of a list, such as 22,5 in "22,5, 45", whose comma may mark decimals."""
    items = re.split(r",\s+", numbers.strip().removesuffix(","))
    pairs = [item for item in items if "," in item]
    # One comma that cannot mark decimals, as in -60,-30, shows how the writer parts numbers.
    if len(items) == 1 or not all(re.fullmatch(r"[-+]?\d+,\d+", item) for item in pairs):
        return None
    if key == "invert" or _LENGTHS.get(key) == len(items) + len(pairs):
        return None
    if key.endswith("_deg"):
        # Nobody gives angles as 30.60, nor in hundredths that happen to continue their order.
        whole = r".*0|.*,\d\d+" if _in_order(numbers) else r".*0"
        pairs = [pair for pair in pairs if not re.fullmatch(whole, pair)]
    return next(iter(pairs), None)


def _in_order(numbers: str) -> bool:
    """Whether a list rises or falls throughout when each comma parts two numbers."""
    steps = [b - a for a, b in pairwise(map(float, re.findall(r"-?\d+\.?\d*", numbers)))]
    return min(steps) > 0 or max(steps) < 0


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
    return _built(model.model_validate, model, data, source, at)


def _built(
    build: Callable[[Any], Built], model: type[BaseModel], data: Any, source: Path | str, at: str
) -> Built:
    try:
        return build(data)
    except ValidationError as error:
        found = error.errors(include_url=False)
    # Every choice is spelt in lower case, and means the same in any other.
    mended = data
    for fault in found:
        if fault["type"] == "literal_error" and isinstance(given := fault["input"], str):
            choice = given.strip().lower()
            if choice != given and repr(choice) in fault["ctx"]["expected"]:
                mended = _replaced(mended, fault["loc"], choice)
    if mended != data:
        return _built(build, model, mended, source, at)
    raise refusal(source, in_words(model, found, at))


def _replaced(data: Any, place: Sequence[Any], text: str) -> Any:
    """A copy of nested tables and lists, with `text` for the string that `place` leads to."""
    if isinstance(data, Mapping) and place[0] in data:
        return {**data, place[0]: _replaced(data[place[0]], place[1:], text)}
    if isinstance(data, list | tuple):
        at = place[0]
        return [*data[:at], _replaced(data[at], place[1:], text), *data[at + 1 :]]
    return text if isinstance(data, str) else data
