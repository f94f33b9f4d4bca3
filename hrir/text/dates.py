"""Dates as people write them."""

import re
from contextlib import suppress
from datetime import date, datetime

from hrir.errors import InputError
from hrir.text.decoding import plain

_MONTHS = "january february march april may june july august september october november december"
_TIME = re.compile(
    r"(?:,? +|T)(\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?(?:[ap]m|z|utc|[-+]\d\d:?\d\d))?)$", re.I
)


def readings(value: object) -> list[str]:
    """Every year, month or day that a value can mean, as the start of an ISO date, in order.

    The year needs four digits. If it comes last, either of the numbers before it may be the month.
    """
    text = plain(str(value)).strip()
    if _is_iso_time(text):
        return [datetime.fromisoformat(text).date().isoformat()]
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _TIME.sub("", text).lower())
    parts = re.split(r"[-./_, ]+", text.rstrip("."))
    years = [at for at, part in enumerate(parts) if re.fullmatch(r"(19|2[01])[0-9]{2}", part)]
    if years not in ([0], [len(parts) - 1]) or len(parts) > 3:
        return []
    year = parts.pop(years[0])
    orders = [parts]
    if years != [0] or not "".join(parts).isdigit():
        orders.append(parts[::-1])
    found = set()
    for order in orders:
        with suppress(ValueError, OverflowError):
            month = _month(order[0]) if order else 1
            day = date(int(year), month, int(order[1]) if order[1:] else 1)
            found.add(day.isoformat()[: 4 + 3 * len(order)])
    return sorted(found)


def read_period(name: str, value: object) -> str:
    """The ISO year, month or day that a value means. `InputError` if it has no such reading, or
    two."""
    found = readings(value)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"{name} is {str(value)!r}, which may be two days. Write {' or '.join(found)}."
        )
    raise InputError(f"{name} is {str(value)!r:.60}. Give a date like 2025-03-31, 2025-03 or 2025.")


def iso_date(name: str, value: object) -> str:
    """`read_period`, with any time of day kept behind it."""
    text = plain(str(value)).strip()
    if ":" in text and _is_iso_time(text):
        return text
    time = _TIME.search(text)
    return read_period(name, value) + (f" {time[1]}" if time else "")


def _is_iso_time(text: str) -> bool:
    with suppress(ValueError):
        return datetime.fromisoformat(text).year >= 1900
    return False


def _month(word: str) -> int:
    for number, name in enumerate(_MONTHS.split(), 1):
        if len(word) >= 3 and name.startswith(word):
            return number
    return int(word)
