"""A set of responses with their positions: what processing, export and rendering work on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from hrir.arrays import Floats, Ints, Mask, Table

BLOCK_VALUES = 1 << 22


class Rows(Protocol):
    """(M, R, N) responses that are read when indexed. An ndarray is one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: Any, /) -> Any: ...


@dataclass(frozen=True)
class Receiver:
    name: str
    position_m: tuple[float, float, float]
    """Relative to the listener."""


@dataclass(frozen=True, eq=False)
class ResponseSet:
    """M positions, R receivers and N samples. Of two ears, the left is first."""

    responses: Rows
    """(M, R, N). Index its first axis with a number, a slice or an array of rows."""
    sample_rate_hz: float
    points: Table
    """(M,) rows of `hrir.geometry.frames.POINT`."""
    receivers: tuple[Receiver, ...]
    kind: str = "hrir"
    """``hrir``, ``reference``, ``brir`` or ``room``."""
    name: str = "measured"
    title: str = ""
    metadata: Mapping[str, Any] = field(default_factory=dict)
    recipe: Mapping[str, Any] = field(default_factory=dict)
    """How the set was derived; empty for responses as measured."""
    delays_s: Floats | None = None
    """(M, R) delays that are held apart from the responses, and belong before them."""
    snr_db: Floats | None = None
    """(M, R) peak-to-noise ratios at the time of measurement."""

    def __len__(self) -> int:
        return len(self.points)

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """The responses a few megabytes at a time, each block with its rows."""
        count, receivers, samples = self.responses.shape
        step = max(1, BLOCK_VALUES // (receivers * samples))
        for start in range(0, count, step):
            rows = slice(start, min(start + step, count))
            yield rows, self.responses[rows]

    def subset(self, rows: Ints | Mask) -> "ResponseSet":
        """The given rows, still unread."""
        rows = np.arange(len(self))[rows]
        return replace(
            self,
            responses=_Subset(self.responses, rows),
            points=self.points[rows],
            delays_s=None if self.delays_s is None else self.delays_s[rows],
            snr_db=None if self.snr_db is None else self.snr_db[rows],
        )


@dataclass(frozen=True, eq=False)
class _Subset:
    source: Rows
    rows: Ints

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.rows), *self.source.shape[1:])

    def __getitem__(self, rows: Any, /) -> Any:
        return self.source[self.rows[rows]]
