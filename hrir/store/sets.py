"""A set of responses with their positions: what processing, export and rendering work on."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from hrir.arrays import Floats, Ints, Mask, Table
from hrir.dsp.clock import cut, resample_responses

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

    @property
    def samples(self) -> int:
        """N."""
        return self.responses.shape[2]

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """The responses a few megabytes at a time, each block with its rows."""
        count, receivers, samples = self.responses.shape
        step = max(1, BLOCK_VALUES // (receivers * samples))
        for start in range(0, count, step):
            rows = slice(start, min(start + step, count))
            yield rows, self.responses[rows]

    def subset(self, rows: Ints | Mask) -> "ResponseSet":
        """The given rows, still unread."""
        kept = np.arange(len(self))[rows]
        shape = (len(kept), *self.responses.shape[1:])
        return replace(
            self,
            responses=Derived(lambda wanted: self.responses[kept[wanted]], shape),
            points=self.points[kept],
            delays_s=None if self.delays_s is None else self.delays_s[kept],
            snr_db=None if self.snr_db is None else self.snr_db[kept],
        )

    def with_receivers(self, order: Sequence[int]) -> "ResponseSet":
        """The given receivers, counted from 0, still unread."""
        order = list(order)
        shape = (len(self), len(order), self.samples)
        return replace(
            self,
            responses=Derived(lambda rows: self.responses[rows][:, order], shape),
            receivers=tuple(self.receivers[each] for each in order),
            delays_s=None if self.delays_s is None else self.delays_s[:, order],
            snr_db=None if self.snr_db is None else self.snr_db[:, order],
        )

    def mapped(
        self, change: Callable[[Ints, Floats], Floats], samples: int | None = None
    ) -> "ResponseSet":
        """A set whose responses are ``change(rows, block)``, worked out when they are read."""
        shape = (len(self), len(self.receivers), samples or self.samples)
        return replace(
            self, responses=Derived(lambda rows: change(rows, self.responses[rows]), shape)
        )

    def collect(self, figure: Callable[[Floats], Floats]) -> Floats:
        """(M, ...) a figure of every response, worked out block by block."""
        return np.concatenate([figure(block) for _, block in self.blocks()])

    def in_memory(self) -> "ResponseSet":
        """The set with its responses in an array, so that it outlives its file."""
        responses = np.empty(self.responses.shape, np.float32)
        for rows, block in self.blocks():
            responses[rows] = block
        return replace(self, responses=responses)

    def at_rate(self, sample_rate_hz: float) -> "ResponseSet":
        """The set resampled, with its gain and timing kept."""
        if sample_rate_hz == self.sample_rate_hz:
            return self
        count = math.ceil(self.samples * sample_rate_hz / self.sample_rate_hz)

        def convert(_: Ints, block: Floats) -> Floats:
            return cut(resample_responses(block, self.sample_rate_hz, sample_rate_hz), 0, count)

        return replace(self.mapped(convert, count), sample_rate_hz=sample_rate_hz)


@dataclass(frozen=True, eq=False)
class Derived:
    """`Rows` that `fetch` gives, as (rows, R, N), for an array of row numbers."""

    fetch: Callable[[Ints], Floats]
    shape: tuple[int, ...]

    def __getitem__(self, rows: Any, /) -> Floats:
        wanted = np.arange(self.shape[0])[rows]
        if not wanted.size:
            return np.empty((0, *self.shape[1:]), np.float32)
        return self.fetch(wanted.ravel()).reshape(*wanted.shape, *self.shape[1:])
