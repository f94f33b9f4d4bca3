"""What is known to be wrong with a set, or worth knowing about it."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

from hrir.arrays import Table
from hrir.geometry.frames import LISTENER, SOURCE, describe
from hrir.system import quoted

Severity: TypeAlias = Literal["note", "doubt"]

WARNING = "warning"
"""The kind of the notes that record a warning from a run or a processing step."""
_COLUMNS = (*SOURCE, *LISTENER, "yaw_deg", "speaker")
_LISTED = 3
_SHELL_WORD = r"""(?!-)(?:'[^']*'|"[^"]*"|[^\s'"`])+"""
_COMMAND = re.compile(
    rf"(?:`hrir import {_SHELL_WORD} -o {_SHELL_WORD}` and then )?"
    rf"`hrir process {_SHELL_WORD} (--from {_SHELL_WORD} )?(?=--)"
)
"""The start of a suggested command, whichever file it names."""


@dataclass(frozen=True)
class Finding:
    """One fault or remark."""

    kind: str
    """A short name, such as ``slip`` or ``polarity``."""
    severity: Severity
    """A ``doubt`` makes responses untrustworthy. A ``note`` is harmless, or can be corrected."""
    message: str
    """What was found, with its size and the next step."""
    positions: tuple[Mapping[str, Any], ...] = ()
    """The positions concerned, from `positions_of`. Empty if it concerns the whole set."""

    @property
    def text(self) -> str:
        """The finding in one line, beginning with its severity and kind."""
        return f"{self.severity.capitalize()} ({self.kind}): {self.statement}"

    @property
    def statement(self) -> str:
        """The message, with the first of its positions unless it names them itself."""
        places = [place["position"] for place in self.positions]
        more = f"; and {len(places) - _LISTED} more" * (len(places) > _LISTED)
        where = f" At {'; '.join(places[:_LISTED])}{more}."
        return self.message + where * bool(places and places[0] not in self.message)

    def plain(self) -> dict[str, Any]:
        """As data for JSON."""
        return asdict(self)

    @classmethod
    def from_plain(cls, entry: Mapping[str, Any]) -> Self:
        """The reverse of `plain`. Other keys are ignored."""
        return cls(entry["kind"], entry["severity"], entry["message"], tuple(entry["positions"]))


def positions_of(points: Table, kind: str) -> tuple[dict[str, Any], ...]:
    """(M,) rows with `POINT`'s columns as plain data, each with its ``position`` in words."""
    return tuple(
        {name: point[name].item() for name in _COLUMNS} | {"position": describe(point, kind)}
        for point in points
    )


def doubts(findings: Iterable[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.severity == "doubt"]


def for_file(findings: Iterable[Finding], path: Path | None) -> list[Finding]:
    """The findings with `naming_file` applied to their messages."""
    return [replace(each, message=naming_file(each.message, path)) for each in findings]


def naming_file(message: str, path: Path | None) -> str:
    """The message with `path` as the file of each `hrir process` command that it suggests.

    None gives the word FILE. Findings are stored in that form, because a file may be renamed or
    passed on. A SOFA or WAV file cannot be processed, so its command begins with an import.
    """
    if path is None or path.suffix.lower() not in (".sofa", ".wav"):
        command = f"`hrir process {quoted(path) if path else 'FILE'} "
        return _COMMAND.sub(lambda found: command + (found[1] or ""), message)
    # The plain stem is often taken by the campaign from which the file was exported.
    copy = quoted(path.with_name(f"{path.stem}-imported.h5"))
    commands = f"`hrir import {quoted(path)} -o {copy}` and then `hrir process {copy} "
    return _COMMAND.sub(lambda _: commands, message)


def remedied_from(name: str, message: str) -> str:
    """Make suggested commands start from the set `name`, instead of from the measured set."""
    return _COMMAND.sub(lambda found: f"{found[0]}--from {quoted(name)} ", message)
