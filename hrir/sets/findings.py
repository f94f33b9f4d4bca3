"""What is known to be wrong with a set, or worth knowing about it."""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal, Self, TypeAlias

from hrir.arrays import Table
from hrir.geometry.frames import LISTENER, SOURCE, describe

Severity: TypeAlias = Literal["note", "doubt"]

WARNING = "warning"
"""The kind of a note that keeps a warning which a run or a processing step gave."""
_COLUMNS = (*SOURCE, *LISTENER, "yaw_deg", "speaker")
_LISTED = 3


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
    """Those concerned, as `positions_of` gives them; none if it is the whole set."""

    @property
    def text(self) -> str:
        """In one line, with its severity and kind."""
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
        """The reverse of `plain`. Further keys are passed over."""
        return cls(entry["kind"], entry["severity"], entry["message"], tuple(entry["positions"]))


def positions_of(points: Table, kind: str) -> tuple[dict[str, Any], ...]:
    """(M,) rows with `POINT`'s columns as plain data, each with its ``position`` in words."""
    return tuple(
        {name: point[name].item() for name in _COLUMNS} | {"position": describe(point, kind)}
        for point in points
    )


def doubts(findings: Iterable[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.severity == "doubt"]


def remedied_from(name: str, message: str) -> str:
    """A remedy fits the set that was examined, and `process` starts from the measured one."""
    command = "`hrir process FILE "
    return message.replace(command, f"{command}--from {shlex.quote(name)} ")
