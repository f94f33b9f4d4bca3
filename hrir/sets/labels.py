"""The labels of positions, such as a seat: one text for each row, empty where there is none."""

from collections.abc import Sequence

from hrir.arrays import Table
from hrir.errors import InputError
from hrir.geometry.frames import describe

LISTED = 12
"""The most labels that a message spells out."""


def for_rows(labels: Sequence[str], count: int) -> tuple[str, ...]:
    """Check that there is one label for each of `count` rows. No labels give empty ones."""
    if not any(labels):
        return ("",) * count
    if isinstance(labels, str) or len(labels) != count:
        given = 1 if isinstance(labels, str) else len(labels)
        raise InputError(
            f"There are {given} labels for {count} positions. Give a list with one for each, or "
            "labels=() for none."
        )
    return tuple(map(str, labels))


def distinct(labels: Sequence[str]) -> list[str]:
    """Each label once, in their order."""
    return list(dict.fromkeys(filter(None, labels)))


def listed(labels: Sequence[str]) -> str:
    """The labels in one line, which is cut short if there are many."""
    names = distinct(labels)
    more = f" and {len(names) - LISTED:,} more" if len(names) > LISTED else ""
    return ", ".join(names[:LISTED]) + more


def described(point: Table, kind: str, label: str) -> str:
    """Describe one position, a row with `POINT`'s columns, beginning with its label if it has
    one."""
    return f"{label} ({describe(point, kind)})" if label else describe(point, kind)
